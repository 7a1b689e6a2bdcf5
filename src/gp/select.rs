//! Chooses a kernel and a mean from the data.
//!
//! The search runs on a few blocks of each level of the likelihood, and the winner is polished on many. Kernels are
//! compared by restricted likelihood and means by plain likelihood, both with Schwarz's penalty on each parameter.

use nalgebra::SMatrix;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{
    Basis, Fit, Kernel, Mean, Objective, Observation, Parameters, Piece, Plan, Prior, Scatter, Singular, Solver, TERMS,
    Terms, Trend,
};
use crate::geometry::{Bounds, Vec2, Vec3, evenly_spaced};

/// Blocks of each level in the search, and in the polish.
const BLOCKS: [usize; 2] = [10, 200];
/// A fit stops within this much deviance of its optimum, and this much more for each observation. The second is worth
/// a hundredth of a percent in the error of a prediction.
const CLOSE: (f64, f64) = (0.5, 2e-4);
/// Starts: ranges as shares of the extent, and nuggets as shares of the variance.
const RANGES: [f64; 3] = [0.03, 0.15, 0.7];
const NUGGETS: [f64; 3] = [0.5, 5e-3, 1e-5];
const POWERS: [f64; 8] = [1.1, 1.2, 1.35, 1.5, 1.65, 1.8, 1.9, 1.97];
/// Noise is never taken as less than this share of the extent.
const LEAST_NOISE: f64 = 1e-8;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum KernelChoice {
    #[default]
    Any,
    /// The powered exponential, with the power from the data.
    AnyPower,
    Given(Kernel),
}

/// What the user has fixed.
#[derive(Clone, Copy, Debug, Default)]
pub struct Choice {
    pub kernel: KernelChoice,
    pub mean: Option<Mean>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Model {
    pub parameters: Parameters,
    /// Standard errors of the logs of the variance, the range and the nugget.
    pub log_errors: [f64; 3],
    pub trend: Trend,
}

impl Objective<'_> {
    /// Scores from the `tries` most promising of some groups of starts, each standing by its best.
    fn fit_from_best(&self, groups: &[Vec<Parameters>], tries: usize) -> Option<Fit> {
        let best_of = |starts: &Vec<Parameters>| {
            starts.iter().filter_map(|start| self.rescaled(start).ok()).min_by(|a, b| a.0.total_cmp(&b.0))
        };
        let mut starts: Vec<(f64, Parameters)> = groups.par_iter().filter_map(best_of).collect();
        starts.sort_by(|a, b| a.0.total_cmp(&b.0));
        starts.truncate(tries);
        let fits: Vec<Fit> = starts.par_iter().filter_map(|(_, start)| self.fit_roughly(*start).ok()).collect();
        fits.into_iter().min_by(|a, b| a.deviance.total_cmp(&b.deviance))
    }

    /// The likelihood has several optima, so the starts span the ranges and the nuggets.
    fn fit_afresh(&self, kernel: Kernel, extent: f64) -> Result<Fit, Singular> {
        let variance = self.prior.centre.variance;
        let start =
            |range: f64, share: f64| Parameters { kernel, variance, range: range * extent, nugget: share * variance };
        self.fit_from_best(&RANGES.map(|range| NUGGETS.map(|share| start(range, share)).to_vec()), 2).ok_or(Singular)
    }

    /// Takes each kernel in turn for as long as it fits better, and says whether any did.
    fn climb(&self, best: &mut Fit, kernels: impl IntoIterator<Item = Kernel>, ranges: &[f64]) -> bool {
        let before = best.deviance;
        for kernel in kernels {
            let start =
                |times: &f64| vec![Parameters { kernel, range: times * best.parameters.range, ..best.parameters }];
            match self.fit_from_best(&Vec::from_iter(ranges.iter().map(start)), 1) {
                Some(fit) if fit.deviance < best.deviance => *best = fit,
                _ => break,
            }
        }
        best.deviance < before
    }

    fn fit_power(&self, extent: f64) -> Result<Fit, Singular> {
        let (rougher, smoother) = POWERS.split_at(POWERS.len() / 2);
        let mut best = self.fit_afresh(Kernel::Powered(smoother[0]), extent)?;
        let upwards = smoother[1..].iter().copied().map(Kernel::Powered).chain([Kernel::Gaussian]);
        if !self.climb(&mut best, upwards, &[1.0]) {
            self.climb(
                &mut best,
                rougher.iter().rev().copied().map(Kernel::Powered).chain([Kernel::Exponential]),
                &[1.0],
            );
        }
        Ok(best)
    }

