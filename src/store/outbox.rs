//! Results that wait to be published. One that the broker refuses is set aside, so that it holds up no other.

use anyhow::Result;
use rusqlite::params;

use super::damage::lossy_name;
use super::inbox::scan_name;
use super::{Db, ScanId, Time};
use crate::config::ScanName;

/// Each has a queue and a connection of its own, so that a broker that refuses fused results holds up no others.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outbox {
    Results,
    Fused,
}

/// A result in an outbox.
#[derive(Clone)]
pub struct Unpublished {
    /// In the queue.
    pub place: i64,
    pub name: ScanName,
    pub json: String,
    /// Why it is set aside, if it is.
    pub refusal: Option<String>,
}

/// The results that are set aside, in both outboxes.
pub struct Refusals {
    pub count: usize,
    /// Why the latest was refused.
    pub cause: Option<String>,
}

impl Outbox {
    fn table(self) -> &'static str {
        if self == Self::Fused { "fused_outbox" } else { "outbox" }
    }

    /// A query up to its conditions. The queue is named `queue`.
    fn select(self) -> &'static str {
        match self {
            Self::Fused => "SELECT *, NULL AS scan_id FROM fused_outbox queue WHERE",
            Self::Results => {
                "SELECT queue.id, scan_id, is_repeat, json, refusal, ifnull(queue.part, scans.part) AS part,
                     ifnull(queue.station, scans.station) AS station, ifnull(queue.serial, scans.serial) AS serial
                 FROM outbox queue LEFT JOIN scans ON scans.id = scan_id
                 WHERE (json IS NOT NULL OR scans.id IS NOT NULL) AND"
            }
        }
    }
}

impl Db<'_> {
    /// A repeat is published with `stored`, which says that the scan was not judged just now.
    pub fn announce(&self, scan_id: ScanId, is_repeat: bool) -> Result<()> {
        self.run("INSERT INTO outbox (scan_id, is_repeat) VALUES (?, ?)", (scan_id, is_repeat)).map(drop)
    }

    /// For a message that is no scan's result.
    pub fn announce_json(&self, outbox: Outbox, name: &ScanName, json: &str) -> Result<()> {
        let sql = format!("INSERT INTO {} (part, station, serial, json) VALUES (?, ?, ?, ?)", outbox.table());
        self.run(&sql, [&name.part, &name.station, &name.serial, json]).map(drop)
    }

    /// The oldest results that are not set aside.
    pub fn unpublished(&self, outbox: Outbox, limit: u32) -> Result<Vec<Unpublished>> {
        self.queued(outbox, "refusal IS NULL ORDER BY queue.id LIMIT ?", limit.into())
    }

    /// The first result after this place that is set aside.
    pub fn next_refused(&self, outbox: Outbox, after: i64) -> Result<Option<Unpublished>> {
        Ok(self.queued(outbox, "refusal IS NOT NULL AND queue.id > ? ORDER BY queue.id LIMIT 1", after)?.pop())
    }

    fn queued(&self, outbox: Outbox, clauses: &str, value: i64) -> Result<Vec<Unpublished>> {
        self.all(&format!("{} {clauses}", outbox.select()), [value], |row| {
            let json = match row.get("scan_id")? {
                Some(scan_id) => self.receipt(scan_id, row.get("is_repeat")?)?,
                None => lossy_name(row, "json")?,
            };
            Ok(Unpublished { place: row.get("id")?, name: scan_name(row)?, json, refusal: row.get("refusal")? })
        })
    }

    fn receipt(&self, scan_id: ScanId, is_repeat: bool) -> Result<String> {
        let stored = self.json_or_stand_in(scan_id)?;
        if !is_repeat {
            return Ok(stored.get().to_owned());
        }
        let mut fields: serde_json::Map<_, _> = serde_json::from_str(stored.get())?;
        fields.insert("stored".to_owned(), true.into());
        Ok(serde_json::to_string(&fields)?)
    }

    /// Earlier results of the same piece that are set aside go too. They would be taken for its newest.
    pub fn mark_published(&self, outbox: Outbox, result: &Unpublished) -> Result<()> {
        let table = outbox.table();
        let ScanName { part, station, serial } = &result.name;
        let earlier = format!(
            "DELETE FROM {table} INDEXED BY {table}_refused
             WHERE refusal IS NOT NULL AND serial = ? AND station = ? AND part = ? AND id < ?"
        );
        self.run(&earlier, params![serial, station, part, result.place])?;
        self.run(&format!("DELETE FROM {table} WHERE id = ?"), [result.place]).map(drop)
    }

    pub fn mark_refused(&self, outbox: Outbox, result: &Unpublished, why: &str) -> Result<()> {
        let ScanName { part, station, serial } = &result.name;
        let sql = format!(
            "UPDATE {} SET refusal = ?1, refused_at = ifnull(refused_at, ?2), part = ?3, station = ?4, serial = ?5
             WHERE id = ?6 AND refusal IS NOT ?1",
            outbox.table()
        );
        self.run(&sql, params![why, Time::now(), part, station, serial, result.place]).map(drop)
    }

    /// Returns how many it gave up.
    pub fn give_up_refused(&self, outbox: Outbox, before: Time) -> Result<usize> {
        self.run(&format!("DELETE FROM {} WHERE refusal IS NOT NULL AND refused_at < ?", outbox.table()), [before])
    }

    pub fn refusals(&self) -> Result<Refusals> {
        // Beside max(), SQLite takes the other columns from that row.
        let sql = "SELECT count(*), refusal, max(refused_at) FROM (
                       SELECT refusal, refused_at FROM outbox WHERE refusal IS NOT NULL
                       UNION ALL SELECT refusal, refused_at FROM fused_outbox WHERE refusal IS NOT NULL)";
        let found: Option<(u32, Option<String>)> = self.first(sql, [], |row| Ok((row.get(0)?, row.get(1)?)))?;
        let (count, cause) = found.unwrap_or_default();
        Ok(Refusals { count: count as usize, cause })
    }

    /// With those that are set aside.
    pub fn count_unpublished(&self) -> Result<usize> {
        self.count("SELECT (SELECT count(*) FROM outbox) + (SELECT count(*) FROM fused_outbox)", [])
    }
}
