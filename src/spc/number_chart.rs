//! A classical chart of one stored number: a region's, or any that the user names.
//!
//! **Statistic.** A value x becomes the score z = (x − mean) / sd, with the mean and standard deviation of the
//! reference scans. The scores feed the chart that the settings ask for: individuals, X-bar, EWMA or CUSUM.
//!
//! **Limit.** The chart is widened until its false-alarm rate, averaged over the errors of that mean and standard
//! deviation, is its share of the budget.
//!
//! Where pieces resemble their predecessors, the limit on the level comes from `serial`, and the step from the piece
//! before is charted too. Run rules and limits on the spread are then off, and a CUSUM gives way to a like EWMA.
//!
//! **Assumption.** The scores are normal.
//!
//! **Shortcut.** An extreme or a share has one long tail. Its shape is not fitted but taken to be Gumbel's, and a
//! score in that tail is replaced by the normal score with the same tail probability. A position or an orientation is
//! taken to be half-normal likewise.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

use super::change_point::ChangePoint;
use super::classic::{Design, Kind, Point, Reference, Run};
use super::criteria::Criteria;
use super::forecast::{Goal, History};
use super::quantiles::{self, EULER};
use super::serial::{Dependence, Review, Smoothing, StepLimit, StreamPrior};
use super::shift::ShiftTest;
use super::signal::{Explanation, Findings, Forecast, Onset, Source};
use crate::geometry::Vec3;
use crate::geometry::statistics::{is_rounding_error, mean_and_sd, rounded};
use crate::inspect::Summary;
use crate::inspect::numbers::{Distribution, MILLIMETRES, Number, Subject};

/// A long tail begins at this score. Nearer the mean, a Gumbel and a normal distribution hardly differ.
const TAIL_BEGINS: f64 = 1.0;
/// Beyond this reduced variate, a Gumbel tail probability comes near to underflowing.
const LARGEST_REDUCED_VARIATE: f64 = 500.0;
/// An EWMA with this λ for each unit of a CUSUM's k is quickest for the same shifts.
const SMOOTHING_PER_SLACK: f64 = 0.33;
/// The size of a gradual change is the mean over at most this many pieces.
const SIZE_PIECES: usize = 10;
/// The centre and sigma of scores.
const STANDARD: Reference = Reference { centre: 0.0, sigma: 1.0 };

/// What the config asks for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NumberChartSettings {
    /// The name that its signals carry.
    pub chart: String,
    /// The stored number's full name, such as `seat.mean_mm`.
    pub number: String,
    pub design: Design,
    /// The middle of its region.
    pub at: Option<Vec3>,
}

/// What makes the chart's statistic. It starts afresh after a signal.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RunMemory {
    /// The scores of a subgroup that is not yet full.
    subgroup: Vec<f64>,
    run: Run,
    change_point: ChangePoint,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NumberChartMemory {
    run: RunMemory,
    /// The score of the piece before, if that was an ordinary one.
    before: Option<f64>,
    history: History,
    shift: Option<ShiftTest>,
}

/// Version 1 of the memory holds only the run.
impl From<RunMemory> for NumberChartMemory {
    fn from(run: RunMemory) -> Self {
        Self { run, ..Self::default() }
    }
}

/// What a chart has made of a scan, before it is known whether the scan may be remembered.
pub struct Judged {
    score: f64,
    /// With this scan in it.
    run: RunMemory,
    signal: Option<Signalled>,
}

