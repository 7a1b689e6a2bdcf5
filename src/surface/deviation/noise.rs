//! A scanner's noise: how it grows on slopes, and how far neighbouring points share it.
//!
//! Along the surface's normal, a reading's standard deviation is sd × (cosine / typical cosine)^−power, where the
//! cosine is that of its ray's incidence. The mean of n neighbouring readings varies like that of n / `inflation`
//! independent ones, where `inflation` is the sum of one reading's correlations with all readings, itself included.
//!
//! The correlations come from a variogram by rank: γ(j) is half the mean squared difference between a reading and its
//! j-th nearest. The surface's own slope adds to γ in proportion to j, since j grows with the squared distance. So a
//! line through the far ranks meets j = 0 at the noise's variance.

use rayon::prelude::*;

use super::{Reading, Readings};
use crate::geometry::evenly_spaced;
use crate::geometry::statistics::median;

/// A first, cheap look at so many readings and ranks; and the full one.
const GLANCE: Effort = Effort { readings: 400, ranks: 16 };
const SURVEY: Effort = Effort { readings: 4000, ranks: 64 };
/// Below this correlation between nearest neighbours, noise counts as independent. Chance gives under half of it.
const LEAST_CORRELATION: f64 = 0.25;
/// Differences are clipped at this many rough sigmas, so that strays and the walls of dents count for little.
const CLIP: f64 = 12.0;
/// Readings that give the slope's law, and the bins of the cosine that they are sorted into.
const SLOPE_READINGS: usize = 30_000;
const SLOPE_BINS: usize = 10;
const LEAST_PER_BIN: f64 = 100.0;
/// From noise that is constant along the ray, to noise that grows there with the cube of the slant.
const POWERS: std::ops::RangeInclusive<f64> = -1.0..=2.0;
/// No scanner gives a usable point at a flatter incidence.
const LEAST_COSINE: f64 = 0.15;

#[derive(Clone, Copy)]
struct Effort {
    readings: usize,
    ranks: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Noise {
    /// Of one reading at the typical incidence.
    pub sd: f64,
    /// Between nearest neighbours; zero if it is too small to matter.
    pub correlation: f64,
    pub inflation: f64,
    pub power: f64,
    pub(super) typical_cosine: f64,
}

impl Noise {
    /// `rough` is the noise if it is independent.
    pub(super) fn estimate(patches: &[Readings], rough: f64) -> Self {
        let mut noise = Self { sd: rough, correlation: 0.0, inflation: 1.0, power: 0.0, typical_cosine: 1.0 };
        noise.fit_slope(patches);
        let glance = noise.variogram(patches, GLANCE);
        let far = glance[GLANCE.ranks / 2..].iter().sum::<f64>() / (GLANCE.ranks / 2) as f64;
        if glance[0] < (1.0 - LEAST_CORRELATION) * far {
            noise.fit_sharing(&noise.variogram(patches, SURVEY));
        }
        noise
    }

    pub fn is_shared(&self) -> bool {
        self.correlation > 0.0
    }

    /// A reading's standard deviation over `sd`.
    #[inline]
    pub(super) fn relative(&self, cosine: f64) -> f64 {
        if self.power == 0.0 { 1.0 } else { (cosine.max(LEAST_COSINE) / self.typical_cosine).powf(-self.power) }
    }

    /// How many times more the mean of `count` readings side by side varies than that of independent ones.
    pub(super) fn inflation_of(&self, count: f64) -> f64 {
        self.inflation.min(count).max(1.0)
    }

    /// Regresses the log of the differences between neighbours on the log of the cosine.
    fn fit_slope(&mut self, patches: &[Readings]) {
        let pairs: Vec<(Reading, Reading)> = chosen(patches, SLOPE_READINGS)
            .filter(|(patch, index)| index + 1 < patch.count())
            .map(|(patch, index)| (patch.get(index), patch.get(index + 1)))
            .collect();
        let mut bins = [(0.0, 0.0, 0.0); SLOPE_BINS];
        for (first, second) in &pairs {
            let (count, cosines, steps) = &mut bins[((first.cosine * SLOPE_BINS as f64) as usize).min(SLOPE_BINS - 1)];
            *count += 1.0;
            *cosines += first.cosine.max(LEAST_COSINE);
            *steps += (first.deviation - second.deviation).abs().min(CLIP * self.sd);
        }
        let filled = bins.into_iter().filter(|(count, _, steps)| *count >= LEAST_PER_BIN && *steps > 0.0);
        // The root keeps one large face from settling the law alone.
        let logs = filled.map(|(count, cosines, steps)| ((cosines / count).ln(), (steps / count).ln(), count.sqrt()));
        let (_, slope) = fit_line(&Vec::from_iter(logs), 0.005);
        self.power = 0.0 - slope.clamp(-POWERS.end(), -POWERS.start());
        let mut cosines = Vec::from_iter(pairs.iter().map(|(first, _)| first.cosine));
        self.typical_cosine = median(&mut cosines).max(LEAST_COSINE);
    }

