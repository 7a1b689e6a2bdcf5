//! The restricted likelihood of one piece, with its gradient and Fisher information (Guinness, 2021).
//!
//! With Z = [X y] and Q = Zᵀ Σ⁻¹ Z, the deviance −2ℓ is log|Σ| + log|Q_xx| + Q_yy − Q_yx Q_xx⁻¹ Q_xy, less a
//! constant. Derivatives are by the logs of the variance, the range and the nugget, in that order.

use faer::Mat;
use nalgebra::{Matrix3, Matrix4, Vector3};
use rayon::prelude::*;

use super::linalg::{Cholesky, product};
use super::vecchia::{Block, Solver, blocks};
use super::{Observation, Parameters, Singular, Trend};
use crate::geometry::Vec2;

/// The deviance with its gradient and expected Hessian.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Deviance {
    pub value: f64,
    pub gradient: Vector3<f64>,
    pub curvature: Matrix3<f64>,
}

impl std::ops::Add for Deviance {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            value: self.value + other.value,
            gradient: self.gradient + other.gradient,
            curvature: self.curvature + other.curvature,
        }
    }
}

/// What blocks add up to: log|Σ| and Q, each with derivatives.
#[derive(Default)]
struct Sums {
    log_determinant: Deviance,
    gram: Matrix4<f64>,
    gram_slopes: [Matrix4<f64>; 3],
}

pub(super) struct Piece {
    blocks: Vec<Block>,
    centre: Vec2,
    /// A faint prior on the trend, which keeps it defined for one observation or a single row of them.
    trend_precision: Matrix3<f64>,
}

impl Piece {
    /// `data` must not be empty. `slope_sd` is how steep a trend may be where the data cannot tell.
    pub fn new(data: &[Observation], solver: Solver, slope_sd: f64) -> Self {
        let centre = data.iter().map(|observation| observation.at).sum::<Vec2>() / data.len() as f64;
        let slope_precision = slope_sd.powi(-2);
        let trend_precision = Matrix3::from_diagonal(&Vector3::new(0.0, slope_precision, slope_precision));
        Self { blocks: blocks(data, solver), centre, trend_precision }
    }

    pub fn evaluate(&self, parameters: &Parameters) -> Result<(Deviance, Trend), Singular> {
        let parts: Vec<Sums> = self
            .blocks
            .par_iter()
            .map(|block| block_sums(block, &self.centre, parameters))
            .collect::<Result<_, _>>()?;
        // Summed in order, so that the thread count changes nothing.
        let sums = parts.into_iter().fold(Sums::default(), |all, part| Sums {
            log_determinant: all.log_determinant + part.log_determinant,
            gram: all.gram + part.gram,
            gram_slopes: std::array::from_fn(|by| all.gram_slopes[by] + part.gram_slopes[by]),
        });

        let normal = (sums.gram.fixed_view::<3, 3>(0, 0) + self.trend_precision).cholesky().ok_or(Singular)?;
        let moments: Vector3<f64> = sums.gram.fixed_view::<3, 1>(0, 3).into();
        let (coefficients, covariance) = (normal.solve(&moments), normal.inverse());
        let contrast = (-coefficients).push(1.0);
        let mut deviance = sums.log_determinant;
        deviance.value += normal.ln_determinant() + sums.gram[(3, 3)] - moments.dot(&coefficients);
        for (by, slope) in sums.gram_slopes.iter().enumerate() {
            deviance.gradient[by] +=
                (covariance * slope.fixed_view::<3, 3>(0, 0)).trace() + contrast.dot(&(slope * contrast));
        }
        Ok((deviance, Trend { centre: self.centre, coefficients, covariance }))
    }
}

/// A block's terms are those of all its observations less those of the given ones, which leaves the last rows of
/// L⁻¹ Z and of M = L⁻¹ ∂Σ L⁻ᵀ.
fn block_sums(block: &Block, centre: &Vec2, parameters: &Parameters) -> Result<Sums, Singular> {
    let (data, given) = (&block.data, block.given);
    let (size, own) = (data.len(), data.len() - given);
    let mut by_range = Mat::zeros(size, size);
    let factor = Cholesky::new(parameters.covariance(data, |row, column, slope| {
        by_range[(row, column)] = slope;
        by_range[(column, row)] = slope;
    }))?;
    let design = |row: usize| Trend::basis(centre, &data[row].at).push(data[row].value);
    let white = factor.whiten(Mat::from_fn(size, 4, |row, column| design(row)[column]));

    let selector = Mat::from_fn(size, own, |row, column| f64::from(row == given + column));
    let last_rows = factor.solve_transposed(selector.clone());
    let range = factor.whiten(product(by_range.as_ref(), last_rows.as_ref()));
    let nugget = factor
        .whiten(Mat::from_fn(size, own, |row, column| parameters.nugget / data[row].count * last_rows[(row, column)]));
    // Σ is the sum of its derivatives by log variance and by log nugget.
    let variance = selector - &nugget;
    // Entries among the block's own observations appear twice below, so they are halved here.
    let halved = |mut slope: Mat<f64>| {
        (0..own).for_each(|column| slope.col_as_slice_mut(column)[given..].iter_mut().for_each(|entry| *entry /= 2.0));
        slope
    };
    let slopes = [variance, range, nugget].map(halved);

    let to_small = |matrix: Mat<f64>| Matrix4::from_fn(|row, column| matrix[(row, column)]);
    let own_white = white.subrows(given, own);
    let gram_slopes = std::array::from_fn(|by| {
        let half = to_small(product(own_white.transpose(), product(slopes[by].transpose(), white.as_ref()).as_ref()));
        -(half + half.transpose())
    });
    let overlap = |a: usize, b: usize| -> f64 {
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let column = |column: usize| {
            let (a, b) = (slopes[a].col_as_slice(column), slopes[b].col_as_slice(column));
            2.0 * dot(&a[..given], &b[..given]) + 4.0 * dot(&a[given..], &b[given..])
        };
        (0..own).map(column).sum()
    };
    let mut curvature = Matrix3::from_fn(|a, b| if a >= b { overlap(a, b) } else { 0.0 });
    curvature.fill_upper_triangle_with_lower_triangle();
    let log_determinant = Deviance {
        value: (given..size).map(|index| 2.0 * factor.diagonal(index).ln()).sum(),
        gradient: Vector3::from_fn(|by, _| (0..own).map(|index| 2.0 * slopes[by][(given + index, index)]).sum()),
        curvature,
    };
    Ok(Sums { log_determinant, gram: to_small(product(own_white.transpose(), own_white)), gram_slopes })
}
