//! What the daemon has learned of its broker.

use anyhow::{Context, Result};

use super::{Db, Time};

pub struct BrokerRecord {
    /// The daemon has connected before, so the broker should have its session.
    pub has_session: bool,
    pub sessions_lost: u32,
    pub session_lost_at: Option<Time>,
    /// Scans have come although no echo has, so a missing echo tells nothing.
    pub blocks_echoes: bool,
}

impl Db<'_> {
    /// The MQTT client id that goes with this history.
    pub fn client_id(&self) -> Result<String> {
        self.value("SELECT client_id FROM identity", [])?
            .context("the database has lost its identity row; set mqtt.client_id")
    }

    pub fn broker(&self) -> Result<BrokerRecord> {
        let record = self.first("SELECT * FROM broker", [], |row| {
            Ok(BrokerRecord {
                has_session: row.get("has_session")?,
                sessions_lost: row.get("sessions_lost")?,
                session_lost_at: row.get("session_lost_at")?,
                blocks_echoes: row.get("blocks_echoes")?,
            })
        })?;
        record.context("the database has lost its broker row; restore a backup")
    }

    /// The broker has begun a new session. If there was one before, that is lost.
    pub fn note_new_session(&self, now: Time) -> Result<()> {
        let sql = "UPDATE broker SET sessions_lost = sessions_lost + has_session,
                       session_lost_at = iif(has_session, ?, session_lost_at), has_session = 1";
        self.run(sql, [now]).map(drop)
    }

    pub fn note_kept_session(&self) -> Result<()> {
        self.run("UPDATE broker SET has_session = 1 WHERE NOT has_session", []).map(drop)
    }

    pub fn set_blocks_echoes(&self, blocks_echoes: bool) -> Result<()> {
        self.run("UPDATE broker SET blocks_echoes = ?1 WHERE blocks_echoes != ?1", [blocks_echoes]).map(drop)
    }
}
