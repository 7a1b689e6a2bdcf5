//! Single-threaded dense steps. The callers run on rayon, and results must not depend on the thread count.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Accum, Mat, MatRef, Par};

use super::Singular;

/// The lower factor L of a matrix L Lᵀ.
pub struct Cholesky(Mat<f64>);

impl Cholesky {
    /// Reads the lower triangle only.
    pub fn new(mut matrix: Mat<f64>) -> Result<Self, Singular> {
        let mut scratch =
            MemBuffer::new(cholesky_in_place_scratch::<f64>(matrix.nrows(), Par::Seq, Default::default()));
        cholesky_in_place(
            matrix.as_mut(),
            Default::default(),
            Par::Seq,
            MemStack::new(&mut scratch),
            Default::default(),
        )
        .map_err(|_| Singular)?;
        Ok(Self(matrix))
    }

    pub fn diagonal(&self, index: usize) -> f64 {
        self.0[(index, index)]
    }

    /// L⁻¹ B.
    pub fn whiten(&self, mut right: Mat<f64>) -> Mat<f64> {
        solve_lower_triangular_in_place(self.0.as_ref(), right.as_mut(), Par::Seq);
        right
    }

    /// L⁻ᵀ B.
    pub fn solve_transposed(&self, mut right: Mat<f64>) -> Mat<f64> {
        solve_upper_triangular_in_place(self.0.transpose(), right.as_mut(), Par::Seq);
        right
    }
}

pub fn product(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Mat<f64> {
    let mut result = Mat::zeros(left.nrows(), right.ncols());
    matmul(result.as_mut(), Accum::Replace, left, right, 1.0, Par::Seq);
    result
}
