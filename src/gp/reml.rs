//! Restricted maximum likelihood by Fisher scoring.

use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

use super::likelihood::{Deviance, Evaluation, Piece};
use super::{Coefficients, Parameters, Singular};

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

/// A normal prior on each log parameter.
///
/// Pure noise has no range and a plane no variance; a wide prior gives those a steady answer and leaves the rest
/// to the data.
#[derive(Clone, Copy, Debug)]
pub struct Prior {
    pub centre: Parameters,
    /// Of the logs of the variance, the range and the nugget.
    pub log_sd: [f64; 3],
}

#[derive(Clone, Debug)]
pub struct Fit {
    pub parameters: Parameters,
    /// Standard errors of the logs of the variance, the range and the nugget.
    pub log_errors: [f64; 3],
    /// One set for each piece.
    pub coefficients: Vec<Coefficients>,
    /// Without the restriction, so that different means compare.
    pub(super) plain_deviance: f64,
    pub(super) deviance: f64,
}

/// Independent pieces that share their covariance parameters.
#[derive(Clone, Copy)]
pub struct Objective<'a> {
    pub pieces: &'a [Piece],
    pub scatter: Scatter,
    pub prior: Prior,
}

impl Objective<'_> {
    /// From the prior's centre.
    pub fn fit(&self) -> Result<Fit, Singular> {
        self.fit_from(self.prior.centre, CONVERGED)
    }

    /// Stops when a step promises to lower the deviance by less than `enough`.
    pub(super) fn fit_from(&self, mut at: Parameters, enough: f64) -> Result<Fit, Singular> {
        let (mut deviance, mut pieces) = self.evaluate(&at)?;
        let mut shrink = 1.0;
        for _ in 1..MAX_EVALUATIONS {
            let step = -deviance.curvature.cholesky().ok_or(Singular)?.solve(&deviance.gradient);
            let step = step * shrink * (MAX_STEP / step.amax()).min(1.0);
            let promised = -step.dot(&deviance.gradient);
            if promised < enough {
                break;
            }
            match self.evaluate(&at.moved(&step)) {
                Ok((trial, trial_pieces)) if trial.value < deviance.value => {
                    // On data that the model fits badly the expected curvature is too low, and full steps overshoot.
                    let overshot = step.dot(&trial.gradient) > 0.3 * promised;
                    shrink = if overshot { 0.6 * shrink } else { (1.5 * shrink).min(1.0) };
                    (at, deviance, pieces) = (at.moved(&step), trial, trial_pieces);
                }
                _ => shrink *= 0.35,
            }
        }
        let covariance = 2.0 * deviance.curvature.try_inverse().ok_or(Singular)?;
        Ok(Fit {
            parameters: at,
            log_errors: covariance.diagonal().map(f64::sqrt).into(),
            plain_deviance: deviance.value - pieces.iter().map(|piece| piece.restriction).sum::<f64>(),
            deviance: deviance.value,
            coefficients: pieces.into_iter().map(|piece| piece.coefficients).collect(),
        })
    }

    pub(super) fn count(&self) -> f64 {
        self.pieces.iter().map(|piece| piece.count).sum::<usize>() as f64
    }

    /// Scales the variance and the nugget together to suit the data, and gives about the deviance there.
    pub(super) fn rescaled(&self, at: &Parameters) -> Result<(f64, Parameters), Singular> {
        let (deviance, pieces) = self.evaluate(at)?;
        let misfit = pieces.iter().map(|piece| piece.misfit.max(0.0)).sum::<f64>() + self.scatter.squares / at.nugget;
        let count = self.count() + self.scatter.freedom;
        let log_scale = (misfit / count).max(1e-30).ln();
        Ok((deviance.value - misfit + count * (log_scale + 1.0), at.moved(&Vector3::new(log_scale, 0.0, log_scale))))
    }

    pub(super) fn evaluate(&self, parameters: &Parameters) -> Result<(Deviance, Vec<Evaluation>), Singular> {
        let pieces: Vec<Evaluation> =
            self.pieces.par_iter().map(|piece| piece.evaluate(parameters)).collect::<Result<_, _>>()?;

        let (Scatter { squares, freedom }, at) = (self.scatter, parameters.logs());
        let scatter = Deviance {
            value: freedom * at.z + squares / parameters.nugget,
            gradient: Vector3::new(0.0, 0.0, freedom - squares / parameters.nugget),
            // Squares with no freedom are a floor under the nugget, and bring their own curvature.
            curvature: Matrix3::from_diagonal(&Vector3::new(
                0.0,
                0.0,
                if freedom > 0.0 { freedom } else { squares / parameters.nugget },
            )),
        };
        let precision = Matrix3::from_diagonal(&Vector3::from(self.prior.log_sd).map(|sd| sd.powi(-2)));
        let offset = at - self.prior.centre.logs();
        let prior = Deviance {
            value: offset.dot(&(precision * offset)),
            gradient: 2.0 * precision * offset,
            curvature: 2.0 * precision,
        };
        let total = pieces.iter().fold(scatter + prior, |all, piece| all + piece.deviance);
        if total.value.is_finite() { Ok((total, pieces)) } else { Err(Singular) }
    }
}

impl Parameters {
    pub(super) fn logs(&self) -> Vector3<f64> {
        Vector3::new(self.variance, self.range, self.nugget).map(f64::ln)
    }

    pub(super) fn moved(&self, log_step: &Vector3<f64>) -> Self {
        let by = log_step.map(f64::exp);
        Self { variance: self.variance * by.x, range: self.range * by.y, nugget: self.nugget * by.z, ..*self }
    }
}
