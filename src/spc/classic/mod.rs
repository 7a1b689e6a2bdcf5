//! Individuals and moving range, X-bar with R or S, EWMA and CUSUM charts of any series of numbers.

mod constants;
mod rules;
mod run;
mod run_length;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use self::constants::{LARGEST_RANGE_SUBGROUP, Moments, c4, range_moments};
pub use self::rules::Rule;
pub use self::run::{Point, Run};
use crate::geometry::statistics::mean_and_sd;

/// The textbook's limit in sigmas, for all but a CUSUM.
const USUAL_WIDTH: f64 = 3.0;
/// The textbook's h and k, which suit a shift of one sigma.
const USUAL_CUSUM_WIDTH: f64 = 5.0;
const USUAL_SLACK: f64 = 0.5;
const USUAL_SMOOTHING: f64 = 0.2;
const USUAL_SUBGROUP: usize = 5;
const LARGEST_SUBGROUP: usize = 10_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[clap(rename_all = "snake_case")]
pub enum Kind {
    #[default]
    Individuals,
    XbarR,
    XbarS,
    Ewma,
    Cusum,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Design {
    pub kind: Kind,
    /// How many values in a row make one point.
    pub subgroup: usize,
    /// The limit in sigmas: L of an EWMA, h of a CUSUM.
    pub width: f64,
    /// λ of an EWMA.
    pub smoothing: f64,
    /// k of a CUSUM.
    pub slack: f64,
    pub rules: Vec<Rule>,
    /// Whether the moving range, R or S is charted too.
    pub with_spread: bool,
    /// Whether an EWMA's limits are at their full width from the start.
    pub settled: bool,
}

/// The frozen centre, and the standard deviation of single values.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Reference {
    pub centre: f64,
    pub sigma: f64,
}

fn range(values: &[f64]) -> f64 {
    values.iter().fold(f64::MIN, |max, value| max.max(*value))
        - values.iter().fold(f64::MAX, |min, value| min.min(*value))
}

impl Design {
    /// With the textbook's settings.
    pub fn new(kind: Kind) -> Self {
        Self {
            kind,
            subgroup: if matches!(kind, Kind::XbarR | Kind::XbarS) { USUAL_SUBGROUP } else { 1 },
            width: if kind == Kind::Cusum { USUAL_CUSUM_WIDTH } else { USUAL_WIDTH },
            smoothing: USUAL_SMOOTHING,
            slack: USUAL_SLACK,
            rules: Vec::new(),
            with_spread: true,
            settled: false,
        }
    }

    /// The textbook's settings, but for those given.
    pub fn tuned(
        kind: Kind,
        subgroup: Option<usize>,
        smoothing: Option<f64>,
        slack: Option<f64>,
        rules: Vec<Rule>,
    ) -> Self {
        let usual = Self::new(kind);
        Self {
            subgroup: subgroup.unwrap_or(usual.subgroup),
            smoothing: smoothing.unwrap_or(usual.smoothing),
            slack: slack.unwrap_or(usual.slack),
            rules,
            ..usual
        }
    }

    /// An error says what to change.
    pub fn checked(self) -> Result<Self, String> {
        let sizes = match self.kind {
            Kind::Individuals => 1..=1,
            Kind::XbarR => 2..=LARGEST_RANGE_SUBGROUP,
            Kind::XbarS => 2..=LARGEST_SUBGROUP,
            Kind::Ewma | Kind::Cusum => 1..=LARGEST_SUBGROUP,
        };
        if !sizes.contains(&self.subgroup) {
            return Err(format!("this kind of chart takes a subgroup from {} to {}", sizes.start(), sizes.end()));
        }
        if !(0.03..=1.0).contains(&self.smoothing) {
            return Err("lambda must be from 0.03 to 1".to_owned());
        }
        if !(0.1..=3.0).contains(&self.slack) {
            return Err("k must be from 0.1 to 3".to_owned());
        }
        if !(0.5..=100.0).contains(&self.width) {
            return Err("the limit must be from 0.5 to 100 sigmas".to_owned());
        }
        if matches!(self.kind, Kind::Ewma | Kind::Cusum) && !self.rules.is_empty() {
            return Err("run rules do not suit an EWMA or a CUSUM; leave them out".to_owned());
        }
        Ok(self)
    }

    /// The lower, centre and upper lines of the spread, in sigmas. None if it is not charted for a subgroup of `size`.
    fn spread_limits(&self, size: usize) -> Option<[f64; 3]> {
        let Moments { mean, sd } = match self.kind {
            _ if !self.with_spread => return None,
            Kind::Individuals => range_moments(2),
            Kind::XbarR if size > 1 => range_moments(size),
            Kind::XbarS if size > 1 => Moments { mean: c4(size), sd: (1.0 - c4(size).powi(2)).sqrt() },
            _ => return None,
        };
        Some([(mean - self.width * sd).max(0.0), mean, mean + self.width * sd])
    }

    /// The short-term sigma: from the moving range, or from the ranges or standard deviations within subgroups.
    pub fn reference(&self, values: &[f64]) -> Result<Reference, String> {
        let from_range = |group: &[f64]| range(group) / range_moments(group.len()).mean;
        let from_sd = |group: &[f64]| {
            let (_, sd) = mean_and_sd(group);
            sd / c4(group.len())
        };
        let subgroups = || values.chunks(self.subgroup).filter(|group| group.len() > 1);
        let sigmas: Vec<f64> = if self.subgroup == 1 {
            values.windows(2).map(from_range).collect()
        } else if self.kind != Kind::XbarS && self.subgroup <= LARGEST_RANGE_SUBGROUP {
            subgroups().map(from_range).collect()
        } else {
            subgroups().map(from_sd).collect()
        };
        if sigmas.is_empty() {
            return Err(format!("{} values are too few to set limits; choose more", values.len()));
        }
        let (centre, _) = mean_and_sd(values);
        let (sigma, _) = mean_and_sd(&sigmas);
        if sigma > 0.0 && sigma.is_finite() {
            Ok(Reference { centre, sigma })
        } else {
            Err("the values do not vary, so no limits can be set; choose others, or record more digits".to_owned())
        }
    }

    /// One point for each subgroup; the last may be short.
    pub fn plot(&self, reference: &Reference, values: &[f64]) -> Vec<Point> {
        let mut run = Run::default();
        values.chunks(self.subgroup).map(|group| run.step(self, reference, group)).collect()
    }
}
