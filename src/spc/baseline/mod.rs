//! A frozen picture of a station in control, and how a new scan is judged against it (Phase II).

mod learn;
mod version_1;

use serde::{Deserialize, Serialize};

pub use self::learn::{Learned, Outlier, PARTS, most_screened};
pub use self::version_1::{BaselineV1, MemoryV1};
use super::criteria::Criteria;
use super::drift::{self, DriftChart, DriftMemory};
use super::form::{self, CoarseChange, Decomposition, FormChart, FormPoint};
use super::form_shift::FormShifts;
use super::local::{LocalChart, ScanChanges};
use super::material::{self, FlawChart};
use super::mean_map::MeanMap;
use super::novelty::{Novelty, NoveltyChart};
use super::number_chart::{NumberChart, NumberChartMemory, NumberChartSettings};
use super::parameters::{ParametersChart, ShapeChange};
use super::signal::{Findings, at_place};
use super::wear::{WearMemory, WearModel};
use crate::inspect::{Measurement, PointSample};
use crate::surface::{DeviationMap, Layout};

/// The version of the way in which charts are learned. Raise it when stations should learn their baselines again.
const METHOD: u32 = 2;
/// The weights of a node and the eight around it, when changes are averaged for people to look at.
const DISPLAY_KERNEL: [f64; 9] = [1.0, 2.0, 1.0, 2.0, 3.0, 2.0, 1.0, 2.0, 1.0];

/// A baseline whose settings differ from a part's is learned again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ChartSettings {
    /// The in-control average run length (ARL) of all the charts together.
    pub parts_per_false_alarm: f64,
    pub number_charts: Vec<NumberChartSettings>,
    /// Forces the `novelty` chart on or off. Left out, the reference scans decide.
    novelty: Option<bool>,
    method: u32,
}

impl ChartSettings {
    pub fn new(parts_per_false_alarm: f64, number_charts: Vec<NumberChartSettings>) -> Self {
        Self { parts_per_false_alarm, number_charts, novelty: None, method: METHOD }
    }

    pub fn has_older_method(&self) -> bool {
        self.method < METHOD
    }

    pub fn with_novelty(self, novelty: Option<bool>) -> Self {
        Self { novelty, ..self }
    }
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
    /// None if the reference scans do not say what flaws good pieces have, or the part has no fixed shape.
    flaws: Option<FlawChart>,
    /// None for a rigid part.
    novelty: Option<NoveltyChart>,
    local: LocalChart,
    form: FormChart,
    drift: DriftChart,
    parameters: ParametersChart,
    number_charts: Vec<NumberChart>,
}

/// What the charts remember from scan to scan. It is stored as a baseline is.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    drift: DriftMemory,
    number_charts: Vec<NumberChartMemory>,
    /// The form's scores of the piece before, if that was an ordinary one.
    scores_before: Option<Vec<f64>>,
    form_shifts: FormShifts,
    wear: WearMemory,
}

/// A scan beside the baseline.
struct Compared<'a> {
    id: i64,
    scan: &'a Measurement,
    changes: ScanChanges,
    form: Decomposition,
}

/// The mean variance of the nodes that a map shows.
fn map_variance(map: &DeviationMap) -> f64 {
    let variances = map.iter().flatten().map(|value| value.sd * value.sd);
    variances.clone().sum::<f64>() / variances.count().max(1) as f64
}

impl Baseline {
    /// Whether it has a `novelty` chart, which looks at a scan's points.
    pub fn needs_points(&self) -> bool {
        self.novelty.is_some()
    }

    /// The slow part of the `novelty` chart, for [`Self::judge_with`].
    pub fn examine(&self, points: &PointSample, least_change_mm: f64) -> Option<Novelty> {
        self.novelty.as_ref()?.examine(points, least_change_mm)
    }

    /// On all charts but `novelty`.
    pub fn judge(&self, criteria: &Criteria, scan_id: i64, scan: &Measurement, memory: &mut Memory) -> Findings {
        self.judge_with(criteria, scan_id, scan, None, memory)
    }

