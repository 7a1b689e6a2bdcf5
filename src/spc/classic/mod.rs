//! Individuals and moving range, X-bar with R or S, EWMA and CUSUM charts of any series of numbers.

mod constants;
mod rules;
mod run_length;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use self::constants::{c4, range_moments};
pub use self::rules::Rule;
use crate::geometry::statistics::mean_and_sd;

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

/// One statistic with its lines.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Track {
    pub value: f64,
    pub lower: f64,
    pub centre: f64,
    pub upper: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Point {
    /// Of a CUSUM, the larger sum, negative for the lower one, in sigmas.
    pub level: Track,
    pub spread: Option<Track>,
    pub breaches: Vec<String>,
    /// Beyond one exactly if there is a breach.
    #[serde(skip)]
    pub urgency: f64,
}

/// What a chart remembers between points.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Run {
    /// The latest points in sigmas, oldest first.
    scores: Vec<f64>,
    /// An EWMA and its variance in sigmas, or a CUSUM's upper and lower sums.
    sums: (f64, f64),
}

fn range(values: &[f64]) -> f64 {
    values.iter().fold(f64::MIN, |max, value| max.max(*value))
        - values.iter().fold(f64::MAX, |min, value| min.min(*value))
}

impl Design {
    /// With the textbook's settings.
    pub fn new(kind: Kind) -> Self {
        let subgroup = if matches!(kind, Kind::XbarR | Kind::XbarS) { 5 } else { 1 };
        let width = if kind == Kind::Cusum { 5.0 } else { 3.0 };
        Self { kind, subgroup, width, smoothing: 0.2, slack: 0.5, rules: Vec::new(), with_spread: true, settled: false }
    }

    /// The textbook's settings, but for those given.
    pub fn tuned(
        kind: Kind,
        subgroup: Option<usize>,
        (smoothing, slack): (Option<f64>, Option<f64>),
        rules: Vec<Rule>,
    ) -> Self {
        let usual = Self::new(kind);
        let (subgroup, smoothing, slack) =
            (subgroup.unwrap_or(usual.subgroup), smoothing.unwrap_or(usual.smoothing), slack.unwrap_or(usual.slack));
        Self { subgroup, smoothing, slack, rules, ..usual }
    }

    /// An error says what to change.
    pub fn checked(self) -> Result<Self, String> {
        let (sizes, with_memory) = match self.kind {
            Kind::Individuals => (1..=1, false),
            Kind::XbarR => (2..=25, false),
            Kind::XbarS => (2..=10_000, false),
            Kind::Ewma | Kind::Cusum => (1..=10_000, true),
        };
        let faults = [
            (
                !sizes.contains(&self.subgroup),
                format!("this kind of chart takes a subgroup from {} to {}", sizes.start(), sizes.end()),
            ),
            (!(0.03..=1.0).contains(&self.smoothing), "lambda must be from 0.03 to 1".to_owned()),
            (!(0.1..=3.0).contains(&self.slack), "k must be from 0.1 to 3".to_owned()),
            (!(0.5..=100.0).contains(&self.width), "the limit must be from 0.5 to 100 sigmas".to_owned()),
            (
                with_memory && !self.rules.is_empty(),
                "run rules do not suit an EWMA or a CUSUM; leave them out".to_owned(),
            ),
        ];
        faults.into_iter().find(|(faulty, _)| *faulty).map_or(Ok(self), |(_, fault)| Err(fault))
    }

    /// The lower, centre and upper lines of the spread, in sigmas. A subgroup of one has none.
    fn spread_limits(&self, size: usize) -> Option<[f64; 3]> {
        let (mean, sd) = match self.kind {
            Kind::Individuals => range_moments(2),
            Kind::XbarR if size > 1 => range_moments(size),
            Kind::XbarS if size > 1 => (c4(size), (1.0 - c4(size).powi(2)).sqrt()),
            _ => return None,
        };
        Some([(mean - self.width * sd).max(0.0), mean, mean + self.width * sd])
    }

