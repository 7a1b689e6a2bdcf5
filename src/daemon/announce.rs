//! Publishes stored results. It has a connection of its own, so that a result never waits behind a large scan.
//!
//! A broker refuses a message either in its answer or by closing the connection. That result is set aside, and tried
//! again whenever no fresh one waits.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::time::{Instant, timeout, timeout_at};

use super::mqtt::{BackOff, Event, Link, Session};
use super::{Broker, Concern, Daemon};
use crate::store::{Outbox, Time, Unpublished};

const BATCH: u32 = 16;
/// `import` fuses too, and cannot wake the daemon.
const POLL: Duration = Duration::from_secs(10);
/// A broker that is saving its queue may answer this late.
const LONGEST_ANSWER: Duration = Duration::from_secs(120);
/// A result is blamed once this many connections in a row have ended over it. One or two may be chance.
const CLOSINGS_TO_BLAME: u32 = 3;
/// One that was refused before needs fewer. The first may have ended over the refusal that came before it.
const CLOSINGS_TO_BLAME_AGAIN: u32 = 2;
/// The pause between two passes over the refused results doubles from the first of these to the second.
const SHORTEST_PAUSE: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
/// By then the piece is long gone. Its result stays in the history, and sending the scan again gives a new receipt.
const GIVEN_UP_AFTER: i64 = Time::DAY;
/// With this many refused in a row it is no single result's fault, and the daemon is not ready.
const REFUSALS_TO_FAIL: u32 = 3;

/// What the broker has made of one result: None if it took it, else why not.
type Answer = (Unpublished, Option<String>);

struct Announcer<'a> {
    daemon: &'a Arc<Daemon>,
    broker: &'a Broker,
    outbox: Outbox,
    back_off: BackOff,
    /// Results up to this place were under way when a connection ended. They go one at a time.
    last_suspect: i64,
    closings_in_a_row: u32,
    refusals_in_a_row: u32,
    retry: Retry,
}

/// A pass over the refused results.
struct Retry {
    due: Instant,
    /// The last place that it has tried.
    place: i64,
    pause: Duration,
}

pub async fn run(daemon: &Arc<Daemon>, broker: &Broker, outbox: Outbox) {
    let mut announcer = Announcer {
        daemon,
        broker,
        outbox,
        back_off: BackOff::default(),
        last_suspect: 0,
        closings_in_a_row: 0,
        refusals_in_a_row: 0,
        retry: Retry { due: Instant::now(), place: 0, pause: SHORTEST_PAUSE },
    };
    loop {
        let Err(error) = announcer.publish().await;
        tracing::warn!(?outbox, error = format!("{error:#}"), "results wait in the outbox");
        announcer.back_off.wait().await;
    }
}

