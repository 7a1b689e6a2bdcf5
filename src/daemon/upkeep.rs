//! Looks after the data directory: it applies the retention settings, and notices a database that is gone.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::{Concern, Daemon};
use crate::store::{self, ClockReader, Removed, Time};

const PRUNING_INTERVAL: Duration = Duration::from_secs(3600);
const PRESENCE_POLL: Duration = Duration::from_millis(500);
/// A rescue that fails, as on a full disk, is tried again after this long.
const RESCUE_PAUSE: Duration = Duration::from_secs(30);

/// At the start, after a reload, and every hour.
pub async fn prune(daemon: &Arc<Daemon>) {
    let mut settings = daemon.retention.subscribe();
    loop {
        let retention = *settings.borrow_and_update();
        let pass =
            daemon.blocking(move |daemon| store::prune(&daemon.store, retention, Time::now(), ClockReader::Daemon));
        match pass.await {
            Ok(Removed { scan_files: 0, maps: 0, scans: 0, .. }) => {}
            Ok(Removed { scan_files, maps, scans, .. }) => tracing::info!(scan_files, maps, scans, "old data removed"),
            Err(error) => tracing::error!(error = format!("{error:#}"), "old data cannot be removed"),
        }
        let _ = timeout(PRUNING_INTERVAL, settings.changed()).await;
    }
}

/// The daemon does not end over a lost database. It has the last copy open, and a new start would begin an empty history.
pub async fn watch_database(daemon: &Arc<Daemon>) {
    let mut rescued = None;
    loop {
        let Err(lost) = daemon.store.check_presence() else {
            rescued = None;
            daemon.health.resolve(Concern::Database);
            sleep(PRESENCE_POLL).await;
            continue;
        };
        let report = |remedy: &str| {
            daemon.health.raise(Concern::Database, format!("{lost}, so no scan is taken or judged; {remedy}"));
        };
        if rescued.is_none() {
            report("do not stop the daemon, as it is saving the copy that it has open");
            match daemon.blocking(|daemon| daemon.store.rescue()).await {
                Ok(folder) => report(&format!(
                    "the history is saved, so stop the daemon, run `formwatch restore {} --replace`, and start it",
                    rescued.insert(folder).display()
                )),
                Err(error) => {
                    report(&format!("do not stop the daemon until it can save the copy that it has open ({error:#})"));
                    sleep(RESCUE_PAUSE).await;
                }
            }
        }
        sleep(PRESENCE_POLL).await;
    }
}
