//! Average run lengths (ARL) of the classical charts, and limits that keep a false-alarm rate with a short baseline.
//!
//! The ARL of an EWMA or a CUSUM solves an integral equation, which quadrature turns into a Markov chain. The rates of
//! a chart's limits and run rules are added, which can only overstate the whole.

use nalgebra::{DMatrix, DVector};

use super::constants::range_tail;
use super::{Design, Kind};
use crate::spc::quantiles::{QuadratureNode, chi_squared_tail, normal_density, normal_tail, quadrature};

/// Stands for a run too long to work out.
const ENDLESS_RUN: f64 = 1e18;
/// A chain has this many states for each standard deviation of one step, which resolves the step's density.
const STATES_PER_SD: f64 = 2.0;
const LEAST_STATES: usize = 12;
/// It bounds the time, which grows with the cube.
const MOST_STATES: usize = 150;
/// The search for a limit starts between these widths, in sigmas.
const START_WIDTHS: [f64; 2] = [1.0, 4.0];
/// While the wider gives too many false alarms it grows by this factor, until it passes `WIDEST`.
const WIDENING: f64 = 1.6;
const WIDEST: f64 = 200.0;
const MOST_REFINEMENTS: usize = 12;
/// A rate this far under the wanted one, in logs, is near enough.
const RATE_TOLERANCE: f64 = 0.02;
/// Keeps the log of a rate finite.
const LEAST_RATE: f64 = 1e-300;

/// The mean number of steps from state 0 until a chain leaves, given each state's chance of leaving and of each move.
fn steps_to_leave(leaving: &[f64], chance: impl Fn(usize, usize) -> f64) -> f64 {
    let mut system =
        DMatrix::from_fn(leaving.len(), leaving.len(), |from, to| if from == to { 0.0 } else { -chance(from, to) });
    // The diagonal comes from the exact chance of leaving, so that quadrature error cannot swamp a tiny one.
    (0..leaving.len()).for_each(|state| system[(state, state)] = leaving[state] - system.row(state).sum());
    let steps = system.lu().solve(&DVector::repeat(leaving.len(), 1.0));
    steps.map(|steps| steps[0]).filter(|steps| *steps >= 1.0).unwrap_or(ENDLESS_RUN)
}

/// The state zero, then enough nodes over `from..to` for a step of standard deviation `step_sd`.
fn states(from: f64, to: f64, step_sd: f64) -> Vec<QuadratureNode> {
    let count = ((STATES_PER_SD * (to - from) / step_sd) as usize).clamp(LEAST_STATES, MOST_STATES);
    [QuadratureNode { at: 0.0, weight: 0.0 }].into_iter().chain(quadrature(count, from, to)).collect()
}

/// The ARL of an EWMA (Crowder, 1987), with limits at their settled width.
pub fn ewma(smoothing: f64, width: f64, shift: f64) -> f64 {
    let limit = width * (smoothing / (2.0 - smoothing)).sqrt();
    let states = states(-limit, limit, smoothing);
    // The noise that takes the average from one value to another.
    let needed = |from: f64, to: f64| (to - (1.0 - smoothing) * from) / smoothing - shift;
    let leaves = |state: &QuadratureNode| normal_tail(needed(state.at, limit)) + normal_tail(-needed(state.at, -limit));
    steps_to_leave(&Vec::from_iter(states.iter().map(leaves)), |from, to| {
        states[to].weight / smoothing * normal_density(needed(states[from].at, states[to].at))
    })
}

/// The ARL of an upper and a lower CUSUM together.
pub fn cusum(slack: f64, limit: f64, shift: f64) -> f64 {
    let states = states(0.0, limit, 1.0);
    let one_side = |shift: f64| {
        // The noise that takes the sum from a state to a value.
        let needed = |from: usize, to: f64| to - states[from].at + slack - shift;
        let leaving: Vec<f64> = (0..states.len()).map(|from| normal_tail(needed(from, limit))).collect();
        steps_to_leave(&leaving, |from, to| {
            if to == 0 {
                normal_tail(-needed(from, 0.0))
            } else {
                states[to].weight * normal_density(needed(from, states[to].at))
            }
        })
    };
    1.0 / (1.0 / one_side(shift) + 1.0 / one_side(-shift))
}

