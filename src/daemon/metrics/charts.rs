//! The metrics of each stream's alarms, baseline, charts and forecasts.

use anyhow::Result;
use prometheus::GaugeVec;

use super::scrape::{BY_CHART, BY_STREAM, Scrape, labels};
use crate::config::Stream;
use crate::daemon::Daemon;
use crate::spc::{self, ChartPoint, Forecast};
use crate::station::{Part, baselines, lasting_shifts};
use crate::store::{Db, Station, StreamRecord, unless_damaged};

/// A stream with all its scans may still screen some out, so only a frozen baseline reads as 1.
const NEARLY_LEARNED: f64 = 0.99;

struct Gauges {
    active: GaugeVec,
    unanswered: GaugeVec,
    progress: GaugeVec,
    stalled: GaugeVec,
    value: GaugeVec,
    limit: GaugeVec,
    pieces: GaugeVec,
    pieces_at_least: GaugeVec,
    pieces_at_most: GaugeVec,
}

pub fn add(scrape: &Scrape, daemon: &Daemon, db: &Db, stations: &[Station]) -> Result<()> {
    let gauges = Gauges::new(scrape)?;
    for record in db.corrections(None, None)?.iter().filter(|record| daemon.part(&record.part).is_some()) {
        let station = Stream::new(&record.part, &record.station);
        if stations.iter().any(|in_use| in_use.stream() == station) {
            gauges.active.with_label_values(&labels(&station, &[spc::scanner::CHART])).set(0.0);
        }
    }
    for record in stations.iter().flat_map(|station| &station.streams) {
        // One stream's damaged row must not cost the others their metrics.
        if let Err(why) = unless_damaged(gauges.add_stream(db, daemon.part(&record.stream.part).as_deref(), record))? {
            tracing::debug!(station = %record.stream, why, "some of its metrics are left out");
        }
    }
    Ok(())
}

impl Gauges {
    fn new(scrape: &Scrape) -> Result<Self> {
        let by_stream = |name: &str, help: &str| scrape.gauge(name, help, &BY_STREAM);
        let by_chart = |name: &str, help: &str| scrape.gauge(name, help, &BY_CHART);
        Ok(Self {
            active: by_chart("formwatch_alarm_active", "1 while the chart has an open alarm.")?,
            unanswered: by_stream(
                "formwatch_unanswered_failed_pieces",
                "Failed pieces in an alarm that is still open.",
            )?,
            progress: by_stream(
                "formwatch_baseline_progress_ratio",
                "1 once the station has a baseline, and less while it learns.",
            )?,
            stalled: by_stream(
                "formwatch_baseline_stalled",
                "1 while failed pieces keep it from learning a baseline.",
            )?,
            value: by_chart("formwatch_chart_value", "The chart's statistic on the last measured scan.")?,
            limit: by_chart("formwatch_chart_limit", "The limit on that statistic.")?,
            pieces: by_chart(
                "formwatch_pieces_to_limit",
                "About how many pieces remain until a drift meets its limit.",
            )?,
            pieces_at_least: by_chart("formwatch_pieces_to_limit_at_least", "The lower end of its 90% interval.")?,
            pieces_at_most: by_chart("formwatch_pieces_to_limit_at_most", "The upper end of its 90% interval.")?,
        })
    }

    /// `part` is None if the config lacks it.
    fn add_stream(&self, db: &Db, part: Option<&Part>, record: &StreamRecord) -> Result<()> {
        let charting = part.filter(|part| part.settings.uses_stream(&record.stream));
        let last = record.counts.last_measured_scan.map(|scan| db.result(scan)).transpose()?;
        let last_points = last.map(|result| result.charts).unwrap_or_default();
        self.add_alarms(db, charting, record, &last_points)?;
        if let Some(part) = charting {
            self.add_standing(db, part, record)?;
            self.add_forecasts(db, part, record)?;
        }
        let is_out_of_use = part.is_some() && charting.is_none();
        if !is_out_of_use {
            self.add_last_points(record, &last_points);
        }
        Ok(())
    }

    /// An open alarm shows even if its stream is out of use.
    fn add_alarms(
        &self,
        db: &Db,
        charting: Option<&Part>,
        record: &StreamRecord,
        last_points: &[ChartPoint],
    ) -> Result<()> {
        let set_active =
            |chart: &str, value| self.active.with_label_values(&labels(&record.stream, &[chart])).set(value);
        if let Some(part) = charting {
            let own_charts = part.charts.number_charts.iter().map(|own| own.chart.as_str());
            // Only some baselines have this chart.
            let novelty = last_points.iter().any(|point| point.chart == spc::NOVELTY).then_some(spc::NOVELTY);
            let views = part.settings.has_views().then_some(spc::views::CHART);
            spc::BUILT_IN
                .into_iter()
                .chain(novelty)
                .chain(views)
                .chain(own_charts)
                .for_each(|chart| set_active(chart, 0.0));
        }
        db.alarmed_charts(record.id)?.iter().for_each(|chart| set_active(chart, 1.0));
        let unanswered = db.unanswered_failed_pieces(record.id)?;
        self.unanswered.with_label_values(&labels(&record.stream, &[])).set(unanswered as f64);
        Ok(())
    }

    fn add_standing(&self, db: &Db, part: &Part, record: &StreamRecord) -> Result<()> {
        let labels = labels(&record.stream, &[]);
        let standing = baselines::standing(db, part, record.id)?;
        let learned = (standing.scans as f64 / standing.scans_needed as f64).min(NEARLY_LEARNED);
        self.progress.with_label_values(&labels).set(standing.baseline.map_or(learned, |_| 1.0));
        self.stalled.with_label_values(&labels).set(standing.stall.is_some().into());
        Ok(())
    }

    fn add_last_points(&self, record: &StreamRecord, points: &[ChartPoint]) {
        for point in points {
            let labels = labels(&record.stream, &[&point.chart]);
            self.value.with_label_values(&labels).set(point.value);
            self.limit.with_label_values(&labels).set(point.limit);
        }
    }

    fn add_forecasts(&self, db: &Db, part: &Part, record: &StreamRecord) -> Result<()> {
        let shifts = lasting_shifts(db, part, record)?;
        let mut forecasts =
            Vec::from_iter(shifts.iter().filter_map(|shift| Some((&shift.chart, shift.forecast.as_ref()?))));
        // If a chart has several, the nearest limit is set last.
        forecasts.sort_by_key(|(_, forecast)| std::cmp::Reverse(forecast.pieces));
        for (chart, &Forecast { pieces, at_least, at_most, .. }) in forecasts {
            let labels = labels(&record.stream, &[chart]);
            self.pieces.with_label_values(&labels).set(pieces.into());
            self.pieces_at_least.with_label_values(&labels).set(at_least.into());
            self.pieces_at_most.with_label_values(&labels).set(at_most.map_or(f64::INFINITY, f64::from));
        }
        Ok(())
    }
}