    /// `extent` is the size of the region that the samples span.
    pub fn choose_kernel(&self, choice: KernelChoice, extent: f64) -> Result<Fit, Singular> {
        let mut best = match choice {
            KernelChoice::Given(kernel) => return self.fit_afresh(kernel, extent),
            KernelChoice::AnyPower => return self.fit_power(extent),
            KernelChoice::Any => self.fit_afresh(Kernel::Matern32, extent)?,
        };
        // Below 2, every power is rougher than Matérn 3/2, so they only matter if a smoother kernel does not help.
        if !self.climb(&mut best, [Kernel::Matern52, Kernel::Gaussian], &[0.15, 0.4, 1.0]) {
            self.climb(&mut best, [Kernel::Exponential], &[1.0, 3.0]);
            let powered = self.fit_power(extent).ok().filter(|fit| fit.deviance + self.count().ln() < best.deviance);
            best = powered.unwrap_or(best);
        }
        Ok(best)
    }

    fn fit_roughly(&self, start: Parameters) -> Result<Fit, Singular> {
        self.fit_from(start, CLOSE.0 + CLOSE.1 * self.count())
    }
}

/// What the responses at some places share while their models are chosen.
pub struct Selector<'a> {
    places: &'a [Vec2],
    plans: [Plan; 2],
    centre: Vec2,
    extent: f64,
}

/// One response with one mean, less that mean's least-squares fit, which would swamp the sums.
struct Problem {
    basis: Basis,
    offset: Terms,
    piece: [Piece; 1],
    prior: Prior,
    scatter: Scatter,
}

impl Problem {
    fn objective(&self) -> Objective<'_> {
        Objective { pieces: &self.piece, scatter: self.scatter, prior: self.prior }
    }
}

impl<'a> Selector<'a> {
    /// The places must not all be the same.
    pub fn new(places: &'a [Vec2]) -> Self {
        let solid: Vec<Vec3> = places.iter().map(|at| at.push(0.0)).collect();
        let (bounds, plan) = (Bounds::of(&solid), Plan::new(&solid, Solver::for_size(places.len()), BLOCKS[1]));
        Self { places, plans: [plan.thinned(BLOCKS[0]), plan], centre: bounds.centre().xy(), extent: bounds.diagonal() }
    }

    pub fn select(&self, values: &[f64], choice: Choice) -> Result<Model, Singular> {
        let affordable = |mean: &Mean| *mean == Mean::Constant || 3 * mean.terms() <= values.len();
        let means: Vec<Mean> =
            choice.mean.map_or(Mean::ALL.into_iter().filter(affordable).collect(), |mean| vec![mean]);
        let problems: Vec<Problem> = means.par_iter().map(|&mean| self.problem(values, mean, 0)).collect();
        let start = problems[problems.len() - 1].objective().choose_kernel(choice.kernel, self.extent)?.parameters;
        let score = |problem: &Problem| {
            let fit = problem.objective().fit_roughly(start).ok()?;
            let penalty = problem.objective().count().ln() * problem.basis.mean.terms() as f64;
            Some((fit.plain_deviance + penalty, problem.basis.mean, fit.parameters))
        };
        let scores: Vec<_> = problems.par_iter().filter_map(score).collect();
        let (_, mean, start) = scores.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).ok_or(Singular)?;
        self.refit(values, mean, start)
    }

    /// Keeps the mean and the kernel.
    pub fn refit(&self, values: &[f64], mean: Mean, start: Parameters) -> Result<Model, Singular> {
        let problem = self.problem(values, mean, 1);
        let fit = problem.objective().fit_roughly(start)?;
        let mut coefficients = fit.coefficients[0];
        coefficients.values += problem.offset;
        let trend = Trend { basis: problem.basis, coefficients };
        Ok(Model { parameters: fit.parameters, log_errors: fit.log_errors, trend })
    }

    fn problem(&self, values: &[f64], mean: Mean, plan: usize) -> Problem {
        let basis = Basis { mean, centre: self.centre, scale: self.extent / 2.0 };
        let some = evenly_spaced(values.len(), 1000).map(|index| (basis.terms(&self.places[index]), values[index]));
        let normal: SMatrix<f64, TERMS, TERMS> = some.clone().map(|(terms, _)| terms * terms.transpose()).sum();
        let moments: Terms = some.clone().map(|(terms, value)| terms * value).sum();
        let ridged = (normal + SMatrix::from_diagonal(&basis.precision(1e5))).cholesky();
        let offset = ridged.map_or(Terms::zeros(), |normal| normal.solve(&moments));
        let squares: f64 = some.clone().map(|(terms, value)| (value - terms.dot(&offset)).powi(2)).sum();
        let floor = (LEAST_NOISE * self.extent).powi(2);
        let variance = squares / some.count() as f64 + floor;

        let sample = |index: usize| {
            let mut sample = basis.sample(Observation { at: self.places[index], value: values[index], count: 1.0 });
            sample.value -= sample.terms.dot(&offset);
            sample
        };
        let piece = Piece::new(&self.plans[plan], sample, basis.precision(1e3 * variance.sqrt()));
        let centre =
            Parameters { kernel: Kernel::Matern32, variance, range: 0.3 * self.extent, nugget: 0.01 * variance };
        let scatter = Scatter { squares: floor * piece.count as f64, freedom: 0.0 };
        Problem { basis, offset, piece: [piece], prior: Prior { centre, log_sd: [4.0, 2.0, 10.0] }, scatter }
    }
}
