//! A classical chart of one stored number: a region's, or any that the user names.
//!
//! **Statistic.** A value x becomes the score z = (x − mean) / sd, with the mean and standard deviation of the
//! reference scans. The scores feed the chart that the settings ask for: individuals, X-bar, EWMA or CUSUM.
//!
//! **Limit.** The chart is widened until its false-alarm rate, averaged over the errors of that mean and standard
//! deviation, is its share of the budget.
//!
//! **Assumptions.** Pieces are independent, and their scores are normal.
//!
//! **Shortcut.** An extreme or a share has one long tail. Its shape is not fitted but taken to be Gumbel's, and a
//! score in that tail is replaced by the normal score with the same tail probability.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

use super::change_point::ChangePoint;
use super::classic::{Design, Kind, Reference, Run};
use super::quantiles::{self, EULER};
use super::signal::{Explanation, Findings, Source};
use crate::geometry::Vec3;
use crate::geometry::statistics::{mean_and_sd, rounded};
use crate::inspect::Summary;
use crate::inspect::numbers::{Distribution, MILLIMETRES, Number, Subject};

/// A standard deviation under this share of the mean is only rounding error.
const LEAST_RELATIVE_SD: f64 = 1e-12;
/// A long tail begins at this score. Nearer the mean, a Gumbel and a normal distribution hardly differ.
const TAIL_BEGINS: f64 = 1.0;
/// Beyond this reduced variate, a Gumbel tail probability comes near to underflowing.
const LARGEST_REDUCED_VARIATE: f64 = 500.0;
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

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NumberChartMemory {
    /// The scores of a subgroup that is not yet full.
    subgroup: Vec<f64>,
    run: Run,
    change_point: ChangePoint,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NumberChart {
    /// The design in these is widened to keep the chart's share of the budget.
    settings: NumberChartSettings,
    mean: f64,
    sd: f64,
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

impl NumberChart {
    /// An error says why the reference scans cannot support this chart.
    pub fn learn(
        settings: &NumberChartSettings,
        summaries: &[&Summary],
        false_alarm_rate: f64,
    ) -> Result<Self, String> {
        let chart = &settings.chart;
        let number = Number::named(&settings.number).map_err(|why| format!("chart {chart} is off, since {why}"))?;
        let values: Vec<f64> = summaries.iter().filter_map(|summary| summary.value(number)).collect();
        let count = values.len();
        if 2 * count < summaries.len() {
            return Err(format!("chart {chart} is off, since only {count} of the baseline's scans have {number}"));
        }
        let (mean, sd) = mean_and_sd(&values);
        if sd <= LEAST_RELATIVE_SD * mean.abs() {
            return Err(format!("chart {chart} is off, since {number} is the same in all the baseline's scans"));
        }
        let design = settings.design.for_false_alarms(false_alarm_rate, count);
        Ok(Self { settings: NumberChartSettings { design, ..settings.clone() }, mean, sd })
    }

    /// A value in standard deviations of a normal distribution.
    fn score(&self, value: f64, distribution: Distribution) -> f64 {
        let score = (value - self.mean) / self.sd;
        match distribution {
            Distribution::LongUpperTail if score > TAIL_BEGINS => gumbel_to_normal(score),
            Distribution::LongLowerTail if score < -TAIL_BEGINS => -gumbel_to_normal(-score),
            _ => score,
        }
    }

    /// A scan that lacks the number is passed over. After a signal, the chart starts afresh.
    pub fn judge(&self, scan_id: i64, summary: &Summary, memory: &mut NumberChartMemory, findings: &mut Findings) {
        let NumberChartSettings { chart, number, design, at } = &self.settings;
        let Ok(number) = Number::named(number) else { return };
        let Some(value) = summary.value(number) else { return };
        let description = number.description;
        let score = self.score(value, description.distribution);
        memory.change_point.update(score, scan_id);
        memory.subgroup.push(score);
        if memory.subgroup.len() < design.subgroup {
            return;
        }
        let point = memory.run.step(design, &STANDARD, &std::mem::take(&mut memory.subgroup));
        let explain = || {
            let breaches = point.breaches.join(", and ");
            let now = rounded(value, 3);
            let usual = rounded(self.mean, 3);
            let is_sudden = design.kind == Kind::Individuals && point.level.excess() > 1.0;
            Explanation {
                message: format!("{number} {breaches}; it is {now}, against {usual} in the baseline"),
                source: match description.subject {
                    Subject::Piece => Source::Part,
                    Subject::Scanner => Source::Scanner,
                },
                at: *at,
                change: (description.unit == Some(MILLIMETRES)).then_some(value - self.mean),
                began: (!is_sudden).then(|| memory.change_point.onset(point.level.value)),
            }
        };
        // Urgency is one at the limit. Times the limit's width, it reads in sigmas as the other charts do.
        if findings.check(chart, point.urgency * design.width, design.width, explain) {
            *memory = NumberChartMemory::default();
        }
    }
}
