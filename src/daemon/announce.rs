//! Publishes stored results. It has a connection of its own, so that a result never waits behind a large scan.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::Daemon;
use super::mqtt::{BackOff, Endpoint, Event, Link, Session};
use crate::config::Topics;
use crate::store::{Outbox, Unpublished};

const BATCH: u32 = 16;
/// `import` fuses too, and cannot wake the daemon.
const POLL: Duration = Duration::from_secs(10);

pub async fn run(daemon: &Arc<Daemon>, (endpoint, client_id): (&Endpoint, &str), topics: &Topics, outbox: Outbox) {
    let client_id = format!("{client_id}-{}", if outbox == Outbox::Fused { "fused" } else { "results" });
    let mut back_off = BackOff::default();
    loop {
        let Err(error) = publish(daemon, (endpoint, &client_id), (topics, outbox), &mut back_off).await;
        tracing::warn!(?outbox, error = format!("{error:#}"), "results wait in the outbox");
        back_off.wait().await;
    }
}

async fn publish(
    daemon: &Arc<Daemon>,
    (endpoint, client_id): (&Endpoint, &str),
    (topics, outbox): (&Topics, Outbox),
    back_off: &mut BackOff,
) -> Result<Infallible> {
    let waiting = if outbox == Outbox::Fused { &daemon.fused_waiting } else { &daemon.results_waiting };
    let woken = || tokio::time::timeout(POLL, waiting.notified());
    let next = || daemon.query(move |_, db| db.unpublished(outbox, BATCH));
    // A plant that sends no probe points sees no connection for them.
    while outbox == Outbox::Fused && next().await?.is_empty() {
        let _ = woken().await;
    }
    let mut link = Link::open(endpoint, client_id, Session::Fleeting).await?;
    loop {
        let results = next().await?;
        let Some(last) = results.last().map(|result| result.place) else {
            *back_off = BackOff::default();
            tokio::select! {
                _ = woken() => {}
                event = link.next() => drop(event?),
            }
            continue;
        };
        let mut unconfirmed = 0;
        for Unpublished { name, json, .. } in results {
            let topic = match outbox {
                Outbox::Results => topics.result(&name),
                Outbox::Fused => match topics.fusion(&name) {
                    Some([_, fused]) => fused,
                    None => continue,
                },
            };
            if link.can_carry(&topic, json.len()) {
                link.publish(topic, json.into(), &[]).await?;
                unconfirmed += 1;
            } else {
                tracing::error!(
                    serial = name.serial,
                    "a result is too large for the broker; it is in the history, but has no receipt"
                );
            }
        }
        while unconfirmed > 0 {
            unconfirmed -= i32::from(matches!(link.next().await?, Event::Delivered));
        }
        daemon.blocking(move |daemon| daemon.store.write_lightly(|db| db.mark_published(outbox, last))).await?;
    }
}
