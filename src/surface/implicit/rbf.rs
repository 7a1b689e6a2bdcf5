//! Adaptive compactly supported RBFs (Ohtake, Belyaev and Seidel, 2004): a partition of unity of quadrics, whose
//! supports the minimum description length chooses, and a layer of normalised RBFs for what they leave.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::centre::Centre;
use super::ridge;
use super::samples::Samples;
use super::unity::{Local, Unity};
use crate::geometry::{Quadric, Vec3};
use crate::surface::Progress;

/// The paper's T_overlap, and its number of choices m.
const OVERLAP: f32 = 1.5;
const CHOICES: usize = 15;
/// Centres fitted side by side. One that an earlier one has covered meanwhile is dropped.
const BATCH: usize = 48;
/// The least and the greatest support, in spacings. The least holds about twenty points.
const SUPPORT: [f64; 2] = [2.5, 40.0];
/// Supports are tried at this factor apart.
const LADDER: f64 = 1.35;
/// With C as this many times (noise × spacing / L)², equation 10 is Mallows's estimate of the prediction error.
const MALLOWS: f64 = 12.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct RbfOptions {
    /// T_SA.
    pub smoothing: Option<f64>,
    /// σ_min.
    pub least_support: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct Rbf {
    pub unity: Unity<Centre>,
    pub smoothing: f64,
    /// The weighted RMS of the function at the points, before and after the RBF layer.
    pub errors: [f64; 2],
}

/// The points within some radius of a centre, with their distances.
struct Around<'a> {
    samples: &'a Samples<'a>,
    centre: usize,
    radius: f64,
    near: Vec<(usize, f64)>,
}

impl Around<'_> {
    /// The quadric (equations 7 and 8) and its mean squared distance from the points (equation 9, times L²).
    fn fit(&mut self, support: f64) -> (Quadric, f64) {
        let (samples, origin) = (self.samples, self.samples.points[self.centre]);
        if support > self.radius {
            self.radius = support;
            self.near = samples.within(&origin, support);
        }
        let weigh =
            |&(index, distance): &(usize, f64)| (index, samples.weights[index] * Centre::weight(distance / support).0);
        let weighted: Vec<(usize, f64)> = self.near.iter().filter(|at| at.1 < support).map(weigh).collect();
        let mean: Vec3 = weighted.iter().map(|&(index, weight)| samples.normals[index] * weight).sum();
        let points = weighted.iter().map(|&(index, weight)| (samples.points[index], weight));
        let quadric = Quadric::fit(
            origin,
            mean.try_normalize(0.0).unwrap_or(samples.normals[self.centre]),
            support,
            points.clone(),
        );
        let (squares, total) = points.fold((0.0, 0.0), |sums, (point, weight)| {
            (sums.0 + weight * quadric.squared_distance(&point), sums.1 + weight)
        });
        (quadric, squares / total)
    }

    /// Minimises equation 10 within `bounds`: downhill from `start` until bracketed, then by a parabola.
    fn best(&mut self, start: f64, bounds: [f64; 2], penalty: f64) -> Centre {
        let mut attempt = |support: f64| {
            let support = support.clamp(bounds[0], bounds[1]);
            let (quadric, error) = self.fit(support);
            (error + penalty / (support * support), Centre { quadric, support, offset: 0.0 })
        };
        let start = start.clamp(bounds[0], bounds[1]);
        // The wider one first, so that one search serves both.
        let (upper, middle) = (attempt(start * LADDER), attempt(start));
        let (factor, mut behind, mut best) =
            if upper.0 < middle.0 { (LADDER, middle.0, upper) } else { (1.0 / LADDER, upper.0, middle) };
        while best.1.support != bounds[usize::from(factor > 1.0)] {
            let ahead = attempt(best.1.support * factor);
            if ahead.0 >= best.0 || ahead.0.is_nan() {
                let share = (behind - ahead.0) / (behind + ahead.0 - 2.0 * best.0) / 2.0;
                let between = (share.abs() > 0.2).then(|| attempt(best.1.support * factor.powf(share)));
                return between.filter(|between| between.0 < best.0).unwrap_or(best).1;
            }
            (behind, best) = (best.0, ahead);
        }
        best.1
    }
}

