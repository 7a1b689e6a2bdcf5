//! False-alarm rates of the classical charts, and limits that keep a given rate with a short baseline.

use nalgebra::{DMatrix, DVector};

use super::constants::range_tail;
use super::{Design, Kind};
use crate::spc::quantiles::{chi_squared_tail, normal_density, normal_tail, quadrature};

/// The mean number of steps from state 0 until a chain leaves, given each state's chance of leaving and of each move.
fn steps_to_leave(leaving: &[f64], chance: impl Fn(usize, usize) -> f64) -> f64 {
    let mut system =
        DMatrix::from_fn(leaving.len(), leaving.len(), |from, to| if from == to { 0.0 } else { -chance(from, to) });
    // The diagonal comes from the exact chance of leaving, so that quadrature error cannot swamp a tiny one.
    (0..leaving.len()).for_each(|state| system[(state, state)] = leaving[state] - system.row(state).sum());
    let steps = system.lu().solve(&DVector::repeat(leaving.len(), 1.0));
    steps.map(|steps| steps[0]).filter(|steps| *steps >= 1.0).unwrap_or(1e18)
}

/// The state zero, then enough nodes over `from..to` for a step of standard deviation `step`.
fn states(from: f64, to: f64, step: f64) -> Vec<(f64, f64)> {
    [(0.0, 0.0)].into_iter().chain(quadrature(((2.0 * (to - from) / step) as usize).clamp(12, 150), from, to)).collect()
}

/// The average run length from the integral equation (Crowder, 1987), with limits at their settled width.
pub fn ewma(smoothing: f64, width: f64, shift: f64) -> f64 {
    let limit = width * (smoothing / (2.0 - smoothing)).sqrt();
    let (states, needed) =
        (states(-limit, limit, smoothing), |from: f64, to: f64| (to - (1.0 - smoothing) * from) / smoothing - shift);
    let leaving: Vec<f64> =
        states.iter().map(|(at, _)| normal_tail(needed(*at, limit)) + normal_tail(-needed(*at, -limit))).collect();
    steps_to_leave(&leaving, |from, to| states[to].1 / smoothing * normal_density(needed(states[from].0, states[to].0)))
}

/// The average run length of an upper and a lower CUSUM together.
pub fn cusum(slack: f64, limit: f64, shift: f64) -> f64 {
    let states = states(0.0, limit, 1.0);
    let one_side = |shift: f64| {
        let needed = |from: usize, to: f64| to - states[from].0 + slack - shift;
        let leaving: Vec<f64> = (0..states.len()).map(|from| normal_tail(needed(from, limit))).collect();
        steps_to_leave(&leaving, |from, to| {
            if to == 0 {
                normal_tail(-needed(from, 0.0))
            } else {
                states[to].1 * normal_density(needed(from, states[to].0))
            }
        })
    };
    1.0 / (1.0 / one_side(shift) + 1.0 / one_side(-shift))
}

impl Design {
    /// Signals per part when the true mean is `shift` sigmas off the centre line and sigma was taken `scale` times
    /// too large.
    fn rate(&self, shift: f64, scale: f64) -> f64 {
        let (size, offset) = (self.subgroup as f64, shift * (self.subgroup as f64).sqrt());
        let sides = |sigmas: f64| [normal_tail(sigmas * scale - offset), normal_tail(sigmas * scale + offset)];
        let per_point = match self.kind {
            Kind::Ewma => 1.0 / ewma(self.smoothing, self.width * scale, offset),
            Kind::Cusum => 1.0 / cusum(self.slack * scale, self.width * scale, offset),
            Kind::Individuals | Kind::XbarR | Kind::XbarS => {
                let patterns = self.rules.iter().map(|rule| rule.pattern(self.width));
                let by_rules: f64 =
                    patterns.flat_map(|pattern| sides(pattern.sigmas).map(|chance| pattern.rate(chance))).sum();
                let tail = |limit: f64| match self.kind {
                    Kind::XbarS => chi_squared_tail((size - 1.0) * (limit * scale).powi(2), size - 1.0),
                    Kind::XbarR => range_tail(limit * scale, self.subgroup),
                    _ => 2.0 * normal_tail(limit * scale / 2f64.sqrt()),
                };
                let limits = self.spread_limits(self.subgroup).filter(|_| self.with_spread);
                let by_spread = limits
                    .map_or(0.0, |[lower, _, upper]| tail(upper) + if lower > 0.0 { 1.0 - tail(lower) } else { 0.0 });
                sides(self.width).iter().sum::<f64>() + by_rules + by_spread
            }
        };
        per_point.min(1.0) / size
    }

    /// Averaged over the errors of a mean and a standard deviation that come from `baseline` values.
    fn mean_rate(&self, baseline: usize) -> f64 {
        let (freedom, mut sum, mut total) = (baseline as f64 - 1.0, 0.0, 0.0);
        for log_scale in (-8..=3).map(|step| f64::from(step) / (2.0 * freedom).sqrt()) {
            let density = (freedom * (log_scale - (2.0 * log_scale).exp_m1() / 2.0)).exp();
            for error in (0..6).map(|step| 0.5 + f64::from(step)) {
                let weight = density * normal_density(error);
                (sum, total) =
                    (sum + weight * self.rate(error / (baseline as f64).sqrt(), log_scale.exp()), total + weight);
            }
        }
        sum / total
    }

    /// The same chart with settled limits, as wide as they must be to give `rate` false alarms per part.
    pub fn for_false_alarms(&self, rate: f64, baseline: usize) -> Self {
        let with = |width: f64| Self { width, settled: true, ..self.clone() };
        let excess = |width: f64| (with(width).mean_rate(baseline).max(1e-300) / rate).ln();
        let (mut low, mut high) = ((1.0, excess(1.0)), (4.0, excess(4.0)));
        while high.1 > 0.0 && high.0 < 200.0 {
            (low, high) = (high, (1.6 * high.0, excess(1.6 * high.0)));
        }
        // False position, aimed a little low; `high` always keeps the rate, even where a run's length jumps.
        for _ in 0..12 {
            if high.1 > -0.02 || low.1 <= 0.0 {
                break;
            }
            let width = low.0 + (high.0 - low.0) * ((low.1 + 0.01) / (low.1 - high.1)).clamp(0.1, 0.9);
            let tried = (width, excess(width));
            *if tried.1 > 0.0 { &mut low } else { &mut high } = tried;
        }
        with(high.0)
    }
}
