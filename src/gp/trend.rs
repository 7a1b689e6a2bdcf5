//! Polynomial means on the plane, and the fit and prediction of observations with one.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{
    Coefficients, Estimate, Fit, Kriging, Objective, Observation, Parameters, Piece, Plan, Prior, Sample, Scatter,
    Singular, Solver, Terms,
};
use crate::geometry::{Vec2, Vec3};

/// Each has the terms of the one before: 1; u and v; uv; u² and v².
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mean {
    Constant,
    Linear,
    Interaction,
    Quadratic,
}

impl Mean {
    pub const ALL: [Self; 4] = [Self::Constant, Self::Linear, Self::Interaction, Self::Quadratic];

    pub fn terms(self) -> usize {
        [1, 3, 4, 6][self as usize]
    }
}

/// A mean's terms, in (place − `centre`) / `scale`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Basis {
    pub mean: Mean,
    pub centre: Vec2,
    pub scale: f64,
}

impl Basis {
    #[inline]
    pub fn terms(&self, at: &Vec2) -> Terms {
        let [u, v] = ((at - self.centre) / self.scale).into();
        let used = |from: Mean, term: f64| if self.mean as u8 >= from as u8 { term } else { 0.0 };
        let (u, v, squared) = (used(Mean::Linear, u), used(Mean::Linear, v), |x: f64| used(Mean::Quadratic, x * x));
        Terms::from([1.0, u, v, used(Mean::Interaction, u * v), squared(u), squared(v), 0.0])
    }

    #[inline]
    pub(super) fn sample(&self, Observation { at, value, count }: Observation) -> Sample {
        Sample { at: at.push(0.0), terms: self.terms(&at), value, count }
    }

    /// A faint prior keeps a trend defined for one observation, or for a single row of them.
    pub(super) fn precision(&self, sd: f64) -> Terms {
        Terms::from_fn(|term, _| match term {
            0 => 0.0,
            _ if term < self.mean.terms() => sd.powi(-2),
            _ => 1.0,
        })
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Trend {
    pub basis: Basis,
    pub coefficients: Coefficients,
}

impl Trend {
    #[inline]
    pub fn at(&self, at: &Vec2) -> f64 {
        self.coefficients.values.dot(&self.basis.terms(at))
    }

    pub fn gradient(&self, at: &Vec2) -> Vec2 {
        let ([u, v], c) = (((at - self.basis.centre) / self.basis.scale).into(), &self.coefficients.values);
        Vec2::new(c[1] + c[3] * v + 2.0 * c[4] * u, c[2] + c[3] * u + 2.0 * c[5] * v) / self.basis.scale
    }
}

/// Fits pieces that share their covariance and each have a linear trend. No piece may be empty. `slope_sd` is how
/// steep a trend may be where the data cannot tell.
pub fn fit_linear(
    data: &[&[Observation]],
    scatter: Scatter,
    (prior, slope_sd): (Prior, f64),
    solver: impl Fn(usize) -> Solver + Sync,
) -> Result<(Fit, Vec<Trend>), Singular> {
    let prepare = |data: &&[Observation]| {
        let centre = data.iter().map(|observation| observation.at).sum::<Vec2>() / data.len() as f64;
        let basis = Basis { mean: Mean::Linear, centre, scale: 1.0 };
        let places: Vec<Vec3> = data.iter().map(|observation| observation.at.push(0.0)).collect();
        let plan = Plan::new(&places, solver(data.len()), usize::MAX);
        (basis, Piece::new(&plan, |index| basis.sample(data[index]), basis.precision(slope_sd)))
    };
    let (bases, pieces): (Vec<Basis>, Vec<Piece>) = data.par_iter().map(prepare).unzip();
    let fit = Objective { pieces: &pieces, scatter, prior }.fit()?;
    let trends = bases.into_iter().zip(&fit.coefficients).map(|(basis, &coefficients)| Trend { basis, coefficients });
    let trends = trends.collect();
    Ok((fit, trends))
}

/// The process given some observations, which may be just those near the places that are wanted.
pub struct Conditioned<'a> {
    data: &'a [Observation],
    trend: &'a Trend,
    nugget: f64,
    kriging: Kriging<'a>,
}

impl<'a> Conditioned<'a> {
    pub fn new(data: &'a [Observation], parameters: &Parameters, trend: &'a Trend) -> Result<Self, Singular> {
        let samples = data.iter().map(|observation| trend.basis.sample(*observation));
        let kriging = Kriging::new(samples, parameters, &trend.coefficients)?;
        Ok(Self { data, trend, nugget: parameters.nugget, kriging })
    }

    pub fn predict(&self, targets: &[Vec2]) -> Vec<Estimate> {
        self.kriging.predict(&Vec::from_iter(targets.iter().map(|at| (at.push(0.0), self.trend.basis.terms(at)))))
    }

    /// γᵀKγ, where K is the field's covariance: how far the fitted field has to bend to follow the data.
    pub fn roughness(&self) -> f64 {
        let of_one = |(observation, weight): (&Observation, f64)| {
            let noise = weight * self.nugget / observation.count;
            weight * (observation.value - self.trend.at(&observation.at) - noise)
        };
        self.data.iter().zip(self.kriging.weights()).map(of_one).sum()
    }

    /// The observations but the one that lies furthest from the fitted field, in its own standard deviations.
    pub fn without_worst_fitted(&self) -> Vec<Observation> {
        let weights = self.kriging.weights();
        let misfit = |index: &usize| weights[*index].powi(2) / self.data[*index].count;
        let worst = (0..self.data.len()).max_by(|a, b| misfit(a).total_cmp(&misfit(b)));
        (0..self.data.len()).filter(|index| Some(*index) != worst).map(|index| self.data[index]).collect()
    }

    /// tr(Σ⁻¹K): the mean of `roughness` if the parameters are right. It costs as much as the factorisation.
    pub fn expected_roughness(&self) -> f64 {
        let leverage =
            |(observation, precision): (&Observation, f64)| 1.0 - precision * self.nugget / observation.count;
        self.data.iter().zip(self.kriging.precisions(0)).map(leverage).sum()
    }
}

/// Predicts at `targets` from `data`, which may be just the observations near them.
pub fn krige(
    data: &[Observation],
    targets: &[Vec2],
    parameters: &Parameters,
    trend: &Trend,
) -> Result<Vec<Estimate>, Singular> {
    Ok(Conditioned::new(data, parameters, trend)?.predict(targets))
}
