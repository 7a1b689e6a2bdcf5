//! Prediction of trend plus field, without the noise.

use super::factor::{Factor, unit_columns};
use super::lanes::{Lanes, WIDTH, less_products, one_round_at_a_time, vectorised};
use super::packed::{Packed, Places};
use super::{Coefficients, Parameters, Sample, Singular, TERMS, Terms};
use crate::geometry::Vec3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub value: f64,
    pub sd: f64,
}

/// The process given some samples, which may be just those near the targets. Given all the samples that the
/// coefficients were fitted to, this is universal kriging.
pub struct Kriging<'a> {
    samples: Packed,
    factor: Factor,
    /// L⁻¹ [X residuals].
    white: Vec<Lanes>,
    parameters: Parameters,
    coefficients: &'a Coefficients,
}

impl<'a> Kriging<'a> {
    pub fn new(
        samples: impl Iterator<Item = Sample>,
        parameters: &Parameters,
        coefficients: &'a Coefficients,
    ) -> Result<Self, Singular> {
        let (mut packed, mut factor) = (Packed::default(), Factor::default());
        packed.extend(samples.map(|at| Sample { value: at.value - at.terms.dot(&coefficients.values), ..at }));
        let mut white = std::mem::take(&mut packed.rows);
        packed.factorise(parameters, &mut factor, None)?;
        factor.whiten(0, &mut white);
        Ok(Self { samples: packed, factor, white, parameters: *parameters, coefficients })
    }

    pub fn predict(&self, targets: &[(Vec3, Terms)]) -> Vec<Estimate> {
        let (mut estimates, mut cross) = (Vec::with_capacity(targets.len()), self.white.clone());
        for some in targets.chunks(WIDTH) {
            let mut places = Places::default();
            some.iter().enumerate().for_each(|(lane, (at, _))| places.set(lane, at));
            places.covariances(&self.samples.places, &self.parameters, &mut cross, &mut []);
            self.factor.whiten(0, &mut cross);
            let (unexplained, known) = vectorised(
                #[inline(always)]
                || (less_products([Lanes::ZERO; WIDTH], &cross, &self.white), squared_norms(&cross)),
            );
            estimates.extend(some.iter().enumerate().map(|(lane, (_, terms))| {
                let leverage = terms + Terms::from_fn(|term, _| unexplained[term].0[lane]);
                let of_trend = leverage.dot(&(self.coefficients.covariance * leverage));
                Estimate {
                    value: terms.dot(&self.coefficients.values) - unexplained[TERMS].0[lane],
                    sd: (self.parameters.variance - known.0[lane] + of_trend).max(0.0).sqrt(),
                }
            }));
        }
        estimates
    }

    /// γ = Σ⁻¹ residuals, by which the field is a sum of kernels.
    pub fn weights(&self) -> Vec<f64> {
        let mut solved = self.white.clone();
        self.factor.solve_transposed(&mut solved);
        solved.iter().map(|row| row.0[TERMS]).collect()
    }

    /// The diagonal of Σ⁻¹ from sample `first` on. γ over it is what a sample differs by from the others' prediction.
    pub fn precisions(&self, first: usize) -> Vec<f64> {
        let (mut found, mut columns) = (Vec::new(), Vec::new());
        for band in first / WIDTH..self.samples.places.len() {
            unit_columns(&mut columns, self.white.len(), band);
            let norms = vectorised(
                #[inline(always)]
                || {
                    self.factor.whiten(band, &mut columns);
                    squared_norms(&columns[WIDTH * band..])
                },
            );
            found.extend(norms.0);
        }
        found.split_off(first % WIDTH)
    }
}

#[inline(always)]
fn squared_norms(rows: &[Lanes]) -> Lanes {
    let mut sum = Lanes::ZERO;
    for row in rows {
        one_round_at_a_time();
        sum = sum + *row * *row;
    }
    sum
}
