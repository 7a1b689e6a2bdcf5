//! The distribution of a scan's largest surprise.

use super::spread::smooth_step;
use crate::spc::quantiles::EULER;

/// Half the squared maximum of a smooth Gaussian field has a scale of 1.04; errors in its variances, and cells with
/// few points, add the rest. This is what keeps the rate over the simulated shapes and scan patterns.
const LEAST_SCALE: f64 = 1.3;
/// The fitted scale takes over between these many standard errors above that.
const CLEARLY_WIDER: (f64, f64) = (0.8, 2.5);

pub struct Gumbel {
    location: f64,
    scale: f64,
    /// The variances of the estimates of the location and of the scale, over the squared scale.
    errors: (f64, f64),
}

impl Gumbel {
    /// By L-moments. The scale may only grow, since fifty maxima tell it too roughly to trust a small one.
    pub fn fit(maxima: &[f64]) -> Self {
        let (mut sorted, count) = (maxima.to_vec(), maxima.len() as f64);
        sorted.sort_by(f64::total_cmp);
        let spread: f64 =
            sorted.iter().enumerate().map(|(rank, x)| x * (2.0 * rank as f64 / (count - 1.0) - 1.0)).sum();
        let (excess, error) = (spread / count / 2f64.ln() - LEAST_SCALE, 0.8 / count);
        let trust = smooth_step(CLEARLY_WIDER, excess / (LEAST_SCALE * error.sqrt()));
        let scale = LEAST_SCALE + trust * excess;
        Self {
            location: sorted.iter().sum::<f64>() / count - EULER * scale,
            scale,
            errors: (1.64 / count, trust * error),
        }
    }

    /// What a new maximum exceeds with probability `tail`, averaged over the errors of the fit.
    pub fn limit(&self, tail: f64) -> f64 {
        let reduced = -(-(-tail).ln_1p()).ln();
        self.location + self.scale * (reduced + (self.errors.0 + self.errors.1 * reduced * reduced) / 2.0)
    }
}
