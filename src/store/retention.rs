//! Removes old scan files, maps and numbers, but none that a baseline, a correction or an alarm needs.
//!
//! Age counts from a scan's arrival, so neither an import nor a scanner's wrong clock shortens its life. For this
//! machine's own clock, see [`super::clock`].

use std::collections::HashSet;
use std::path::Path;

use anyhow::Result;
use rusqlite::params;
use serde::Serialize;

use super::alarms::{FAILED_PIECES, LISTED_SIGNALS};
use super::clock::Clock;
use super::monitors::{LEARNING_SCANS, MOST_FAILED};
use super::views::SCANS_WITH_VIEWS;
use super::{ClockGap, ClockReader, Db, Files, ScanId, Store, Time, disk, peek, schema};
use crate::config::Retention;

/// Scans in one transaction. Results wait while it runs.
const BATCH: u32 = 200;

/// The scans that keep their file and their map at any age.
///
/// Failed pieces can go on without end, and nobody need ever answer for them. So a learning stream keeps only the
/// latest, and their alarm only those that it lists while it is open.
fn needed() -> String {
    let latest_failed_while_learning = format!(
        "SELECT json_group_array(id) FROM (SELECT scans.id FROM {LEARNING_SCANS} AND conformance = 'fail'
             ORDER BY scans.id DESC LIMIT {MOST_FAILED})"
    );
    let listed_by_alarm = format!(
        "SELECT json_group_array(scan_id) FROM (SELECT scan_id FROM alarm_events
             WHERE alarm_id = alarms.id AND event = 'signalled' AND scan_id IS NOT NULL ORDER BY id DESC LIMIT {LISTED_SIGNALS})"
    );
    format!(
        "SELECT scan_id FROM monitors JOIN baseline_scans USING (baseline_id)
         UNION ALL SELECT scans.id FROM monitors m CROSS JOIN {LEARNING_SCANS} AND m.baseline_id IS NULL
             AND conformance IS NOT 'fail'
         UNION ALL SELECT failed.value FROM monitors m
             CROSS JOIN json_each(iif(m.baseline_id IS NULL, ({latest_failed_while_learning}), '[]')) failed
         UNION ALL SELECT scan_id FROM inherited_scans
         UNION ALL SELECT scan_id FROM corrections WHERE ended_at IS NULL
         UNION ALL SELECT scan_id FROM alarms CROSS JOIN alarm_events ON alarm_id = alarms.id
             WHERE state != 'cleared' AND scan_id IS NOT NULL
                 AND (chart != '{FAILED_PIECES}' OR state = 'open' AND event = 'opened')
         UNION ALL SELECT listed.value FROM alarms CROSS JOIN json_each(({listed_by_alarm})) listed
             WHERE state != 'cleared' AND state = 'open' AND chart = '{FAILED_PIECES}'"
    )
}

/// The rows of `alarm_events` that do not keep their scans: the later pieces of an alarm of failed pieces. Each names
/// its serial, so it is a record without the scan.
fn later_failed_pieces() -> String {
    format!("event = 'signalled' AND (SELECT chart FROM alarms WHERE alarms.id = alarm_id) = '{FAILED_PIECES}'")
}

/// These go with their scan. A row of any other table keeps the scan that it refers to, unless it says ON DELETE CASCADE.
const PARTS_OF_A_SCAN: [&str; 4] = ["maps", "numbers", "tags", "results"];

#[derive(Debug, Default, PartialEq, Serialize)]
pub struct Removed {
    pub scan_files: usize,
    pub maps: usize,
    pub scans: usize,
    /// Those that make some data stay longer than the settings say.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub clock_gaps: Vec<ClockGap>,
}

/// The moments between which a scan is too young to go. One from the future is passed over, as the clock was wrong.
#[derive(Clone, Copy)]
struct Young {
    since: Time,
    now: Time,
}

struct Candidate {
    id: ScanId,
    /// None if its result is damaged. Then it stays.
    received_at: Option<Time>,
    is_needed: bool,
}

type Remove = fn(&Db, &[ScanId]) -> Result<usize>;

/// Works in batches, so that other writers get their turn.
pub fn prune(store: &Store, retention: Retention, now: Time, reader: ClockReader) -> Result<Removed> {
    let clock = store.read(|db| db.clock(now, reader))?;
    let young = |days: u32| Young { since: clock.days_ago(days).0, now };
    let remove_rows = |days: Option<u32>, table: &str, remove: Remove| -> Result<usize> {
        let Some(young) = days.map(young) else { return Ok(0) };
        let mut after = Some(ScanId::BEFORE_ALL);
        let mut removed = 0;
        while let Some(last) = after {
            after = store.write_lightly(|db| {
                let (old, next) = db.old_scans(table, last, young)?;
                removed += remove(db, &old)?;
                Ok(next)
            })?;
            Store::let_others_write();
        }
        Ok(removed)
    };
    // Files go first, as that works on a full disk too.
    let scan_files = remove_files(&store.files, retention, &clock, || store.read(|db| db.needed_digests()))?;
    store.write_lightly(|db| db.note_clock(now, reader))?;
    let longest = retention.scans_days.max(retention.maps_days).max(retention.numbers_days);
    let removed = Removed {
        scan_files,
        clock_gaps: longest.map(|days| clock.days_ago(days).1).unwrap_or_default(),
        maps: remove_rows(retention.maps_days, "maps", |db, scans| db.remove_maps(scans))?,
        scans: remove_rows(retention.numbers_days, "results", |db, scans| db.remove_scans(scans))?,
    };
    if let Some(days) = retention.numbers_days {
        store.write_lightly(|db| db.remove_lone_probes(young(days).since))?;
    }
    Ok(removed)
}

