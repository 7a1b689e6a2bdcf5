//! The spool: scans and probe points that wait to be judged.

use anyhow::Result;
use rusqlite::{Row, params};

use super::damage::{lossy_name, unless_damaged};
use super::{Db, InboxId, Time, ViewArrival, digest};
use crate::config::ScanName;

const DAMAGED: &str = "its entry in the spool is damaged; check the disk, and send it again";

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
    /// Empty unless it is a piece that has been made of its views. Then `digest` names no file.
    pub views: Vec<ViewArrival>,
}

pub struct Waiting {
    pub id: InboxId,
    pub arrival: Arrival,
    pub attempts: u32,
    pub is_probes: bool,
}

pub(super) fn scan_name(row: &Row) -> Result<ScanName> {
    Ok(ScanName {
        part: lossy_name(row, "part")?,
        station: lossy_name(row, "station")?,
        serial: lossy_name(row, "serial")?,
    })
}

fn arrival(row: &Row) -> Result<Arrival> {
    Ok(Arrival {
        name: ScanName { part: row.get("part")?, station: row.get("station")?, serial: row.get("serial")? },
        digest: row.get("digest")?,
        received_at: row.get("received_at")?,
        properties: serde_json::from_str(row.get_ref("properties")?.as_str()?)?,
        refusal: row.get("refusal")?,
        views: Vec::new(),
    })
}

/// A damaged entry is rejected under what is left of its name, so that it holds up no other.
fn waiting(row: &Row) -> Result<Waiting> {
    let arrival = match unless_damaged(arrival(row))? {
        Ok(arrival) => arrival,
        Err(_) => Arrival {
            name: scan_name(row)?,
            digest: lossy_name(row, "digest")?,
            received_at: row.get("received_at")?,
            properties: Vec::new(),
            refusal: Some(DAMAGED.to_owned()),
            views: Vec::new(),
        },
    };
    Ok(Waiting {
        id: row.get("id")?,
        arrival,
        attempts: row.get("attempts").unwrap_or(0),
        is_probes: row.get("is_probes")?,
    })
}

impl Db<'_> {
    /// Queues a scan; or, if it has been judged for good already, its result again.
    pub fn admit(&self, arrival: &Arrival) -> Result<()> {
        match self.settled_scan(&arrival.name, &arrival.digest)? {
            Some(scan_id) => self.announce(scan_id, true),
            None => self.enqueue(arrival, false),
        }
    }

    pub fn admit_probes(&self, arrival: &Arrival) -> Result<()> {
        self.enqueue(arrival, true)
    }

    fn enqueue(&self, arrival: &Arrival, is_probes: bool) -> Result<()> {
        let Arrival { name, digest, received_at, properties, refusal, .. } = arrival;
        let sql = "INSERT OR IGNORE INTO inbox (part, station, serial, digest, received_at, properties, refusal, is_probes) VALUES (?, ?, ?, ?, ?, ?, ?, ?)";
        self.run(
            sql,
            params![
                name.part,
                name.station,
                name.serial,
                digest,
                received_at,
                serde_json::to_string(properties)?,
                refusal,
                is_probes
            ],
        )
        .map(drop)
    }

    /// The oldest waiting scan that is `wanted`.
    pub fn next_waiting(&self, wanted: impl Fn(InboxId, &ScanName) -> bool) -> Result<Option<Waiting>> {
        let mut statement = self.0.prepare_cached("SELECT * FROM inbox ORDER BY id")?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            if wanted(row.get("id")?, &scan_name(row)?) {
                let mut waiting = waiting(row)?;
                waiting.arrival.views = self.views_of(&waiting.arrival.name, &waiting.arrival.digest)?;
                return Ok(Some(waiting));
            }
        }
        Ok(None)
    }

    pub(super) fn waiting_digests(&self) -> Result<Vec<String>> {
        let in_spool = self.all("SELECT DISTINCT digest FROM inbox", [], |row| lossy_name(row, "digest"))?;
        Ok([in_spool, self.unjudged_view_digests()?].concat())
    }

    pub fn set_attempts(&self, waiting_id: InboxId, attempts: u32) -> Result<()> {
        self.run("UPDATE inbox SET attempts = ? WHERE id = ?", params![attempts, waiting_id]).map(drop)
    }

    pub fn dismiss(&self, waiting_id: InboxId) -> Result<()> {
        self.run("DELETE FROM inbox WHERE id = ?", [waiting_id]).map(drop)
    }

    pub fn count_waiting(&self) -> Result<usize> {
        self.count("SELECT count(*) FROM inbox", [])
    }

    /// Whether anything but an empty file has come under this name. Without a serial, any at its station counts.
    pub fn has_had_a_file(&self, name: &ScanName) -> Result<bool> {
        let is_named = match name.serial.as_str() {
            "" => "?1 = '' AND station = ?2 AND part = ?3 AND digest != ?4",
            // The plus keeps SQLite from reading all of the station's scans.
            _ => "serial = ?1 AND +station = ?2 AND +part = ?3 AND digest != ?4",
        };
        let tests = ["inbox", "scans", "probes", "views"]
            .map(|table| format!("EXISTS (SELECT 1 FROM {table} WHERE {is_named})"));
        let sql = format!("SELECT {}", tests.join(" OR "));
        Ok(self.value(&sql, [&name.serial, &name.station, &name.part, &digest(b"")])? == Some(true))
    }
}
