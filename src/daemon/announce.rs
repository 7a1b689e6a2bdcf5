//! Publishes stored results. It has a connection of its own, so that a result never waits behind a large scan.

use std::convert::Infallible;
use std::sync::Arc;

use anyhow::Result;

use super::Daemon;
use super::mqtt::{BackOff, Endpoint, Event, Link, Session};
use crate::config::Topics;

const BATCH: u32 = 16;

pub async fn run(daemon: &Arc<Daemon>, endpoint: &Endpoint, topics: &Topics, client_id: &str) {
    let mut back_off = BackOff::default();
    loop {
        let Err(error) = publish(daemon, endpoint, topics, &format!("{client_id}-results"), &mut back_off).await;
        tracing::warn!(error = format!("{error:#}"), "results wait in the outbox");
        back_off.wait().await;
    }
}

async fn publish(
    daemon: &Arc<Daemon>,
    endpoint: &Endpoint,
    topics: &Topics,
    client_id: &str,
    back_off: &mut BackOff,
) -> Result<Infallible> {
    let mut link = Link::open(endpoint, client_id, Session::Fleeting).await?;
    loop {
        let results = daemon.query(|_, db| db.unpublished(BATCH)).await?;
        let Some(last) = results.last().map(|result| result.0) else {
            *back_off = BackOff::default();
            tokio::select! {
                () = daemon.results_waiting.notified() => {}
                event = link.next() => drop(event?),
            }
            continue;
        };
        let mut unconfirmed = 0;
        for (_, name, json) in results {
            let topic = topics.result(&name);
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
        daemon.blocking(move |daemon| daemon.writer().write_lightly(|db| db.mark_published(last))).await?;
    }
}
