//! Puts a message on the disk. Only after that is it acknowledged.

use std::sync::{MutexGuard, PoisonError};

use anyhow::Result;

use super::Daemon;
use super::mqtt::Message;
use super::transfers::Transfers;
use crate::config::{Route, ScanName, check_name};
use crate::station::views;
use crate::store::{Arrival, Time};

pub(super) type Properties = [(String, String)];

/// Where the topic has no serial, a user property gives it; failing that, the file's digest stands in.
pub(super) fn arrival(name: &ScanName, digest: String, properties: &Properties, refusal: Option<String>) -> Arrival {
    let mut name = name.clone();
    if name.serial.is_empty() {
        let given = properties.iter().find(|(key, value)| key == "serial" && check_name("serial", value).is_ok());
        name.serial = given.map_or(&digest[..16], |(_, serial)| serial).to_owned();
    }
    Arrival { name, digest, received_at: Time::now(), properties: properties.to_vec(), refusal, views: Vec::new() }
}

impl Daemon {
    pub(super) fn spool(&self, route: &Route, message: &Message) -> Result<()> {
        let has_spooled = match &route.piece {
            Some(piece) => self.transfers().add(&self.store, &route.name, piece, message)?,
            None => self.spool_file(route, message)?,
        };
        if has_spooled {
            self.wake();
        }
        Ok(())
    }

    fn spool_file(&self, route: &Route, message: &Message) -> Result<bool> {
        // An empty message clears a retained one. Many brokers drop its flag; the file that it clears has come before.
        if message.payload.is_empty()
            && (message.is_retained || self.store.read(|db| db.has_had_a_file(&route.name))?)
        {
            tracing::info!(topic = message.topic, "an empty message is taken to clear a retained one");
            return Ok(false);
        }
        let digest = self.store.files.keep(|write| write(&message.payload))?;
        let arrival = arrival(&route.name, digest, &message.properties, None);
        self.store.write(|db| if route.is_probes { db.admit_probes(&arrival) } else { db.admit(&arrival) })?;
        Ok(true)
    }

    fn transfers(&self) -> MutexGuard<'_, Transfers> {
        self.transfers.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wake(&self) {
        self.wake_pipeline();
        self.results_waiting.notify_one();
    }

    pub(super) fn expire_views(&self, listening_since: Time) -> Result<()> {
        if self.parts().map_or(Ok(false), |parts| views::close_overdue(&self.store, &parts, listening_since))? {
            self.wake();
        }
        Ok(())
    }

    pub(super) fn expire_transfers(&self) -> Result<()> {
        self.transfers().expire(&self.store, self.config.mqtt.transfer_timeout())?;
        self.store.files.sweep();
        self.wake();
        Ok(())
    }
}
