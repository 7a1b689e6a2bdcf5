//! How many pieces remain until a drifting number meets its limit.
//!
//! **Model.** The number stood at the baseline's mean. At an unknown piece it stepped, began to move at a steady rate,
//! or both. For one onset and one kind of change that is a linear regression with normal priors, and the expected value
//! at any later piece is normal. All onsets and kinds are weighed by their evidence, so a step is not taken for wear.
//!
//! **Interval.** The chance that the expected value has met the limit grows with the pieces to come. The forecast is
//! where it reaches a half, and its interval where it reaches 5% and 95%.
//!
//! **Assumptions.** Wear goes on at the same rate for each piece. Single pieces scatter about the expected value, so
//! the first ones fail earlier.
//!
//! **Shortcuts.** Pieces that resemble each other are taken as independent ones of their long-run variance. If no
//! model fits, as when the wear has slowed or quickened, the older half of the history is dropped until one does.

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use super::quantiles::normal_tail;
use super::signal::Forecast;
use crate::geometry::statistics::{mean_and_sd, median, robust_centre_and_sd};

/// A history holds this many pieces.
const MOST_PIECES: usize = 200;
/// Fewer values say too little of a rate.
const LEAST_VALUES: usize = 8;
/// Each end of a 90% interval, as a normal score.
const INTERVAL_SDS: f64 = 1.645;
/// The place that seems to wear fastest does so partly by chance: by up to this many standard deviations, where a few
/// others are as fast, and by none where it stands alone.
const SELECTION_BIAS: f64 = 1.2;
/// The map smooths a peak, and the watched place may lie beside it. So the true change can be larger by this share.
const UNSEEN_PEAK: f64 = 0.05;
/// The scatter is measured on this many of the latest pieces.
const SCATTER_PIECES: usize = 40;
/// A limit is stated to the nanometre.
const STEPS_PER_MM: f64 = 1e6;
/// No forecast reaches further.
const HORIZON: u32 = 100_000;
/// The prior probabilities of a step alone, of wear alone, and of both.
const STEP_PRIOR: f64 = 0.4;
const WEAR_PRIOR: f64 = 0.45;
const BOTH_PRIOR: f64 = 0.15;
/// The prior standard deviations of slow, usual and fast wear, in standard deviations a piece.
const RATE_SDS: [f64; 3] = [0.03, 0.15, 0.75];
/// That of a step is at least this many standard deviations.
const LEAST_STEP_SD: f64 = 2.0;
/// A lone value is left out if it leaps this many standard deviations of a difference.
const WILD: f64 = 4.5;
/// That standard deviation is taken as at least this.
const LEAST_DIFFERENCE_SD: f64 = 0.2;
/// A change that is younger than this many pieces is taken for a step.
const LEAST_WEAR_AGE: usize = 4;
/// A model does not fit if its χ² is this many standard deviations too high, or its rate so far off the latest one.
const MISFIT: f64 = 3.0;
/// A model with less than this share of the best one's weight has no say.
const LEAST_WEIGHT: f64 = 1e-5;

/// A number's latest changes from the baseline's mean, oldest first. NaN stands for a piece that lacked it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct History(Vec<f32>);

/// What a history is forecast against. Lengths are in the number's own unit.
pub struct Goal<'a> {
    pub number: &'a str,
    pub limit: f64,
    pub baseline_mean: f64,
    /// 1 for an upper limit, and −1 for a lower one.
    pub sign: f64,
    pub long_run_sd: f64,
    pub baseline_scans: usize,
    /// Whether the number was chosen as the one that seems nearest to its limit.
    pub is_worst_of_many: bool,
    /// Whether it is the peak of a local change, which the map smooths.
    pub is_local: bool,
}

/// One onset and kind of change. Its coefficients are the error of the baseline's mean, the step and the rate.
struct Posterior {
    log_weight: f64,
    /// The number of pieces from the onset to the latest, both included.
    age: f64,
    mean: Vector3<f64>,
    covariance: Matrix3<f64>,
    /// The squares that it leaves unexplained.
    chi_squared: f64,
}

impl History {
    pub fn push(&mut self, change: Option<f64>) {
        self.0.drain(..(self.0.len() + 1).saturating_sub(MOST_PIECES));
        self.0.push(change.map_or(f32::NAN, |change| change as f32));
    }

    pub fn changes(&self) -> impl DoubleEndedIterator<Item = f64> + ExactSizeIterator {
        self.0.iter().map(|change| f64::from(*change))
    }

