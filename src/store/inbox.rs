//! The two queues: scans that wait to be judged, and results that wait to be published.

use anyhow::Result;
use rusqlite::{Row, params};

use super::damage::{lossy_name, unless_damaged};
use super::{Db, InboxId, ScanId, Time, ViewArrival};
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

/// Each has a queue of its own, so that a broker that refuses fused results holds up no others.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outbox {
    Results,
    Fused,
}

/// A result in an outbox.
pub struct Unpublished {
    /// In the queue.
    pub place: i64,
    pub name: ScanName,
    pub json: String,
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

    /// A repeat is published with `stored`, which says that the scan was not judged just now.
    pub fn announce(&self, scan_id: ScanId, is_repeat: bool) -> Result<()> {
        self.run("INSERT INTO outbox (scan_id, is_repeat) VALUES (?, ?)", (scan_id, is_repeat)).map(drop)
    }

    /// For a receipt that is no scan's result.
    pub fn announce_receipt(&self, name: &ScanName, json: &str) -> Result<()> {
        let sql = "INSERT INTO outbox (part, station, serial, json) VALUES (?, ?, ?, ?)";
        self.run(sql, [&name.part, &name.station, &name.serial, json]).map(drop)
    }

    /// The oldest unpublished results.
    pub fn unpublished(&self, outbox: Outbox, limit: u32) -> Result<Vec<Unpublished>> {
        let sql = match outbox {
            Outbox::Fused => "SELECT * FROM fused_outbox ORDER BY id LIMIT ?",
            Outbox::Results => {
                "SELECT outbox.id, scan_id, is_repeat, json, ifnull(outbox.part, scans.part) AS part,
                     ifnull(outbox.station, scans.station) AS station, ifnull(outbox.serial, scans.serial) AS serial
                 FROM outbox LEFT JOIN scans ON scans.id = scan_id WHERE json IS NOT NULL OR scans.id IS NOT NULL
                 ORDER BY outbox.id LIMIT ?"
            }
        };
        self.all(sql, [limit], |row| {
            let scan_id = if outbox == Outbox::Results { row.get("scan_id")? } else { None };
            let json = match scan_id {
                Some(scan_id) => self.receipt(scan_id, row.get("is_repeat")?)?,
                None => lossy_name(row, "json")?,
            };
            Ok(Unpublished { place: row.get("id")?, name: scan_name(row)?, json })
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

    pub fn mark_published(&self, outbox: Outbox, up_to: i64) -> Result<()> {
        let table = if outbox == Outbox::Fused { "fused_outbox" } else { "outbox" };
        self.run(&format!("DELETE FROM {table} WHERE id <= ?"), [up_to]).map(drop)
    }

    /// How many scans wait, and how many results.
    pub fn backlog(&self) -> Result<(usize, usize)> {
        let results = "SELECT (SELECT count(*) FROM outbox) + (SELECT count(*) FROM fused_outbox)";
        Ok((self.count("SELECT count(*) FROM inbox", [])?, self.count(results, [])?))
    }
}
