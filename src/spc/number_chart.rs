//! Alarms from a classical chart of one stored number: a region's, or any that the user names.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::classic::{Design, Kind, Reference, Run};
use super::drift::Dater;
use super::quantiles::{self, EULER};
use super::signal::{Account, Findings, Source};
use crate::geometry::Vec3;
use crate::geometry::statistics::{mean_and_sd, rounded};

/// What the config asks for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NumberChartSettings {
    pub chart: String,
    pub number: String,
    pub design: Design,
    /// The middle of its region.
    pub at: Option<Vec3>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NumberChartMemory {
    subgroup: Vec<f64>,
    run: Run,
    dater: Dater,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NumberChart {
    /// Its design is widened to keep its share of the budget.
    settings: NumberChartSettings,
    mean: f64,
    sd: f64,
}

impl NumberChart {
    /// An error says why the baseline cannot support this chart.
    pub fn learn(
        settings: &NumberChartSettings,
        numbers: &[BTreeMap<String, f64>],
        false_alarms: f64,
    ) -> Result<Self, String> {
        let values: Vec<f64> = numbers.iter().filter_map(|numbers| numbers.get(&settings.number).copied()).collect();
        let ((mean, sd), NumberChartSettings { chart, number, .. }) = (mean_and_sd(&values), settings);
        if 2 * values.len() < numbers.len() {
            return Err(format!(
                "chart {chart} is off, since only {} of the baseline's scans have {number}",
                values.len()
            ));
        }
        if sd <= 1e-12 * mean.abs() {
            return Err(format!("chart {chart} is off, since {number} is the same in all the baseline's scans"));
        }
        Ok(Self {
            settings: NumberChartSettings {
                design: settings.design.for_false_alarms(false_alarms, values.len()),
                ..settings.clone()
            },
            mean,
            sd,
        })
    }

    /// A value in standard deviations of a normal. Extremes and shares have one long tail, which is taken as Gumbel's.
    fn score(&self, value: f64) -> f64 {
        let long_side = match self.settings.number.rsplit('.').next() {
            Some("min_mm" | "coverage" | "points") => -1.0,
            Some("mean_mm" | "noise_sd_mm") => 0.0,
            _ => 1.0,
        };
        let score = (value - self.mean) / self.sd;
        let reduced = long_side * score * std::f64::consts::PI / 6f64.sqrt() + EULER;
        // Past where the tail probability underflows, its logarithm stands in.
        let pulled_in =
            if reduced < 500.0 { quantiles::normal(-(-(-reduced).exp()).exp_m1()) } else { (2.0 * reduced).sqrt() };
        if long_side * score > 1.0 { long_side * pulled_in } else { score }
    }

    /// Whether one scan alone can make it signal.
    pub fn is_immediate(&self) -> bool {
        self.settings.design.kind == Kind::Individuals
    }

    pub fn judge(
        &self,
        numbers: &BTreeMap<String, f64>,
        scan_id: i64,
        memory: &mut NumberChartMemory,
        findings: &mut Findings,
    ) {
        let NumberChartSettings { chart, number, design, at } = &self.settings;
        let Some(&value) = numbers.get(number) else { return };
        memory.dater.feed(self.score(value), scan_id);
        memory.subgroup.push(self.score(value));
        if memory.subgroup.len() < design.subgroup {
            return;
        }
        let point =
            memory.run.step(design, &Reference { centre: 0.0, sigma: 1.0 }, &std::mem::take(&mut memory.subgroup));
        let account = || {
            let (now, usual) = (rounded(value, 3), rounded(self.mean, 3));
            Account {
                source: if ["noise_sd_mm", "points", "coverage", "off_surface_share"]
                    .iter()
                    .any(|name| number.ends_with(name))
                {
                    Source::Scanner
                } else {
                    Source::Part
                },
                change: number.ends_with("_mm").then_some(value - self.mean),
                began: (!self.is_immediate() || point.level.excess() <= 1.0)
                    .then(|| memory.dater.onset(point.level.value)),
                at: *at,
                message: format!(
                    "{number} {}; it is {now}, against {usual} in the baseline",
                    point.breaches.join(", and ")
                ),
            }
        };
        if findings.check(chart, point.urgency * design.width, design.width, account) {
            *memory = NumberChartMemory::default();
        }
    }
}
