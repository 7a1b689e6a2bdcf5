//! The subscription: scans come in here, one at a time, and are acknowledged in order.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::time::{Instant, MissedTickBehavior, interval_at, sleep};

use super::mqtt::{BackOff, Endpoint, Event, Link, Message, Session};
use super::{Concern, Daemon};
use crate::config::{Route, ScanName, Topics};
use crate::store::Time;

/// How often it looks for pieces whose views have waited long enough.
const VIEWS_POLL: Duration = Duration::from_secs(1);

pub async fn run(daemon: &Arc<Daemon>, endpoint: &Endpoint, topics: &Topics, client_id: &str) {
    let mut back_off = BackOff::default();
    loop {
        let Err(error) = receive(daemon, endpoint, topics, client_id, &mut back_off).await;
        daemon.health.raise(Concern::Subscription, format!("{error:#}"));
        back_off.wait().await;
    }
}

async fn receive(
    daemon: &Arc<Daemon>,
    endpoint: &Endpoint,
    topics: &Topics,
    client_id: &str,
    back_off: &mut BackOff,
) -> Result<std::convert::Infallible> {
    let mut link = Link::open(endpoint, client_id, Session::Persistent).await?;
    link.subscribe(&topics.subscriptions(), &topics.probe_subscriptions()).await?;
    // Time without a connection does not count against a transfer, since its pieces may be waiting at the broker.
    let timeout = Duration::from_secs(daemon.config.mqtt.transfer_timeout_s.into());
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
                    match topics.route(&message.topic) {
                        Some(route) if !topics.takes(&route.name.station) => disown(&link, topics, &route.name).await?,
                        Some(route) => if spool(daemon, route, message).await {
                            expiry.reset_after(timeout);
                            listening_since = Time::now();
                        },
                        None => tracing::warn!(topic = message.topic, "a message on a topic outside the layout is ignored"),
                    }
                    link.acknowledge(ticket).await?;
                }
                Event::Subscribed => {
                    daemon.health.resolve(Concern::Subscription);
                    *back_off = BackOff::default();
                }
                Event::Delivered => {}
            },
            _ = expiry.tick() => if let Err(error) = daemon.blocking(Daemon::expire_transfers).await {
                tracing::error!(error = format!("{error:#}"), "unfinished transfers cannot be expired");
            },
            _ = views_poll.tick() => if let Err(error) = daemon.blocking(move |daemon| daemon.expire_views(listening_since)).await {
                tracing::error!(error = format!("{error:#}"), "pieces that lack views cannot be closed");
            },
        }
    }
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
            Err(error) => daemon.health.raise(
                Concern::Spool,
                format!("scans cannot be saved, so none is acknowledged; free some disk space: {}", error.root_cause()),
            ),
        }
        waited = true;
        sleep(Duration::from_secs(1)).await;
    }
    waited
}
