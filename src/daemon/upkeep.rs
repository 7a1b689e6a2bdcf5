//! Applies the retention settings: at the start, after a reload, and every hour.

use std::sync::Arc;
use std::time::Duration;

use super::Daemon;
use crate::store::{self, Removed, Time};

const INTERVAL: Duration = Duration::from_secs(3600);

pub async fn run(daemon: &Arc<Daemon>) {
    let mut settings = daemon.retention.subscribe();
    loop {
        let retention = *settings.borrow_and_update();
        let pass = daemon.blocking(move |daemon| store::prune(&daemon.store, retention, Time::now()));
        match pass.await {
            Ok(removed) if removed == Removed::default() => {}
            Ok(Removed { scan_files, maps, scans }) => tracing::info!(scan_files, maps, scans, "old data removed"),
            Err(error) => tracing::error!(error = format!("{error:#}"), "old data cannot be removed"),
        }
        let _ = tokio::time::timeout(INTERVAL, settings.changed()).await;
    }
}
