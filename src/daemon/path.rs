//! Keeps the daemon from being ready until scans are known to reach it. [`super::echo`] has the method.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout_at};

use super::echo::{Echoes, Heard, PATIENCE};
use super::{Broker, Concern, Daemon};

/// Access rules can change under an open connection.
const PAUSE_WHEN_SOUND: Duration = Duration::from_secs(30);
/// While scans flow, only every so many turns send echoes. Scans show nothing of the chunks' topic, or the reverse.
const TURNS_A_FULL_CHECK: u32 = 10;
const PAUSE_IN_DOUBT: Duration = Duration::from_secs(5);

/// What one connection's subscription tells the watcher.
#[derive(Default)]
pub struct Listening {
    pub is_subscribed: bool,
    /// While it saves a message it reads no other, so its silence tells nothing.
    pub is_saving: bool,
    pub heard: Heard,
}

/// Runs for as long as the connection lasts.
pub async fn watch(daemon: &Arc<Daemon>, broker: &Broker, listening: &watch::Sender<Listening>) -> Infallible {
    let _ = listening.subscribe().wait_for(|listening| listening.is_subscribed).await;
    let Some(echoes) = &broker.echoes else {
        daemon.health.resolve(Concern::Subscription);
        return std::future::pending().await;
    };
    let mut doubt = try_echoes(broker, echoes, listening, || daemon.health.resolve(Concern::Subscription)).await;
    let mut has_warned = false;
    let mut turn = 0;
    loop {
        let blocks_echoes = learn(daemon, listening).await;
        daemon.health.set_path_proven(doubt.is_none());
        match doubt {
            Some(why) if !blocks_echoes => {
                daemon.health.raise(Concern::Subscription, why);
                sleep(PAUSE_IN_DOUBT).await;
            }
            excused => {
                if let Some(why) = excused.filter(|_| !std::mem::replace(&mut has_warned, true)) {
                    tracing::warn!(why, "the path is taken on trust, since scans have come this way before");
                }
                daemon.health.resolve(Concern::Subscription);
                sleep(PAUSE_WHEN_SOUND).await;
            }
        }
        // Echoes that waited behind a backlog have come by now.
        learn(daemon, listening).await;
        turn = (turn + 1) % TURNS_A_FULL_CHECK;
        let may_skip = turn != 0 && daemon.health.is_path_proven() && echoes.are_needless(&listening.borrow().heard);
        doubt = if may_skip {
            listening.send_modify(|listening| listening.heard.forget_scans());
            None
        } else {
            listening.send_modify(|listening| listening.heard = Heard::default());
            try_echoes(broker, echoes, listening, || ()).await
        };
    }
}

/// Returns what is still in doubt once all echoes should have come. They may wait behind a long backlog, and
/// `on_backlog` is called meanwhile.
async fn try_echoes(
    broker: &Broker,
    echoes: &Echoes,
    listening: &watch::Sender<Listening>,
    on_backlog: impl Fn(),
) -> Option<String> {
    let sent = echoes.send(&broker.endpoint, &broker.client_id).await;
    let mut changes = listening.subscribe();
    let mut deadline = Instant::now() + PATIENCE;
    loop {
        let doubt = echoes.doubt(&sent, &changes.borrow_and_update().heard)?;
        let is_before_echoes = !changes.borrow().heard.has_echo();
        if is_before_echoes && changes.borrow().heard.has_scan() {
            on_backlog();
        }
        let is_late = timeout_at(deadline, changes.changed()).await.is_err();
        if is_late && !changes.borrow().is_saving {
            return Some(doubt);
        }
        if is_late || is_before_echoes {
            deadline = Instant::now() + PATIENCE;
        }
    }
}

/// Stores whether the broker passes scans and blocks echoes, if that has shown. Returns what is known of it.
async fn learn(daemon: &Arc<Daemon>, listening: &watch::Sender<Listening>) -> bool {
    let has_echo = listening.borrow().heard.has_echo();
    let has_scan = listening.borrow().heard.has_scan();
    let update = daemon.blocking(move |daemon| {
        let known = daemon.store.read(|db| db.broker())?.blocks_echoes;
        let blocks_echoes = !has_echo && (has_scan || known);
        if blocks_echoes != known {
            daemon.store.write_lightly(|db| db.set_blocks_echoes(blocks_echoes))?;
        }
        Ok(blocks_echoes)
    });
    // A history that cannot be used is another concern's to report.
    update.await.unwrap_or(false)
}
