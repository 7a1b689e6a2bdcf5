//! The history of scans.

use std::ops::Range;

use anyhow::{Context, Result};
use rusqlite::{params, params_from_iter};

use super::damage::{lossy_name, lossy_text};
use super::streams::key;
use super::{BaselineId, Cursor, Db, Filter, PackedMap, Paging, RevisionId, ScanId, ScanResult, StationId, Time};
use crate::config::{ScanName, Stream, Tag};
use crate::inspect::Conformance;
use crate::inspect::setup::Setup;
use crate::spc::Control;

/// What a list needs of a scan, without its result.
#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema)]
pub struct Entry {
    pub scan_id: ScanId,
    pub scanned_at: Time,
    pub part: String,
    pub station: String,
    pub serial: String,
    /// As in its result.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stream: Option<Tag>,
    /// Null if the scan was rejected.
    pub control: Option<Control>,
    pub conformance: Option<Conformance>,
    /// The version of the baseline that judged it.
    pub baseline: Option<u32>,
    #[serde(skip)]
    pub revision_id: Option<RevisionId>,
    /// Sorts the scans of one page as their filter does, oldest first.
    #[serde(skip)]
    pub rank: (i64, ScanId),
}

/// What a scan was judged by. The default is that of a rejected scan.
#[derive(Clone, Copy, Default)]
pub struct Links<'a> {
    pub revision_id: Option<RevisionId>,
    pub baseline_id: Option<BaselineId>,
    pub setup: Option<&'a Setup>,
    /// It kept killing the process, and is never to be tried again.
    pub is_rejected_for_good: bool,
    /// It is imported, and older than its station's last scan.
    pub is_backfill: bool,
}

/// A scan's newest result, and what it was judged by.
pub struct StoredScan {
    pub id: ScanId,
    pub result: ScanResult,
    /// Why its result cannot be read, if a rejection stands in for it.
    pub damage: Option<String>,
    pub revision_id: Option<RevisionId>,
    pub baseline_id: Option<BaselineId>,
    /// None if it was rejected.
    pub setup: Option<Setup>,
    pub has_map: bool,
}

impl Entry {
    /// Its station's own stream.
    pub fn station(&self) -> Stream {
        Stream::new(&self.part, &self.station)
    }

    pub fn cursor(&self) -> Cursor {
        Cursor { scanned_at: self.scanned_at, scan_id: self.scan_id }
    }
}

