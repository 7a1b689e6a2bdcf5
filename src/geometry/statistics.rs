//! Summaries of plain numbers. Each is zero for an empty slice, unless it says otherwise.

/// A normal distribution's standard deviation over its median absolute deviation.
pub const SD_PER_MAD: f64 = 1.4826;

/// Reorders `values`.
pub fn quantile(values: &mut [f64], share: f64) -> f64 {
    if values.is_empty() {
        return 0.0;
    }
    let rank = ((values.len() - 1) as f64 * share).round() as usize;
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// Reorders `values`.
pub fn median(values: &mut [f64]) -> f64 {
    quantile(values, 0.5)
}

/// Of pairs of a value and its weight. None if there is no weight.
pub fn weighted_median(mut pairs: Vec<(f64, f64)>) -> Option<f64> {
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut to_middle = pairs.iter().map(|(_, weight)| weight).sum::<f64>() / 2.0;
    let passes_middle = |(_, weight): &(f64, f64)| {
        to_middle -= weight;
        to_middle < 0.0
    };
    pairs.into_iter().find(passes_middle).map(|(value, _)| value)
}

/// The median, and a standard deviation that outliers do not inflate.
pub fn robust_centre_and_sd(values: &[f64]) -> (f64, f64) {
    let mut values = values.to_vec();
    let centre = median(&mut values);
    values.iter_mut().for_each(|value| *value = (*value - centre).abs());
    (centre, SD_PER_MAD * median(&mut values))
}

/// Tukey's biweight: one for a residual of zero, falling smoothly to zero at `cutoff`.
#[inline]
pub fn biweight(residual: f64, cutoff: f64) -> f64 {
    (1.0 - (residual / cutoff).powi(2)).max(0.0).powi(2)
}

pub fn mean_and_sd(values: &[f64]) -> (f64, f64) {
    let mean = values.iter().sum::<f64>() / values.len().max(1) as f64;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    (mean, (squares / (values.len().max(2) - 1) as f64).sqrt())
}

/// Whether values with this standard deviation and mean are all the same, as far as their digits go.
pub fn is_rounding_error(sd: f64, mean: f64) -> bool {
    const LEAST_RELATIVE_SD: f64 = 1e-12;
    sd <= LEAST_RELATIVE_SD * mean.abs()
}

/// A number for a sentence: `digits` significant digits, and no exponent within the range of real lengths.
pub fn rounded(value: f64, digits: i32) -> String {
    if value == 0.0 || !value.is_finite() {
        return format!("{}", value.abs());
    }
    match value.abs().log10().floor() as i32 {
        magnitude @ -7..=9 => format!("{value:.*}", (digits - 1 - magnitude).max(0) as usize),
        _ => format!("{value:.*e}", digits as usize - 1),
    }
}
