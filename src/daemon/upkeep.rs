//! Looks after the data directory: it applies the retention settings, and notices a database that is gone.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::{Concern, Daemon};
use crate::store::{self, ClockReader, DatabaseLost, Removed, Time};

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

/// The daemon does not end over a lost database. It may have the last copy open, and a new start would begin an empty
/// history.
pub async fn watch_database(daemon: &Arc<Daemon>) {
    let mut rescued: Option<PathBuf> = None;
    loop {
        match daemon.store.check_presence() {
            Ok(()) => {
                rescued.take().iter().for_each(|folder| withdraw_rescue(folder));
                daemon.health.resolve(Concern::Database);
            }
            Err(lost @ DatabaseLost::Overwritten(_)) => {
                report(daemon, &lost, "stop the daemon, `formwatch restore` a backup with --replace, and start it");
            }
            Err(lost) if rescued.is_none() => rescued = rescue(daemon, &lost).await,
            Err(_) => {}
        }
        sleep(PRESENCE_POLL).await;
    }
}

fn report(daemon: &Daemon, lost: &DatabaseLost, remedy: &str) {
    daemon.health.raise(Concern::Database, format!("{lost}, so no scan is taken or judged; {remedy}"));
}

/// Returns where the history is saved.
async fn rescue(daemon: &Arc<Daemon>, lost: &DatabaseLost) -> Option<PathBuf> {
    report(daemon, lost, "do not stop the daemon, as it is saving the copy that it has open");
    match daemon.blocking(|daemon| daemon.store.rescue()).await {
        Ok(folder) => {
            let restore = format!("formwatch restore {} --replace", folder.display());
            report(daemon, lost, &format!("the history is saved, so stop the daemon, run `{restore}`, and start it"));
            Some(folder)
        }
        Err(error) => {
            report(
                daemon,
                lost,
                &format!("do not stop the daemon until it can save the copy that it has open ({error:#})"),
            );
            sleep(RESCUE_PAUSE).await;
            None
        }
    }
}

/// Restoring it now would undo the results that follow.
fn withdraw_rescue(folder: &Path) {
    let _ = std::fs::remove_dir_all(folder);
    tracing::warn!("the database is back in its place, so do not restore {}; that copy is removed", folder.display());
}
