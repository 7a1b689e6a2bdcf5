//! Fitted processes at the same places, ready to give a value and its slopes anywhere.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::lanes::{Lanes, Wide, one_round_at_a_time, vectorised};
use super::tiling::{Tile, Tiling, nearest_last};
use super::{Kriging, Model, Observation, Singular};
use crate::geometry::{Vec2, Vec3, evenly_spaced};

/// The least and most observations that a tile is kriged from.
const SUPPORT: [f64; 2] = [96.0, 512.0];
/// A support holds this many times the observations that an estimate in effect averages.
const SUPPORT_PER_AVERAGED: f64 = 14.0;

#[derive(Clone, Serialize, Deserialize)]
pub struct Response {
    pub values: Vec<f64>,
    pub model: Model,
}

/// All that defines some [`Fields`].
#[derive(Clone, Serialize, Deserialize)]
pub struct FieldData {
    pub places: Vec<Vec2>,
    pub responses: Vec<Response>,
}

pub struct Fields {
    pub data: FieldData,
    tiling: Tiling,
    /// For each response and tile.
    weights: Vec<Vec<Vec<Wide>>>,
    /// For each response, what each observation differs by from the others' prediction of it.
    pub left_out: Vec<Vec<f64>>,
}

impl FieldData {
    fn kriging<'a>(&'a self, response: &'a Response, members: &[u32]) -> Result<Kriging<'a>, Singular> {
        let Model { parameters, trend, .. } = &response.model;
        let observed = |index: usize| Observation { at: self.places[index], value: response.values[index], count: 1.0 };
        let samples = members.iter().map(|&index| trend.basis.sample(observed(index as usize)));
        Kriging::new(samples, parameters, &trend.coefficients)
    }

    /// The more a process averages, the more neighbours it needs. The last response decides.
    fn support(&self) -> Result<usize, Singular> {
        let (response, trials) = (&self.responses[self.responses.len() - 1], 4);
        let own_share = |index: usize| {
            let members = nearest_last(&self.places, &self.places[index], 128);
            let precision = self.kriging(response, &members)?.precisions(members.len() - 1)[0];
            Ok(1.0 - response.model.parameters.nugget * precision)
        };
        let indices: Vec<usize> = evenly_spaced(self.places.len(), trials).collect();
        let shares: Vec<f64> = indices.into_par_iter().map(own_share).collect::<Result<_, _>>()?;
        let wanted = SUPPORT_PER_AVERAGED * trials as f64 / shares.iter().sum::<f64>().max(1e-9);
        Ok((wanted.clamp(SUPPORT[0], SUPPORT[1]) as usize).next_multiple_of(32))
    }
}

impl Fields {
    pub fn new(data: FieldData) -> Result<Self, Singular> {
        let tiling = Tiling::new(&data.places, data.support()?);
        let solve = |response: &Response| {
            let in_tile = |tile: &Tile| {
                let (kriging, first) = (data.kriging(response, &tile.members)?, tile.members.len() - tile.own);
                let weights = kriging.weights();
                let left_out = weights[first..].iter().zip(kriging.precisions(first)).map(|(weight, by)| weight / by);
                Ok((left_out.take(tile.own).collect::<Vec<f64>>(), Wide::pack(weights)))
            };
            let (found, weights): (Vec<_>, Vec<_>) = tiling.tiles.par_iter().map(in_tile).collect::<Result<_, _>>()?;
            let mut left_out = vec![0.0; data.places.len()];
            for (tile, found) in tiling.tiles.iter().zip(found) {
                let own = &tile.members[tile.members.len() - tile.own..];
                own.iter().zip(found).for_each(|(&index, value)| left_out[index as usize] = value);
            }
            Ok((weights, left_out))
        };
        let (weights, left_out) = data.responses.par_iter().map(solve).collect::<Result<_, _>>()?;
        Ok(Self { data, tiling, weights, left_out })
    }

    /// For each of the first three responses, its value and its derivatives by u and by v (the GGP paper's
    /// appendix C). Where a kernel has a cusp, an observation adds no slope at its own place.
    pub fn jets(&self, at: &Vec2) -> [Vec3; 3] {
        let (mut jets, shares) = ([Vec3::zeros(); 3], self.tiling.blend(at));
        for ((jet, response), weights) in jets.iter_mut().zip(&self.data.responses).zip(&self.weights) {
            let Model { parameters, trend, .. } = &response.model;
            let per_squared = parameters.range.powi(-2);
            let sums = vectorised(
                #[inline(always)]
                || {
                    let mut sums = [Lanes::default(); 3];
                    for (number, share) in shares {
                        let (tile, weights) = (&self.tiling.tiles[number], &weights[number]);
                        for band in 0..if share > 0.0 { weights.len() } else { 0 } {
                            one_round_at_a_time();
                            let (u, v, weight) = (tile.u[band] - at.x, tile.v[band] - at.y, weights[band] * share);
                            let squared = (u * u + v * v) * per_squared;
                            let (value, by_range) = parameters.kernel.at(squared);
                            let pull = weight * by_range / (squared + 1e-18);
                            let (value, u, v) = ((weight * value).folded(), (pull * u).folded(), (pull * v).folded());
                            sums = [sums[0] + value, sums[1] + u, sums[2] + v];
                        }
                    }
                    [sums[0].sum(), sums[1].sum() * per_squared, sums[2].sum() * per_squared]
                },
            );
            let slopes = trend.gradient(at);
            *jet = Vec3::from(sums) * parameters.variance + Vec3::new(trend.at(at), slopes.x, slopes.y);
        }
        jets
    }

    /// For each target, each response's standard deviation without the nugget, from the nearest tile.
    pub fn sds(&self, targets: &[Vec2]) -> Result<Vec<Vec3>, Singular> {
        let mut order: Vec<(usize, usize)> =
            targets.par_iter().enumerate().map(|(index, at)| (self.tiling.blend(at)[0].0, index)).collect();
        order.par_sort_unstable();
        let in_tile = |group: &[(usize, usize)]| {
            let mut sds = vec![Vec3::zeros(); group.len()];
            for (axis, response) in self.data.responses.iter().enumerate().take(3) {
                let basis = &response.model.trend.basis;
                let places = group.iter().map(|(_, index)| (targets[*index].push(0.0), basis.terms(&targets[*index])));
                let kriging = self.data.kriging(response, &self.tiling.tiles[group[0].0].members)?;
                let found = kriging.predict(&places.collect::<Vec<_>>());
                sds.iter_mut().zip(found).for_each(|(sd, estimate)| sd[axis] = estimate.sd);
            }
            Ok(sds)
        };
        let found: Vec<Vec<Vec3>> = order.par_chunk_by(|a, b| a.0 == b.0).map(in_tile).collect::<Result<_, _>>()?;
        let mut sds = vec![Vec3::zeros(); targets.len()];
        order.iter().zip(found.into_iter().flatten()).for_each(|((_, index), sd)| sds[*index] = sd);
        Ok(sds)
    }
}
