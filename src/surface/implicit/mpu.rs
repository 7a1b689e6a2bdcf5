//! The multi-level partition of unity with a Gaussian process in each leaf of an octree (the GP-MPU thesis, 3.3).

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::local_gp::{Frame, LocalGp, LocalModel};
use super::samples::Samples;
use super::unity::{Local, Unity};
use crate::geometry::{Vec3, evenly_spaced};
use crate::gp::Singular;
use crate::gp::small::{Covariance, Datum, Family, tune};
use crate::surface::Progress;

/// A node's ball starts at this share of its diagonal, and grows by this factor until it holds enough points.
const BALL: (f64, f64) = (0.7, 1.15);
const LEAST_POINTS: usize = 30;
/// The most points of a batch process, and how many times its capacity a sparse one takes.
const MOST_POINTS: usize = 130;
const MOST_PER_CAPACITY: usize = 12;
const MOST_DEPTH: usize = 20;
/// Kernel parameters are fitted to this many neighbourhoods of this many points.
const TUNING: (usize, usize) = (24, 60);

#[derive(Clone, Debug)]
pub struct MpuOptions {
    /// The likeliest of these is used.
    pub kernels: Vec<Family>,
    /// None lets each node choose.
    pub model: Option<LocalModel>,
    pub capacity: Option<usize>,
    /// The RMS error above which a node is divided.
    pub tolerance: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct Mpu {
    pub unity: Unity<LocalGp>,
    /// For heights and for offsets, with the usual amplitude.
    pub covariances: [(Covariance, f64); 2],
    pub tolerance: f64,
    pub depth: usize,
}

struct Builder<'a> {
    samples: &'a Samples<'a>,
    options: &'a MpuOptions,
    covariances: [(Covariance, f64); 2],
    tolerance: f64,
    progress: &'a dyn Progress,
}

impl Mpu {
    pub fn fit(samples: &Samples, options: &MpuOptions, progress: &dyn Progress) -> Result<Self, Singular> {
        progress.stage("fitting the kernel", 1);
        let points: Vec<usize> = (0..samples.points.len()).filter(|&index| samples.spacings[index] > 0.0).collect();
        let tuned = |model: LocalModel| {
            let neighbourhood = |at: usize| -> Vec<Datum> {
                let near =
                    samples.tree.nearest(&samples.points[points[at]], TUNING.1.min(points.len() / 6).max(LEAST_POINTS));
                let members: Vec<usize> = near.into_iter().map(|(index, _)| index).collect();
                Frame::new(samples, &members, Some(model)).data(samples, &members)
            };
            let some: Vec<Vec<Datum>> = evenly_spaced(points.len(), TUNING.0).map(neighbourhood).collect();
            let fits = options.kernels.iter().filter_map(|family| tune(Covariance::new(*family), &some).ok());
            fits.min_by(|a, b| a.2.total_cmp(&b.2))
                .map(|(covariance, amplitude, _)| (covariance, amplitude))
                .ok_or(Singular)
        };
        let covariances = [tuned(LocalModel::Heights)?, tuned(LocalModel::Offsets)?];
        let tolerance = options.tolerance.unwrap_or(1.5 * samples.noise);
        progress.stage("fitting the octree", points.len());
        let builder = Builder { samples, options, covariances, tolerance, progress };
        let leaves = builder.leaves(samples.bounds.centre(), samples.bounds.size().max(), points, 0)?;
        let depth = leaves.iter().map(|(_, depth)| *depth).max().unwrap_or(0);
        Ok(Self {
            unity: Vec::from_iter(leaves.into_iter().map(|(leaf, _)| leaf)).into(),
            covariances,
            tolerance,
            depth,
        })
    }
}

impl Builder<'_> {
    /// Algorithms 2 and 3, for the cube that holds `inside`. Each leaf comes with its depth.
    fn leaves(
        &self,
        centre: Vec3,
        side: f64,
        inside: Vec<usize>,
        depth: usize,
    ) -> Result<Vec<(LocalGp, usize)>, Singular> {
        let samples = self.samples;
        // Between scan lines it takes more points to span a sheet.
        let least = (LEAST_POINTS as f64 * samples.gap.max(1.0).powi(2)) as usize;
        let most = self.options.capacity.map_or(MOST_POINTS, |capacity| MOST_PER_CAPACITY * capacity).max(3 * least);
        if inside.len() <= most || depth == MOST_DEPTH {
            let mut radius = BALL.0 * side * 3f64.sqrt();
            let mut near = samples.within(&centre, radius);
            let divisible = near.len() > 3 * least / 2 && depth < MOST_DEPTH;
            while near.len() < least && radius < samples.bounds.diagonal() {
                radius *= BALL.1;
                near = samples.within(&centre, radius);
            }
            if near.len() <= most || !divisible {
                near.sort_unstable_by_key(|(index, _)| *index);
                let members: Vec<usize> = evenly_spaced(near.len(), most).map(|at| near[at].0).collect();
                let frame = Frame::new(samples, &members, self.options.model);
                let (data, covariance) = (frame.data(samples, &members), self.covariances[frame.model as usize]);
                let leaf = LocalGp::fit((centre, radius), frame, &data, covariance, self.options.capacity)?;
                if !divisible || self.error(&leaf, &members) <= self.tolerance {
                    self.progress.advance(inside.len());
                    return Ok(vec![(leaf, depth)]);
                }
            }
        }
        let mut octants: [Vec<usize>; 8] = Default::default();
        for index in inside {
            octants[(0..3).map(|axis| usize::from(samples.points[index][axis] > centre[axis]) << axis).sum::<usize>()]
                .push(index);
        }
        let child = |(octant, inside): (usize, Vec<usize>)| {
            let offset = Vec3::from_fn(|axis, _| (octant >> axis & 1) as f64 - 0.5) * (side / 2.0);
            if inside.is_empty() { Ok(Vec::new()) } else { self.leaves(centre + offset, side / 2.0, inside, depth + 1) }
        };
        let children: Vec<Vec<_>> = octants.into_par_iter().enumerate().map(child).collect::<Result<_, _>>()?;
        Ok(children.into_iter().flatten().collect())
    }

    /// The RMS of Taubin's distance (3.6).
    fn error(&self, leaf: &LocalGp, members: &[usize]) -> f64 {
        let levels = members.iter().map(|&index| leaf.at(&self.samples.points[index]));
        (levels.map(|(value, gradient)| value * value / gradient.norm_squared()).sum::<f64>() / members.len() as f64)
            .sqrt()
    }
}
