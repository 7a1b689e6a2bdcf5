//! The distribution of a good scan's largest log likelihood ratio: P(max ≤ x) = exp(−exp(−(x − location) / scale)).

use super::ramp::Ramp;
use crate::geometry::statistics::{median, quantile};
use crate::spc::quantiles::EULER;

/// Half the squared maximum of a smooth Gaussian field has a scale of 1.04; errors in its variances, and cells with
/// few points, add the rest. This is what keeps the rate over the simulated shapes and scan patterns.
const LEAST_SCALE: f64 = 1.3;
/// The fitted scale takes over between these many standard errors above that.
const CLEARLY_WIDER: Ramp = Ramp { from: 0.8, to: 2.5 };
/// For screening, the scale is at least about that of a smooth Gaussian field.
const LEAST_SCREENING_SCALE: f64 = 1.1;
/// From n maxima, the location's estimate has a variance of this many squared scales over n. It is π² / 6.
const LOCATION_VARIANCE: f64 = 1.64;
/// The same for the scale's estimate by L-moments.
const SCALE_VARIANCE: f64 = 0.8;
/// The quartiles lie this many scales apart.
const INTERQUARTILE_RANGE: f64 = 1.57;
/// The median lies this many scales above the location.
const MEDIAN: f64 = 0.37;

pub struct Gumbel {
    location: f64,
    scale: f64,
    /// The variance of the location's estimate, in squared scales.
    location_variance: f64,
    /// The variance of the scale's estimate, in squared scales.
    scale_variance: f64,
}

impl Gumbel {
    /// Fits by L-moments. The scale may only grow, since fifty maxima tell it too roughly to trust a small one.
    pub fn fit(maxima: &[f64]) -> Self {
        let count = maxima.len() as f64;
        let mut sorted = maxima.to_vec();
        sorted.sort_by(f64::total_cmp);
        let weighted = sorted.iter().enumerate().map(|(rank, x)| x * (2.0 * rank as f64 / (count - 1.0) - 1.0));
        let second_l_moment = weighted.sum::<f64>() / count;
        let excess = second_l_moment / 2f64.ln() - LEAST_SCALE;
        let scale_variance = SCALE_VARIANCE / count;
        let trust = CLEARLY_WIDER.at(excess / (LEAST_SCALE * scale_variance.sqrt()));
        let scale = LEAST_SCALE + trust * excess;
        Self {
            location: sorted.iter().sum::<f64>() / count - EULER * scale,
            scale,
            location_variance: LOCATION_VARIANCE / count,
            scale_variance: trust * scale_variance,
        }
    }

    /// What a new maximum exceeds with probability `tail`, averaged over the errors of the fit.
    pub fn prediction_limit(&self, tail: f64) -> f64 {
        let reduced = -(-(-tail).ln_1p()).ln();
        // The tail falls like exp(−x), so an error of variance v in the limit makes it exp(v / 2) times larger.
        let error_variance = self.location_variance + self.scale_variance * reduced * reduced;
        self.location + self.scale * (reduced + error_variance / 2.0)
    }
}

/// How far each maximum lies from the median towards the limit for `tail`; above one, it is an outlier. This limit
/// comes from the quartiles, so outliers cannot move it.
pub fn outlier_scores(maxima: &[f64], tail: f64) -> Vec<f64> {
    let mut reordered = maxima.to_vec();
    let middle = median(&mut reordered);
    let range = quantile(&mut reordered, 0.75) - quantile(&mut reordered, 0.25);
    let scale = (range / INTERQUARTILE_RANGE).max(LEAST_SCREENING_SCALE);
    let limit = scale * (-tail.ln() - MEDIAN);
    maxima.iter().map(|maximum| (maximum - middle) / limit).collect()
}