impl Rbf {
    pub fn fit(samples: &Samples, options: RbfOptions, progress: &dyn Progress) -> Self {
        let (size, usual) = (samples.bounds.diagonal(), samples.usual_spacing());
        let smoothing = options.smoothing.unwrap_or(MALLOWS.sqrt() * samples.noise * usual / (size * size));
        let bounds = |index: usize| {
            let spacing = f64::from(samples.spacings[index]) * samples.gap.max(1.0);
            // Equation 12. Below a few times the noise, a support holds a blob and not a sheet.
            let least = options.least_support.unwrap_or(6.0 * samples.noise).max(SUPPORT[0] * spacing);
            [least, (SUPPORT[1] * spacing).min(size).max(least)]
        };
        let (mut centres, columns) = cover(samples, &bounds, (smoothing * size * size).powi(2), progress);
        progress.stage("fitting the RBF layer", 1);
        let errors = ridge::fit_offsets(samples, &mut centres, &columns);
        Self { unity: centres.into(), smoothing, errors }
    }

    /// Quadrics of one size, and nothing more.
    pub fn coarse(samples: &Samples, support: f64) -> Unity<Centre> {
        cover(samples, &|_| [support; 2], 0.0, &()).0.into()
    }
}

/// Steps 1 to 7 of section 2. With the centres come the points in each one's support, and its weight at them.
fn cover(
    samples: &Samples,
    bounds: &(dyn Fn(usize) -> [f64; 2] + Sync),
    penalty: f64,
    progress: &dyn Progress,
) -> (Vec<Centre>, Vec<Vec<(u32, f32)>>) {
    let mut open: Vec<usize> = (0..samples.points.len()).filter(|&index| samples.spacings[index] > 0.0).collect();
    progress.stage("choosing centres", open.len());
    // For each point, the overlap there and the support of the last centre near it.
    let mut states = vec![(0.0f32, 0.0f32); samples.points.len()];
    let (mut centres, mut columns, mut rng) = (Vec::new(), Vec::new(), ChaCha8Rng::seed_from_u64(0));
    let (mut batch, mut covered) = (2, 0);
    while !open.is_empty() {
        let mut draw = || loop {
            let at = rng.random_range(0..open.len().max(1));
            match *open.get(at)? {
                index if states[index].0 < OVERLAP => return Some(index),
                _ => open.swap_remove(at),
            };
        };
        let choose = |_| (0..CHOICES).filter_map(|_| draw()).min_by_key(|&index| states[index].0.to_bits());
        let chosen: Vec<usize> = (0..batch).filter_map(choose).collect();
        let fit = |&index: &usize| {
            let mut around = Around { samples, centre: index, radius: 0.0, near: Vec::new() };
            let centre = around.best(f64::from(states[index].1), bounds(index), penalty);
            let inside = around.near.iter().filter(|at| at.1 < centre.support);
            let mut column: Vec<(u32, f32)> = inside
                .map(|&(index, distance)| (index as u32, Centre::weight(distance / centre.support).0 as f32))
                .collect();
            column.shrink_to_fit();
            (index, states[index].0, centre, column)
        };
        let before = covered;
        for (index, overlap, centre, column) in chosen.par_iter().map(fit).collect::<Vec<_>>() {
            if states[index].0 >= OVERLAP.min(overlap + 0.1) {
                continue;
            }
            for &(other, weight) in column.iter().chain(&[(index as u32, OVERLAP)]) {
                let state = &mut states[other as usize];
                covered += usize::from(state.0 < OVERLAP && state.0 + weight >= OVERLAP);
                *state =
                    (state.0 + weight, if weight > 0.01 || state.1 == 0.0 { centre.support as f32 } else { state.1 });
            }
            centres.push(centre);
            columns.push(column);
        }
        progress.advance(covered - before);
        batch = (2 + centres.len() / 16).min(BATCH);
    }
    (centres, columns)
}
