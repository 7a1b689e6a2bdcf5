//! Takes scans from the spool, measures several at once, and has each stream's recorded in the order that they came.
//!
//! This thread only hands out work. Measuring and recording run on others, so no stream waits for another's.

use std::collections::BTreeMap;
use std::sync::mpsc::Receiver;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use anyhow::Result;

use super::lane::{HELD_UP_AFTER, Job, Lane, Setback};
use super::work::Examined;
use super::{Concern, Daemon};
use crate::config::{ScanName, Stream};
use crate::station::{Parts, Recorder, without_panic};
use crate::store::{InboxId, Waiting, is_transient};

/// A scan is set aside once the process has died this often while measuring it.
const MOST_ATTEMPTS: u32 = 5;
/// After each death but the first, the daemon must live this much longer before it takes that scan up again. If
/// something else is killing it, it dies while it waits, and the scan is not blamed.
const PROBATION: Duration = Duration::from_secs(2);
/// Scans in hand for each that may be measured at once. The others wait for their turn to be recorded.
const JOBS_PER_WORKER: usize = 3;
/// How often it looks into the spool unasked.
const POLL: Duration = Duration::from_secs(1);
/// How long a stop waits for the scans in hand.
const GRACE: Duration = Duration::from_secs(10);

pub enum Event {
    /// A scan has arrived, or the parts were loaded anew.
    Changed,
    Examined {
        stream: Stream,
        id: InboxId,
        examined: Arc<Examined>,
    },
    Recorded {
        stream: Stream,
        recorder: Box<Recorder>,
        outcome: Result<()>,
    },
    Prepared {
        stream: Stream,
        recorder: Box<Recorder>,
    },
    Stop,
}

struct Pipeline<'a> {
    daemon: &'a Arc<Daemon>,
    lanes: BTreeMap<Stream, Lane>,
    /// How many scans may be measured at once.
    workers: usize,
    started: Instant,
    /// The streams whose baselines are still to be checked against these parts, one at a time.
    unprepared: Vec<Stream>,
    prepared_for: Weak<Parts>,
    is_preparing: bool,
}

pub fn run(daemon: &Arc<Daemon>, events: &Receiver<Event>) {
    let mut pipeline = Pipeline {
        daemon,
        lanes: BTreeMap::new(),
        // One more than the cores, so that one scan's serial steps and disk waits leave none idle.
        workers: rayon::current_num_threads() + 1,
        started: Instant::now(),
        unprepared: Vec::new(),
        prepared_for: Weak::new(),
        is_preparing: false,
    };
    let mut deadline = None;
    loop {
        // A lost database has a concern of its own.
        if daemon.store.check_presence().is_ok() {
            let handed_out = daemon.progress.step("handing out scans", || pipeline.hand_out(deadline.is_some()));
            pipeline.report(handed_out);
        }
        if deadline.is_some_and(|deadline| pipeline.jobs().next().is_none() || Instant::now() > deadline) {
            break;
        }
        let patience = if pipeline.lanes.values().any(Lane::is_busy) { HELD_UP_AFTER } else { POLL };
        for event in events.recv_timeout(patience).into_iter().chain(events.try_iter()) {
            match event {
                Event::Stop => deadline = Some(Instant::now() + GRACE),
                event => pipeline.hear(event),
            }
        }
    }
    pipeline.excuse_unfinished();
}

