//! Sums of outer products, as the normal equations of a least-squares fit with six unknowns need.

use nalgebra::{Matrix6, Vector6};

/// Adds `left` × `right`ᵀ to the lower triangle of `sum`, which is all that a Cholesky factorisation reads.
///
/// Rows are added in pairs so that the loop vectorises. Some entries above the diagonal therefore change too.
#[inline]
pub fn add_to_lower_triangle(sum: &mut Matrix6<f64>, left: &Vector6<f64>, right: &Vector6<f64>) {
    for column in 0..6 {
        (column / 2 * 2..6).for_each(|row| sum[(row, column)] += left[row] * right[column]);
    }
}
