//! A scanner's noise: how it grows on slopes, and how far neighbouring points share it.
//!
//! Along the surface's normal, a reading's standard deviation is sd × (cosine / typical cosine)^−power, where the
//! cosine is that of its ray's incidence. The mean of n neighbouring readings varies like that of n / `inflation`
//! independent ones, where `inflation` is the sum of one reading's correlations with all readings, itself included.
//!
//! The correlations come from a variogram by rank: γ(j) is half the mean squared difference between a reading and its
//! j-th nearest. The rank grows with the squared distance, so the surface's own slope adds to γ in proportion to it:
//!
//! γ(j) = sd² (1 − ρ(j)) + b j, where ρ(j) = c exp(−(j / a)^p).
//!
//! With p = 1 the noise is blurred by a Gaussian, and with p = ½ it decays exponentially. Texture that is finer than
//! about ten points across cannot be told from shared noise, and is taken for it.

use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

use super::{Reading, Readings};
use crate::geometry::evenly_spaced;
use crate::geometry::statistics::median;

/// A first, cheap look at so many readings and ranks; and the full one.
const GLANCE: Effort = Effort { readings: 400, ranks: 18 };
const SURVEY: Effort = Effort { readings: 1500, ranks: 450 };
/// The values of p to try; and of a, as steps of a third of a doubling from one half.
const SHAPES: [f64; 5] = [0.35, 0.5, 0.65, 0.8, 1.0];
const SCALE_STEPS: u32 = 24;
/// Shared noise makes γ rise this many times faster over the first ten ranks than from 20 to 75. A surface's slopes
/// make it rise steadily.
const LEVELS_OFF: f64 = 3.0;
/// A raster's pixels nearly always share noise, so there less evidence will do.
const LEVELS_OFF_WITH_RAYS: f64 = 1.4;
/// ρ must have fallen by this power of e at the last rank, or it is the surface's own shape.
const FADED: f64 = 3.5;
/// Below this correlation between nearest neighbours, noise counts as independent. Chance gives under half of it.
const LEAST_CORRELATION: f64 = 0.25;
/// Differences are clipped at this many rough sigmas, so that strays and the walls of dents count for little.
const CLIP: f64 = 12.0;
/// A reading is left out if so many of its neighbours differ among themselves by this many times the usual. It is on a
/// dent or a steep slope, which would pass for shared noise.
const UNREST_RANKS: usize = 64;
const MOST_UNREST: f64 = 1.7;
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
    pub(super) fn estimate(patches: &[Readings], rough: f64, has_rays: bool) -> Self {
        let mut noise = Self { sd: rough, correlation: 0.0, inflation: 1.0, power: 0.0, typical_cosine: 1.0 };
        noise.fit_slope(patches);
        let glance = noise.variogram(patches, GLANCE);
        if let [nearest, .., farthest] = &glance[..]
            && nearest.gamma < (1.0 - LEAST_CORRELATION) * farthest.gamma
        {
            noise.fit_sharing(
                &noise.variogram(patches, SURVEY),
                if has_rays { LEVELS_OFF_WITH_RAYS } else { LEVELS_OFF },
            );
        }
        noise
    }

    pub fn is_shared(&self) -> bool {
        self.correlation > 0.0
    }

    /// What is left of `sd` in the difference between neighbours.
    pub fn unshared_sd(&self) -> f64 {
        self.sd * (1.0 - self.correlation).sqrt()
    }

    /// A reading's standard deviation over `sd`.
    #[inline]
    pub fn relative(&self, cosine: f64) -> f64 {
        if self.power == 0.0 { 1.0 } else { (cosine.max(LEAST_COSINE) / self.typical_cosine).powf(-self.power) }
    }

    /// How many times more the mean of `count` readings side by side varies than that of independent ones.
    pub fn inflation_of(&self, count: f64) -> f64 {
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
        let slope = slope_of(&Vec::from_iter(logs));
        self.power = 0.0 - slope.clamp(-POWERS.end(), -POWERS.start());
        let mut cosines = Vec::from_iter(pairs.iter().map(|(first, _)| first.cosine));
        self.typical_cosine = median(&mut cosines).max(LEAST_COSINE);
    }

    /// From mean absolute differences, which outliers sway less than squares.
    fn variogram(&self, patches: &[Readings], effort: Effort) -> Vec<Lag> {
        let steps_around = |&(patch, index): &(&Readings, usize)| {
            let here = patch.get(index);
            let scale = self.relative(here.cosine);
            let step = |other: Reading| ((other.deviation - here.deviation).abs() / scale).min(CLIP * self.sd) as f32;
            let near = patch.nearest(index, effort.ranks);
            let pairs =
                near.windows(2).take(UNREST_RANKS).map(|pair| (pair[0].deviation - pair[1].deviation).abs() / scale);
            (pairs.clone().sum::<f64>() / pairs.count().max(1) as f64, Vec::from_iter(near.into_iter().map(step)))
        };
        let all: Vec<(f64, Vec<f32>)> =
            Vec::from_iter(chosen(patches, effort.readings)).par_iter().with_min_len(32).map(steps_around).collect();
        let usual_unrest = median(&mut Vec::from_iter(all.iter().map(|(unrest, _)| *unrest)));
        let all = Vec::from_iter(
            all.into_iter().filter(|(unrest, _)| *unrest <= MOST_UNREST * usual_unrest).map(|(_, steps)| steps),
        );
        // A raster's ranks tie in fours. Later, each band of ranks is half as wide again as the one before.
        let bands = std::iter::successors(Some(0..4), |band| Some(band.end..(band.end + 4).max(3 * band.end / 2)));
        let lag = |band: std::ops::Range<usize>| {
            let reaching = Vec::from_iter(all.iter().filter_map(|steps| steps.get(band.clone())));
            let mean = reaching.iter().copied().flatten().map(|step| f64::from(*step)).sum::<f64>()
                / (reaching.len() * band.len()) as f64;
            let rank = (band.start + band.end + 1) as f64 / 2.0;
            (4 * reaching.len() >= effort.readings && mean > 0.0)
                .then_some(Lag { rank, gamma: std::f64::consts::FRAC_PI_4 * mean * mean })
        };
        bands.take_while(|band| band.end <= effort.ranks).map_while(lag).collect()
    }

    fn fit_sharing(&mut self, variogram: &[Lag], levels_off: f64) {
        let [nearest, _, near, _, middle, _, _, far, ..] = variogram else { return };
        let rise = |from: &Lag, to: &Lag| (to.gamma - from.gamma) / (to.rank - from.rank);
        if rise(nearest, near) < levels_off * rise(middle, far)
            || near.gamma < (1.0 + LEAST_CORRELATION) * nearest.gamma
        {
            return;
        }
        let farthest = variogram.last().unwrap_or(far);
        let scales = (0..SCALE_STEPS).map(|step| (f64::from(step) / 3.0 - 1.0).exp2());
        let decays = scales.flat_map(|scale| SHAPES.map(|shape| Decay { scale, shape }));
        let fits =
            decays.filter(|decay| decay.at(farthest.rank) < (-FADED).exp()).filter_map(|decay| decay.fit(variogram));
        let Some(Sharing { decay, variance, shared, .. }) = fits.min_by(|a, b| a.misfit.total_cmp(&b.misfit)) else {
            return;
        };
        let correlation = 1.0 - nearest.gamma / variance;
        if correlation >= LEAST_CORRELATION {
            let others: f64 = (1..=2 * SURVEY.ranks).map(|rank| decay.at(rank as f64)).sum();
            self.sd = variance.sqrt();
            self.correlation = correlation;
            self.inflation = 1.0 + others * shared / variance;
        }
    }
}

