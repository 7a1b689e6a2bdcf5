//! The Matérn 3/2 kernel: k(r) = variance · (1 + s) · exp(−s), with s = √3 · r / range.

use faer::Mat;

use super::{Observation, Parameters};
use crate::geometry::Vec2;

/// Added to the diagonal, as a share of the variance, so that noise-free data still factor.
const JITTER: f64 = 1e-10;

impl Parameters {
    /// The field's covariance between two places, and its derivative by the log of the range.
    #[inline]
    pub(super) fn between(&self, a: &Vec2, b: &Vec2) -> (f64, f64) {
        let scaled = (a - b).norm() * (3f64.sqrt() / self.range);
        let decay = self.variance * (-scaled).exp();
        ((1.0 + scaled) * decay, scaled * scaled * decay)
    }

    /// The lower triangle of the observations' covariance. `slope` receives each derivative by the log of the range.
    #[inline]
    pub(super) fn covariance(&self, data: &[Observation], mut slope: impl FnMut(usize, usize, f64)) -> Mat<f64> {
        let mut matrix = Mat::zeros(data.len(), data.len());
        for (column, here) in data.iter().enumerate() {
            let entries = matrix.col_as_slice_mut(column);
            entries[column] = self.variance * (1.0 + JITTER) + self.nugget / here.count;
            for row in column + 1..data.len() {
                let (value, by_range) = self.between(&data[row].at, &here.at);
                entries[row] = value;
                slope(row, column, by_range);
            }
        }
        matrix
    }
}