/// A width that the search has tried.
#[derive(Clone, Copy)]
struct Candidate {
    width: f64,
    /// The log of its false-alarm rate over the wanted one.
    log_excess: f64,
}

impl Design {
    /// Signals per part when the true mean is `shift` sigmas off the centre line and sigma was taken `scale` times
    /// too large.
    fn rate(&self, shift: f64, scale: f64) -> f64 {
        let size = self.subgroup as f64;
        let offset = shift * size.sqrt();
        let sides = |sigmas: f64| [normal_tail(sigmas * scale - offset), normal_tail(sigmas * scale + offset)];
        let per_point = match self.kind {
            Kind::Ewma => 1.0 / ewma(self.smoothing, self.width * scale, offset),
            Kind::Cusum => 1.0 / cusum(self.slack * scale, self.width * scale, offset),
            Kind::Individuals | Kind::XbarR | Kind::XbarS => {
                let patterns = self.rules.iter().map(|rule| rule.pattern(self.width));
                let by_rules: f64 =
                    patterns.flat_map(|pattern| sides(pattern.sigmas).map(|chance| pattern.rate(chance))).sum();
                sides(self.width).iter().sum::<f64>() + by_rules + self.spread_rate(scale)
            }
        };
        per_point.min(1.0) / size
    }

    /// The chance that a point's moving range, R or S is outside its limits.
    fn spread_rate(&self, scale: f64) -> f64 {
        let Some([lower, _, upper]) = self.spread_limits(self.subgroup) else { return 0.0 };
        let freedom = self.subgroup as f64 - 1.0;
        let tail = |limit: f64| match self.kind {
            Kind::XbarS => chi_squared_tail(freedom * (limit * scale).powi(2), freedom),
            Kind::XbarR => range_tail(limit * scale, self.subgroup),
            _ => 2.0 * normal_tail(limit * scale / 2f64.sqrt()),
        };
        tail(upper) + if lower > 0.0 { 1.0 - tail(lower) } else { 0.0 }
    }

    /// The rate, averaged over the errors of a mean and a standard deviation that come from `baseline` values.
    ///
    /// Both errors go in steps of one standard error. The scale's reach further down than up, since a sigma that is too
    /// small gives most of the false alarms. The mean's cover one side only, since the chart is symmetric.
    fn mean_rate(&self, baseline: usize) -> f64 {
        let freedom = baseline as f64 - 1.0;
        let mut sum = 0.0;
        let mut total_weight = 0.0;
        for log_scale in (-8..=3).map(|step| f64::from(step) / (2.0 * freedom).sqrt()) {
            let density = (freedom * (log_scale - (2.0 * log_scale).exp_m1() / 2.0)).exp();
            for error in (0..6).map(|step| 0.5 + f64::from(step)) {
                let weight = density * normal_density(error);
                sum += weight * self.rate(error / (baseline as f64).sqrt(), log_scale.exp());
                total_weight += weight;
            }
        }
        sum / total_weight
    }

    /// The same chart with settled limits, as wide as they must be to give `rate` false alarms per part.
    pub fn for_false_alarms(&self, rate: f64, baseline: usize) -> Self {
        let with = |width: f64| Self { width, settled: true, ..self.clone() };
        let candidate =
            |width: f64| Candidate { width, log_excess: (with(width).mean_rate(baseline).max(LEAST_RATE) / rate).ln() };
        let [mut narrow, mut wide] = START_WIDTHS.map(candidate);
        while wide.log_excess > 0.0 && wide.width < WIDEST {
            narrow = wide;
            wide = candidate(WIDENING * wide.width);
        }
        // False position, aimed at the middle of the tolerance. `wide` always keeps the rate, even where a rule's run
        // jumps in length. Each try stays a tenth of the way from either end, so that the bracket always shrinks.
        for _ in 0..MOST_REFINEMENTS {
            if wide.log_excess > -RATE_TOLERANCE || narrow.log_excess <= 0.0 {
                break;
            }
            let along = (narrow.log_excess + RATE_TOLERANCE / 2.0) / (narrow.log_excess - wide.log_excess);
            let tried = candidate(narrow.width + (wide.width - narrow.width) * along.clamp(0.1, 0.9));
            if tried.log_excess > 0.0 {
                narrow = tried;
            } else {
                wide = tried;
            }
        }
        with(wide.width)
    }
}