struct Lag {
    rank: f64,
    gamma: f64,
}

/// exp(−(j / a)^p)
#[derive(Clone, Copy)]
struct Decay {
    scale: f64,
    shape: f64,
}

struct Sharing {
    decay: Decay,
    variance: f64,
    /// c × the variance.
    shared: f64,
    misfit: f64,
}

impl Decay {
    fn at(self, rank: f64) -> f64 {
        (-(rank / self.scale).powf(self.shape)).exp()
    }

    /// The rest of the model is linear. It is fitted by relative errors.
    fn fit(self, variogram: &[Lag]) -> Option<Sharing> {
        let solve = |with_slope: bool| {
            let terms = |lag: &Lag| Vector3::new(1.0, -self.at(lag.rank), lag.rank * f64::from(with_slope)) / lag.gamma;
            let mut normal: Matrix3<f64> = variogram.iter().map(|lag| terms(lag) * terms(lag).transpose()).sum();
            normal.m33 += f64::from(!with_slope);
            let found = normal.cholesky()?.solve(&variogram.iter().map(terms).sum::<Vector3<f64>>());
            let misfit = variogram.iter().map(|lag| (terms(lag).dot(&found) - 1.0).powi(2)).sum();
            let sharing = Sharing { decay: self, variance: found.x, shared: found.y, misfit };
            (found.min() >= 0.0 && found.y * self.at(1.0) < found.x).then_some(sharing)
        };
        solve(true).or_else(|| solve(false))
    }
}

/// About `count` readings, evenly over all the patches.
fn chosen(patches: &[Readings], count: usize) -> impl Iterator<Item = (&Readings, usize)> {
    let total = patches.iter().map(Readings::count).sum::<usize>().max(1);
    let of_patch = move |patch: &Readings| evenly_spaced(patch.count(), patch.count() * count / total);
    patches.iter().flat_map(move |patch| of_patch(patch).map(move |index| (patch, index)))
}

/// The slope through (x, y, weight). It is drawn to zero where x hardly varies.
fn slope_of(points: &[(f64, f64, f64)]) -> f64 {
    const LEAST_VARIANCE: f64 = 0.005;
    let total = points.iter().map(|point| point.2).sum::<f64>().max(f64::MIN_POSITIVE);
    let mean =
        |of: &dyn Fn(f64, f64) -> f64| points.iter().map(|&(x, y, weight)| weight * of(x, y)).sum::<f64>() / total;
    let (mean_x, mean_y) = (mean(&|x, _| x), mean(&|_, y| y));
    let covariance = if points.len() > 1 { mean(&|x, y| (x - mean_x) * (y - mean_y)) } else { 0.0 };
    covariance / (mean(&|x, _| (x - mean_x).powi(2)) + LEAST_VARIANCE)
}
