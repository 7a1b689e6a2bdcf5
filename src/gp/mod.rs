//! Gaussian processes on a plane: y = trend + field + noise.
//!
//! The trend is linear and belongs to one piece of data; the field and the noise are shared by all pieces.
//! An observation is the mean of `count` readings, so its noise variance is `nugget / count`.

mod kernel;
mod kriging;
mod likelihood;
mod linalg;
mod reml;
#[cfg(test)]
mod tests;
mod vecchia;

pub use kriging::{Estimate, krige};
pub use reml::{Prior, Scatter, Trend, fit};
pub use vecchia::Solver;

use crate::geometry::Vec2;

#[derive(Clone, Copy, Debug)]
pub struct Observation {
    pub at: Vec2,
    pub value: f64,
    pub count: f64,
}

/// The covariance: a Matérn 3/2 field and white noise.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Parameters {
    pub variance: f64,
    pub range: f64,
    /// Variance of one reading's noise.
    pub nugget: f64,
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("the covariance matrix is not positive definite")]
pub struct Singular;
