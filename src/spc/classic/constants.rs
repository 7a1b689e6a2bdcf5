//! The mean and spread of a normal sample's range and standard deviation, for any sample size.

use std::sync::OnceLock;

use statrs::function::gamma::ln_gamma;

use crate::spc::quantiles::{normal_density, normal_tail, quadrature};

/// The tables of d2 and d3 end at this size. Beyond it, a range wastes too much of what a subgroup tells.
pub const LARGEST_RANGE_SUBGROUP: usize = 25;
/// In sigmas. No such subgroup has a wider range with a probability that counts.
const WIDEST_RANGE: f64 = 13.0;
const RANGE_NODES: usize = 48;
/// In sigmas. The sample's lowest value is integrated over in these steps, from −12 to 8.
const LOWEST_VALUE_STEP: f64 = 0.2;

/// The mean and the standard deviation of a statistic, in sigmas.
#[derive(Clone, Copy)]
pub struct Moments {
    pub mean: f64,
    pub sd: f64,
}

/// The mean of the standard deviation. The gamma functions overflow from a size of 344, so their logs are used.
pub fn c4(size: usize) -> f64 {
    let size = size as f64;
    (2.0 / (size - 1.0)).sqrt() * (ln_gamma(size / 2.0) - ln_gamma((size - 1.0) / 2.0)).exp()
}

/// The probability that the range exceeds `range`.
pub fn range_tail(range: f64, size: usize) -> f64 {
    let lowest_at = |low: f64| {
        let above = normal_tail(low);
        let within = above - normal_tail(low + range);
        size as f64 * normal_density(low) * (above.powi(size as i32 - 1) - within.powi(size as i32 - 1))
    };
    // The trapezoid rule is all but exact for a smooth bell.
    (-60..=40).map(|step| LOWEST_VALUE_STEP * lowest_at(LOWEST_VALUE_STEP * f64::from(step))).sum()
}

/// The range's mean and standard deviation: d2 and d3.
pub fn range_moments(size: usize) -> Moments {
    static KNOWN: [OnceLock<Moments>; LARGEST_RANGE_SUBGROUP + 1] = [const { OnceLock::new() }; _];
    let integrate = || {
        let mut mean = 0.0;
        let mut mean_square = 0.0;
        for node in quadrature(RANGE_NODES, 0.0, WIDEST_RANGE) {
            let tail = node.weight * range_tail(node.at, size);
            mean += tail;
            mean_square += 2.0 * node.at * tail;
        }
        Moments { mean, sd: f64::sqrt(mean_square - mean * mean) }
    };
    KNOWN.get(size).map_or_else(integrate, |known| *known.get_or_init(integrate))
}