impl Pipeline<'_> {
    fn jobs(&self) -> impl Iterator<Item = &Job> {
        self.lanes.values().flat_map(|lane| &lane.jobs)
    }

    fn hand_out(&mut self, is_stopping: bool) -> Result<()> {
        self.lanes.retain(|_, lane| !lane.is_unused());
        self.record_ready()?;
        if let Some(parts) = self.daemon.parts().filter(|_| !is_stopping) {
            while self.examine_next(&parts)? {}
            self.prepare_next(&parts)?;
        }
        Ok(())
    }

    fn hear(&mut self, event: Event) {
        match event {
            Event::Changed | Event::Stop => {}
            Event::Examined { stream, id, examined } => {
                let jobs = &mut self.lanes.entry(stream).or_default().jobs;
                jobs.iter_mut().filter(|job| job.id == id).for_each(|job| job.examined = Some(examined.clone()));
            }
            Event::Recorded { stream, recorder, outcome } => {
                let lane = self.lanes.entry(stream).or_default();
                lane.give_back(*recorder);
                let setback = |error| Setback {
                    why: format!("{error:#}"),
                    is_transient: is_transient(&error),
                    at: Instant::now(),
                };
                lane.setback = outcome.err().map(setback);
                if lane.setback.is_none() {
                    lane.jobs.pop_front();
                }
            }
            Event::Prepared { stream, recorder } => {
                self.lanes.entry(stream).or_default().give_back(*recorder);
                self.is_preparing = false;
            }
        }
    }

    /// A full disk is the daemon's concern. A stream's lasting error is that stream's alone.
    fn report(&self, handed_out: Result<()>) {
        let setbacks = self.lanes.iter().filter_map(|(stream, lane)| Some((stream, lane.setback.as_ref()?)));
        let (transient, lasting): (Vec<_>, Vec<_>) = setbacks.partition(|(_, setback)| setback.is_transient);
        let health = &self.daemon.health;
        health.hold(lasting.into_iter().map(|(stream, setback)| (stream.clone(), setback.why.clone())).collect());
        let own_trouble = handed_out.err().map(|error| format!("{error:#}"));
        match own_trouble.or(transient.first().map(|(_, setback)| setback.why.clone())) {
            None => health.resolve(Concern::History),
            Some(why) => health.raise(
                Concern::History,
                format!("results cannot be saved, so scans wait in the spool; check the disk: {why}"),
            ),
        }
    }

    /// Runs `work` on a new thread, and hears of it by the event that it returns. So `work` must not panic.
    fn spawn(daemon: &Arc<Daemon>, name: &str, work: impl FnOnce(&Daemon) -> Event + Send + 'static) -> Result<()> {
        let daemon = daemon.clone();
        std::thread::Builder::new().name(name.to_owned()).spawn(move || drop(daemon.pipeline.send(work(&daemon))))?;
        Ok(())
    }

    fn record_ready(&mut self) -> Result<()> {
        for (stream, lane) in &mut self.lanes {
            let Some((id, examined)) = lane.ready_job() else { continue };
            let stream = stream.clone();
            let mut recorder = Box::new(lane.lend_recorder());
            let spawned = Self::spawn(self.daemon, "record", move |daemon| {
                let outcome = without_panic(|| daemon.record(&mut recorder, id, &examined));
                Event::Recorded { stream, recorder, outcome }
            });
            spawned.inspect_err(|_| lane.give_back(Recorder::default()))?;
        }
        Ok(())
    }

    /// The oldest entry of the spool that there is room for, if it may begin now.
    fn next_due(&self) -> Result<Option<Waiting>> {
        let measuring = Vec::from_iter(self.jobs().filter(|job| job.examined.is_none()));
        let in_hand: usize = self.lanes.values().filter(|lane| !lane.is_held_up()).map(|lane| lane.jobs.len()).sum();
        // After a death, the scans that were in hand go one at a time, so that only the guilty one collects attempts.
        let is_trying_a_suspect = measuring.iter().any(|job| job.attempts > 0);
        if measuring.len() >= self.workers || in_hand >= JOBS_PER_WORKER * self.workers || is_trying_a_suspect {
            return Ok(None);
        }
        let has_room = |id: InboxId, name: &ScanName| {
            let jobs = self.lanes.get(&name.stream()).map(|lane| &lane.jobs);
            jobs.is_none_or(|jobs| jobs.len() < self.workers && jobs.iter().all(|job| job.id != id))
        };
        let may_begin = |waiting: &Waiting| {
            let has_waited = self.started.elapsed() >= PROBATION * waiting.attempts.saturating_sub(1);
            waiting.attempts == 0 || waiting.attempts >= MOST_ATTEMPTS || (measuring.is_empty() && has_waited)
        };
        Ok(self.daemon.store.read(|db| db.next_waiting(has_room))?.filter(may_begin))
    }

    /// Returns whether it took one.
    fn examine_next(&mut self, parts: &Arc<Parts>) -> Result<bool> {
        let Some(waiting) = self.next_due()? else { return Ok(false) };
        let Waiting { id, attempts, .. } = waiting;
        let stream = waiting.arrival.name.stream();
        let parts = parts.clone();
        let mut job = Job { id, attempts, began: Instant::now(), examined: None };
        if attempts >= MOST_ATTEMPTS {
            let reason = format!(
                "formwatch died {MOST_ATTEMPTS} times while measuring it, so it is set aside; check the machine's memory, and scan the piece again"
            );
            job.examined = Some(Arc::new(Examined::rejected_for_good(waiting, parts, reason)));
            self.daemon.wake_pipeline();
        } else {
            self.daemon.store.write_lightly(|db| db.set_attempts(id, attempts + 1))?;
            let stream = stream.clone();
            Self::spawn(self.daemon, "measure", move |daemon| {
                let examined = Arc::new(daemon.examine(waiting, parts));
                // It has shown that it is harmless, so a death while it waits or is charted is not held against it.
                let _ = daemon.store.write_lightly(|db| db.set_attempts(id, 0));
                Event::Examined { stream, id, examined }
            })?;
        }
        self.lanes.entry(stream).or_default().jobs.push_back(job);
        Ok(true)
    }

    /// A stream with scans in hand goes later, since those may still need the settings that they began with.
    fn prepare_next(&mut self, parts: &Arc<Parts>) -> Result<()> {
        if !self.prepared_for.ptr_eq(&Arc::downgrade(parts)) {
            let stations = self.daemon.store.read(|db| db.stations_in_use())?;
            let known = stations.iter().rev().filter(|station| parts.get(&station.part).is_ok());
            self.unprepared = known.map(|station| station.stream()).collect();
            self.prepared_for = Arc::downgrade(parts);
        }
        let is_idle =
            |stream: &Stream| self.lanes.get(stream).is_none_or(|lane| lane.jobs.is_empty() && !lane.is_busy());
        let Some(at) = self.unprepared.iter().rposition(is_idle).filter(|_| !self.is_preparing) else { return Ok(()) };
        let stream = self.unprepared.remove(at);
        let lane = self.lanes.entry(stream.clone()).or_default();
        let recorder = Box::new(lane.lend_recorder());
        let parts = parts.clone();
        let spawned = Self::spawn(self.daemon, "prepare", move |daemon| {
            if let Err(error) = without_panic(|| daemon.prepare(&parts, &stream)) {
                tracing::warn!(%stream, error = format!("{error:#}"), "its baseline is checked at its next scan");
            }
            Event::Prepared { stream, recorder }
        });
        spawned.inspect_err(|_| lane.give_back(Recorder::default()))?;
        self.is_preparing = true;
        Ok(())
    }

    /// A clean stop is not the scans' doing, unless one is stuck and so has failed the liveness probe.
    fn excuse_unfinished(&self) {
        let is_stuck = |job: &Job| job.examined.is_none() && job.began.elapsed() > self.daemon.config.stall_timeout();
        let mut blameless = self.jobs().filter(|job| !is_stuck(job));
        let _ = self.daemon.store.write(|db| blameless.try_for_each(|job| db.set_attempts(job.id, job.attempts)));
    }
}
