//! Phase I: fits every chart to the reference scans, and names the scans that stand apart from the rest.
//!
//! A chart gives each scan an outlier score: its statistic over a screening limit, so that an outlier scores above one.

use std::borrow::Cow;
use std::collections::HashSet;
use std::ops::RangeInclusive;

use super::{Baseline, ChartSettings, map_variance};
use crate::geometry::statistics::median;
use crate::inspect::{AlignmentKind, Summary};
use crate::spc::ReferenceScans;
use crate::spc::budget::{Budget, ChartRates};
use crate::spc::drift::DriftChart;
use crate::spc::form::{self, CoarseChange, ComponentModel, FormChart};
use crate::spc::local::{self, LocalChart};
use crate::spc::material::{self, FlawChart};
use crate::spc::mean_map::{MeanMap, ReferenceMaps};
use crate::spc::novelty;
use crate::spc::number_chart::NumberChart;
use crate::spc::parameters::{self, ParametersChart};
use crate::spc::places::Places;
use crate::spc::serial::Review;
use crate::spc::workspace::{MemoryLimits, Workspace};

/// How many scans a baseline may have.
pub const PARTS: RangeInclusive<usize> = 20..=300;
/// Each chart screens out a good scan from about this share of baselines.
const SCREENING_RATE: f64 = 0.02;
/// A bad scan can make others look bad too. So an outlier is named only if its score is this share of its chart's
/// worst.
const LEAST_SHARE_OF_WORST: f64 = 0.5;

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
    /// Worst first. A bad scan can make others look bad too, so these are only the worst; learn again without them.
    pub outliers: Vec<Outlier>,
    /// What the reference scans showed of the process, for the baseline's review.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

/// Screening leaves out fewer than a fifth of a baseline; more than that is the process itself.
pub fn most_screened(scans: usize) -> usize {
    (scans - 1) / 5
}

impl Baseline {
    /// The number of `scans` must be within `PARTS`.
    pub fn learn(places: &Places, scans: &(impl ReferenceScans + ?Sized), settings: &ChartSettings) -> Learned {
        Self::learn_within(MemoryLimits::STANDARD, places, scans, settings)
    }

    pub(in crate::spc) fn learn_within(
        limits: MemoryLimits,
        places: &Places,
        scans: &(impl ReferenceScans + ?Sized),
        settings: &ChartSettings,
    ) -> Learned {
        let workspace = Workspace { limits, scans: scans.count(), nodes: places.layout.nodes.len() };
        workspace.on_few_threads(|| Self::fit_charts(places, scans, settings, &workspace))
    }

