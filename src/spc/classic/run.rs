//! A classical chart in use: each subgroup becomes a point, with its limits and any breaches.
//!
//! With z a subgroup's mean in standard errors, a CUSUM keeps S ← max(0, S ± z − k) for each side. An EWMA keeps
//! E ← E + λ (x − E) of the mean x, and its variance, which grows from zero to λ / (2 − λ) times that of x.

use serde::{Deserialize, Serialize};

use super::{Design, Kind, Reference, range};
use crate::geometry::statistics::mean_and_sd;

/// The urgency of a point that is within its upper limits, but breaks a run rule or varies too little.
const LEAST_BREACH_URGENCY: f64 = 1.001;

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
    /// For a CUSUM it is the larger sum, in sigmas, and negative if that is the lower one.
    pub level: Track,
    pub spread: Option<Track>,
    pub breaches: Vec<String>,
    /// How near the point is to a signal. It is above one exactly if there is a breach.
    #[serde(skip)]
    pub urgency: f64,
}

/// What a chart remembers between points.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Run {
    /// The latest points in sigmas, oldest first.
    scores: Vec<f64>,
    /// An EWMA and its variance in sigmas, or a CUSUM's upper and lower sums.
    state: [f64; 2],
}

impl Track {
    fn symmetric(value: f64, centre: f64, half_width: f64) -> Self {
        Self { value, lower: centre - half_width, centre, upper: centre + half_width }
    }

    /// How far it is from the centre towards a limit; beyond one it is outside.
    pub fn excess(&self) -> f64 {
        let limit = if self.value >= self.centre { self.upper } else { self.lower };
        (self.value - self.centre) / (limit - self.centre)
    }

    /// The words for the side on which it is outside, if it is.
    fn breach(&self, below: &str, above: &str) -> Option<String> {
        (self.excess() > 1.0).then(|| if self.value > self.centre { above } else { below }.to_owned())
    }
}

impl Run {
    pub fn step(&mut self, design: &Design, reference: &Reference, group: &[f64]) -> Point {
        let Reference { centre, sigma } = *reference;
        let (mean, sd) = mean_and_sd(group);
        let standard_error = sigma / (group.len() as f64).sqrt();
        let score = (mean - centre) / standard_error;
        let level = match design.kind {
            Kind::Ewma => self.step_ewma(design, reference, mean, group.len()),
            Kind::Cusum => self.step_cusum(design, score),
            Kind::Individuals | Kind::XbarR | Kind::XbarS => {
                Track::symmetric(mean, centre, design.width * standard_error)
            }
        };
        let scatter = match design.kind {
            Kind::Individuals => self.scores.last().map(|before| (score - before).abs() * sigma),
            Kind::XbarR => Some(range(group)),
            _ => Some(sd),
        };
        let lines = design.spread_limits(group.len()).map(|lines| lines.map(|line| line * sigma));
        let spread = scatter.zip(lines).map(|(value, [lower, centre, upper])| Track { value, lower, centre, upper });
        self.remember(design, score);

        let mut breaches = Vec::from_iter(level.breach("is below its lower limit", "is above its upper limit"));
        breaches.extend(spread.and_then(|spread| spread.breach("varies less than usual", "varies more than usual")));
        breaches.extend(design.rules.iter().filter_map(|rule| rule.pattern(design.width).breach(&self.scores)));
        let spread_excess = spread.filter(|spread| spread.value > spread.centre).map_or(0.0, |spread| spread.excess());
        let excess = level.excess().max(spread_excess);
        let urgency = if breaches.is_empty() { excess } else { excess.max(LEAST_BREACH_URGENCY) };
        Point { level, spread, breaches, urgency }
    }

    fn step_ewma(&mut self, design: &Design, reference: &Reference, mean: f64, size: usize) -> Track {
        let Reference { centre, sigma } = *reference;
        let lambda = design.smoothing;
        let [average, variance] = &mut self.state;
        *average += lambda * ((mean - centre) / sigma - *average);
        *variance = (1.0 - lambda).powi(2) * *variance + lambda * lambda / size as f64;
        let limit_variance = if design.settled { lambda / (2.0 - lambda) / size as f64 } else { *variance };
        let sd = sigma * limit_variance.sqrt();
        Track::symmetric(centre + sigma * *average, centre, design.width * sd)
    }

    fn step_cusum(&mut self, design: &Design, score: f64) -> Track {
        let [upper, lower] = &mut self.state;
        *upper = (*upper + score - design.slack).max(0.0);
        *lower = (*lower - score - design.slack).max(0.0);
        Track::symmetric(if *upper >= *lower { *upper } else { -*lower }, 0.0, design.width)
    }

    /// Keeps as many scores as the longest rule looks at, and at least one for the moving range.
    fn remember(&mut self, design: &Design, score: f64) {
        let longest = design.rules.iter().map(|rule| rule.pattern(design.width).among).max().unwrap_or(1);
        self.scores.drain(..(self.scores.len() + 1).saturating_sub(longest));
        self.scores.push(score);
    }
}