    /// None unless the number is more likely than not to meet the limit.
    pub fn forecast(&self, goal: &Goal) -> Option<Forecast> {
        let scale = goal.sign * goal.long_run_sd;
        let scores = without_wild_values(self.changes().map(|change| change / scale).collect());
        let widening = latest_scatter(&scores).max(1.0);
        let scores = Vec::from_iter(scores.iter().map(|score| score / widening));
        let posteriors = fitting_posteriors(&scores, goal.baseline_scans)?;
        let target = (goal.limit - goal.baseline_mean) / (scale * widening);
        let bias = if goal.is_worst_of_many { SELECTION_BIAS } else { 0.0 };
        let unseen = if goal.is_local { UNSEEN_PEAK } else { 0.0 };
        let pieces_until = |target: f64, sds: f64| {
            first_piece_where(|pieces| chance_of_meeting(&posteriors, target, pieces) >= normal_tail(-sds))
        };
        Some(Forecast {
            number: goal.number.to_owned(),
            // A zone's width is a difference, with rounding error.
            limit_mm: (goal.limit * STEPS_PER_MM).round() / STEPS_PER_MM,
            pieces: pieces_until(target, bias / 2.0)?,
            at_least: pieces_until(target / (1.0 + unseen), -INTERVAL_SDS)?,
            at_most: pieces_until(target, INTERVAL_SDS + bias),
        })
    }
}

impl FromIterator<f64> for History {
    fn from_iter<I: IntoIterator<Item = f64>>(changes: I) -> Self {
        Self(changes.into_iter().map(|change| change as f32).collect())
    }
}

/// A piece with a fault of its own leaps away from the one before, and the next one leaps back.
fn without_wild_values(mut scores: Vec<f64>) -> Vec<f64> {
    let steps: Vec<f64> = scores.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let mut latest = Vec::from_iter(steps.iter().rev().take(LEAST_VALUES).copied().filter(|step| !step.is_nan()));
    let usual_step = median(&mut latest);
    // Pieces that resemble each other differ by much less than their long-run standard deviation.
    let (_, step_sd) = robust_centre_and_sd(&Vec::from_iter(steps.iter().copied().filter(|step| !step.is_nan())));
    let leap = |step: &f64| (step - usual_step) / (WILD * step_sd.max(LEAST_DIFFERENCE_SD));
    for (index, there) in steps.iter().map(leap).enumerate() {
        let comes_back = steps.get(index + 1).map(leap).is_none_or(|back| back * there.signum() < -0.5);
        if there.abs() > 1.0 && comes_back {
            scores[index + 1] = f64::NAN;
        }
    }
    scores
}

/// The standard deviation about a steady trend, from successive differences. Wear can bring more than the baseline had.
fn latest_scatter(scores: &[f64]) -> f64 {
    let steps = scores.windows(2).rev().map(|pair| pair[1] - pair[0]).filter(|step| !step.is_nan());
    let (_, step_sd) = mean_and_sd(&Vec::from_iter(steps.take(SCATTER_PIECES)));
    step_sd / 2f64.sqrt()
}

/// The likely models of as much of the history as keeps to one of them.
fn fitting_posteriors(scores: &[f64], baseline_scans: usize) -> Option<Vec<Posterior>> {
    let count = scores.iter().filter(|score| !score.is_nan()).count();
    if count < LEAST_VALUES {
        return None;
    }
    let of_latest_half = fitting_posteriors(&scores[scores.len() / 2..], baseline_scans);
    let of_all = posteriors(scores, baseline_scans);
    // The baseline's standard deviation has an error too, which all the scores share.
    let sd_of_chi_squared = count as f64 * (2.0 / count as f64 + 2.0 / baseline_scans as f64).sqrt();
    let fits = of_all.iter().any(|model| model.chi_squared < count as f64 + MISFIT * sd_of_chi_squared);
    let has_same_rate = |latest: &Vec<Posterior>| {
        let rate = |models: &[Posterior]| mean_over(models, |model| model.mean.z);
        let variance = mean_over(latest, |model| model.covariance.m33 + model.mean.z.powi(2)) - rate(latest).powi(2);
        // Where the latest half is taken for a step, the variance of its rate says nothing. A line's would be this.
        let of_a_line = 12.0 / (count as f64 / 2.0).powi(3);
        (rate(&of_all) - rate(latest)).powi(2) < MISFIT.powi(2) * variance.max(of_a_line)
    };
    if fits && of_latest_half.as_ref().is_none_or(has_same_rate) { Some(of_all) } else { of_latest_half }
}

fn mean_over(models: &[Posterior], quantity: impl Fn(&Posterior) -> f64) -> f64 {
    let weight = |model: &Posterior| model.log_weight.exp();
    models.iter().map(|model| weight(model) * quantity(model)).sum::<f64>() / models.iter().map(weight).sum::<f64>()
}

