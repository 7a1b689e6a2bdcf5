//! Prediction of trend plus field, without the noise.

use faer::Mat;
use nalgebra::Vector3;

use super::linalg::{Cholesky, product};
use super::{Observation, Parameters, Singular, Trend};
use crate::geometry::Vec2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub value: f64,
    pub sd: f64,
}

/// Predicts at `targets` from `data`, which may be just the observations near them. Given all the observations
/// that `trend` was fitted to, this is universal kriging.
pub fn krige(
    data: &[Observation],
    targets: &[Vec2],
    parameters: &Parameters,
    trend: &Trend,
) -> Result<Vec<Estimate>, Singular> {
    let factor = Cholesky::new(parameters.covariance(data, |_, _, _| ()))?;
    let design = |o: &Observation| Trend::basis(&trend.centre, &o.at).push(o.value - trend.at(&o.at));
    let white = factor.whiten(Mat::from_fn(data.len(), 4, |row, column| design(&data[row])[column]));
    let cross =
        Mat::from_fn(data.len(), targets.len(), |row, target| parameters.between(&data[row].at, &targets[target]).0);
    let weights = factor.whiten(cross);
    let explained = product(white.transpose(), weights.as_ref());
    let estimate = |(index, target): (usize, &Vec2)| {
        let leverage = Trend::basis(&trend.centre, target) - Vector3::from_fn(|row, _| explained[(row, index)]);
        let variance =
            parameters.variance - weights.col(index).squared_norm_l2() + leverage.dot(&(trend.covariance * leverage));
        Estimate { value: trend.at(target) + explained[(3, index)], sd: variance.max(0.0).sqrt() }
    };
    Ok(targets.iter().enumerate().map(estimate).collect())
}
