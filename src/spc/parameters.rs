//! The `parameters` chart: the scanner's health, and the texture and trends of the process fitted to each scan.
//!
//! **Statistic.** Each parameter has an individuals chart of |x − mean| / sd, with the mean and standard deviation of
//! the reference scans. Lengths and counts are charted as logs. A change in a harmless direction scores zero.
//!
//! **Limit.** Student's prediction limit for one new value. The parameters split the chart's false-alarm rate between
//! them (Bonferroni), so it holds however they are correlated.
//!
//! **Assumptions.** On the scale that it is charted on, each parameter is normal, or has Student's tails where the
//! scanner calls for that. One whose pieces resemble their predecessors has the wider limit on its level that `serial`
//! gives.
//!
//! **Shortcuts.** The standard deviation is raised for the scan's own standard error, and so that no change too
//! small to matter can signal. Both make false alarms rarer than the budget allows. No steps are charted.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::budget::ChartRates;
use super::quantiles;
use super::serial::{Dependence, Smoothing, StreamPrior};
use super::signal::{Explanation, Findings, Source};
use crate::geometry::statistics::{mean_and_sd, median, robust_centre_and_sd, rounded};
use crate::inspect::Summary;

pub const CHART: &str = "parameters";
/// The noise takes this share of the chart's budget, and the other parameters split the rest equally.
const NOISE_SHARE: f64 = 0.3;
/// A scan fixes the field's standard deviation over this power of its range far better than it fixes either.
const ROUGHNESS_POWER: f64 = 1.5;
/// Heavy tails are taken to be Student's with this many degrees of freedom.
const HEAVY_TAIL_FREEDOM: f64 = 10.0;
/// Estimates of normal noise scatter by their standard error. Those of heavy-tailed noise scatter by over this many.
const MOST_NOISE_SCATTER: f64 = 1.3;
/// From this many noise sigmas on, a mark can have walls that the map does not follow. Their misfit counts as noise.
const DEEP_MARK_SIGMAS: f64 = 8.0;
/// Such walls raise the fitted noise, or a field that follows them takes some of it. Any further change is the
/// scanner's.
const NOISE_FACTORS_OF_A_FAULT: Range<f64> = 0.75..1.5;
/// In noise sigmas.
const LEAST_VIEW_DIFFERENCE: f64 = 0.2;

/// Baselines store each by its rank, so a new one goes last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Parameter {
    Noise,
    Points,
    /// The share of the nominal that the scan shows, whatever the tolerance.
    Coverage,
    OffSurface,
    FieldSd,
    /// It stands in for the range, which leaps whenever a piece happens to have little broad form.
    Roughness,
    /// Term 0 is a patch's level, and terms 1 and 2 are its tilts.
    Trend {
        patch: u32,
        term: usize,
    },
    /// The noise of the view with this rank.
    ViewNoise(usize),
    /// How far that view lies from the one that it agrees with best.
    ViewDifference(usize),
}

/// One parameter of one scan, on the scale that it is charted on.
#[derive(Clone, Copy)]
struct Estimate {
    parameter: Parameter,
    value: f64,
    /// Zero where the scan gives none.
    standard_error: f64,
}

impl Estimate {
    /// How far the shape has changed, in mm. A tilt or a texture has moved no place further than the map has.
    fn size(&self, usual: f64, shape: &ShapeChange) -> f64 {
        match self.parameter {
            Parameter::Trend { term: 0, .. } => (self.value - usual).abs().min(shape.largest),
            _ => shape.largest,
        }
    }
}

/// A scan gives the errors of log variances, which are twice those of log standard deviations.
fn noise_estimate(summary: &Summary) -> Estimate {
    let [.., error] = summary.parameters.log_standard_errors;
    Estimate { parameter: Parameter::Noise, value: summary.noise_sd_mm.ln(), standard_error: error / 2.0 }
}