impl Db<'_> {
    /// The highest id that a scan has had.
    pub fn last_scan_id(&self) -> Result<ScanId> {
        Ok(self.value("SELECT seq FROM sqlite_sequence WHERE name = 'scans'", [])?.unwrap_or(ScanId::BEFORE_ALL))
    }

    /// The id that the next scan will get.
    pub fn next_scan_id(&self) -> Result<ScanId> {
        Ok(ScanId(self.last_scan_id()?.0 + 1))
    }

    pub fn add_scan(
        &self,
        station_id: StationId,
        result: &ScanResult,
        links: Links,
        map: Option<&PackedMap>,
    ) -> Result<()> {
        let ScanResult { id, part, station, serial, digest, scanned_at, status, .. } = result;
        let control = result.control.map(Control::as_str);
        let conformance = result.conformance().map(Conformance::as_str);
        let setup_id = links.setup.map(|setup| self.setup_id(setup)).transpose()?;
        let id = self.insert(
            "INSERT INTO scans VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            params![
                id,
                part,
                station,
                serial,
                digest,
                scanned_at,
                status.as_str(),
                control,
                conformance,
                links.revision_id,
                links.baseline_id,
                links.is_rejected_for_good,
                setup_id,
                result.stream.as_ref().map(Tag::to_string),
                links.is_backfill
            ],
        )?;
        self.note_clock_set_back(Time::now())?;
        map.into_iter().try_for_each(|map| self.put_map(id, map))?;
        self.put_result(station_id, id, result)
    }

    /// Puts a new result in place of a scan's last. Its map is for the caller to replace.
    pub fn replace_scan(&self, station_id: StationId, id: ScanId, result: &ScanResult, links: Links) -> Result<()> {
        let control = result.control.map(Control::as_str);
        let conformance = result.conformance().map(Conformance::as_str);
        let sql = "UPDATE scans SET scanned_at = ?, status = ?, control = ?, conformance = ?, revision_id = ?, baseline_id = ?,
                   stream = ? WHERE id = ?";
        let Links { revision_id, baseline_id, setup, .. } = links;
        let stream = result.stream.as_ref().map(Tag::to_string);
        self.run(
            sql,
            params![
                result.scanned_at,
                result.status.as_str(),
                control,
                conformance,
                revision_id,
                baseline_id,
                stream,
                id
            ],
        )?;
        self.set_setup(id, setup)?;
        self.run("DELETE FROM tags WHERE scan_id = ?", [id])?;
        self.withdraw_numbers(id)?;
        self.put_result(station_id, id, result)
    }

    pub fn set_setup(&self, scan_id: ScanId, setup: Option<&Setup>) -> Result<()> {
        let setup_id = setup.map(|setup| self.setup_id(setup)).transpose()?;
        self.run("UPDATE scans SET setup_id = ?1 WHERE id = ?2 AND setup_id IS NOT ?1", (setup_id, scan_id)).map(drop)
    }

    fn put_result(&self, station_id: StationId, id: ScanId, result: &ScanResult) -> Result<()> {
        self.run("INSERT OR REPLACE INTO results VALUES (?, ?)", params![id, result.to_json().to_string()])?;
        for (name, value) in &result.tags {
            self.run("INSERT INTO tags VALUES (?, ?, ?, ?)", params![name, value, result.scanned_at, id])?;
        }
        self.add_numbers(station_id, result)
    }

    /// The same scan's last row, and whether it is settled: a second try could change nothing.
    fn latest_like(&self, name: &ScanName, digest: &str) -> Result<Option<(ScanId, bool)>> {
        let sql = "SELECT id, status = 'measured' OR set_aside FROM scans INDEXED BY scans_by_serial
                   WHERE serial = ? AND digest = ? AND part = ? AND station = ? ORDER BY id DESC";
        self.first(sql, [&name.serial, digest, &name.part, &name.station], |row| Ok(row.try_into()?))
    }

    /// The same scan, if it has been judged for good.
    pub fn settled_scan(&self, name: &ScanName, digest: &str) -> Result<Option<ScanId>> {
        Ok(self.latest_like(name, digest)?.and_then(|(id, is_settled)| is_settled.then_some(id)))
    }

    /// The same scan's result, if it is settled or was last rejected for this very `reason`.
    pub fn same_outcome(
        &self,
        name: &ScanName,
        digest: &str,
        reason: Option<&str>,
    ) -> Result<Option<(ScanId, ScanResult)>> {
        let Some((id, is_settled)) = self.latest_like(name, digest)? else { return Ok(None) };
        let result = self.result_or_stand_in(id)?;
        Ok((is_settled || result.reason.as_deref() == reason).then_some((id, result)))
    }

    pub fn stored_scan(&self, id: ScanId) -> Result<StoredScan> {
        let (result, damage) = self.result_and_damage(id)?;
        let setup = result.summary.as_ref().map(|summary| self.setup_of(id, summary)).transpose()?;
        let revision_id = self.revision_of(id)?;
        let baseline_id = self.baseline_of(id)?;
        Ok(StoredScan { id, result, damage, revision_id, baseline_id, setup, has_map: self.has_map(id)? })
    }

    pub fn has_scan(&self, id: ScanId) -> Result<bool> {
        Ok(self.count("SELECT count(*) FROM scans WHERE id = ?", [id])? > 0)
    }

    /// Whether a rejected scan kept killing the process; or its file came again, so that a later row stands for it.
    pub fn must_stay_rejected(&self, id: ScanId) -> Result<bool> {
        let sql =
            "SELECT set_aside OR EXISTS (SELECT 1 FROM scans later INDEXED BY scans_by_serial WHERE later.id > own.id
                       AND later.serial = own.serial AND later.digest = own.digest
                       AND later.part = own.part AND later.station = own.station)
                   FROM scans own WHERE id = ?";
        Ok(self.value(sql, [id])?.unwrap_or(true))
    }

    pub fn digest_of(&self, scan_id: ScanId) -> Result<String> {
        self.value("SELECT digest FROM scans WHERE id = ?", [scan_id])?.context("a scan is missing")
    }

    /// The last `limit` of a stream's measured scans among `ids`, in the order that they came.
    pub fn last_measured_in(&self, stream: &Stream, ids: Range<ScanId>, limit: usize) -> Result<Vec<ScanId>> {
        let sql = "SELECT id FROM scans NOT INDEXED
                   WHERE id >= ? AND id < ? AND part = ? AND station = ? AND status = 'measured'
                       AND (?5 = '' OR EXISTS (SELECT 1 FROM tags WHERE name = ?5 AND value = ?6
                           AND tags.scanned_at = scans.scanned_at AND scan_id = scans.id))
                   ORDER BY id DESC LIMIT ?7";
        let [part, station, tag, value] = key(stream);
        let values = params![ids.start, ids.end, part, station, tag, value, limit as i64];
        Ok(self.all(sql, values, |row| Ok(row.get(0)?))?.into_iter().rev().collect())
    }

    /// The believed time of the last scan that has arrived in a stream.
    pub fn latest_scan_time(&self, stream: &Stream) -> Result<Option<Time>> {
        let last = self.latest(&Filter::default().arrived_in(stream), 1)?.pop();
        last.map(|scan| Ok(self.result_or_stand_in(scan.scan_id)?.believed_time())).transpose()
    }

    /// By its newest result.
    pub fn has_failed(&self, scan_id: ScanId) -> Result<bool> {
        Ok(self.count("SELECT count(*) FROM scans WHERE id = ? AND conformance = 'fail'", [scan_id])? > 0)
    }

    pub fn tag_value(&self, scan_id: ScanId, name: &str) -> Result<Option<String>> {
        let sql = "SELECT value FROM tags INDEXED BY tags_by_scan WHERE scan_id = ? AND name = ?";
        self.first(sql, params![scan_id, name], |row| lossy_name(row, "value"))
    }

    /// One page of scans, and where the next begins.
    pub fn page(&self, filter: &Filter, paging: Paging) -> Result<(Vec<Entry>, Option<Cursor>)> {
        let (clauses, values) = filter.clauses("", Some(paging));
        let sql = format!(
            "SELECT scans.id, scans.scanned_at, part, station, serial, control, conformance, revision_id,
                (SELECT version FROM baselines WHERE baselines.id = baseline_id), stream, is_backfill {clauses}"
        );
        let mut found = self.all(&sql, params_from_iter(values), |row| {
            let word = |column: usize| row.get_ref(column).map(|value| value.as_str().unwrap_or_default());
            let control = word(5)?;
            let conformance = word(6)?;
            let order = if filter.by_arrival { -row.get::<_, i64>("is_backfill")? } else { row.get(1)? };
            Ok(Entry {
                scan_id: row.get(0)?,
                rank: (order, row.get(0)?),
                scanned_at: row.get(1)?,
                part: lossy_name(row, "part")?,
                station: lossy_name(row, "station")?,
                serial: lossy_name(row, "serial")?,
                stream: lossy_text(row, "stream")?.and_then(|text| text.parse().ok()),
                control: [Control::Learning, Control::InControl, Control::OutOfControl, Control::NotCharted]
                    .into_iter()
                    .find(|known| known.as_str() == control),
                conformance: [Conformance::Pass, Conformance::Undecided, Conformance::Fail]
                    .into_iter()
                    .find(|known| known.as_str() == conformance),
                revision_id: row.get(7)?,
                baseline: row.get(8)?,
            })
        })?;
        let more = found.len() > paging.limit;
        found.truncate(paging.limit);
        let next = found.last().filter(|_| more).map(Entry::cursor);
        Ok((found, next))
    }

    /// The newest `limit` scans, oldest first.
    pub fn latest(&self, filter: &Filter, limit: usize) -> Result<Vec<Entry>> {
        Ok(self.page(filter, Paging::newest(limit))?.0.into_iter().rev().collect())
    }

    /// The first few serials that begin with `start`.
    pub fn serials_like(&self, start: &str) -> Result<Vec<String>> {
        let sql = "SELECT DISTINCT serial FROM scans WHERE serial >= ?1 AND serial < ?1 || char(1114111) ORDER BY serial LIMIT 30";
        self.all(sql, [start], |row| Ok(row.get(0)?))
    }

    /// The baseline that judged a scan.
    pub fn baseline_of(&self, scan_id: ScanId) -> Result<Option<BaselineId>> {
        self.value("SELECT baseline_id FROM scans WHERE id = ?", [scan_id])
    }

    pub fn revision_of(&self, scan_id: ScanId) -> Result<Option<RevisionId>> {
        self.value("SELECT revision_id FROM scans WHERE id = ?", [scan_id])
    }
}
