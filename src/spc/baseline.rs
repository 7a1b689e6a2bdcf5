//! A frozen picture of a station in control, and how a scan is judged against it.

use std::ops::RangeInclusive;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::budget::{Budget, ChartRates};
use super::drift::{DriftChart, DriftMemory};
use super::form::{self, FormChart, Shape};
use super::local::{self, LocalChart, Trial};
use super::mean_map::MeanMap;
use super::number_chart::{NumberChart, NumberChartMemory, NumberChartSettings};
use super::parameters::{self, ParametersChart};
use super::places::Places;
use super::reference::ReferenceScans;
use super::signal::{Explanation, Findings};
use crate::geometry::statistics::{median, rounded};
use crate::inspect::{AlignmentKind, Measurement};
use crate::surface::{DeviationMap, Layout};

/// How many scans a baseline may have.
pub const PARTS: RangeInclusive<usize> = 20..=300;
/// Each chart screens out a good scan from about this share of baselines.
const SCREENING: f64 = 0.02;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ChartSettings {
    pub parts_per_false_alarm: f64,
    pub number_charts: Vec<NumberChartSettings>,
}

/// Stored as it is: a change to any type within needs a new version in `store::blobs`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Baseline {
    pub settings: ChartSettings,
    mean: MeanMap,
    /// The usual mean variance of a scan's map.
    map_variance: f64,
    /// The widest covered opening that is usual.
    opening: f64,
    local: LocalChart,
    form: FormChart,
    drift: DriftChart,
    parameters: ParametersChart,
    number_charts: Vec<NumberChart>,
}

/// What the charts remember from scan to scan.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    drift: DriftMemory,
    number_charts: Vec<NumberChartMemory>,
}

/// A reference scan that stands apart from the rest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Outlier {
    /// Its place among the reference scans.
    pub index: usize,
    /// The chart that shows it.
    pub chart: &'static str,
}

pub struct Learned {
    pub baseline: Baseline,
    /// The scans that stand out from the rest, worst first, each with the chart that shows it. A bad scan can make
    /// others look bad too, so these are only the worst; learn again without them.
    pub outliers: Vec<Outlier>,
    pub warnings: Vec<String>,
}

/// Screening leaves out fewer than a fifth of a baseline; more than that is the process itself.
pub fn most_screened(scans: usize) -> usize {
    (scans - 1) / 5
}

fn map_variance(scan: &Measurement) -> f64 {
    let variances = scan.map.iter().flatten().map(|value| value.sd * value.sd);
    variances.clone().sum::<f64>() / variances.count().max(1) as f64
}

fn widest_opening(scan: &Measurement) -> f64 {
    scan.summary.particulars.covered_openings.iter().map(|opening| opening.width_mm).fold(0.0, f64::max)
}

impl Baseline {
    /// `scans` must number at least `PARTS` begins with.
    pub fn learn(places: &Places, scans: &(impl ReferenceScans + ?Sized), settings: &ChartSettings) -> Learned {
        let measurement =
            |index| Measurement { summary: scans.summary(index).clone(), map: scans.map(index).into_owned() };
        let scans: Vec<Measurement> = (0..scans.count()).map(measurement).collect();
        let (budget, screening) =
            (Budget::new(settings.parts_per_false_alarm, settings.number_charts.len()), SCREENING / scans.len() as f64);
        let mean = MeanMap::new(&places.layout, &scans.iter().map(|scan| &scan.map).collect::<Vec<_>>());
        let trials: Vec<Trial> =
            scans.par_iter().map(|scan| (mean.held_out_changes(&scan.map), scan.summary.noise_sd_mm)).collect();
        let (local, maxima) = LocalChart::learn(places, &trials, budget.local);
        drop(trials);
        let shapes: Vec<Shape> = scans.par_iter().map(|scan| Shape::new(places, &mean.changes(&scan.map))).collect();
        let best_fit = scans[0].summary.alignment == AlignmentKind::BestFit;
        let (form, odd_forms) = FormChart::learn(places, &mean, &shapes, best_fit, (budget.form, screening));
        let summaries: Vec<_> = scans.iter().map(|scan| &scan.summary).collect();
        let (parameters, odd_parameters) =
            ParametersChart::learn(&summaries, ChartRates { false_alarm: budget.parameters, screening });

        let (mut number_charts, mut warnings) = (Vec::new(), Vec::new());
        for watch in &settings.number_charts {
            match NumberChart::learn(watch, &summaries, budget.each_number_chart) {
                Ok(chart) => number_charts.push(chart),
                Err(why) => warnings.push(why),
            }
        }
        if scans.iter().all(|scan| scan.map == scans[0].map) {
            warnings.push(
                "all its scans are the same, so any other piece will signal; learn it from different pieces".to_owned(),
            );
        }
        let mut openings: Vec<f64> = scans.iter().map(widest_opening).collect();
        let baseline = Self {
            settings: settings.clone(),
            map_variance: median(&mut scans.iter().map(map_variance).collect::<Vec<_>>()),
            opening: crate::geometry::statistics::quantile(&mut openings, 0.95),
            drift: DriftChart::learn(&form, scans.len(), budget.drift),
            mean,
            local,
            form,
            parameters,
            number_charts,
        };
        let oddness = [
            (local::CHART, LocalChart::oddness(&maxima, screening)),
            (form::CHART, odd_forms),
            (parameters::CHART, odd_parameters),
        ];
        Learned { baseline, outliers: worst_outliers(&oddness), warnings }
    }

