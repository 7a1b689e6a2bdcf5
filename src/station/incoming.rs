//! A file that has arrived, and all that can be known of it without the history.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};

use anyhow::Result;

use super::{Part, Parts};
use crate::config::{check_name, check_tags};
use crate::formats::Labels;
use crate::inspect::{Inspector, Measurement, Rejection};
use crate::store::{Arrival, Db, Files, ScanResult, Store, Time};

const BUG: &str = "formwatch failed while measuring it, which is a bug; scan the piece again, and report the file";

#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Live,
    /// An old scan: it is charted, but opens no alarm and moves no metric.
    Import {
        /// Its time, unless the file states one.
        written_at: Time,
    },
}

/// One scan on its way.
pub struct Incoming {
    pub arrival: Arrival,
    pub source: Source,
    /// A reload must not come between measuring a scan and charting it, so it keeps those that it began with.
    pub parts: Arc<Parts>,
    /// It has killed the process too often, and is never to be tried again.
    pub(super) is_rejected_for_good: bool,
    outcome: OnceLock<Outcome>,
}

/// What measuring a file gave.
pub struct Outcome {
    pub scanned_at: Option<Time>,
    pub tags: BTreeMap<String, String>,
    pub measured: Result<Measurement, Rejection>,
}

impl Source {
    /// A live scan stays in the spool until its receipt is queued, and that transaction waits for the disk.
    pub(super) fn write<T>(self, store: &Store, work: impl FnOnce(&Db) -> Result<T>) -> Result<T> {
        if self == Self::Live { store.write_lightly(work) } else { store.write(work) }
    }
}

impl Incoming {
    pub fn new(arrival: Arrival, source: Source, parts: Arc<Parts>) -> Self {
        Self { arrival, source, parts, is_rejected_for_good: false, outcome: OnceLock::new() }
    }

    /// It is rejected unread, now and whenever it is sent again.
    pub fn rejected_for_good(self, reason: String) -> Self {
        Self { is_rejected_for_good: true, outcome: Outcome::rejected(reason).into(), ..self }
    }

    /// The work is done once. So callers can measure several scans side by side, and then record them in order.
    pub fn measure(&self, files: &Files) -> &Outcome {
        let properties = &self.arrival.properties;
        self.outcome.get_or_init(|| match open(&self.parts, &self.arrival, files) {
            Ok((part, bytes)) => Outcome::of(&part.inspector, bytes, properties),
            Err(reason) => {
                let mut outcome = Outcome::rejected(reason);
                // It is rejected already, so a fault in its labels adds nothing.
                let _ = outcome.label(Labels::default(), properties);
                outcome
            }
        })
    }

    /// Which scan it is, with no outcome yet.
    pub(super) fn named(&self, outcome: &Outcome) -> ScanResult {
        let Arrival { name, digest, received_at, .. } = &self.arrival;
        let unstated_time = if let Source::Import { written_at } = self.source { written_at } else { *received_at };
        ScanResult {
            part: Some(name.part.clone()),
            station: Some(name.station.clone()),
            received_at: Some(*received_at),
            tags: outcome.tags.clone(),
            ..ScanResult::blank(&name.serial, digest, outcome.scanned_at.unwrap_or(unstated_time))
        }
    }
}

impl Outcome {
    fn rejected(reason: String) -> Self {
        Self { scanned_at: None, tags: BTreeMap::new(), measured: Err(Rejection(reason)) }
    }

    /// Reads and measures a file. `properties` override the labels within it.
    pub fn of(inspector: &Inspector, bytes: Vec<u8>, properties: &[(String, String)]) -> Self {
        let mut outcome = Self::rejected(String::new());
        let measure = AssertUnwindSafe(|| {
            let mut contents = inspector.read(&{ bytes });
            let labels = contents.as_mut().map(|contents| std::mem::take(&mut contents.labels));
            outcome.label(labels.unwrap_or_default(), properties).map_err(Rejection)?;
            inspector.measure_contents(contents?)
        });
        outcome.measured = catch_unwind(measure).unwrap_or_else(|_| Err(Rejection(BUG.to_owned())));
        outcome
    }

    fn label(&mut self, labels: Labels, properties: &[(String, String)]) -> Result<(), String> {
        let mut tags = labels.tags;
        tags.extend(properties.iter().cloned());
        tags.remove("serial");
        let scanned_at = tags.remove("scanned_at").or(labels.scanned_at);
        check_tags(&tags)?;
        self.tags = tags;
        self.scanned_at = scanned_at
            .map(|text| Time::exact(&text).map_err(|fault| format!("its scanned_at is wrong: {fault}")))
            .transpose()?;
        Ok(())
    }
}

/// A spooled file and its part, or why it is rejected unread.
pub(super) fn open<'a>(parts: &'a Parts, arrival: &Arrival, files: &Files) -> Result<(&'a Part, Vec<u8>), String> {
    arrival.refusal.clone().map_or(Ok(()), Err)?;
    let part = parts.get(&arrival.name.part).map_err(|refusal| refusal.to_string())?;
    check_name("station", &arrival.name.station)?;
    check_name("serial", &arrival.name.serial)?;
    let unreadable = |error| format!("its spooled file cannot be read ({error}); check the disk, and send it again");
    Ok((part, files.read(&arrival.digest).map_err(unreadable)?))
}
