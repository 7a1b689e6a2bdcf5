//! Gaussian processes: y = trend + field + noise.
//!
//! A trend belongs to one piece of data; the field and the noise are shared by all pieces. A sample is the mean of
//! `count` readings, so its noise variance is `nugget / count`.

// Loops over lanes go by index: an iterator's closure may not be inlined, and then loses the wide registers.
#![allow(clippy::needless_range_loop)]

mod factor;
mod fields;
mod kernel;
mod kriging;
mod lanes;
mod likelihood;
mod packed;
mod reml;
mod select;
pub mod small;
#[cfg(test)]
mod tests;
mod tiling;
mod trend;
mod vecchia;

pub use fields::{FieldData, Fields, Response};
pub use kernel::Kernel;
pub use kriging::{Estimate, Kriging};
pub use likelihood::Piece;
use nalgebra::{SMatrix, SVector};
pub use reml::{Fit, Objective, Prior, Scatter};
pub use select::{Choice, KernelChoice, Model, Selector};
use serde::{Deserialize, Serialize};
pub use trend::{Basis, Conditioned, Mean, Trend, fit_linear, krige};
pub use vecchia::{Plan, Solver};

use crate::geometry::{Vec2, Vec3};

/// The most terms of a trend. With the value they fill one vector register.
pub const TERMS: usize = 7;
pub type Terms = SVector<f64, TERMS>;

#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub at: Vec3,
    pub terms: Terms,
    pub value: f64,
    pub count: f64,
}

/// A sample on the plane, whose terms a [`Basis`] gives.
#[derive(Clone, Copy, Debug)]
pub struct Observation {
    pub at: Vec2,
    pub value: f64,
    pub count: f64,
}

/// Of a trend's terms, by generalised least squares.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Coefficients {
    pub values: Terms,
    pub covariance: SMatrix<f64, TERMS, TERMS>,
}

/// The covariance: a field and white noise.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Parameters {
    pub kernel: Kernel,
    pub variance: f64,
    pub range: f64,
    /// Variance of one reading's noise.
    pub nugget: f64,
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("the covariance matrix is not positive definite")]
pub struct Singular;