/// The scanner's come first.
fn estimates(summary: &Summary) -> Vec<Estimate> {
    let fitted = &summary.parameters;
    let points = &summary.points;
    let [field_error, ..] = fitted.log_standard_errors;
    let estimate = |parameter, value, standard_error| Estimate { parameter, value, standard_error };
    let mut all = Vec::new();
    for (rank, view) in summary.views.iter().enumerate() {
        all.push(estimate(Parameter::ViewNoise(rank), view.noise_sd_mm.ln(), 0.0));
        // A difference far below the noise is of no interest, however it varies.
        let difference = view.difference_mm.map(|rms| rms.hypot(LEAST_VIEW_DIFFERENCE * view.noise_sd_mm));
        all.extend(difference.map(|rms| estimate(Parameter::ViewDifference(rank), rms.ln(), 0.0)));
    }
    all.extend([
        noise_estimate(summary),
        estimate(Parameter::Points, (points.valid as f64).ln(), 0.0),
        estimate(Parameter::Coverage, summary.share_seen(), 0.0),
        estimate(Parameter::OffSurface, (points.off_surface + points.stray) as f64 / points.valid as f64, 0.0),
        estimate(Parameter::FieldSd, fitted.field_sd_mm.ln(), field_error / 2.0),
        estimate(Parameter::Roughness, fitted.field_sd_mm.ln() - ROUGHNESS_POWER * fitted.range_mm.ln(), 0.0),
    ]);
    for trend in &fitted.trends {
        for term in 0..3 {
            let parameter = Parameter::Trend { patch: trend.patch, term };
            all.push(estimate(parameter, trend.coefficients[term], trend.standard_errors[term]));
        }
    }
    all
}

/// Which parameters have heavy tails. Under rays or shared noise all do, since a scan's fit now and then settles
/// elsewhere. The noise's estimate has them too where the noise itself has.
fn heavy_tailed(summaries: &[&Summary]) -> impl Fn(Parameter) -> bool {
    let with_rays =
        summaries.iter().filter(|summary| summary.evidence.is_some_and(|found| found.has_rays_or_shared_noise()));
    let is_camera = 2 * with_rays.count() > summaries.len();
    let noises = summaries.iter().map(|summary| noise_estimate(summary));
    let (values, mut errors): (Vec<f64>, Vec<f64>) = noises.map(|noise| (noise.value, noise.standard_error)).unzip();
    let (_, scatter) = mean_and_sd(&values);
    let is_noise_wild = scatter > MOST_NOISE_SCATTER * median(&mut errors);
    move |parameter| is_camera || (is_noise_wild && parameter == Parameter::Noise)
}

impl Parameter {
    fn budget_share(self, parameters: usize) -> f64 {
        if self == Self::Noise { NOISE_SHARE } else { (1.0 - NOISE_SHARE) / (parameters - 1) as f64 }
    }

    fn source(self) -> Source {
        match self {
            Self::Noise | Self::Points | Self::Coverage | Self::OffSurface => Source::Scanner,
            Self::ViewNoise(_) | Self::ViewDifference(_) => Source::Scanner,
            Self::FieldSd | Self::Roughness | Self::Trend { .. } => Source::Part,
        }
    }

    /// The least change that may signal, on the charted scale: 0.02 in a log is 2%. A smaller one is of no practical
    /// interest, however sure it is. Rare gaps in a scan also make some of these far from normal.
    fn least_change(self) -> f64 {
        match self {
            Self::Noise | Self::ViewNoise(_) => 0.02,
            Self::Points => 0.2,
            Self::Coverage | Self::OffSurface => 0.05,
            Self::FieldSd | Self::Roughness | Self::ViewDifference(_) => 0.3,
            Self::Trend { .. } => 1e-9,
        }
    }

    /// The size of a change, or zero if it is no fault: more coverage, less clutter or less waviness. A fit also loses
    /// a faint texture in the noise now and then, which would look like a far smoother surface.
    fn harmful_size(self, change: f64) -> f64 {
        match self {
            Self::Coverage => (-change).max(0.0),
            Self::OffSurface | Self::FieldSd | Self::Roughness | Self::ViewDifference(_) => change.max(0.0),
            _ => change.abs(),
        }
    }