impl Announcer<'_> {
    async fn publish(&mut self) -> Result<Infallible> {
        // A plant that sends no probe points sees no connection for them.
        while self.outbox == Outbox::Fused && self.next_results().await?.is_empty() {
            self.rest().await;
        }
        let mut link = self.connect().await?;
        loop {
            let results = self.next_results().await?;
            if results.is_empty() {
                self.back_off = BackOff::default();
                tokio::select! {
                    () = self.rest() => {}
                    event = link.next() => drop(event?),
                }
                continue;
            }
            let mut answers = Vec::new();
            let delivery = self.deliver(&mut link, &results, &mut answers).await;
            if let Err(error) = &delivery {
                answers.extend(self.blame(&results, error));
            }
            self.settle(answers).await?;
            delivery?;
        }
    }

    async fn connect(&mut self) -> Result<Link> {
        let ending = if self.outbox == Outbox::Fused { "fused" } else { "results" };
        let client_id = format!("{}-{ending}", self.broker.client_id);
        let link = Link::open(&self.broker.endpoint, &client_id, Session::Fleeting).await;
        match &link {
            Err(error) if !self.next_results().await?.is_empty() => self.report(Some(format!("{error:#}"))),
            Ok(_) if self.refusals_in_a_row < REFUSALS_TO_FAIL => self.report(None),
            _ => {}
        }
        link
    }

    /// Says why no result gets out, or that some do. Fused results are no reason to be unready.
    fn report(&self, trouble: Option<String>) {
        match trouble {
            _ if self.outbox == Outbox::Fused => {}
            Some(why) => self.daemon.health.raise(Concern::Receipts, format!("results cannot be published: {why}")),
            None => self.daemon.health.resolve(Concern::Receipts),
        }
    }

    async fn rest(&self) {
        let waiting =
            if self.outbox == Outbox::Fused { &self.daemon.fused_waiting } else { &self.daemon.results_waiting };
        let _ = timeout_at(self.retry.due.min(Instant::now() + POLL), waiting.notified()).await;
    }

    /// The fresh ones; failing those, a refused one whose turn has come.
    async fn next_results(&mut self) -> Result<Vec<Unpublished>> {
        let outbox = self.outbox;
        let mut fresh = self.daemon.query(move |_, db| db.unpublished(outbox, BATCH)).await?;
        if fresh.first().is_some_and(|first| first.place <= self.last_suspect) {
            fresh.truncate(1);
        }
        if !fresh.is_empty() || Instant::now() < self.retry.due {
            return Ok(fresh);
        }
        let after = self.retry.place;
        let refused = self.daemon.query(move |_, db| db.next_refused(outbox, after)).await?;
        if refused.is_none() {
            self.end_pass().await?;
        }
        Ok(Vec::from_iter(refused))
    }

    async fn end_pass(&mut self) -> Result<()> {
        let has_tried_some = self.retry.place > 0;
        let pause = if has_tried_some { LONGEST_PAUSE.min(2 * self.retry.pause) } else { SHORTEST_PAUSE };
        self.retry = Retry { due: Instant::now() + pause, place: 0, pause };
        if has_tried_some {
            let outbox = self.outbox;
            let before = Time(Time::now().0 - GIVEN_UP_AFTER);
            let give_up = move |daemon: &Daemon| daemon.store.write_lightly(|db| db.give_up_refused(outbox, before));
            let count = self.daemon.blocking(give_up).await?;
            if count > 0 {
                tracing::error!(
                    count,
                    "results that the broker has refused for a day get no receipt; they stay in the history"
                );
            }
        } else if std::mem::take(&mut self.refusals_in_a_row) >= REFUSALS_TO_FAIL {
            self.report(None);
        }
        Ok(())
    }

    /// The `answers` that came before an error still count.
    async fn deliver(&self, link: &mut Link, results: &[Unpublished], answers: &mut Vec<Answer>) -> Result<()> {
        let mut unanswered = BTreeMap::new();
        for result in results {
            let topic = match self.outbox {
                Outbox::Results => Some(self.broker.topics.result(&result.name)),
                Outbox::Fused => self.broker.topics.fusion(&result.name).map(|[_, fused]| fused),
            };
            // Probe points have been switched off since, so nobody waits for it.
            let Some(topic) = topic else {
                answers.push((result.clone(), None));
                continue;
            };
            match link.obstacle(&topic, result.json.len()) {
                Some(why) => answers.push((result.clone(), Some(why))),
                None => drop(unanswered.insert(link.publish(topic, result.json.clone().into(), &[]).await?, result)),
            }
        }
        while !unanswered.is_empty() {
            let event = timeout(LONGEST_ANSWER, link.next()).await.context("the broker does not answer")??;
            if let Event::Answered { number, refusal } = event {
                answers.extend(unanswered.remove(&number).map(|result| (result.clone(), refusal)));
            }
        }
        Ok(())
    }

    /// The connection has ended while these results were under way. Returns the one that did it, once that is clear.
    fn blame(&mut self, results: &[Unpublished], error: &anyhow::Error) -> Option<Answer> {
        self.last_suspect = self.last_suspect.max(results.last()?.place);
        let [result] = results else { return None };
        self.closings_in_a_row += 1;
        let why = format!("it closes the connection ({}); check its size limit and access rules", error.root_cause());
        let needed = if result.refusal.is_some() { CLOSINGS_TO_BLAME_AGAIN } else { CLOSINGS_TO_BLAME };
        (self.closings_in_a_row >= needed).then(|| (result.clone(), result.refusal.clone().or(Some(why))))
    }

    async fn settle(&mut self, answers: Vec<Answer>) -> Result<()> {
        if answers.is_empty() {
            return Ok(());
        }
        answers.iter().for_each(|(result, refusal)| self.count(result, refusal.as_deref()));
        let outbox = self.outbox;
        let store = move |daemon: &Daemon| {
            daemon.store.write_lightly(|db| {
                answers.iter().try_for_each(|(result, refusal)| match refusal {
                    None => db.mark_published(outbox, result),
                    Some(why) => db.mark_refused(outbox, result, why),
                })
            })
        };
        self.daemon.blocking(store).await?;
        self.closings_in_a_row = 0;
        self.back_off = BackOff::default();
        Ok(())
    }

    fn count(&mut self, result: &Unpublished, refusal: Option<&str>) {
        let is_retry = result.refusal.is_some();
        if is_retry {
            self.retry.place = result.place;
        }
        match refusal {
            None => {
                self.refusals_in_a_row = 0;
                self.report(None);
            }
            Some(_) if is_retry => {}
            Some(why) => {
                let name = &result.name;
                tracing::error!(
                    part = name.part,
                    station = name.station,
                    serial = name.serial,
                    why,
                    "the broker refuses a result, so it is set aside"
                );
                self.refusals_in_a_row += 1;
                if self.refusals_in_a_row >= REFUSALS_TO_FAIL {
                    self.report(Some(format!("the broker has refused the latest ones, as {why}")));
                }
            }
        }
    }
}
