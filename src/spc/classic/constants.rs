//! The mean and spread of a normal sample's range and standard deviation, for any sample size.

use statrs::function::gamma::ln_gamma;

use crate::spc::quantiles::{normal_density, normal_tail, quadrature};

/// The mean of the standard deviation. The gamma functions overflow from a size of 344, so their logs are used.
pub fn c4(size: usize) -> f64 {
    let size = size as f64;
    (2.0 / (size - 1.0)).sqrt() * (ln_gamma(size / 2.0) - ln_gamma((size - 1.0) / 2.0)).exp()
}

/// The probability that the range exceeds `range`.
pub fn range_tail(range: f64, size: usize) -> f64 {
    let lowest_at = |low: f64| {
        let (above, within) = (normal_tail(low), normal_tail(low) - normal_tail(low + range));
        size as f64 * normal_density(low) * (above.powi(size as i32 - 1) - within.powi(size as i32 - 1))
    };
    // The trapezoid rule is all but exact for a smooth bell.
    (-60..=40).map(|step| 0.2 * lowest_at(0.2 * f64::from(step))).sum()
}

/// The range's mean and standard deviation: d2 and d3.
pub fn range_moments(size: usize) -> (f64, f64) {
    static KNOWN: [std::sync::OnceLock<(f64, f64)>; 26] = [const { std::sync::OnceLock::new() }; 26];
    let integrate = || {
        let tails =
            quadrature(48, 0.0, 13.0).into_iter().map(|(range, weight)| (range, weight * range_tail(range, size)));
        let (mean, square) =
            tails.fold((0.0, 0.0), |(mean, square), (range, tail)| (mean + tail, square + 2.0 * range * tail));
        (mean, f64::sqrt(square - mean * mean))
    };
    KNOWN.get(size).map_or_else(integrate, |known| *known.get_or_init(integrate))
}