    fn fit_charts(
        places: &Places,
        scans: &(impl ReferenceScans + ?Sized),
        settings: &ChartSettings,
        workspace: &Workspace,
    ) -> Learned {
        let count = scans.count();
        let budget = Budget::new(settings.parts_per_false_alarm, settings.number_charts.len());
        let rates = |false_alarm: f64| ChartRates { false_alarm, screening: SCREENING_RATE / count as f64 };
        let summaries: Vec<&Summary> = (0..count).map(|scan| scans.summary(scan)).collect();
        let maps = reference_maps(scans, workspace);

        let mean = MeanMap::learn(&places.layout, &maps, workspace);
        let (local, mut local_scores) =
            LocalChart::learn(places, &mean, &maps, &summaries, rates(budget.local), workspace);

        let describe = |scan: usize| {
            let map = maps.get(scan);
            (CoarseChange::new(places, &mean.changes(&map)), map_variance(&map))
        };
        let (coarse_changes, mut map_variances): (Vec<_>, Vec<_>) = workspace.each_scan(describe).unzip();
        let all_the_same = are_all_the_same(&maps, count);
        // The form chart needs the room.
        drop(maps);
        let empty_model = ComponentModel::empty(places, &mean, summaries[0].alignment == AlignmentKind::BestFit);
        let form = FormChart::learn(&empty_model, &coarse_changes, rates(budget.form), budget.for_jumps(), workspace);
        let given_to_form = if form.chart.has_dependent_pieces() { budget.for_jumps() } else { 0.0 };
        let (drift, residual_dependence) = DriftChart::learn(&form, budget.drift - given_to_form);
        let parameters = ParametersChart::learn(&summaries, &form.prior, rates(budget.parameters));

        let mut review = Review::default();
        // With its limit widened, `local` has no use for its share of the budget.
        let novelty = novelty::learn(&places.layout, scans, settings.novelty, rates(budget.local), workspace);
        // A loose member is missing or extra material on every piece, at ever new places.
        let is_loose = novelty.chart.is_some();
        let learned_flaws = if is_loose { None } else { FlawChart::learn(&summaries, rates(budget.flaws)) };
        let (flaws, flaw_scores) = learned_flaws.unzip();
        for (score, of_flaws) in local_scores.iter_mut().zip(flaw_scores.unwrap_or_default()) {
            *score = score.max(of_flaws);
        }
        review.add_dependence("the form", form.dependences.iter().flatten());
        // A broad form that wanders leaks into the rest, which would only say the same again.
        if !form.chart.has_dependent_pieces() {
            review.add_dependence("the finer form", &residual_dependence);
        }
        review.add_dependence("the scanner's noise", &parameters.noise_dependence);
        let mut number_charts = Vec::new();
        for chart in &settings.number_charts {
            match NumberChart::learn(chart, &summaries, &form.prior, budget.each_number_chart, &mut review) {
                Ok(chart) => number_charts.push(chart),
                Err(why) => review.warnings.push(why),
            }
        }
        if all_the_same {
            review.warnings.push(
                "all its scans are the same, so any other piece will signal; learn it from different pieces".to_owned(),
            );
        }
        review.conclude(count, form.prior.has_hint);
        review.notes.extend(novelty.note);
        review.warnings.extend(novelty.warning);
        let outliers = worst_outliers(
            is_loose,
            &[
                OutlierScores { chart: novelty::CHART, by_scan: novelty.outlier_scores },
                OutlierScores { chart: local::CHART, by_scan: local_scores },
                OutlierScores { chart: form::CHART, by_scan: form.outlier_scores },
                OutlierScores { chart: parameters::CHART, by_scan: parameters.outlier_scores },
            ],
        );
        let baseline = Self {
            settings: settings.clone(),
            mean,
            usual_map_variance: median(&mut map_variances),
            usual_opening: material::usual_opening(&summaries),
            flaws,
            novelty: novelty.chart,
            local,
            form: form.chart,
            drift,
            parameters: parameters.chart,
            number_charts,
        };
        Learned { baseline, outliers, notes: review.notes, warnings: review.warnings }
    }
}

fn reference_maps<'a>(scans: &'a (impl ReferenceScans + ?Sized), workspace: &Workspace) -> ReferenceMaps<'a> {
    workspace.keep_what_fits(
        |scan| scans.map(scan),
        |map| match map {
            Cow::Borrowed(_) => 0,
            Cow::Owned(map) => size_of_val(map.as_slice()),
        },
    )
}

fn are_all_the_same(maps: &ReferenceMaps, count: usize) -> bool {
    let first = maps.get(0);
    (1..count).all(|scan| maps.get(scan) == first)
}

struct OutlierScores {
    chart: &'static str,
    by_scan: Vec<f64>,
}

/// Worst first. A scan is named once, with the chart that scores it highest.
fn worst_outliers(is_loose: bool, charts: &[OutlierScores]) -> Vec<Outlier> {
    let mut scored: Vec<(f64, Outlier)> = Vec::new();
    for OutlierScores { chart, by_scan } in charts {
        let worst = by_scan.iter().copied().fold(0.0, f64::max);
        // Some of these scores go with the square of their chart's statistic.
        let least = if is_loose { novelty::widening(chart).powi(2) } else { 1.0 };
        let threshold = (LEAST_SHARE_OF_WORST * worst).max(least);
        for (index, &score) in by_scan.iter().enumerate() {
            if score > threshold {
                scored.push((score, Outlier { index, chart }));
            }
        }
    }
    scored.sort_by(|(a, _), (b, _)| b.total_cmp(a));
    let mut named = HashSet::new();
    scored.into_iter().map(|(_, outlier)| outlier).filter(|outlier| named.insert(outlier.index)).collect()
}
