//! Why no surface could be made from a cloud.

use crate::formats::limits;
use crate::gp::Singular;

/// The fewest distinct points that a surface is fitted to.
pub const LEAST_POINTS: usize = 16;

#[derive(Debug, thiserror::Error)]
pub enum ShapeError {
    #[error("it has {0} distinct points, and a surface needs at least {LEAST_POINTS}; scan it more densely")]
    TooFew(usize),
    #[error("its points lie along a line, or a few lines far apart, and span no surface; scan an area")]
    Line,
    #[error("its points do not lie on a surface; remove stray points, or scan it more densely")]
    NoSurface,
    #[error("it is not a height field over x and y, as it is upright or has several layers; use --method ggp")]
    NotHeights,
    #[error("a B-spline takes one patch, and this surface has {0}; crop the scan, or raise --max-stretch")]
    ManyPatches(usize),
    #[error("no covariance could be fitted to it; try another --kernel")]
    Singular(#[from] Singular),
    #[error("--cell {cell} would give over {} triangles; use {:.2e} or more", limits::MOST_TRIANGLES, 1.01 * .least)]
    FineCell { cell: f64, least: f64 },
    #[error("the mesh came out empty; give a smaller --cell, or scan more densely")]
    EmptyMesh,
}
