//! Restricted maximum likelihood by Fisher scoring.

use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

use super::likelihood::{Deviance, Piece};
use super::{Observation, Parameters, Singular, Solver};
use crate::geometry::Vec2;

const MAX_EVALUATIONS: usize = 40;
/// Scoring stops when the next step is under a tenth of a standard error.
const CONVERGED: f64 = 0.02;
/// The longest step in any log parameter.
const MAX_STEP: f64 = 2.0;

/// The readings' sum of squares about their own observations' means. It speaks of the nugget alone.
#[derive(Clone, Copy, Debug, Default)]
pub struct Scatter {
    pub squares: f64,
    pub freedom: f64,
}

/// Where the search starts, and a normal prior on each log parameter about it.
///
/// Pure noise has no range and a plane no variance; a wide prior gives those a steady answer and leaves the rest
/// to the data.
#[derive(Clone, Copy, Debug)]
pub struct Prior {
    pub centre: Parameters,
    /// Of the logs of the variance, the range and the nugget.
    pub log_sd: [f64; 3],
    /// Of the trend's slopes.
    pub slope_sd: f64,
}

/// A piece's linear trend: the level at `centre` and the slope along each axis.
#[derive(Clone, Copy, Debug)]
pub struct Trend {
    pub centre: Vec2,
    pub coefficients: Vector3<f64>,
    pub covariance: Matrix3<f64>,
}

impl Trend {
    pub fn basis(centre: &Vec2, at: &Vec2) -> Vector3<f64> {
        Vector3::new(1.0, at.x - centre.x, at.y - centre.y)
    }

    pub fn at(&self, at: &Vec2) -> f64 {
        self.coefficients.dot(&Self::basis(&self.centre, at))
    }
}

#[derive(Clone, Debug)]
pub struct Fit {
    pub parameters: Parameters,
    /// Standard errors of the logs of the variance, the range and the nugget.
    pub log_errors: [f64; 3],
    /// One for each piece.
    pub trends: Vec<Trend>,
}

/// Fits independent pieces that share their covariance parameters. No piece may be empty.
pub fn fit(
    pieces: &[&[Observation]],
    scatter: Scatter,
    prior: &Prior,
    solver: impl Fn(usize) -> Solver + Sync,
) -> Result<Fit, Singular> {
    let objective = Objective::new(pieces, scatter, prior, solver);
    let mut at = logs(&prior.centre);
    let (mut deviance, mut trends) = objective.evaluate(&at)?;
    let mut shrink = 1.0;
    for _ in 1..MAX_EVALUATIONS {
        let step = -deviance.curvature.cholesky().ok_or(Singular)?.solve(&deviance.gradient);
        let step = step * shrink * (MAX_STEP / step.amax()).min(1.0);
        let promised = -step.dot(&deviance.gradient);
        if promised < CONVERGED {
            break;
        }
        match objective.evaluate(&(at + step)) {
            Ok((trial, trial_trends)) if trial.value < deviance.value => {
                // On data that the model fits badly the expected curvature is too low, and full steps overshoot.
                let overshot = step.dot(&trial.gradient) > 0.3 * promised;
                shrink = if overshot { 0.6 * shrink } else { (1.5 * shrink).min(1.0) };
                (at, deviance, trends) = (at + step, trial, trial_trends);
            }
            _ => shrink *= 0.35,
        }
    }
    let covariance = 2.0 * deviance.curvature.try_inverse().ok_or(Singular)?;
    Ok(Fit { parameters: from_logs(&at), log_errors: covariance.diagonal().map(f64::sqrt).into(), trends })
}

pub(super) struct Objective<'a> {
    pieces: Vec<Piece>,
    scatter: Scatter,
    prior: &'a Prior,
}

impl<'a> Objective<'a> {
    pub fn new(
        pieces: &[&[Observation]],
        scatter: Scatter,
        prior: &'a Prior,
        solver: impl Fn(usize) -> Solver + Sync,
    ) -> Self {
        let pieces = pieces.par_iter().map(|data| Piece::new(data, solver(data.len()), prior.slope_sd)).collect();
        Self { pieces, scatter, prior }
    }

    pub fn evaluate(&self, at: &Vector3<f64>) -> Result<(Deviance, Vec<Trend>), Singular> {
        let parameters = from_logs(at);
        let (parts, trends): (Vec<Deviance>, Vec<Trend>) =
            self.pieces.par_iter().map(|piece| piece.evaluate(&parameters)).collect::<Result<_, _>>()?;

        let Scatter { squares, freedom } = self.scatter;
        let scatter = Deviance {
            value: freedom * at.z + squares / parameters.nugget,
            gradient: Vector3::new(0.0, 0.0, freedom - squares / parameters.nugget),
            curvature: Matrix3::from_diagonal(&Vector3::new(0.0, 0.0, freedom)),
        };
        let precision = Matrix3::from_diagonal(&Vector3::from(self.prior.log_sd).map(|sd| sd.powi(-2)));
        let offset = at - logs(&self.prior.centre);
        let prior = Deviance {
            value: offset.dot(&(precision * offset)),
            gradient: 2.0 * precision * offset,
            curvature: 2.0 * precision,
        };
        let total = parts.into_iter().fold(scatter + prior, |all, part| all + part);
        if total.value.is_finite() { Ok((total, trends)) } else { Err(Singular) }
    }
}

pub(super) fn logs(parameters: &Parameters) -> Vector3<f64> {
    Vector3::new(parameters.variance, parameters.range, parameters.nugget).map(f64::ln)
}

fn from_logs(logs: &Vector3<f64>) -> Parameters {
    Parameters { variance: logs.x.exp(), range: logs.y.exp(), nugget: logs.z.exp() }
}
