//! The two queues: scans that wait to be judged, and results that wait to be published.

use anyhow::Result;
use rusqlite::{Row, params};

use super::{Db, Time};
use crate::config::ScanName;

/// A scan as it came.
#[derive(Clone, Debug)]
pub struct Arrival {
    pub name: ScanName,
    pub digest: String,
    pub received_at: Time,
    /// MQTT 5 user properties.
    pub properties: Vec<(String, String)>,
    /// Why it is rejected unread.
    pub refusal: Option<String>,
}

pub struct Waiting {
    pub id: i64,
    pub arrival: Arrival,
    pub attempts: u32,
}

pub(super) fn scan_name(row: &Row) -> Result<ScanName> {
    Ok(ScanName { part: row.get("part")?, station: row.get("station")?, serial: row.get("serial")? })
}

impl Db<'_> {
    /// Queues a scan; or, if it has been judged for good already, its result again.
    pub fn admit(&self, arrival: &Arrival) -> Result<()> {
        let Arrival { name, digest, received_at, properties, refusal } = arrival;
        if let Some(scan_id) = self.settled_scan(name, digest)? {
            return self.announce(scan_id);
        }
        let sql = "INSERT OR IGNORE INTO inbox (part, station, serial, digest, received_at, properties, refusal) VALUES (?, ?, ?, ?, ?, ?, ?)";
        self.run(
            sql,
            params![
                name.part,
                name.station,
                name.serial,
                digest,
                received_at,
                serde_json::to_string(properties)?,
                refusal
            ],
        )
        .map(drop)
    }

    /// The oldest waiting scan that is `wanted`.
    pub fn next_waiting(&self, wanted: impl Fn(i64, &ScanName) -> bool) -> Result<Option<Waiting>> {
        let mut statement = self.0.prepare_cached("SELECT * FROM inbox ORDER BY id")?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            let (id, name) = (row.get("id")?, scan_name(row)?);
            if wanted(id, &name) {
                let properties = serde_json::from_str(&row.get::<_, String>("properties")?)?;
                let arrival = Arrival {
                    name,
                    digest: row.get("digest")?,
                    received_at: row.get("received_at")?,
                    properties,
                    refusal: row.get("refusal")?,
                };
                return Ok(Some(Waiting { id, arrival, attempts: row.get("attempts")? }));
            }
        }
        Ok(None)
    }

    pub(super) fn waiting_digests(&self) -> Result<Vec<String>> {
        self.all("SELECT DISTINCT digest FROM inbox", [], |row| Ok(row.get(0)?))
    }

    pub fn set_attempts(&self, waiting_id: i64, attempts: u32) -> Result<()> {
        self.run("UPDATE inbox SET attempts = ? WHERE id = ?", params![attempts, waiting_id]).map(drop)
    }

    pub fn dismiss(&self, waiting_id: i64) -> Result<()> {
        self.run("DELETE FROM inbox WHERE id = ?", [waiting_id]).map(drop)
    }

    pub fn announce(&self, scan_id: i64) -> Result<()> {
        self.run("INSERT INTO outbox (scan_id) VALUES (?)", [scan_id]).map(drop)
    }

    /// The oldest unpublished results, each with its place in the queue.
    pub fn unpublished(&self, limit: u32) -> Result<Vec<(i64, ScanName, String)>> {
        let sql =
            "SELECT outbox.id, part, station, serial, json FROM outbox CROSS JOIN scans ON scans.id = outbox.scan_id
                   JOIN results ON results.scan_id = scans.id ORDER BY outbox.id LIMIT ?";
        self.all(sql, [limit], |row| Ok((row.get("id")?, scan_name(row)?, row.get("json")?)))
    }

    pub fn mark_published(&self, up_to: i64) -> Result<()> {
        self.run("DELETE FROM outbox WHERE id <= ?", [up_to]).map(drop)
    }

    /// How many scans wait, and how many results.
    pub fn backlog(&self) -> Result<(usize, usize)> {
        Ok((self.count("SELECT count(*) FROM inbox", [])?, self.count("SELECT count(*) FROM outbox", [])?))
    }
}
