//! Prometheus metrics. Counts and alarms are read from the history at each scrape, so they outlive a restart.

mod charts;
mod scrape;
mod service;
mod stations;

use anyhow::Result;
use prometheus::{HistogramOpts, HistogramVec, Registry, TextEncoder};

use self::scrape::Scrape;
use super::Daemon;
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

/// In Prometheus's text format.
pub fn render(daemon: &Daemon) -> Result<String> {
    let scrape = Scrape::default();
    // Without its database the daemon must still say that its storage is failing.
    if daemon.store.check_presence().is_ok() {
        daemon.store.read(|db| {
            let stations = db.stations_in_use()?;
            stations::add(&scrape, daemon, db, &stations)?;
            charts::add(&scrape, daemon, db, &stations)?;
            service::add_stored(&scrape, db)
        })?;
    }
    service::add_own(&scrape, daemon)?;
    Ok(TextEncoder::new().encode_to_string(&[scrape.gather(), daemon.metrics.registry.gather()].concat())?)
}
