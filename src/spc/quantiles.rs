//! Tail probabilities and their inverses. The inverses are found by bisection, which stays right in the far tails.

use statrs::function::beta::beta_reg;
use statrs::function::erf::{erfc, erfc_inv};
use statrs::function::gamma::gamma_ur;

pub const EULER: f64 = 0.577_215_664_901_532_9;

pub fn normal_density(z: f64) -> f64 {
    (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt()
}

pub fn normal_tail(z: f64) -> f64 {
    0.5 * erfc(z / std::f64::consts::SQRT_2)
}

/// What a standard normal exceeds with probability `tail`; so for the others.
pub fn normal(tail: f64) -> f64 {
    std::f64::consts::SQRT_2 * erfc_inv(2.0 * tail)
}

pub fn chi_squared_tail(x: f64, freedom: f64) -> f64 {
    if x > 0.0 { gamma_ur(freedom / 2.0, x / 2.0) } else { 1.0 }
}

pub fn chi_squared(tail: f64, freedom: f64) -> f64 {
    positive_root(|x| chi_squared_tail(x, freedom) > tail)
}

pub fn fisher(tail: f64, above: f64, below: f64) -> f64 {
    positive_root(|x| beta_reg(below / 2.0, above / 2.0, below / (below + above * x)) > tail)
}

pub fn student(tail: f64, freedom: f64) -> f64 {
    fisher(2.0 * tail, 1.0, freedom).sqrt()
}

/// How many sample standard deviations above the mean of `count` values a new one lies with probability `tail`.
pub fn prediction(tail: f64, count: usize) -> f64 {
    student(tail, count as f64 - 1.0) * (1.0 + 1.0 / count as f64).sqrt()
}

/// Where `is_too_small` turns false.
pub fn positive_root(is_too_small: impl Fn(f64) -> bool) -> f64 {
    let (mut low, mut high) = (-40.0f64, 40.0);
    for _ in 0..48 {
        let middle = (low + high) / 2.0;
        *if is_too_small(middle.exp()) { &mut low } else { &mut high } = middle;
    }
    low.exp()
}

/// Nodes and weights that integrate over `from..to` (Gauss–Legendre).
pub fn quadrature(count: usize, from: f64, to: f64) -> Vec<(f64, f64)> {
    let order = count as f64;
    let node = |index: usize| {
        let (mut x, mut slope) = ((std::f64::consts::PI * (index as f64 + 0.75) / (order + 0.5)).cos(), 1.0);
        for _ in 0..5 {
            let next =
                |(value, before): (f64, f64), k: f64| (((2.0 * k - 1.0) * x * value - (k - 1.0) * before) / k, value);
            let (value, before) = (1..=count).map(|k| k as f64).fold((1.0, 0.0), next);
            slope = order * (x * value - before) / (x * x - 1.0);
            x -= value / slope;
        }
        (from + (to - from) * (x + 1.0) / 2.0, (to - from) / ((1.0 - x * x) * slope * slope))
    };
    (0..count).map(node).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn far_tails_match_closed_forms() {
        let close =
            |found: f64, expected: f64| assert!((found / expected - 1.0).abs() < 1e-6, "{found} for {expected}");
        for tail in [0.025f64, 1e-5, 1e-10] {
            close(student(tail, 2.0), (1.0 - 2.0 * tail) / (2.0 * tail * (1.0 - tail)).sqrt());
            close(fisher(tail, 2.0, 48.0), 24.0 * (tail.powf(-1.0 / 24.0) - 1.0));
            close(chi_squared(tail, 2.0), -2.0 * tail.ln());
            close(normal_tail(normal(tail)), tail);
        }
        close(normal(0.025), 1.959_964);
    }
}