    /// γ for each rank, from mean absolute differences, which outliers sway less than squares.
    fn variogram(&self, patches: &[Readings], effort: Effort) -> Vec<f64> {
        let steps_around = |&(patch, index): &(&Readings, usize)| {
            let here = patch.get(index);
            let scale = self.relative(here.cosine);
            let step = |other: Reading| ((other.deviation - here.deviation).abs() / scale).min(CLIP * self.sd);
            Vec::from_iter(patch.nearest(index, effort.ranks).into_iter().map(step))
        };
        let mut all: Vec<Vec<f64>> =
            Vec::from_iter(chosen(patches, effort.readings)).par_iter().with_min_len(64).map(steps_around).collect();
        all.retain(|steps| steps.len() == effort.ranks);
        // Too few readings say nothing, and a level variogram stands for that.
        if 4 * all.len() < GLANCE.readings {
            return vec![0.0; effort.ranks];
        }
        let mean_step = |rank: usize| all.iter().map(|steps| steps[rank]).sum::<f64>() / all.len() as f64;
        (0..effort.ranks).map(|rank| std::f64::consts::FRAC_PI_4 * mean_step(rank).powi(2)).collect()
    }

    fn fit_sharing(&mut self, variogram: &[f64]) {
        let ranked = Vec::from_iter((1..).zip(variogram).map(|(rank, gamma)| (f64::from(rank), *gamma, 1.0)));
        let (near, far) = ranked.split_at(ranked.len() / 2);
        let (intercept, slope) = fit_line(far, 0.0);
        // A falling line is chance, and would overstate the noise.
        let (variance, slope) = if slope < 0.0 { (fit_line(far, f64::MAX).0, 0.0) } else { (intercept, slope) };
        let correlation = |(rank, gamma, _): &(f64, f64, f64)| 1.0 - (gamma - slope * rank) / variance;
        if variance > 0.0 && correlation(&near[0]) >= LEAST_CORRELATION {
            self.sd = variance.sqrt().max(self.sd);
            self.correlation = correlation(&near[0]).min(1.0);
            self.inflation = 1.0 + near.iter().map(correlation).sum::<f64>().clamp(self.correlation, near.len() as f64);
        }
    }
}

/// About `count` readings, evenly over all the patches.
fn chosen(patches: &[Readings], count: usize) -> impl Iterator<Item = (&Readings, usize)> {
    let total = patches.iter().map(Readings::count).sum::<usize>().max(1);
    let of_patch = move |patch: &Readings| evenly_spaced(patch.count(), patch.count() * count / total);
    patches.iter().flat_map(move |patch| of_patch(patch).map(move |index| (patch, index)))
}

/// The intercept and slope through (x, y, weight). `ridge` is added to the variance of x, and draws the slope to zero.
fn fit_line(points: &[(f64, f64, f64)], ridge: f64) -> (f64, f64) {
    let total = points.iter().map(|point| point.2).sum::<f64>().max(f64::MIN_POSITIVE);
    let mean =
        |of: &dyn Fn(f64, f64) -> f64| points.iter().map(|&(x, y, weight)| weight * of(x, y)).sum::<f64>() / total;
    let (mean_x, mean_y) = (mean(&|x, _| x), mean(&|_, y| y));
    let spread = mean(&|x, _| (x - mean_x).powi(2)) + ridge;
    let slope = if points.len() > 1 { mean(&|x, y| (x - mean_x) * (y - mean_y)) / spread } else { 0.0 };
    (mean_y - slope * mean_x, slope)
}
