//! How much each place varies from piece to piece.
//!
//! Fifty parts give a place's own variance too roughly for the far tail, so it is shrunk towards what is usual. A place
//! that clearly varies more keeps its own, and is then judged as a t statistic.

use serde::{Deserialize, Serialize};

use crate::geometry::statistics::{median, robust_centre_and_sd};

/// A place's own variance takes over between these many standard errors above the usual.
const CLEARLY_MORE: (f64, f64) = (2.5, 4.5);
/// Likewise one probe's, above its place's.
const PROBE_CLEARLY_MORE: (f64, f64) = (1.5, 3.0);

/// The sum of a place's mean squared responses, and over how many scans.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub sum: f64,
    pub scans: f64,
}

impl Tally {
    /// One scan's, from the squared responses of some probes.
    pub fn of(squares: &[f32]) -> Self {
        let seen = squares.iter().filter(|squared| !squared.is_nan());
        let count = seen.clone().count() as f64;
        Self { sum: f64::from(seen.sum::<f32>()) / count.max(1.0), scans: count.min(1.0) }
    }

    pub fn with(self, other: Self) -> Self {
        Self { sum: self.sum + other.sum, scans: self.scans + other.scans }
    }

    pub fn without(self, other: Self) -> Self {
        Self { sum: self.sum - other.sum, scans: self.scans - other.scans }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Spread {
    variance: f32,
    /// Of the log of `variance`.
    uncertainty: f32,
}

impl Spread {
    /// Of one of a place's probes. Form that curves one way, or an edge, can make a single one vary far more.
    pub fn of_probe(self, tally: Tally) -> Self {
        let (own, error) =
            ((tally.sum / tally.scans.max(1.0) / f64::from(self.variance)).max(1.0).ln(), 2.0 / tally.scans.max(1.0));
        let trust = smooth_step(PROBE_CLEARLY_MORE, own / error.sqrt());
        Self {
            variance: self.variance * (trust * own).exp() as f32,
            uncertainty: self.uncertainty.max((trust * error) as f32),
        }
    }

    /// Whether a response is too ordinary to be a scan's largest, so that its surprise need not be worked out.
    #[inline]
    pub fn is_ordinary(&self, squared: f32) -> bool {
        squared.is_nan() || squared < 4.0 * self.variance
    }

    /// Half the square of the normal score with the same tail as a response whose square is `squared`.
    #[inline]
    pub fn surprise(&self, squared: f64) -> f64 {
        let freedom = 2.0 / f64::from(self.uncertainty).max(1e-6);
        0.5 * freedom * (squared / f64::from(self.variance) / freedom).ln_1p()
    }
}

/// What all the places of one filter have in common.
pub struct Pool {
    usual: f64,
    /// The variance of one scan's mean square at one place, over its squared mean.
    sampling: f64,
    /// Of the log variance, between places.
    between: f64,
}

pub fn smooth_step((from, to): (f64, f64), at: f64) -> f64 {
    let along = ((at - from) / (to - from)).clamp(0.0, 1.0);
    along * along * (3.0 - 2.0 * along)
}

impl Pool {
    /// `squares` holds each place's sum of squared mean squares.
    pub fn new(tallies: &[Tally], squares: &[f64]) -> Self {
        let known = || tallies.iter().zip(squares).filter(|(tally, _)| tally.scans >= 5.0 && tally.sum > 0.0);
        let relative = known().map(|(tally, squares)| {
            (squares * tally.scans / tally.sum.powi(2) - 1.0) * tally.scans / (tally.scans - 1.0)
        });
        let sampling = (relative.sum::<f64>() / known().count().max(1) as f64).max(0.1);
        let (centre, sd) =
            robust_centre_and_sd(&known().map(|(tally, _)| (tally.sum / tally.scans).ln()).collect::<Vec<_>>());
        let error = sampling / median(&mut known().map(|(tally, _)| tally.scans).collect::<Vec<_>>()).max(1.0);
        // Noise-free scans would otherwise leave nothing to divide by.
        Self { usual: (centre + error / 3.0).exp().max(0.25), sampling, between: (sd * sd - error).max(0.0) }
    }

    pub fn spread(&self, tally: Tally) -> Spread {
        if tally.scans < 1.0 {
            return Spread {
                variance: (self.usual * (2.0 * self.between.sqrt()).exp()) as f32,
                uncertainty: self.between as f32,
            };
        }
        let (own, error) = ((tally.sum / tally.scans / self.usual).max(0.25).ln(), self.sampling / tally.scans);
        let trust = (self.between / (self.between + error)).max(smooth_step(CLEARLY_MORE, own / error.sqrt()));
        Spread { variance: (self.usual * (trust * own).exp()) as f32, uncertainty: (trust * error) as f32 }
    }
}
