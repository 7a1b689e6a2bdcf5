//! Takes scans from the spool, measures several at once, and commits each station's in the order that they came.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::{Concern, Daemon};
use crate::config::ScanName;
use crate::station::fusion::{self, ProbePoints};
use crate::station::{Incoming, Parts, Recorded, Recorder, Source};
use crate::store::{Db, InboxId, Outbox, ScanResult, Waiting};

/// A scan is set aside once the process has died this often while measuring it.
const MOST_ATTEMPTS: u32 = 5;
/// After each death but the first, the daemon must live this much longer before it takes that scan up again. If
/// something else is killing it, it dies while it waits, and the scan is not blamed.
const PROBATION: Duration = Duration::from_secs(2);
/// One scan gains little from more.
const MOST_THREADS: usize = 8;
const RETRY: Duration = Duration::from_secs(1);
/// How long a stop waits for the scans in hand.
const GRACE: Duration = Duration::from_secs(10);

pub enum Event {
    Arrived,
    Measured(InboxId, Examined),
    Stop,
}

pub enum Examined {
    Scan(Box<Incoming>),
    Probes(ProbePoints),
}

impl Examined {
    fn rejected(waiting: &Waiting, parts: &Arc<Parts>, reason: String, set_aside: bool) -> Self {
        if waiting.is_probes {
            Self::Probes(Err(reason))
        } else {
            let arrival = crate::store::Arrival { refusal: Some(reason.clone()), ..waiting.arrival.clone() };
            let scan = Incoming::new(arrival, Source::Live, parts.clone());
            Self::Scan(Box::new(if set_aside { scan.set_aside(reason) } else { scan }))
        }
    }
}

struct Job {
    waiting: Waiting,
    /// A reload must not come between measuring a scan and charting it.
    parts: Arc<Parts>,
    began: Instant,
    /// None while it is being measured.
    outcome: Option<Examined>,
}

struct Pipeline<'a> {
    daemon: &'a Arc<Daemon>,
    recorder: Recorder,
    /// For each station, in the order of arrival.
    jobs: Vec<Job>,
    workers: usize,
    started: Instant,
}

fn same_station(a: &ScanName, b: &ScanName) -> bool {
    a.part == b.part && a.station == b.station
}

pub fn run(daemon: &Arc<Daemon>, events: &Receiver<Event>) {
    // One more than the cores, so that one scan's serial steps and disk waits leave none idle.
    let mut pipeline = Pipeline {
        daemon,
        recorder: Recorder::default(),
        jobs: Vec::new(),
        workers: rayon::current_num_threads() + 1,
        started: Instant::now(),
    };
    let mut deadline = None;
    while deadline.is_none_or(|deadline| !pipeline.jobs.is_empty() && Instant::now() < deadline) {
        let stopping = deadline.is_some();
        match daemon.progress.step("storing results", || pipeline.advance(stopping)) {
            Ok(()) => daemon.health.resolve(Concern::History),
            Err(error) => daemon.health.raise(
                Concern::History,
                format!("results cannot be saved, so scans wait in the spool; check the disk: {error:#}"),
            ),
        }
        if stopping && pipeline.jobs.is_empty() {
            break;
        }
        for event in events.recv_timeout(RETRY).into_iter().chain(events.try_iter()) {
            match event {
                Event::Arrived => {}
                Event::Stop => deadline = Some(Instant::now() + GRACE),
                Event::Measured(id, outcome) => {
                    if let Some(job) = pipeline.jobs.iter_mut().find(|job| job.waiting.id == id) {
                        job.outcome = Some(outcome);
                    }
                }
            }
        }
    }
    // A clean stop is not the scans' doing, unless one is stuck and so has failed the liveness probe.
    let is_stuck = |job: &Job| job.outcome.is_none() && job.began.elapsed() > daemon.config.stall_timeout();
    let mut blameless = pipeline.jobs.iter().filter(|job| !is_stuck(job));
    let _ =
        daemon.store.write(|db| blameless.try_for_each(|job| db.set_attempts(job.waiting.id, job.waiting.attempts)));
}