    /// The short-term sigma: from the moving range, or from the ranges or standard deviations within subgroups.
    pub fn reference(&self, values: &[f64]) -> Result<Reference, String> {
        let sigmas: Vec<f64> = if self.subgroup == 1 {
            values.windows(2).map(|pair| range(pair) / range_moments(2).0).collect()
        } else {
            let by_range = self.kind != Kind::XbarS && self.subgroup <= 25;
            let sigma = |group: &[f64]| {
                if by_range {
                    range(group) / range_moments(group.len()).0
                } else {
                    mean_and_sd(group).1 / c4(group.len())
                }
            };
            values.chunks(self.subgroup).filter(|group| group.len() > 1).map(sigma).collect()
        };
        let reference = Reference { centre: mean_and_sd(values).0, sigma: mean_and_sd(&sigmas).0 };
        match reference {
            _ if sigmas.is_empty() => Err(format!("{} values are too few to set limits; choose more", values.len())),
            found if found.sigma > 0.0 && found.sigma.is_finite() => Ok(found),
            _ => {
                Err("the values do not vary, so no limits can be set; choose others, or record more digits".to_owned())
            }
        }
    }

    /// One point for each subgroup; the last may be short.
    pub fn plot(&self, reference: &Reference, values: &[f64]) -> Vec<Point> {
        let mut run = Run::default();
        values.chunks(self.subgroup).map(|group| run.step(self, reference, group)).collect()
    }
}

impl Track {
    /// How far it is from the centre towards a limit; beyond one it is outside.
    pub fn excess(&self) -> f64 {
        (self.value - self.centre)
            / if self.value >= self.centre { self.upper - self.centre } else { self.lower - self.centre }
    }
}

impl Run {
    pub fn step(&mut self, design: &Design, reference: &Reference, group: &[f64]) -> Point {
        let Reference { centre, sigma } = *reference;
        let ((mean, sd), error, lambda) = (mean_and_sd(group), sigma / (group.len() as f64).sqrt(), design.smoothing);
        let (score, around) = ((mean - centre) / error, |value: f64, centre: f64, sd: f64| Track {
            value,
            lower: centre - design.width * sd,
            centre,
            upper: centre + design.width * sd,
        });
        let level = match design.kind {
            Kind::Ewma => {
                let (average, variance) = self.sums;
                self.sums = (
                    average + lambda * ((mean - centre) / sigma - average),
                    (1.0 - lambda).powi(2) * variance + lambda * lambda / group.len() as f64,
                );
                let variance = if design.settled { lambda / (2.0 - lambda) / group.len() as f64 } else { self.sums.1 };
                around(centre + sigma * self.sums.0, centre, sigma * variance.sqrt())
            }
            Kind::Cusum => {
                self.sums =
                    ((self.sums.0 + score - design.slack).max(0.0), (self.sums.1 - score - design.slack).max(0.0));
                around(if self.sums.0 >= self.sums.1 { self.sums.0 } else { -self.sums.1 }, 0.0, 1.0)
            }
            _ => around(mean, centre, error),
        };
        let scatter = match design.kind {
            Kind::Individuals => self.scores.last().map(|before| (score - before).abs() * sigma),
            Kind::XbarR => Some(range(group)),
            _ => Some(sd),
        };
        let lines = design
            .spread_limits(group.len())
            .filter(|_| design.with_spread)
            .map(|lines| lines.map(|line| line * sigma));
        let spread = scatter.zip(lines).map(|(value, [lower, centre, upper])| Track { value, lower, centre, upper });

        let longest = design.rules.iter().map(|rule| rule.pattern(design.width).among).max().unwrap_or(1);
        self.scores.drain(..(self.scores.len() + 1).saturating_sub(longest));
        self.scores.push(score);
        let outside = |track: &Track, words: [&str; 2]| {
            (track.excess() > 1.0).then(|| words[usize::from(track.value > track.centre)].to_owned())
        };
        let mut breaches = Vec::from_iter(outside(&level, ["is below its lower limit", "is above its upper limit"]));
        breaches
            .extend(spread.and_then(|spread| outside(&spread, ["varies less than usual", "varies more than usual"])));
        breaches.extend(design.rules.iter().filter_map(|rule| rule.pattern(design.width).breach(&self.scores)));
        let urgency = level
            .excess()
            .max(spread.filter(|spread| spread.value > spread.centre).map_or(0.0, |spread| spread.excess()));
        Point { level, spread, urgency: if breaches.is_empty() { urgency } else { urgency.max(1.001) }, breaches }
    }
}