/// The likely models, with the likeliest at a weight of one.
fn posteriors(scores: &[f64], baseline_scans: usize) -> Vec<Posterior> {
    let known = || scores.iter().enumerate().filter(|(_, score)| !score.is_nan());
    let squares: f64 = known().map(|(_, score)| score * score).sum();
    let mean_sd = (baseline_scans as f64).sqrt().recip();
    let step_sd = known().map(|(_, score)| score.abs()).fold(LEAST_STEP_SD, f64::max);
    let each_rate = RATE_SDS.len() as f64;
    let mut kinds = vec![(STEP_PRIOR, Vector3::new(mean_sd, step_sd, 0.0))];
    for rate_sd in RATE_SDS {
        kinds.push((WEAR_PRIOR / each_rate, Vector3::new(mean_sd, 0.0, rate_sd)));
        kinds.push((BOTH_PRIOR / each_rate, Vector3::new(mean_sd, step_sd, rate_sd)));
    }

    let mut all = Vec::new();
    for onset in 0..scores.len() {
        let mut moments = Matrix3::zeros();
        let mut products = Vector3::zeros();
        for (piece, score) in known() {
            let terms = terms((piece + 1).saturating_sub(onset) as f64);
            moments += terms * terms.transpose();
            products += terms * *score;
        }
        let may_be_wear = scores.len() - onset >= LEAST_WEAR_AGE;
        for (prior, prior_sds) in kinds.iter().filter(|(_, sds)| may_be_wear || sds.z == 0.0) {
            let scaling = Matrix3::from_diagonal(prior_sds);
            let Some(factor) = (Matrix3::identity() + scaling * moments * scaling).cholesky() else { continue };
            let covariance = scaling * factor.inverse() * scaling;
            let mean = covariance * products;
            let chi_squared = squares - mean.dot(&products);
            let log_weight = prior.ln() - 0.5 * (factor.ln_determinant() + chi_squared);
            all.push(Posterior { log_weight, age: (scores.len() - onset) as f64, mean, covariance, chi_squared });
        }
    }
    let best = all.iter().map(|model| model.log_weight).fold(f64::MIN, f64::max);
    all.iter_mut().for_each(|model| model.log_weight -= best);
    all.retain(|model| model.log_weight > LEAST_WEIGHT.ln());
    all
}

/// What the coefficients are multiplied by, `age` pieces into a change.
fn terms(age: f64) -> Vector3<f64> {
    Vector3::new(1.0, age.min(1.0), age)
}

/// The chance that the expected value is past `target` after `pieces` more.
fn chance_of_meeting(posteriors: &[Posterior], target: f64, pieces: u32) -> f64 {
    mean_over(posteriors, |model| {
        let terms = terms(model.age + f64::from(pieces));
        let sd = terms.dot(&(model.covariance * terms)).sqrt();
        normal_tail((target - terms.dot(&model.mean)) / sd)
    })
}

/// By bisection, up to the horizon.
fn first_piece_where(holds: impl Fn(u32) -> bool) -> Option<u32> {
    if holds(0) {
        return Some(0);
    }
    let mut too_early = 0;
    let mut late_enough = Some(HORIZON).filter(|horizon| holds(*horizon))?;
    while late_enough - too_early > 1 {
        let middle = too_early.midpoint(late_enough);
        if holds(middle) {
            late_enough = middle;
        } else {
            too_early = middle;
        }
    }
    Some(late_enough)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::{normal, seeded};

    const GOAL: Goal = Goal {
        number: "x",
        limit: 20.0,
        baseline_mean: 0.0,
        sign: 1.0,
        long_run_sd: 1.0,
        baseline_scans: 50,
        is_worst_of_many: false,
        is_local: false,
    };

    /// After 60 pieces at the baseline, `pieces` more with the expected value `at(age)`.
    fn history(seed: u64, pieces: u32, at: impl Fn(f64) -> f64) -> History {
        let mut rng = seeded(seed);
        let mut history = History::default();
        let expected = (0..60).map(|_| 0.0).chain((1..=pieces).map(|age| at(age.into())));
        expected.for_each(|expected| history.push(Some(expected + normal(&mut rng))));
        history
    }

    #[test]
    fn a_step_that_stays_is_seldom_taken_for_wear() {
        let forecasts = (0..100).filter_map(|seed| history(seed, 25, |_| 3.0).forecast(&GOAL));
        assert!(forecasts.count() <= 5);
    }

    #[test]
    fn one_wild_piece_hardly_moves_a_forecast() {
        let calm = history(1, 50, |age| 0.1 * age).forecast(&GOAL).unwrap();
        for wild_age in [30.0, 50.0] {
            let found = history(1, 50, |age| 0.1 * age + 40.0 * f64::from(age == wild_age)).forecast(&GOAL).unwrap();
            assert!(found.pieces.abs_diff(calm.pieces) <= calm.pieces / 10, "{found:?} {calm:?}");
        }
    }

    #[test]
    fn wear_that_has_stopped_or_quickened_is_not_carried_on_at_its_old_rate() {
        let stopped = (0..20).filter_map(|seed| history(seed, 130, |age| 0.3 * age.min(30.0)).forecast(&GOAL));
        assert!(stopped.filter(|forecast| forecast.at_most.is_some()).count() <= 2);

        // It stands at 14 and rises by 0.4 a piece.
        let quickened = history(1, 100, |age| 0.05 * age + 0.35 * (age - 74.0).max(0.0)).forecast(&GOAL).unwrap();
        assert!((10..=25).contains(&quickened.pieces), "{quickened:?}");
    }

    #[test]
    fn a_number_past_its_limit_has_no_pieces_left() {
        let found = history(1, 30, |age| age).forecast(&GOAL).unwrap();
        assert_eq!((found.pieces, found.at_least, found.at_most), (0, 0, Some(0)));
    }
}