struct Signalled {
    /// Only its sign counts.
    change: f64,
    /// None for a sudden change.
    onset: Option<Onset>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NumberChart {
    /// The design in these is widened to keep the chart's share of the budget.
    settings: NumberChartSettings,
    mean: f64,
    sd: f64,
    step: Option<StepLimit>,
    /// In standard deviations. It is one where pieces are independent.
    long_run_sd: f64,
}

/// As version 1 of the baseline stores it.
#[derive(Deserialize)]
pub struct NumberChartV1 {
    settings: NumberChartSettings,
    mean: f64,
    sd: f64,
}

impl From<NumberChartV1> for NumberChart {
    fn from(NumberChartV1 { settings, mean, sd }: NumberChartV1) -> Self {
        Self { settings, mean, sd, step: None, long_run_sd: 1.0 }
    }
}

/// The normal score with the tail probability that `score` has in a Gumbel distribution of mean 0 and variance 1.
fn gumbel_to_normal(score: f64) -> f64 {
    let reduced = score * PI / 6f64.sqrt() + EULER;
    if reduced < LARGEST_REDUCED_VARIATE {
        let tail = -(-(-reduced).exp()).exp_m1();
        quantiles::normal(tail)
    } else {
        // So far out, the log of the tail probability is about −reduced for the one and −z² / 2 for the other.
        (2.0 * reduced).sqrt()
    }
}

/// The same for the size of an error in one direction, a half-normal variable. The size of one in two or three
/// directions, or about a mean that is off, has a shorter tail.
fn folded_to_normal(score: f64) -> f64 {
    let size = (2.0 / PI).sqrt() + score * (1.0 - 2.0 / PI).sqrt();
    // Twice the tail probability, to first order. Unlike the exact way, that cannot underflow.
    size - 2f64.ln() / (size + size.recip())
}

impl NumberChart {
    /// An error says why the reference scans cannot support this chart.
    pub fn learn(
        settings: &NumberChartSettings,
        summaries: &[&Summary],
        prior: &StreamPrior,
        false_alarm_rate: f64,
        review: &mut Review,
    ) -> Result<Self, String> {
        let chart = &settings.chart;
        let number = Number::named(&settings.number).map_err(|why| format!("chart {chart} is off, since {why}"))?;
        let values: Vec<f64> = summaries.iter().filter_map(|summary| summary.value(number)).collect();
        let count = values.len();
        if 2 * count < summaries.len() {
            return Err(format!("chart {chart} is off, since only {count} of the baseline's scans have {number}"));
        }
        let (mean, sd) = mean_and_sd(&values);
        if is_rounding_error(sd, mean) {
            return Err(format!("chart {chart} is off, since {number} is the same in all the baseline's scans"));
        }
        let mut learned = Self { settings: settings.clone(), mean, sd, step: None, long_run_sd: 1.0 };
        let scores = Vec::from_iter(values.iter().map(|value| learned.score(*value, number.description.distribution)));
        if let Some(dependence) = prior.dependence(&scores) {
            learned.allow_for(&dependence, false_alarm_rate);
            review.add_dependence(&settings.number, [&dependence]);
            review.notes.extend(what_is_off(settings));
        } else {
            learned.settings.design = settings.design.for_false_alarms(false_alarm_rate, count);
        }
        Ok(learned)
    }

    fn allow_for(&mut self, dependence: &Dependence, false_alarm_rate: f64) {
        let Design { kind, subgroup, smoothing, slack, .. } = self.settings.design;
        let (kind, lambda) = match kind {
            Kind::Ewma => (kind, smoothing),
            Kind::Cusum => (Kind::Ewma, SMOOTHING_PER_SLACK * slack),
            Kind::Individuals | Kind::XbarR | Kind::XbarS => (kind, 1.0),
        };
        let limits = dependence.limits(Smoothing { subgroup, lambda }, false_alarm_rate);
        // A design's width is in standard deviations of the statistic of independent pieces.
        let width = limits.level / (lambda / (2.0 - lambda) / subgroup as f64).sqrt();
        self.settings.design =
            Design { subgroup, width, smoothing: lambda, with_spread: false, settled: true, ..Design::new(kind) };
        self.step = limits.step;
        self.long_run_sd = dependence.long_run_sd();
    }

    /// A value in standard deviations of a normal distribution.
    fn score(&self, value: f64, distribution: Distribution) -> f64 {
        let score = (value - self.mean) / self.sd;
        match distribution {
            Distribution::LongUpperTail if score > TAIL_BEGINS => gumbel_to_normal(score),
            Distribution::LongLowerTail if score < -TAIL_BEGINS => -gumbel_to_normal(-score),
            Distribution::Folded if score > TAIL_BEGINS => folded_to_normal(score),
            _ => score,
        }
    }

    fn number(&self) -> Option<Number<'_>> {
        Number::named(&self.settings.number).ok()
    }

    /// None for a scan that lacks the number. `remember` must follow.
    pub fn judge(
        &self,
        scan_id: i64,
        summary: &Summary,
        memory: &mut NumberChartMemory,
        findings: &mut Findings,
    ) -> Option<Judged> {
        let NumberChartSettings { chart, design, .. } = &self.settings;
        let number = self.number()?;
        let value = summary.value(number);
        memory.history.push(value.map(|value| value - self.mean));
        let value = value?;
        let score = self.score(value, number.description.distribution);

        let mut run = memory.run.clone();
        run.change_point.update(score / self.long_run_sd, scan_id);
        run.subgroup.push(score);
        let mut signal = None;
        if run.subgroup.len() >= design.subgroup {
            let point = run.run.step(design, &STANDARD, &std::mem::take(&mut run.subgroup));
            let is_sudden = design.kind == Kind::Individuals && point.level.excess() > 1.0;
            let onset = (!is_sudden).then(|| run.change_point.onset(point.level.value));
            let explain = || {
                let size = self.size_of(&point, onset, &memory.history);
                Explanation { began: onset, ..self.explain(number, &point.breaches.join(", and "), value, size) }
            };
            // Urgency is one at the limit. Times the limit's width, it reads in sigmas as the other charts do.
            if findings.check(chart, point.urgency * design.width, design.width, explain) {
                // A change of the spread alone has moved no level that could be followed.
                let is_of_spread =
                    point.spread.is_some_and(|spread| spread.excess() > 1.0) && point.level.excess() <= 1.0;
                signal = Some(Signalled { change: point.level.value, onset: onset.filter(|_| !is_of_spread) });
            }
        }
        if let Some((step, before)) = self.step.zip(memory.before).filter(|_| signal.is_none()) {
            let error = step.prediction_error(score, before);
            let explain = || self.explain(number, "has changed suddenly", value, self.sd * (score - before).abs());
            if findings.check(chart, error.abs(), step.limit, explain) {
                signal = Some(Signalled { change: error, onset: None });
            }
        }
        Some(Judged { score, run, signal })
    }