    /// Without the charts of fitted parameters and of stored numbers.
    pub fn shape_only(&self) -> Self {
        Self { parameters: ParametersChart::default(), number_charts: Vec::new(), ..self.clone() }
    }

    /// A scan's change from the baseline at each node, for people to look at. Beside the map's change it holds the
    /// points' own, averaged over the nodes around, so it shows small marks that the map smooths away.
    pub fn visible_changes(&self, layout: &Layout, map: &DeviationMap) -> Vec<Option<f64>> {
        let (changes, neighbours) = (self.mean.changes(map), layout.neighbours());
        let at_node = |(node, around): (usize, &[[Option<usize>; 3]; 3])| {
            let (mut sum, mut weight) = (0.0, 1.0);
            for (change, nearness) in around
                .as_flattened()
                .iter()
                .zip([1.0, 2.0, 1.0, 2.0, 3.0, 2.0, 1.0, 2.0, 1.0])
                .filter_map(|(other, nearness)| Some((changes[(*other)?]?, nearness)))
            {
                (sum, weight) =
                    (sum + nearness * change.weight * (change.raw - change.smooth), weight + nearness * change.weight);
            }
            Some(changes[node]?.smooth + sum / weight)
        };
        neighbours.iter().enumerate().map(at_node).collect()
    }

    pub fn judge(&self, places: &Places, scan_id: i64, scan: &Measurement, memory: &mut Memory) -> Findings {
        let (mut findings, changes) = (Findings::default(), self.mean.changes(&scan.map));
        let ((), parts) = rayon::join(
            || self.local.judge(places, &changes, scan.summary.noise_sd_mm, &mut findings),
            || self.form.model.split(&Shape::new(places, &changes)),
        );
        for opening in &scan.summary.particulars.covered_openings {
            let message = format!("a hole or slot about {} mm wide is missing", rounded(opening.width_mm, 2));
            let limit = (1.5 * self.opening).max(3.0 * places.layout.spacing);
            findings.check(local::CHART, opening.width_mm, limit, || Explanation {
                at: Some(opening.at_mm.into()),
                ..Explanation::new(message)
            });
        }
        self.form.judge(places, &parts, (map_variance(scan) / self.map_variance).max(1.0), &mut findings);
        self.parameters.judge(&scan.summary, &mut findings);

        let ordinary = findings.signals.is_empty();
        self.drift.judge((places, &self.form), ordinary.then_some((&parts, scan_id)), &mut memory.drift, &mut findings);
        memory.number_charts.resize(self.number_charts.len(), NumberChartMemory::default());
        for (watch, memory) in self.number_charts.iter().zip(&mut memory.number_charts) {
            // As with drift, a piece that has signalled already leaves no trace in a chart's memory.
            let mut scratch = NumberChartMemory::default();
            watch.judge(scan_id, &scan.summary, if ordinary { memory } else { &mut scratch }, &mut findings);
        }
        findings
    }
}

fn worst_outliers(oddness: &[(&'static str, Vec<f64>)]) -> Vec<Outlier> {
    let mut outliers: Vec<(f64, usize, &str)> = Vec::new();
    for (chart, values) in oddness {
        let bar = values.iter().fold(2.0, |worst: f64, value| worst.max(*value)) / 2.0;
        outliers.extend(
            values.iter().enumerate().filter(|(_, value)| **value > bar).map(|(scan, value)| (*value, scan, *chart)),
        );
    }
    outliers.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut seen = std::collections::HashSet::new();
    outliers
        .into_iter()
        .filter(|(_, scan, _)| seen.insert(*scan))
        .map(|(_, index, chart)| Outlier { index, chart })
        .collect()
}
