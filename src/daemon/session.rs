//! The broker holds scans for the daemon only within its session. This reports one that is lost, or kept too briefly.

use std::sync::Arc;

use anyhow::Result;

use super::Daemon;
use super::mqtt::{Link, SESSION_SECONDS};
use crate::store::{Db, Time};

/// How long a lost session stays on the pages.
const LOSS_SHOWN: i64 = Time::HOUR;
const LOSS: &str = "scans that were published while formwatch was away may be gone. Send again those that have no \
                    result, and check that the broker keeps sessions on its disk";

/// None if the broker keeps a session for as long as it is asked to.
pub(super) fn short_expiry(seconds: Option<u32>) -> Option<String> {
    seconds.filter(|seconds| *seconds < SESSION_SECONDS).map(|seconds| {
        format!(
            "the broker keeps a session for only {seconds} s, so it drops the waiting scans if formwatch is away for \
             longer; raise its session expiry"
        )
    })
}

/// For the pages.
pub(super) fn recent_loss(db: &Db) -> Result<Option<String>> {
    let is_recent = db.broker()?.session_lost_at.is_some_and(|at| at.is_within_last(LOSS_SHOWN));
    Ok(is_recent.then(|| format!("the broker has lost its session within the last hour, so {LOSS}")))
}

/// For a persistent session that has just been opened.
pub(super) async fn report(daemon: &Arc<Daemon>, link: &Link) {
    if daemon.session_seconds.send_replace(link.session_seconds) != link.session_seconds {
        short_expiry(link.session_seconds).iter().for_each(|warning| tracing::warn!("{warning}"));
    }
    let is_kept = link.has_kept_session;
    let note = daemon.blocking(move |daemon| {
        if !is_kept && daemon.store.read(|db| db.broker())?.has_session {
            tracing::error!("the broker has lost the session, so {LOSS}");
        }
        daemon.store.write(|db| if is_kept { db.note_kept_session() } else { db.note_new_session(Time::now()) })
    });
    if let Err(error) = note.await {
        tracing::error!(error = format!("{error:#}"), "the state of the session cannot be stored");
    }
}
