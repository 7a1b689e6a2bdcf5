//! Prometheus metrics. Counts and alarms are read from the history at each scrape, so they outlive a restart.

use anyhow::Result;
use prometheus::core::Collector;
use prometheus::{CounterVec, GaugeVec, HistogramOpts, HistogramVec, Opts, Registry, TextEncoder};

use super::{Concern, Daemon};
use crate::spc;
use crate::station::baselines;
use crate::store::{Db, Station, Time, unless_damaged};

/// A station with all its scans may still screen some out, so only a frozen baseline reads as 1.
const NEARLY_LEARNED: f64 = 0.99;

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

/// The metrics of one scrape.
struct Scrape(Registry);

impl Scrape {
    fn add<C: Collector + Clone + 'static>(&self, collector: prometheus::Result<C>) -> Result<C> {
        let collector = collector?;
        self.0.register(Box::new(collector.clone()))?;
        Ok(collector)
    }

    fn gauge(&self, name: &str, help: &str, labels: &[&str]) -> Result<GaugeVec> {
        self.add(GaugeVec::new(Opts::new(name, help), labels))
    }

    fn counter(&self, name: &str, help: &str, labels: &[&str]) -> Result<CounterVec> {
        self.add(CounterVec::new(Opts::new(name, help), labels))
    }

    fn add_counts(&self, stations: &[Station]) -> Result<()> {
        let scans = self.counter("formwatch_scans_total", "Scans judged.", &["part", "station", "status"])?;
        let totals = [
            ("formwatch_out_of_control_total", "Scans on which a chart signalled."),
            ("formwatch_nonconforming_total", "Scans outside the tolerance."),
            ("formwatch_undecided_total", "Scans that neither pass nor fail."),
        ];
        for (index, (name, help)) in totals.into_iter().enumerate() {
            let counter = self.counter(name, help, &["part", "station"])?;
            for at in stations {
                counter
                    .with_label_values(&[&at.part, &at.station])
                    .inc_by([at.out_of_control, at.nonconforming, at.undecided][index].into());
            }
        }
        for Station { part, station, measured, rejected, .. } in stations {
            scans.with_label_values(&[part, station, "measured"]).inc_by((*measured).into());
            scans.with_label_values(&[part, station, "rejected"]).inc_by((*rejected).into());
        }
        Ok(())
    }

    fn add_times(&self, stations: &[Station]) -> Result<()> {
        let times = [
            ("formwatch_last_scan_timestamp_seconds", "When the last scan arrived."),
            ("formwatch_last_out_of_control_timestamp_seconds", "When a chart last signalled."),
            ("formwatch_last_nonconforming_timestamp_seconds", "When a piece last failed."),
        ];
        for (index, (name, help)) in times.into_iter().enumerate() {
            let gauge = self.gauge(name, help, &["part", "station"])?;
            for at in stations {
                if let Some(time) = [at.last_received_at, at.last_out_of_control_at, at.last_nonconforming_at][index] {
                    gauge.with_label_values(&[&at.part, &at.station]).set(time.0 as f64 / 1000.0);
                }
            }
        }
        Ok(())
    }

    fn add_faults(&self, daemon: &Daemon, stations: &[Station]) -> Result<()> {
        let labels = ["part", "station"];
        let help = "1 while a station's scans cannot be judged, because of its own stored data.";
        let set_aside = self.gauge("formwatch_station_set_aside", help, &labels)?;
        let help = "When a station's stored data last gave a lasting error; 0 if never.";
        let last = self.gauge("formwatch_last_fault_timestamp_seconds", help, &labels)?;
        for Station { part, station, fault, .. } in stations {
            set_aside
                .with_label_values(&[part, station])
                .set(fault.as_ref().is_some_and(|fault| fault.is_set_aside).into());
            last.with_label_values(&[part, station])
                .set(fault.as_ref().map_or(0.0, |fault| fault.at.0 as f64 / 1000.0));
        }
        daemon.health.held().keys().for_each(|stream| set_aside.with_label_values(&stream.names()).set(1.0));
        Ok(())
    }

    #[cfg(unix)]
    fn add_disk(&self, data_dir: &std::path::Path) -> Result<()> {
        // The other metrics matter most just when the disk is failing.
        let Ok(disk) = rustix::fs::statvfs(data_dir) else { return Ok(()) };
        let sizes = [
            ("formwatch_disk_available_bytes", "Free space on the data directory's disk.", disk.f_bavail),
            ("formwatch_disk_size_bytes", "The size of that disk.", disk.f_blocks),
        ];
        for (name, help, blocks) in sizes {
            self.add(prometheus::Gauge::new(name, help))?.set(blocks as f64 * disk.f_frsize as f64);
        }
        Ok(())
    }

    fn add_corrections(&self, daemon: &Daemon, db: &Db, stations: &[Station], active: &GaugeVec) -> Result<()> {
        let labels = ["part", "station"];
        let version = self.gauge("formwatch_correction_version", "The correction in use; 0 without one.", &labels)?;
        let help = "The last probe check of that correction, as a share of its limit; 0 before the first.";
        let (drift, corrections) =
            (self.gauge("formwatch_scanner_drift_ratio", help, &labels)?, db.corrections(None, None)?);
        for Station { part, station, .. } in stations {
            let Some(known) = daemon.part(part) else { continue };
            let mut own =
                corrections.iter().filter(|record| record.part == *part && record.station == *station).peekable();
            if own.peek().is_some() {
                active.with_label_values(&[part, station, spc::scanner::CHART]).set(0.0);
            }
            let in_use = own.find(|record| record.in_use && record.revision == known.revision.number);
            version.with_label_values(&[part, station]).set(in_use.map_or(0, |record| record.version).into());
            drift.with_label_values(&[part, station]).set(in_use.and_then(|record| record.drift).unwrap_or(0.0));
        }
        Ok(())
    }

    fn add_charts(&self, daemon: &Daemon, db: &Db, stations: &[Station]) -> Result<()> {
        let by_chart = ["part", "station", "chart"];
        let active = self.gauge("formwatch_alarm_active", "1 while the chart has an open alarm.", &by_chart)?;
        let value =
            self.gauge("formwatch_chart_value", "The chart's statistic on the last measured scan.", &by_chart)?;
        let limit = self.gauge("formwatch_chart_limit", "The limit on that statistic.", &by_chart)?;
        let progress = self.gauge(
            "formwatch_baseline_progress_ratio",
            "1 once the station has a baseline, and less while it learns.",
            &by_chart[..2],
        )?;
        self.add_corrections(daemon, db, stations, &active)?;
        let add_station = |Station { id, part, station, last_measured_scan, .. }: &Station| -> Result<()> {
            let known = daemon.part(part);
            let own_charts = known.iter().flat_map(|known| &known.charts.number_charts).map(|own| own.chart.as_str());
            for chart in known.iter().flat_map(|_| spc::BUILT_IN).chain(own_charts) {
                active.with_label_values(&[part, station, chart]).set(0.0);
            }
            db.alarmed_charts(*id)?.iter().for_each(|chart| active.with_label_values(&[part, station, chart]).set(1.0));
            if let Some(known) = &known {
                let standing = baselines::standing(db, known, *id)?;
                let learned = (standing.scans as f64 / standing.scans_needed as f64).min(NEARLY_LEARNED);
                progress.with_label_values(&[part, station]).set(standing.baseline.map_or(learned, |_| 1.0));
            }
            let last = last_measured_scan.map(|scan| db.result(scan)).transpose()?;
            for point in last.into_iter().flat_map(|result| result.charts) {
                value.with_label_values(&[part, station, &point.chart]).set(point.value);
                limit.with_label_values(&[part, station, &point.chart]).set(point.limit);
            }
            Ok(())
        };
        for station in stations {
            // One station's damaged row must not cost the others their metrics.
            if let Err(why) = unless_damaged(add_station(station))? {
                tracing::debug!(station = %station.stream(), why, "some of its metrics are left out");
            }
        }
        Ok(())
    }
}

/// In Prometheus's text format.
pub fn render(daemon: &Daemon) -> Result<String> {
    let scrape = Scrape(Registry::new());
    let ((scans, results), transfers, probes) = daemon.store.read(|db| {
        let stations = db.stations()?;
        scrape.add_counts(&stations)?;
        scrape.add_times(&stations)?;
        scrape.add_faults(daemon, &stations)?;
        scrape.add_charts(daemon, db, &stations)?;
        Ok((db.backlog()?, db.open_transfers()?, db.waiting_probes()?))
    })?;
    #[cfg(unix)]
    scrape.add_disk(&daemon.config.data_dir)?;
    let failing = daemon.health.has(Concern::Spool) || daemon.health.has(Concern::History);
    let plain = [
        ("formwatch_backlog_scans", "Scans in the spool that are not judged yet.", scans),
        ("formwatch_unpublished_results", "Results that the broker has not taken yet.", results),
        ("formwatch_open_transfers", "Chunked files that lack pieces.", transfers),
        ("formwatch_waiting_probes", "Files of probe points that wait for their scans.", probes),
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
    Ok(TextEncoder::new().encode_to_string(&[scrape.0.gather(), daemon.metrics.registry.gather()].concat())?)
}