    pub fn judge_with(
        &self,
        criteria: &Criteria,
        scan_id: i64,
        scan: &Measurement,
        novelty: Option<Novelty>,
        memory: &mut Memory,
    ) -> Findings {
        let places = criteria.places;
        let summary = &scan.summary;
        let mut findings = Findings::without_changes_under(criteria.least_change_mm).of_loose_part(self.needs_points());
        let changes = self.local.weigh(places, self.mean.changes(&scan.map), summary);

        // The piece by itself.
        novelty.inspect(|novelty| novelty.judge(&mut findings));
        let has_flaw = self.flaws.as_ref().is_some_and(|flaws| flaws.judge(summary, &mut findings));
        let (deepest_mark, form) = rayon::join(
            || self.local.judge(places, &changes, &mut findings),
            || self.form.model.decompose(&CoarseChange::new(places, &changes.nodes)),
        );
        material::judge_openings(self.usual_opening, places.layout.spacing, summary, &mut findings);
        let variance_ratio = (map_variance(&scan.map) / self.usual_map_variance).max(1.0);
        let point = FormPoint { scan: &form, before: memory.scores_before.as_deref(), variance_ratio };
        let mut departures = self.form.judge(places, &point, &mut findings);
        let largest = changes.nodes.iter().flatten().map(|change| change.smooth.abs()).fold(0.0, f64::max);
        self.parameters.judge(summary, &ShapeChange { largest, deepest_mark, has_flaw }, &mut findings);
        let compared = Compared { id: scan_id, scan, changes, form };
        self.judge_numbers(criteria, &compared, &mut memory.number_charts, &mut findings);

        // A piece that has signalled leaves no trace in the EWMAs. Otherwise one bad piece would raise alarms on the
        // good ones after it.
        let is_ordinary = findings.signals.is_empty();
        memory.scores_before = is_ordinary.then(|| compared.form.scores.clone());
        memory.drift.size_for(&self.form);
        if is_ordinary {
            memory.drift.update(&self.form, &self.drift.long_run, &compared.form, scan_id);
        } else {
            memory.drift.pass_over();
        }
        departures.extend(self.drift.judge(places, &self.form, &mut memory.drift, &mut findings));

        // What has signalled is followed until it is over.
        let was_lasting = memory.form_shifts.any_lasts();
        memory.form_shifts.follow(&self.form, &self.drift.long_run, &compared.form);
        departures.into_iter().for_each(|departure| memory.form_shifts.add(departure, scan_id));
        memory.wear.add_scores(&compared.form);
        if memory.form_shifts.any_lasts() {
            self.report_form_shifts(criteria, &compared, memory, &mut findings);
        } else if was_lasting {
            // The next wear is a new one.
            memory.wear = WearMemory::default();
        }
        // The nearest limit comes first.
        findings.shifts.sort_by_key(|shift| shift.forecast.as_ref().map_or(u32::MAX, |forecast| forecast.pieces));
        findings
    }

    fn judge_numbers(
        &self,
        criteria: &Criteria,
        compared: &Compared,
        memories: &mut Vec<NumberChartMemory>,
        findings: &mut Findings,
    ) {
        memories.resize(self.number_charts.len(), NumberChartMemory::default());
        let mut judged = Vec::new();
        for (chart, memory) in self.number_charts.iter().zip(memories.iter_mut()) {
            judged.push(chart.judge(compared.id, &compared.scan.summary, memory, findings));
        }
        let is_ordinary = findings.signals.is_empty();
        for ((chart, memory), judged) in self.number_charts.iter().zip(memories).zip(judged) {
            chart.remember(compared.id, judged, is_ordinary, memory);
            chart.report_shift(criteria, &compared.scan.summary, self.mean.scans, memory, findings);
        }
    }

    fn report_form_shifts(
        &self,
        criteria: &Criteria,
        compared: &Compared,
        memory: &mut Memory,
        findings: &mut Findings,
    ) {
        let model = WearModel { criteria, mean: &self.mean, form: &self.form, long_run: &self.drift.long_run };
        let outlook = memory.wear.follow(&model, &compared.scan.map, &compared.changes.nodes);
        let place = outlook.as_ref().map(|outlook| at_place(outlook.at)).unwrap_or_default();
        for chart in [drift::CHART, form::CHART] {
            if let Some(began) = memory.form_shifts.lasting_since(chart) {
                let forecast = outlook.as_ref().map(|outlook| outlook.forecast.clone());
                findings.add_shift(chart, &format!("the form is off the baseline{place}"), began, forecast);
            }
        }
    }

    /// The same baseline without the charts of fitted parameters and of stored numbers.
    pub fn shape_only(&self) -> Self {
        Self { parameters: ParametersChart::default(), number_charts: Vec::new(), ..self.clone() }
    }

    /// How far a good piece's map may lie from the baseline in mm, merely because it is measured in another way.
    /// Two ways differ in what they smooth away.
    pub fn difference_between_methods(&self, noise_sd: f64) -> f64 {
        /// A map may overshoot what the other has left out.
        const OVERSHOOT: f64 = 1.5;
        /// One sharp edge must not blind the charts to a clear dent.
        const MOST_SIGMAS: f64 = 3.0;
        (OVERSHOOT * self.mean.most_smoothed_away(noise_sd)).min(MOST_SIGMAS * noise_sd)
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
