//! Prometheus metrics. Counts and alarms are read from the history at each scrape, so they outlive a restart.

mod charts;
mod scrape;
mod stations;

use anyhow::Result;
use prometheus::{HistogramOpts, HistogramVec, Registry, TextEncoder};

use self::scrape::Scrape;
use super::{Concern, Daemon};
use crate::store::Time;

pub struct Metrics {
    registry: Registry,
    stages: HistogramVec,
}

impl Metrics {
    pub fn new() -> Result<Self> {
        let help = "Time that a scan spends in each stage; total is from spooled to stored.";
        let options = HistogramOpts::new("formwatch_stage_duration_seconds", help)
            .buckets(prometheus::exponential_buckets(0.001, 2.0, 17)?);
        let metrics = Self { registry: Registry::new(), stages: HistogramVec::new(options, &["stage"])? };
        metrics.registry.register(Box::new(metrics.stages.clone()))?;
        #[cfg(target_os = "linux")]
        metrics.registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;
        Ok(metrics)
    }

    pub(super) fn time<T>(&self, stage: &str, work: impl FnOnce() -> T) -> T {
        self.stages.with_label_values(&[stage]).observe_closure_duration(work)
    }

    pub(super) fn observe_answer(&self, received_at: Time) {
        self.stages.with_label_values(&["total"]).observe((Time::now().0 - received_at.0).max(0) as f64 / 1000.0);
    }
}

#[cfg(unix)]
fn add_disk(scrape: &Scrape, data_dir: &std::path::Path) -> Result<()> {
    // The other metrics matter most just when the disk is failing.
    let Ok(disk) = rustix::fs::statvfs(data_dir) else { return Ok(()) };
    let sizes = [
        ("formwatch_disk_available_bytes", "Free space on the data directory's disk.", disk.f_bavail),
        ("formwatch_disk_size_bytes", "The size of that disk.", disk.f_blocks),
    ];
    for (name, help, blocks) in sizes {
        scrape.add(prometheus::Gauge::new(name, help))?.set(blocks as f64 * disk.f_frsize as f64);
    }
    Ok(())
}

/// In Prometheus's text format.
pub fn render(daemon: &Daemon) -> Result<String> {
    let scrape = Scrape::default();
    let ((scans, results), transfers, probes, views) = daemon.store.read(|db| {
        let stations = db.stations()?;
        stations::add(&scrape, daemon, db, &stations)?;
        charts::add(&scrape, daemon, db, &stations)?;
        Ok((db.backlog()?, db.open_transfers()?, db.waiting_probes()?, db.count_waiting_views()?))
    })?;
    #[cfg(unix)]
    add_disk(&scrape, &daemon.config.data_dir)?;
    let failing = daemon.health.has(Concern::Spool) || daemon.health.has(Concern::History);
    let plain = [
        ("formwatch_backlog_scans", "Scans in the spool that are not judged yet.", scans),
        ("formwatch_unpublished_results", "Results that the broker has not taken yet.", results),
        ("formwatch_open_transfers", "Chunked files that lack pieces.", transfers),
        ("formwatch_waiting_probes", "Files of probe points that wait for their scans.", probes),
        ("formwatch_waiting_views", "Views that wait for the other views of their pieces.", views),
        (
            "formwatch_broker_connected",
            "1 while the subscription stands.",
            usize::from(!daemon.health.has(Concern::Subscription)),
        ),
        (
            "formwatch_storage_failing",
            "1 while scans or results cannot be saved, as on a full disk.",
            usize::from(failing),
        ),
        (
            "formwatch_config_reload_failed",
            "1 if the last reload failed, so that an older config runs.",
            usize::from(daemon.reload_failure().is_some()),
        ),
    ];
    for (name, help, value) in plain {
        scrape.add(prometheus::Gauge::new(name, help))?.set(value as f64);
    }
    Ok(TextEncoder::new().encode_to_string(&[scrape.gather(), daemon.metrics.registry.gather()].concat())?)
}