impl Pipeline<'_> {
    fn advance(&mut self, stopping: bool) -> Result<()> {
        loop {
            while !stopping && self.start_next()? {}
            let is_next = |at: usize| {
                !self.jobs[..at]
                    .iter()
                    .any(|earlier| same_station(&earlier.waiting.arrival.name, &self.jobs[at].waiting.arrival.name))
            };
            let Some(ready) = (0..self.jobs.len()).find(|&at| self.jobs[at].outcome.is_some() && is_next(at)) else {
                return Ok(());
            };
            // A panic rolls the transaction back, and must not stop the scans behind this one.
            match catch_unwind(AssertUnwindSafe(|| self.commit(ready))) {
                Ok(committed) => committed?,
                Err(_) => {
                    let reason = "formwatch failed while charting it, which is a bug; report it with the log";
                    self.jobs[ready].outcome = Some(Examined::rejected(
                        &self.jobs[ready].waiting,
                        &self.jobs[ready].parts,
                        reason.to_owned(),
                        false,
                    ));
                    self.commit(ready)?;
                }
            }
        }
    }

    /// Returns whether it started one.
    fn start_next(&mut self) -> Result<bool> {
        // After a death, the scans that were in hand go one at a time, so that only the guilty one collects attempts.
        let running = self.jobs.iter().filter(|job| job.outcome.is_none()).count();
        if running >= self.workers
            || self.jobs.len() >= 3 * self.workers
            || self.jobs.iter().any(|job| job.waiting.attempts > 0)
        {
            return Ok(false);
        }
        let has_room = |name: &ScanName| {
            self.jobs.iter().filter(|job| same_station(&job.waiting.arrival.name, name)).count() < self.workers
        };
        let next = self.daemon.store.read(|db| {
            db.next_waiting(|id, name| self.jobs.iter().all(|job| job.waiting.id != id) && has_room(name))
        })?;
        let Some(waiting) = next.filter(|waiting| waiting.attempts == 0 || self.jobs.is_empty()) else {
            return Ok(false);
        };
        let Some(parts) = self.daemon.parts() else { return Ok(false) };
        if waiting.attempts >= MOST_ATTEMPTS {
            let reason = format!(
                "formwatch died {MOST_ATTEMPTS} times while measuring it, so it is set aside; check the machine's memory, and scan the piece again"
            );
            let outcome = Some(Examined::rejected(&waiting, &parts, reason, true));
            self.jobs.push(Job { waiting, parts, began: Instant::now(), outcome });
            return Ok(true);
        }
        if self.started.elapsed() < PROBATION * waiting.attempts.saturating_sub(1) {
            return Ok(false);
        }
        self.daemon.store.write_lightly(|db| db.set_attempts(waiting.id, waiting.attempts + 1))?;
        let (daemon, id, is_probes, arrival, own_parts) =
            (self.daemon.clone(), waiting.id, waiting.is_probes, waiting.arrival.clone(), parts.clone());
        // Threads of its own, which the system shares fairly. In a common pool, each of a small scan's many parallel
        // steps would wait for one of a huge scan's to end.
        let pool = rayon::ThreadPoolBuilder::new().num_threads((self.workers - 1).min(MOST_THREADS)).build()?;
        std::thread::Builder::new().name("measure".to_owned()).spawn(move || {
            let read = &daemon.store.files;
            let measure = || {
                let scan = Incoming::new(arrival.clone(), Source::Live, own_parts.clone());
                pool.install(|| scan.measure(read));
                Examined::Scan(Box::new(scan))
            };
            let outcome = if is_probes {
                daemon
                    .progress
                    .step("reading probe points", || Examined::Probes(fusion::read(&own_parts, &arrival, read)))
            } else {
                daemon.progress.step("measuring one scan", || daemon.metrics.time("measure", measure))
            };
            // It has shown that it is harmless, so a death while it waits or is charted is not held against it.
            let _ = daemon.store.write_lightly(|db| db.set_attempts(id, 0));
            let _ = daemon.pipeline.send(Event::Measured(id, outcome));
        })?;
        self.jobs.push(Job { waiting, parts, began: Instant::now(), outcome: None });
        Ok(true)
    }

    fn commit(&mut self, at: usize) -> Result<()> {
        let Job { waiting, parts, outcome: Some(outcome), .. } = &self.jobs[at] else { return Ok(()) };
        let outcome = match outcome {
            Examined::Scan(outcome) => outcome,
            Examined::Probes(points) => {
                let record = |db: &Db| fusion::record(db, parts, &waiting.arrival, points).and(db.dismiss(waiting.id));
                self.daemon.store.write(record)?;
                self.daemon.fused_waiting.notify_one();
                self.jobs.remove(at);
                return Ok(());
            }
        };
        let (result, is_new, has_fusions) = self.daemon.metrics.time("record", || {
            self.daemon.store.write(|db| {
                let Recorded { scan_id, result, is_new } = self.recorder.record(db, &self.daemon.store, outcome)?;
                db.dismiss(waiting.id)?;
                db.announce(scan_id)?;
                let has_fusions = !db.unpublished(Outbox::Fused, 1)?.is_empty();
                Ok((result, is_new, has_fusions))
            })
        })?;
        self.daemon.results_waiting.notify_one();
        if has_fusions {
            self.daemon.fused_waiting.notify_one();
        }
        if is_new {
            self.daemon.metrics.observe_answer(waiting.arrival.received_at);
            log(&result);
        }
        self.jobs.remove(at);
        Ok(())
    }
}

fn log(result: &ScanResult) {
    let ScanResult { id, part, station, serial, reason, control, signals, .. } = result;
    let id = id.map(|id| id.0);
    let conformance = result.conformance().map(|conformance| conformance.as_str());
    match reason {
        Some(reason) => tracing::warn!(id, part, station, serial, reason, "scan rejected"),
        None => tracing::info!(
            id,
            part,
            station,
            serial,
            control = control.map(|control| control.as_str()),
            conformance,
            "scan measured"
        ),
    }
    signals.iter().for_each(|signal| {
        tracing::warn!(id, part, station, serial, chart = signal.chart, what = signal.message, "signal")
    });
}
