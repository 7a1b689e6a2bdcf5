//! The subscription: scans come in here, one at a time, and are acknowledged in order.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::sync::watch;
use tokio::time::{Instant, MissedTickBehavior, interval_at, sleep};

use super::echo::{Echoes, is_echo};
use super::mqtt::{BackOff, Event, Link, Message, Session};
use super::path::{self, Listening};
use super::{Broker, Concern, Daemon, session};
use crate::config::{Route, ScanName, Topics};
use crate::store::{DatabaseLost, Time};

/// How often it looks for pieces whose views have waited long enough.
const VIEWS_POLL: Duration = Duration::from_secs(1);

pub async fn run(daemon: &Arc<Daemon>, broker: &Broker) {
    let mut back_off = BackOff::default();
    loop {
        let listening = watch::Sender::new(Listening::default());
        let Err(error) = tokio::select! {
            ended = receive(daemon, broker, &listening) => ended,
            never = path::watch(daemon, broker, &listening) => Ok(never),
        };
        daemon.health.raise(Concern::Subscription, format!("{error:#}"));
        daemon.health.set_path_proven(false);
        if listening.borrow().is_subscribed {
            back_off = BackOff::default();
        }
        back_off.wait().await;
    }
}

async fn subscribe(daemon: &Arc<Daemon>, broker: &Broker) -> Result<Link> {
    let mut link = Link::open(&broker.endpoint, &broker.client_id, Session::Persistent).await?;
    if !broker.is_embedded {
        session::report(daemon, &link).await;
    }
    let of_echoes = broker.echoes.as_ref().map(Echoes::extra_topics).unwrap_or_default();
    link.subscribe(&broker.topics.subscriptions(), &[broker.topics.probe_subscriptions(), of_echoes].concat())?;
    Ok(link)
}

async fn receive(daemon: &Arc<Daemon>, broker: &Broker, listening: &watch::Sender<Listening>) -> Result<Infallible> {
    let mut link = subscribe(daemon, broker).await?;
    // Time without a connection does not count against a transfer, since its pieces may be waiting at the broker.
    let timeout = daemon.config.mqtt.transfer_timeout();
    let mut expiry = interval_at(Instant::now() + timeout, timeout / 4);
    // The same holds for a piece's views.
    let mut listening_since = Time::now();
    let mut views_poll = interval_at(Instant::now() + VIEWS_POLL, VIEWS_POLL);
    views_poll.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            biased;
            event = link.next() => match event? {
                Event::Message(message) => {
                    let ticket = message.ticket;
                    if take(daemon, broker, &link, listening, message).await? {
                        expiry.reset_after(timeout);
                        listening_since = Time::now();
                    }
                    link.acknowledge(ticket).await?;
                }
                Event::Subscribed => listening.send_modify(|listening| listening.is_subscribed = true),
                Event::Answered { .. } => {}
            },
            _ = expiry.tick() => log_failure("unfinished transfers cannot be expired", daemon.blocking(Daemon::expire_transfers).await),
            _ = views_poll.tick() => {
                let closed = daemon.blocking(move |daemon| daemon.expire_views(listening_since)).await;
                log_failure("pieces that lack views cannot be closed", closed);
            }
        }
    }
}

/// A lost database is reported once, elsewhere.
fn log_failure(what: &str, outcome: Result<()>) {
    if let Some(error) = outcome.err().filter(|error| !error.is::<DatabaseLost>()) {
        tracing::error!(error = format!("{error:#}"), "{what}");
    }
}

/// Returns whether it had to wait for the disk.
async fn take(
    daemon: &Arc<Daemon>,
    broker: &Broker,
    link: &Link,
    listening: &watch::Sender<Listening>,
    message: Message,
) -> Result<bool> {
    let Some(route) = broker.topics.route(&message.topic) else {
        tracing::warn!(topic = message.topic, "a message on a topic outside the layout is ignored");
        return Ok(false);
    };
    let is_echo = is_echo(&message.payload);
    if !is_echo && !broker.topics.takes(&route.name.station) {
        return disown(link, &broker.topics, &route.name).await.map(|()| false);
    }
    listening.send_modify(|listening| {
        broker.echoes.iter().for_each(|echoes| echoes.hear(&mut listening.heard, &route, &message.payload));
        listening.is_saving = true;
    });
    let has_waited = !is_echo && spool(daemon, route, message).await;
    listening.send_modify(|listening| listening.is_saving = false);
    Ok(has_waited)
}

/// The session outlives the config, so the broker may still send a station that is now another daemon's.
async fn disown(link: &Link, topics: &Topics, ScanName { station, serial, .. }: &ScanName) -> Result<()> {
    tracing::warn!(station, serial, "a scan is ignored, since its station is not among this daemon's stations");
    let of = |station| topics.filters(station).into_iter().chain(topics.probe_filter(station));
    link.unsubscribe(&Vec::from_iter(of(None).chain(of(Some(station))))).await
}

/// Tries until the message is on the disk; meanwhile the broker keeps the rest. Returns whether it had to wait.
async fn spool(daemon: &Arc<Daemon>, route: Route, message: Message) -> bool {
    let (work, mut waited) = (Arc::new((route, message)), false);
    loop {
        let work = work.clone();
        let save = move |daemon: &Daemon| {
            daemon.progress.step("saving one scan", || daemon.metrics.time("spool", || daemon.spool(&work.0, &work.1)))
        };
        match daemon.blocking(save).await {
            Ok(()) => break daemon.health.resolve(Concern::Spool),
            Err(error) if error.is::<DatabaseLost>() => {}
            Err(error) => daemon.health.raise(
                Concern::Spool,
                format!("scans cannot be saved, so none is acknowledged; free some disk space, or check the disk and the database: {}", error.root_cause()),
            ),
        }
        waited = true;
        sleep(Duration::from_secs(1)).await;
    }
    waited
}
