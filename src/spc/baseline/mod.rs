//! A frozen picture of a station in control, and how a new scan is judged against it (Phase II).

mod learn;

use serde::{Deserialize, Serialize};

pub use self::learn::{Learned, Outlier, PARTS, most_screened};
use super::drift::{DriftChart, DriftMemory};
use super::form::{CoarseChange, FormChart};
use super::local::{self, LocalChart, ScanChanges};
use super::mean_map::MeanMap;
use super::number_chart::{NumberChart, NumberChartMemory, NumberChartSettings};
use super::parameters::ParametersChart;
use super::places::Places;
use super::signal::{Explanation, Findings};
use crate::geometry::statistics::rounded;
use crate::inspect::{Measurement, Summary};
use crate::surface::{DeviationMap, Layout};

/// A covered opening signals if it is this many times as wide as those that good pieces show.
const OPENING_MARGIN: f64 = 1.5;
/// It must also be this many node spacings wide, since the map does not resolve a narrower one.
const LEAST_OPENING_SPACINGS: f64 = 3.0;
/// The weights of a node and the eight around it, when changes are averaged for people to look at.
const DISPLAY_KERNEL: [f64; 9] = [1.0, 2.0, 1.0, 2.0, 3.0, 2.0, 1.0, 2.0, 1.0];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ChartSettings {
    /// The in-control average run length (ARL) of all the charts together.
    pub parts_per_false_alarm: f64,
    pub number_charts: Vec<NumberChartSettings>,
}

/// Stored as it is: a change to any type within needs a new version in `store::blobs`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Baseline {
    pub settings: ChartSettings,
    mean: MeanMap,
    /// The median, over the reference scans, of a map's mean variance.
    usual_map_variance: f64,
    /// The width in mm of the widest covered opening that good pieces show.
    usual_opening: f64,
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

/// The mean variance of the nodes that a map shows.
fn map_variance(map: &DeviationMap) -> f64 {
    let variances = map.iter().flatten().map(|value| value.sd * value.sd);
    variances.clone().sum::<f64>() / variances.count().max(1) as f64
}

impl Baseline {
    pub fn judge(&self, places: &Places, scan_id: i64, scan: &Measurement, memory: &mut Memory) -> Findings {
        let summary = &scan.summary;
        let changes = ScanChanges { nodes: self.mean.changes(&scan.map), noise_sd: summary.noise_sd_mm };
        let mut findings = Findings::default();

        let ((), form) = rayon::join(
            || self.local.judge(places, &changes, &mut findings),
            || self.form.model.decompose(&CoarseChange::new(places, &changes.nodes)),
        );
        self.judge_openings(places, summary, &mut findings);
        let variance_ratio = (map_variance(&scan.map) / self.usual_map_variance).max(1.0);
        self.form.judge(places, &form, variance_ratio, &mut findings);
        self.parameters.judge(summary, &mut findings);

        // A piece that has signalled by itself leaves no trace in the charts' memory. Otherwise one bad piece would
        // raise alarms on the good ones after it.
        let is_remembered = findings.signals.is_empty();
        memory.drift.size_for(&self.form);
        if is_remembered {
            memory.drift.update(&self.form, &form, scan_id);
        }
        self.drift.judge(places, &self.form, &mut memory.drift, &mut findings);
        memory.number_charts.resize(self.number_charts.len(), NumberChartMemory::default());
        for (chart, memory) in self.number_charts.iter().zip(&mut memory.number_charts) {
            let memory = if is_remembered { memory } else { &mut NumberChartMemory::default() };
            chart.judge(scan_id, summary, memory, &mut findings);
        }
        findings
    }

    /// A missing hole has no nodes to show a change, so the `local` chart takes it from the scan's summary.
    fn judge_openings(&self, places: &Places, summary: &Summary, findings: &mut Findings) {
        let limit = (OPENING_MARGIN * self.usual_opening).max(LEAST_OPENING_SPACINGS * places.layout.spacing);
        for opening in &summary.particulars.covered_openings {
            findings.check(local::CHART, opening.width_mm, limit, || {
                let message = format!("a hole or slot about {} mm wide is missing", rounded(opening.width_mm, 2));
                Explanation { at: Some(opening.at_mm.into()), ..Explanation::new(message) }
            });
        }
    }

    /// The same baseline without the charts of fitted parameters and of stored numbers.
    pub fn shape_only(&self) -> Self {
        Self { parameters: ParametersChart::default(), number_charts: Vec::new(), ..self.clone() }
    }

    /// A scan's change from the baseline at each node, for people to look at. Beside the map's change it holds the
    /// points' own, averaged over the nodes around, so it shows small marks that the map smooths away.
    pub fn visible_changes(&self, layout: &Layout, map: &DeviationMap) -> Vec<Option<f64>> {
        let changes = self.mean.changes(map);
        let at_node = |node: usize, around: &[Option<usize>]| {
            let mut sum = 0.0;
            // Starting at one shrinks the average towards zero where there are few points.
            let mut weight = 1.0;
            for (other, nearness) in around.iter().zip(DISPLAY_KERNEL) {
                if let Some(change) = other.and_then(|other| changes[other]) {
                    sum += nearness * change.weight * (change.raw - change.smooth);
                    weight += nearness * change.weight;
                }
            }
            Some(changes[node]?.smooth + sum / weight)
        };
        layout.neighbours().iter().enumerate().map(|(node, around)| at_node(node, around.as_flattened())).collect()
    }
}
