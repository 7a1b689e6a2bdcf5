//! Finds the motions that a shape leaves free, such as a plane's slide or a tube's turn.

use nalgebra::{Matrix3, Matrix6};
use serde::{Deserialize, Serialize};

use crate::geometry::{Motion, Vec3};

/// A motion is free if the mean information has an eigenvalue below this along it: a step of 1 mm then moves the
/// surface off itself by less than about 0.005 mm RMS.
const FREE_BELOW: f64 = 2e-5;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum FreeMotion {
    Slide { axis: [f64; 3] },
    Turn { axis: [f64; 3] },
}

/// The matrix that projects onto the free motions. `information` is a mean over the matched points.
pub fn free_projector(information: &Matrix6<f64>) -> Matrix6<f64> {
    projector_below(information, FREE_BELOW)
}

/// The matrix that projects onto the motions whose eigenvalues are below `limit`.
pub fn projector_below(information: &Matrix6<f64>, limit: f64) -> Matrix6<f64> {
    let eigen = information.symmetric_eigen();
    let free = (0..6).filter(|&index| eigen.eigenvalues[index] < limit);
    free.map(|index| Motion::from(eigen.eigenvectors.column(index))).map(|motion| motion * motion.transpose()).sum()
}

/// The least-squares motion that leaves the free motions alone, and a list of those.
pub fn solve_held(information: &Matrix6<f64>, gradient: &Motion) -> (Motion, Vec<FreeMotion>) {
    let inverse = information.pseudo_inverse(FREE_BELOW).unwrap_or_default();
    (-inverse * gradient, free_motions(information))
}

/// The free motions as slides and turns, each with its axis.
pub fn free_motions(information: &Matrix6<f64>) -> Vec<FreeMotion> {
    let projector = free_projector(information);
    let slides = axes(information.fixed_view::<3, 3>(0, 0).into()).into_iter().filter(|(value, _)| *value < FREE_BELOW);
    let mut motions: Vec<FreeMotion> = slides.map(|(_, axis)| FreeMotion::Slide { axis }).collect();
    let turns = (projector.trace().round() as usize).saturating_sub(motions.len());
    let turning = axes(projector.fixed_view::<3, 3>(3, 3).into()).into_iter().rev().take(turns);
    motions.extend(turning.map(|(_, axis)| FreeMotion::Turn { axis }));
    motions
}

/// Eigenvalues with their axes, ascending; each axis has its largest component positive.
fn axes(matrix: Matrix3<f64>) -> Vec<(f64, [f64; 3])> {
    let eigen = matrix.symmetric_eigen();
    let upright = |axis: Vec3| (axis * axis[axis.iamax()].signum()).into();
    let mut axes: Vec<_> =
        (0..3).map(|index| (eigen.eigenvalues[index], upright(eigen.eigenvectors.column(index).into()))).collect();
    axes.sort_by(|a: &(f64, [f64; 3]), b| a.0.total_cmp(&b.0));
    axes
}
