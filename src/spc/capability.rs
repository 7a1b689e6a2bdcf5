//! Capability and performance indices, each with a 95% interval.

use rand::{RngExt, SeedableRng};
use serde::Serialize;

use super::classic::{Design, Kind};
use super::quantiles::{self, chi_squared, positive_root};
use crate::geometry::statistics::{mean_and_sd, quantile};

const LEAST_VALUES: usize = 5;
const RESAMPLES: usize = 400;
/// A longer history is resampled at this size, to bound the time, and the scatter is scaled down to match.
const LARGEST_RESAMPLE: usize = 500;
/// A 95% interval leaves this much out on each side.
const INTERVAL_TAIL: f64 = 0.025;
/// Ranges tell less than a standard deviation does. Moving ranges keep this share of its degrees of freedom.
const MOVING_RANGE_EFFICIENCY: f64 = 0.62;
/// The ranges of subgroups keep about this share.
const RANGE_EFFICIENCY: f64 = 0.9;
/// The percentile that stands where three sigmas would in a normal distribution.
const UPPER_TAIL: f64 = 0.00135;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, schemars::JsonSchema)]
pub struct Index {
    pub value: f64,
    pub interval: [f64; 2],
}

/// (upper limit − median) / (99.865th percentile − median), from a fitted distribution that stops at zero.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, schemars::JsonSchema)]
pub struct PercentileIndex {
    #[serde(flatten)]
    pub index: Index,
    pub distribution: &'static str,
    pub median: f64,
    pub upper_percentile: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, schemars::JsonSchema)]
pub struct Capability {
    pub count: usize,
    pub mean: f64,
    pub sd_within: f64,
    pub sd_overall: f64,
    pub lower_limit: Option<f64>,
    pub upper_limit: Option<f64>,
    pub outside_limits: usize,
    pub cp: Option<Index>,
    pub cpk: Index,
    pub pp: Option<Index>,
    pub ppk: Index,
    /// For positive values with an upper limit only.
    pub percentile: Option<PercentileIndex>,
}

/// `values` are in the order made. The short-term sigma comes from ranges of `subgroup`, or the moving range for one.
pub fn capability(
    values: &[f64],
    subgroup: usize,
    lower: Option<f64>,
    upper: Option<f64>,
) -> Result<Capability, String> {
    if lower.is_none() && upper.is_none()
        || lower.zip(upper).is_some_and(|(lower, upper)| lower >= upper)
        || lower.iter().chain(&upper).any(|limit| !limit.is_finite())
    {
        return Err("capability needs a lower limit, an upper limit, or both in that order".to_owned());
    }
    if values.len() < LEAST_VALUES {
        return Err(format!("capability needs at least {LEAST_VALUES} values, and there are {}", values.len()));
    }
    let design = Design { subgroup, ..Design::new(Kind::Ewma) }.checked()?;
    let (mean, sd_overall) = mean_and_sd(values);
    let sd_within = design.reference(values)?.sigma;
    let count = values.len() as f64;
    let within_freedom = if subgroup == 1 {
        MOVING_RANGE_EFFICIENCY * (count - 1.0)
    } else {
        RANGE_EFFICIENCY * (count - (count / subgroup as f64).ceil())
    };
    let potential = |sd: f64, freedom: f64| {
        let value = (upper? - lower?) / (6.0 * sd);
        Some(Index {
            value,
            interval: [1.0 - INTERVAL_TAIL, INTERVAL_TAIL]
                .map(|tail| value * (chi_squared(tail, freedom) / freedom).sqrt()),
        })
    };
    let margin = upper.map_or(f64::MAX, |upper| upper - mean).min(lower.map_or(f64::MAX, |lower| mean - lower));
    // The interval is Bissell's (1990).
    let actual = |sd: f64, freedom: f64| {
        let value = margin / (3.0 * sd);
        let error = quantiles::normal(INTERVAL_TAIL) * (1.0 / (9.0 * count) + value * value / (2.0 * freedom)).sqrt();
        Index { value, interval: [value - error, value + error] }
    };
    let bounded = lower.is_none() && values.iter().all(|value| *value >= 0.0);
    Ok(Capability {
        count: values.len(),
        mean,
        sd_within,
        sd_overall,
        lower_limit: lower,
        upper_limit: upper,
        outside_limits: values
            .iter()
            .filter(|value| lower.is_some_and(|lower| **value < lower) || upper.is_some_and(|upper| **value > upper))
            .count(),
        cp: potential(sd_within, within_freedom),
        cpk: actual(sd_within, within_freedom),
        pp: potential(sd_overall, count - 1.0),
        ppk: actual(sd_overall, count - 1.0),
        percentile: upper.filter(|_| bounded).map(|upper| percentile_index(values, upper)),
    })
}

/// A distribution that stops at zero, fitted to the logs of some values.
struct PositiveFit {
    distribution: &'static str,
    median: f64,
    upper_percentile: f64,
    /// The mean log likelihood of the logs.
    log_likelihood: f64,
}

impl PositiveFit {
    fn lognormal(logs: &[f64]) -> Self {
        let (mean, sd) = mean_and_sd(logs);
        let count = logs.len() as f64;
        Self {
            distribution: "lognormal",
            median: mean.exp(),
            upper_percentile: (mean + quantiles::normal(UPPER_TAIL) * sd).exp(),
            log_likelihood: -(sd * (std::f64::consts::TAU * (count - 1.0) / count).sqrt()).ln() - 0.5,
        }
    }