    fn describe(self, usual: f64, now: f64, summary: &Summary) -> String {
        let rose = if now > usual { "rose" } else { "fell" };
        let lengths = format!("from {} to {} mm", rounded(usual.exp(), 3), rounded(now.exp(), 3));
        let shares = format!("from {:.0}% to {:.0}%", 100.0 * usual, 100.0 * now);
        match self {
            Self::Noise => format!(
                "the scanner's noise {rose} {lengths}; check the scanner, the lighting and the surface's finish"
            ),
            Self::ViewNoise(rank) => format!(
                "the noise of view {} {rose} {lengths}; check that scanner, the lighting and the surface's finish",
                summary.views[rank].name
            ),
            Self::ViewDifference(rank) => format!(
                "the difference between view {} and the others rose {lengths}; check that scanner's calibration and mounting",
                summary.views[rank].name
            ),
            Self::Points => format!(
                "the number of points {rose} from {:.0} to {:.0}; check the scanner's settings",
                usual.exp(),
                now.exp()
            ),
            Self::Coverage => {
                format!("the share of the part that is scanned fell {shares}; check the scanner's view and the fixture")
            }
            Self::OffSurface => format!(
                "the share of points off the part rose {shares}; check for dirt, reflections or something in view"
            ),
            Self::FieldSd => format!("the height of the surface's waviness {rose} {lengths}"),
            Self::Roughness => format!(
                "the surface has become rougher: its fine waviness is {} times the usual",
                rounded((now - usual).exp(), 2)
            ),
            Self::Trend { patch, term: 0 } => {
                format!("the level of patch {patch} {rose} from {} to {} mm", rounded(usual, 2), rounded(now, 2))
            }
            Self::Trend { patch, .. } => format!(
                "the tilt of patch {patch} {rose} from {} to {} mm per 100 mm",
                rounded(100.0 * usual, 2),
                rounded(100.0 * now, 2)
            ),
        }
    }
}

/// A way to estimate a parameter's centre and standard deviation.
struct Estimator {
    centre_and_sd: fn(&[f64]) -> (f64, f64),
    /// The share of the values that it is counted as using, when its error sets a limit.
    efficiency: f64,
}

const PLAIN: Estimator = Estimator { centre_and_sd: mean_and_sd, efficiency: 1.0 };
/// For screening, where an outlier must not widen the limit that is to catch it.
const ROBUST: Estimator = Estimator { centre_and_sd: robust_centre_and_sd, efficiency: 0.5 };

/// The individuals chart of one parameter.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Series {
    mean: f64,
    sd: f64,
    /// In standard deviations.
    limit: f64,
}

