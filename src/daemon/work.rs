//! What the pipeline's threads do with one entry of the spool: examine it, then record and answer it.

use std::sync::Arc;

use anyhow::Result;

use super::Daemon;
use crate::config::{Stream, Tag};
use crate::station::fusion::{self, ProbePoints};
use crate::station::{Incoming, Parts, Recorded, Recorder, Source, baselines, on_own_threads, views};
use crate::store::{Arrival, InboxId, Outbox, ScanResult, Waiting};

/// A file with all that can be known of it without the history.
pub enum Examined {
    Scan(Box<Incoming>),
    /// One view of a piece, with its name. It is measured once it has met the others.
    View(Box<Incoming>, String),
    Probes {
        arrival: Arrival,
        parts: Arc<Parts>,
        points: ProbePoints,
    },
}

impl Examined {
    /// It is rejected unread.
    pub fn rejected_for_good(waiting: Waiting, parts: Arc<Parts>, reason: String) -> Self {
        let arrival = waiting.arrival;
        if waiting.is_probes {
            Self::Probes { arrival, parts, points: Err(reason) }
        } else {
            Self::Scan(Box::new(Incoming::new(arrival, Source::Live, parts).rejected_for_good(reason)))
        }
    }
}

impl Daemon {
    pub(super) fn examine(&self, waiting: Waiting, parts: Arc<Parts>) -> Examined {
        let files = &self.store.files;
        let arrival = waiting.arrival;
        if waiting.is_probes {
            let points = self.progress.step("reading probe points", || fusion::read(&parts, &arrival, files));
            return Examined::Probes { arrival, parts, points };
        }
        let scan = Incoming::new(arrival, Source::Live, parts);
        if let Some(view) = self.progress.step("reading a view", || scan.view(files)) {
            return Examined::View(Box::new(scan), view);
        }
        // The scan keeps its measurement for the recorder. If the threads cannot be started, the recorder measures it.
        let measure = || drop(on_own_threads(|| scan.measure(files)));
        self.progress.step("measuring one scan", || self.metrics.time("measure", measure));
        Examined::Scan(Box::new(scan))
    }

    /// The entry leaves the spool in the same transaction that queues its receipt. That one waits for the disk, and
    /// so makes all that was recorded before it last.
    pub(super) fn record(&self, recorder: &mut Recorder, id: InboxId, examined: &Examined) -> Result<()> {
        match examined {
            Examined::Scan(scan) => self.metrics.time("record", || self.record_scan(recorder, id, scan))?,
            Examined::View(scan, view) => {
                let part = scan.parts.get(&scan.arrival.name.part)?;
                self.store.write(|db| views::gather(db, part, &scan.arrival, view).and(db.dismiss(id)))?;
                self.results_waiting.notify_one();
            }
            Examined::Probes { arrival, parts, points } => self.progress.step("fusing probe points", || {
                fusion::record(&self.store, parts, arrival, points)?;
                self.store.write(|db| db.dismiss(id))
            })?,
        }
        if self.store.read(|db| db.unpublished(Outbox::Fused, 1)).is_ok_and(|waiting| !waiting.is_empty()) {
            self.fused_waiting.notify_one();
        }
        Ok(())
    }

    fn record_scan(&self, recorder: &mut Recorder, id: InboxId, scan: &Incoming) -> Result<()> {
        let result = self.progress.long_step("storing results", |step| {
            let Recorded { scan_id, result } = recorder.record(&self.store, scan, step)?;
            self.store.write(|db| db.dismiss(id).and(db.announce(scan_id, result.stored)))?;
            anyhow::Ok(result)
        })?;
        self.results_waiting.notify_one();
        if !result.stored {
            self.metrics.observe_answer(scan.arrival.received_at);
            log(&result);
        }
        Ok(())
    }

    /// After a start or a reload, so that the station's next scan need not wait for a baseline to be learned again.
    pub(super) fn prepare(&self, parts: &Parts, stream: &Stream) -> Result<()> {
        self.progress
            .long_step("renewing a baseline", |step| baselines::prepare(parts.context(&self.store, stream, step)?))
    }
}

fn log(result: &ScanResult) {
    let ScanResult { part, station, serial, reason, signals, .. } = result;
    let id = result.id.map(|id| id.0);
    let control = result.control.map(|control| control.as_str());
    let conformance = result.conformance().map(|conformance| conformance.as_str());
    let stream = result.stream.as_ref().map(Tag::to_string);
    match (reason, control) {
        (Some(reason), None) => tracing::warn!(id, part, station, serial, reason, "scan rejected"),
        (Some(reason), _) => tracing::warn!(id, part, station, serial, control, conformance, reason, "scan measured"),
        (None, _) => tracing::info!(id, part, station, stream, serial, control, conformance, "scan measured"),
    }
    for signal in signals {
        tracing::warn!(id, part, station, stream, serial, chart = signal.chart, what = signal.message, "signal");
    }
}