    /// By maximum likelihood.
    fn weibull(logs: &[f64]) -> Self {
        let (mean, _) = mean_and_sd(logs);
        // Powers are taken relative to the largest value, so that they cannot overflow.
        let top = logs.iter().copied().fold(f64::MIN, f64::max);
        let power = |log: f64, shape: f64| (shape * (log - top)).exp();
        let shape = positive_root(|shape| {
            let mut sum = 0.0;
            let mut weighted = 0.0;
            for &log in logs {
                let power = power(log, shape);
                sum += power;
                weighted += power * log;
            }
            weighted / sum - mean < 1.0 / shape
        });
        let mean_power = logs.iter().map(|&log| power(log, shape)).sum::<f64>() / logs.len() as f64;
        let log_scale = top + mean_power.ln() / shape;
        let percentile = |tail: f64| (log_scale + (-tail.ln()).ln() / shape).exp();
        Self {
            distribution: "weibull",
            median: percentile(0.5),
            upper_percentile: percentile(UPPER_TAIL),
            log_likelihood: shape.ln() + shape * (mean - log_scale) - 1.0,
        }
    }

    fn likelier(logs: &[f64]) -> Self {
        let weibull = Self::weibull(logs);
        let lognormal = Self::lognormal(logs);
        if weibull.log_likelihood > lognormal.log_likelihood { weibull } else { lognormal }
    }

    fn index(&self, upper_limit: f64) -> f64 {
        (upper_limit - self.median) / (self.upper_percentile - self.median).max(f64::MIN_POSITIVE)
    }
}

/// The interval is by a seeded bootstrap, which also takes in the choice of distribution.
fn percentile_index(values: &[f64], upper: f64) -> PercentileIndex {
    // A zero has no log, so it counts as half the least positive value.
    let least = values.iter().copied().filter(|value| *value > 0.0).fold(f64::MAX, f64::min) / 2.0;
    let logs: Vec<f64> = values.iter().map(|value| value.max(least).ln()).collect();
    let fit = PositiveFit::likelier(&logs);
    let value = fit.index(upper);

    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    let draws = logs.len().min(LARGEST_RESAMPLE);
    let mut resample = || Vec::from_iter((0..draws).map(|_| logs[rng.random_range(0..logs.len())]));
    let mut resampled: Vec<f64> = (0..RESAMPLES).map(|_| PositiveFit::likelier(&resample()).index(upper)).collect();
    let narrowing = (draws as f64 / logs.len() as f64).sqrt();
    let interval =
        [INTERVAL_TAIL, 1.0 - INTERVAL_TAIL].map(|share| value + narrowing * (quantile(&mut resampled, share) - value));
    PercentileIndex {
        index: Index { value, interval },
        distribution: fit.distribution,
        median: fit.median,
        upper_percentile: fit.upper_percentile,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::{normal, seeded};

    #[test]
    fn intervals_hold_the_true_indices_nineteen_times_in_twenty() {
        for subgroup in [1, 5] {
            let mut rng = seeded(1);
            let mut held = [0; 4];
            for _ in 0..1000 {
                let values: Vec<f64> = (0..60).map(|_| 1.0 + normal(&mut rng)).collect();
                let found = capability(&values, subgroup, Some(-5.0), Some(5.0)).unwrap();
                let cases = [(found.cp.unwrap(), 5.0), (found.cpk, 4.0), (found.pp.unwrap(), 5.0), (found.ppk, 4.0)];
                held.iter_mut().zip(cases).for_each(|(held, (index, margin))| {
                    *held += i32::from((index.interval[0]..index.interval[1]).contains(&(margin / 3.0)))
                });
            }
            assert!(held.iter().all(|held| (925..975).contains(held)), "{held:?}");
        }
    }

    #[test]
    fn a_drifting_process_is_more_capable_than_it_performs() {
        let mut rng = seeded(2);
        let values: Vec<f64> = (0..200).map(|index| 0.02 * f64::from(index) + 0.3 * normal(&mut rng)).collect();
        let found = capability(&values, 1, Some(-3.0), Some(7.0)).unwrap();
        assert!(found.cpk.value > 3.0 * found.ppk.value && found.percentile.is_none());
    }

    #[test]
    fn the_percentile_index_follows_a_long_tail_that_ppk_misses() {
        let mut rng = seeded(3);
        let lognormal: Vec<f64> = (0..4000).map(|_| (0.5 * normal(&mut rng)).exp()).collect();
        let rayleigh: Vec<f64> = (0..4000).map(|_| normal(&mut rng).hypot(normal(&mut rng))).collect();
        for (values, name, median, percentile) in
            [(lognormal, "lognormal", 1.0, 1.5f64.exp()), (rayleigh, "weibull", 1.1774, 3.6353)]
        {
            let found = capability(&values, 1, None, Some(5.0)).unwrap();
            let PercentileIndex { index, distribution, .. } = found.percentile.unwrap();
            let truth = (5.0 - median) / (percentile - median);
            assert!(
                distribution == name && (index.value / truth - 1.0).abs() < 0.05 && found.ppk.value > 1.15 * truth,
                "{found:?}"
            );
            assert!(
                index.interval[0] < index.value
                    && index.value < index.interval[1]
                    && index.interval[1] < 1.1 * index.value
            );
        }
    }

    #[test]
    fn constant_values_or_missing_limits_give_a_message() {
        assert!(capability(&[1.0; 20], 1, None, Some(2.0)).unwrap_err().contains("do not vary"));
        assert!(capability(&[1.0, 2.0, 3.0, 1.0, 2.0], 1, None, None).unwrap_err().contains("limit"));
    }
}