fn remove_files(
    files: &Files,
    retention: Retention,
    clock: &Clock,
    needed: impl FnOnce() -> Result<HashSet<String>>,
) -> Result<usize> {
    retention.scans_days.map_or(Ok(0), |days| files.remove_older(clock.days_ago(days).0, &needed()?))
}

/// If the disk is full, removes old scan files without opening the store, which would need room. Returns how many.
pub fn make_room(data_dir: &Path, retention: Retention, reader: ClockReader) -> Result<usize> {
    let remove = |db: &Db| {
        // Only today's schema tells which files are needed.
        if schema::applied(db.0, schema::MIGRATIONS.len())? < schema::MIGRATIONS.len() {
            return Ok(0);
        }
        remove_files(&Files::new(data_dir), retention, &db.clock(Time::now(), reader)?, || db.needed_digests())
    };
    if !disk::is_full(data_dir) {
        return Ok(0);
    }
    Ok(peek(data_dir, remove).map_err(|error| disk::explain(error, data_dir))?.unwrap_or(0))
}

impl Db<'_> {
    fn needed_digests(&self) -> Result<HashSet<String>> {
        let sql = format!(
            "WITH needed (id) AS MATERIALIZED ({})
             SELECT digest FROM scans WHERE id IN needed UNION ALL SELECT views.digest FROM {SCANS_WITH_VIEWS} AND scans.id IN needed",
            needed()
        );
        let judged = self.all(&sql, [], |row| Ok(row.get(0)?))?;
        Ok(judged.into_iter().chain(self.waiting_digests()?).collect())
    }

    /// Of the next batch of scans that have a row in `table`, those that may go; and where to go on, if at all.
    fn old_scans(&self, table: &str, after: ScanId, young: Young) -> Result<(Vec<ScanId>, Option<ScanId>)> {
        let sql = format!(
            "SELECT own.scan_id, iif(json_valid(results.json), results.json ->> 'received_at', NULL), own.scan_id IN ({})
             FROM {table} own CROSS JOIN results USING (scan_id) WHERE own.scan_id > ? ORDER BY own.scan_id LIMIT ?",
            needed()
        );
        let batch = self.all(&sql, params![after, BATCH], |row| {
            let received_at = row.get_ref(1)?.as_str().ok().and_then(|text| Time::exact(text).ok());
            Ok(Candidate { id: row.get(0)?, received_at, is_needed: row.get(2)? })
        })?;
        let may_go = |scan: &&Candidate| !scan.is_needed && scan.received_at.is_some_and(|at| at < young.since);
        let old = batch.iter().filter(may_go).map(|scan| scan.id).collect();
        let is_young = |scan: &Candidate| scan.received_at.is_some_and(|at| (young.since..=young.now).contains(&at));
        let next = batch.last().filter(|last| !is_young(last)).map(|last| last.id);
        Ok((old, next))
    }

    fn remove_maps(&self, scans: &[ScanId]) -> Result<usize> {
        scans.iter().map(|scan| self.remove_map(*scan)).sum()
    }

    /// Probe points stay for as long as any scan that they have met.
    fn remove_lone_probes(&self, before: Time) -> Result<usize> {
        let sql = "DELETE FROM probes WHERE received_at < ?
                   AND NOT EXISTS (SELECT 1 FROM fusions WHERE probes_id = probes.id AND scan_id IS NOT NULL)";
        self.run(sql, [before])
    }

    /// A scan that a record names, such as a cleared alarm or an old baseline, loses only its map.
    fn remove_scans(&self, scans: &[ScanId]) -> Result<usize> {
        let references = "SELECT t.name, k.\"from\" FROM sqlite_schema t, pragma_foreign_key_list(t.name) k
                          WHERE t.type = 'table' AND k.\"table\" = 'scans' AND k.on_delete != 'CASCADE'";
        let references: Vec<(String, String)> = self.all(references, [], |row| Ok((row.get(0)?, row.get(1)?)))?;
        let records = references.iter().filter(|(table, _)| !PARTS_OF_A_SCAN.contains(&table.as_str()));
        let is_kept = records.fold("SELECT set_aside".to_owned(), |sql, (table, column)| {
            let except =
                if table == "alarm_events" { format!("AND NOT ({})", later_failed_pieces()) } else { String::new() };
            format!("{sql} OR EXISTS (SELECT 1 FROM {table} WHERE {column} = ?1 {except})")
        }) + " FROM scans WHERE id = ?1";
        let mut removed = 0;
        self.remove_maps(scans)?;
        for scan in scans {
            if self.value(&is_kept, [scan])? == Some(false) {
                self.run("UPDATE alarm_events SET scan_id = NULL WHERE scan_id = ?", [scan])?;
                for table in PARTS_OF_A_SCAN {
                    self.run(&format!("DELETE FROM {table} WHERE scan_id = ?"), [scan])?;
                }
                self.forget_views(*scan)?;
                removed += self.run("DELETE FROM scans WHERE id = ?", [scan])?;
            }
        }
        Ok(removed)
    }
}