    /// How far the number has changed, in its own unit: its latest mean since the onset, or its spread.
    fn size_of(&self, point: &Point, onset: Option<Onset>, history: &History) -> f64 {
        let pieces =
            onset.map_or(1, |onset| onset.parts_ago as usize).clamp(1, SIZE_PIECES).max(self.settings.design.subgroup);
        let latest = Vec::from_iter(history.changes().rev().filter(|change| !change.is_nan()).take(pieces));
        let (change, _) = mean_and_sd(&latest);
        let spread = point.spread.filter(|spread| spread.excess() > 1.0).map_or(0.0, |spread| self.sd * spread.value);
        change.abs().max(spread)
    }

    fn explain(&self, number: Number, what: &str, value: f64, size: f64) -> Explanation {
        let description = number.description;
        let is_length = description.unit == Some(MILLIMETRES);
        let source = match description.subject {
            Subject::Piece => Source::Part,
            Subject::Scanner => Source::Scanner,
        };
        let now = rounded(value, 3);
        let usual = rounded(self.mean, 3);
        Explanation {
            message: format!("{number} {what}; it is {now}, against {usual} in the baseline"),
            source,
            at: self.settings.at,
            change: is_length.then_some(value - self.mean),
            size: (is_length && source == Source::Part).then_some(size),
            began: None,
        }
    }

    /// After a signal of its own the chart starts afresh. A piece that is not ordinary leaves no trace in its
    /// statistic.
    pub fn remember(&self, scan_id: i64, judged: Option<Judged>, is_ordinary: bool, memory: &mut NumberChartMemory) {
        memory.before = judged.as_ref().filter(|_| is_ordinary).map(|judged| judged.score);
        let Some(Judged { score, run, signal }) = judged else { return };
        let was_lasting = memory.lasting_since().is_some();
        memory.shift = memory.shift.and_then(|shift| shift.follow(score / self.long_run_sd));
        if let Some(Signalled { change, onset }) = signal {
            memory.shift = Some(ShiftTest::after_signal(memory.shift, change, onset, scan_id));
            memory.run = RunMemory::default();
        } else if is_ordinary {
            memory.run = run;
        } else {
            memory.run.change_point.pass_over();
        }
        if was_lasting && memory.lasting_since().is_none() {
            // The next wear is a new one.
            memory.history = History::default();
        }
    }

    /// Reports the chart's shift, if one lasts.
    pub fn report_shift(
        &self,
        criteria: &Criteria,
        summary: &Summary,
        baseline_scans: usize,
        memory: &NumberChartMemory,
        findings: &mut Findings,
    ) {
        let Some((shift, began)) = memory.shift.zip(memory.lasting_since()) else { return };
        let side = if shift.sign() > 0.0 { "above" } else { "below" };
        let what = format!("{} is {side} the baseline", self.settings.number);
        let forecast = self.forecast(criteria, summary, baseline_scans, shift.sign(), &memory.history);
        findings.add_shift(&self.settings.chart, &what, began, forecast);
    }

    fn forecast(
        &self,
        criteria: &Criteria,
        summary: &Summary,
        baseline_scans: usize,
        sign: f64,
        history: &History,
    ) -> Option<Forecast> {
        let drawing = criteria.drawing?;
        let number = self.number()?;
        let limits = drawing.setup.characteristic(number).limits();
        history.forecast(&Goal {
            number: &self.settings.number,
            limit: if sign > 0.0 { limits.upper } else { limits.lower }?,
            baseline_mean: self.mean + drawing.correction_of(number, summary)?,
            sign,
            long_run_sd: self.sd * self.long_run_sd,
            baseline_scans,
            is_worst_of_many: false,
            is_local: false,
        })
    }
}

impl NumberChartMemory {
    fn lasting_since(&self) -> Option<Onset> {
        self.shift?.lasting_since()
    }
}

/// Says what a chart cannot do as the config asks, where pieces are not independent.
fn what_is_off(settings: &NumberChartSettings) -> Option<String> {
    let NumberChartSettings { chart, design, .. } = settings;
    match design.kind {
        Kind::Cusum => Some(format!("chart {chart} is an EWMA, since a CUSUM needs independent pieces")),
        Kind::Ewma => None,
        _ => (design.with_spread || !design.rules.is_empty()).then(|| {
            format!("chart {chart} has no run rules and no limits on the spread, since those need independent pieces")
        }),
    }
}
