//! The metrics of the daemon as a whole: its queues, its broker, its disk and its clock.

use anyhow::Result;
use prometheus::{Counter, Gauge};

use super::scrape::Scrape;
use crate::daemon::{Concern, Daemon};
use crate::store::{Db, Disk, Time};

fn set(scrape: &Scrape, name: &str, help: &str, value: f64) -> Result<()> {
    scrape.add(Gauge::new(name, help)).map(|gauge| gauge.set(value))
}

/// Those that are read from the history.
pub fn add_stored(scrape: &Scrape, db: &Db) -> Result<()> {
    let counts = [
        ("formwatch_backlog_scans", "Scans in the spool that are not judged yet.", db.count_waiting()?),
        ("formwatch_unpublished_results", "Results that the broker has not taken yet.", db.count_unpublished()?),
        ("formwatch_refused_results", "Those of them that it has refused.", db.refusals()?.count),
        ("formwatch_open_transfers", "Chunked files that lack pieces.", db.open_transfers()?),
        ("formwatch_waiting_probes", "Files of probe points that wait for their scans.", db.waiting_probes()?),
        ("formwatch_waiting_views", "Views that wait for the other views of their pieces.", db.count_waiting_views()?),
    ];
    counts.into_iter().try_for_each(|(name, help, count)| set(scrape, name, help, count as f64))?;

    let broker = db.broker()?;
    let lost = Counter::new("formwatch_sessions_lost_total", "How often the broker has lost the daemon's session.");
    scrape.add(lost)?.inc_by(broker.sessions_lost.into());
    let name = "formwatch_last_session_lost_timestamp_seconds";
    set(scrape, name, "When it last did; 0 if never.", broker.session_lost_at.map_or(0.0, Time::seconds))?;

    let recent_gap = db.clock_gaps()?.pop().filter(|gap| gap.ended_at.is_within_last(Time::DAY));
    let help = "For a day after the clock has jumped forwards, or after a long stop: by how much. Else 0.";
    set(scrape, "formwatch_clock_gap_seconds", help, recent_gap.map_or(0.0, |gap| Time(gap.length()).seconds()))
}

/// Those that need no history. They matter most just when that cannot be read.
pub fn add_own(scrape: &Scrape, daemon: &Daemon) -> Result<()> {
    let health = &daemon.health;
    let is_storage_failing =
        [Concern::Database, Concern::Spool, Concern::History].into_iter().any(|concern| health.has(concern));
    let flags = [
        ("formwatch_broker_connected", "1 while the subscription stands.", !health.has(Concern::Subscription)),
        ("formwatch_path_proven", "1 if a message has lately come through that subscription.", health.is_path_proven()),
        ("formwatch_publishing_failing", "1 while no result can be published.", health.has(Concern::Receipts)),
        (
            "formwatch_storage_failing",
            "1 while scans or results cannot be saved, as on a full disk.",
            is_storage_failing,
        ),
        (
            "formwatch_config_reload_failed",
            "1 if the last reload failed, so that an older config runs.",
            daemon.reload_failure().is_some(),
        ),
    ];
    flags.into_iter().try_for_each(|(name, help, flag)| set(scrape, name, help, flag.into()))?;
    if let Some(seconds) = *daemon.session_seconds.borrow() {
        set(
            scrape,
            "formwatch_session_expiry_seconds",
            "How long the broker holds scans for an absent daemon.",
            seconds.into(),
        )?;
    }
    set(scrape, "formwatch_database_log_bytes", "The size of the write-ahead log.", daemon.store.log_bytes() as f64)?;
    if let Some(disk) = Disk::of(&daemon.config.data_dir) {
        set(
            scrape,
            "formwatch_disk_available_bytes",
            "Free space on the data directory's disk.",
            disk.available_bytes as f64,
        )?;
        set(scrape, "formwatch_disk_size_bytes", "The size of that disk.", disk.size_bytes as f64)?;
    }
    Ok(())
}