impl Series {
    fn score(&self, estimate: &Estimate) -> f64 {
        let Estimate { parameter, value, standard_error } = *estimate;
        // A plane through a patch that the scan shows poorly is wild, and more so than its standard error says.
        let is_trend = matches!(parameter, Parameter::Trend { .. });
        let sd = if is_trend { self.sd.hypot(standard_error) } else { self.sd.max(standard_error) };
        let sd = sd.max(parameter.least_change() / self.limit);
        parameter.harmful_size(value - self.mean) / sd
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ParametersChart {
    series: BTreeMap<Parameter, Series>,
}

pub struct LearnedParameters {
    pub chart: ParametersChart,
    /// For each scan. It is above one for an outlier.
    pub outlier_scores: Vec<f64>,
    pub noise_dependence: Option<Dependence>,
}

/// What the charts of the shape have found on the same scan.
pub struct ShapeChange {
    /// The map's largest change from the baseline, in mm.
    pub largest: f64,
    /// Of the marks that signal, in mm.
    pub deepest_mark: f64,
    pub has_flaw: bool,
}

impl ShapeChange {
    /// Whether a fault of the piece explains that a parameter of the scanner has left its `usual` value.
    fn explains(&self, estimate: &Estimate, usual: f64, noise_sd: f64) -> bool {
        let is_gross = self.has_flaw || self.deepest_mark > DEEP_MARK_SIGMAS * noise_sd;
        match estimate.parameter {
            Parameter::Noise | Parameter::ViewNoise(_) => {
                is_gross && NOISE_FACTORS_OF_A_FAULT.contains(&(estimate.value - usual).exp())
            }
            Parameter::Points | Parameter::Coverage | Parameter::OffSurface | Parameter::ViewDifference(_) => is_gross,
            Parameter::FieldSd | Parameter::Roughness | Parameter::Trend { .. } => false,
        }
    }
}

impl ParametersChart {
    pub fn learn(summaries: &[&Summary], prior: &StreamPrior, rates: ChartRates) -> LearnedParameters {
        let mut values: BTreeMap<Parameter, Vec<f64>> = BTreeMap::new();
        for estimate in summaries.iter().flat_map(|summary| estimates(summary)) {
            values.entry(estimate.parameter).or_default().push(estimate.value);
        }
        // A patch's trend is charted only if most of the scans show the patch.
        values.retain(|_, values| 2 * values.len() > summaries.len());
        let has_heavy_tails = heavy_tailed(summaries);
        let robust = Self::fit(&values, &ROBUST, &has_heavy_tails, rates.screening);
        let outlier_scores = summaries.iter().map(|summary| robust.largest_share_of_limit(summary)).collect();

        let mut chart = Self::fit(&values, &PLAIN, &has_heavy_tails, rates.false_alarm);
        let mut noise_dependence = None;
        for (&parameter, series) in &mut chart.series {
            let Some(dependence) = prior.dependence_of_level(&values[&parameter]) else { continue };
            let rate = rates.false_alarm * parameter.budget_share(values.len());
            let if_independent = quantiles::prediction(rate / 2.0, values[&parameter].len());
            series.limit *= (dependence.level_limit(Smoothing::NONE, rate) / series.sd / if_independent).max(1.0);
            if parameter == Parameter::Noise {
                noise_dependence = Some(dependence);
            }
        }
        LearnedParameters { chart, outlier_scores, noise_dependence }
    }

    fn fit(
        values: &BTreeMap<Parameter, Vec<f64>>,
        estimator: &Estimator,
        has_heavy_tails: impl Fn(Parameter) -> bool,
        rate: f64,
    ) -> Self {
        let parameters = values.len();
        let mut series = BTreeMap::new();
        for (&parameter, values) in values {
            let (mean, sd) = (estimator.centre_and_sd)(values);
            let count = estimator.efficiency * values.len() as f64;
            let tail_freedom = if has_heavy_tails(parameter) { HEAVY_TAIL_FREEDOM } else { f64::INFINITY };
            // The errors of the two scales add, and each has a variance of 2 / ν in its log.
            let freedom = 1.0 / (1.0 / (count - 1.0) + 1.0 / tail_freedom);
            let tail = rate * parameter.budget_share(parameters) / 2.0;
            let limit = quantiles::student(tail, freedom) * ((1.0 + 1.0 / count) * (1.0 - 2.0 / tail_freedom)).sqrt();
            series.insert(parameter, Series { mean, sd, limit });
        }
        Self { series }
    }

    /// Those of a scan's estimates that have a chart, each with its chart.
    fn charted(&self, summary: &Summary) -> impl Iterator<Item = (Estimate, &Series)> {
        estimates(summary).into_iter().filter_map(|estimate| Some((estimate, self.series.get(&estimate.parameter)?)))
    }

    fn largest_share_of_limit(&self, summary: &Summary) -> f64 {
        self.charted(summary).map(|(estimate, series)| series.score(&estimate) / series.limit).fold(0.0, f64::max)
    }

    /// The fitted process follows the scanner, so once the scanner has signalled the part is not blamed as well.
    /// Nor is the scanner blamed for what a gross fault of the piece does to its points.
    pub fn judge(&self, summary: &Summary, shape: &ShapeChange, findings: &mut Findings) {
        let mut scanner_changed = false;
        for (estimate, series) in self.charted(summary) {
            let source = estimate.parameter.source();
            if (scanner_changed && source == Source::Part)
                || shape.explains(&estimate, series.mean, summary.noise_sd_mm)
            {
                continue;
            }
            let size = (source == Source::Part).then(|| estimate.size(series.mean, shape));
            let explain = || Explanation {
                source,
                size,
                ..Explanation::new(estimate.parameter.describe(series.mean, estimate.value, summary))
            };
            let signalled = findings.check(CHART, series.score(&estimate), series.limit, explain);
            scanner_changed |= signalled && source == Source::Scanner;
        }
    }
}
