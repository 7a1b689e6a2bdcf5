//! Zero-mean processes on a few points of the unit ball, as the GP-MPU thesis uses them.

mod covariance;
mod online;
#[cfg(test)]
mod tests;
mod tuning;

pub use covariance::{Covariance, Family};
pub use online::Online;
use serde::{Deserialize, Serialize};
pub use tuning::{fit_amplitude, tune};

use super::Singular;
use super::factor::Factor;
use super::lanes::Lanes;
use crate::geometry::Vec3;

/// An input and its output.
pub type Datum = (Vec3, f64);

/// A posterior mean: a weighted sum of kernels (2.18, 2.33).
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Expansion(pub Vec<(Vec3, f64)>);

impl Expansion {
    /// The value and its gradient.
    pub fn at(&self, covariance: &Covariance, at: &Vec3) -> (f64, Vec3) {
        self.0.iter().fold((0.0, Vec3::zeros()), |(sum, slope), (input, weight)| {
            let (value, gradient) = covariance.with_gradient(at, input);
            (sum + weight * value, slope + gradient * *weight)
        })
    }
}

/// The kernel's values on the lower triangle, row by row.
fn gram(covariance: &Covariance, data: &[Datum]) -> Vec<f64> {
    let row = |row: usize| data[..=row].iter().map(move |other| covariance.between(&data[row].0, &other.0));
    (0..data.len()).flat_map(row).collect()
}

/// The batch process with the kernel times some amplitude.
struct Batch {
    factor: Factor,
    /// (K + noise I)⁻¹ y.
    solved: Vec<f64>,
    /// −2 × the log likelihood (3.2), less its constant.
    deviance: f64,
}

impl Batch {
    fn new(gram: &[f64], amplitude: f64, noise: f64, data: &[Datum]) -> Result<Self, Singular> {
        let entry = |row: usize, column: usize| {
            amplitude * gram[row * (row + 1) / 2 + column] + if row == column { noise } else { 0.0 }
        };
        let factor = Factor::of(data.len(), entry)?;
        let outputs = data.iter().map(|datum| Lanes::ZERO + datum.1).collect();
        let solved: Vec<f64> = factor.solve(outputs).iter().take(data.len()).map(|row| row.0[0]).collect();
        let misfit: f64 = data.iter().zip(&solved).map(|(datum, solved)| datum.1 * solved).sum();
        Ok(Self { deviance: factor.ln_determinant(0) + misfit, factor, solved })
    }

    fn mean(&self, amplitude: f64, data: &[Datum]) -> Expansion {
        Expansion(data.iter().zip(&self.solved).map(|(datum, solved)| (datum.0, amplitude * solved)).collect())
    }
}
