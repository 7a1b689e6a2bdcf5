//! Divides many observations into small overlapping kriging problems, and says how much each counts at a place.

use rayon::prelude::*;

use super::lanes::Wide;
use crate::geometry::{Neighbours, Vec2, Vec3, compact_runs};

/// Up to this many observations make one tile, so that kriging is exact.
const EXACT_UP_TO: usize = 600;
/// A tile is kriged from this many times its own observations.
const SUPPORT_PER_OWN: usize = 4;
/// An eighth of a support comes from a sample this much sparser, to reach across gaps such as those between scan lines.
const SPARSER: usize = 16;
/// At most this many tiles are blended.
pub const BLENDED: usize = 4;

pub struct Tile {
    /// The observations it is kriged from. The last `own` are its own.
    pub members: Vec<u32>,
    pub own: usize,
    pub u: Vec<Wide>,
    pub v: Vec<Wide>,
    radius: f64,
}

pub struct Tiling {
    pub tiles: Vec<Tile>,
    centres: Neighbours,
}

/// Indices of the `count` places nearest `centre`, the nearest last. For one use, when a tree would not pay.
pub fn nearest_last(places: &[Vec2], centre: &Vec2, count: usize) -> Vec<u32> {
    let mut order: Vec<(u64, u32)> = places.iter().map(|at| (at - centre).norm_squared().to_bits()).zip(0..).collect();
    if count < order.len() {
        order.select_nth_unstable(count);
        order.truncate(count);
    }
    order.sort_unstable();
    order.iter().rev().map(|(_, index)| *index).collect()
}

impl Tiling {
    pub fn new(places: &[Vec2], support: usize) -> Self {
        let tile = |members: Vec<u32>, own: usize, radius: f64| {
            let [u, v] = [0, 1].map(|axis| Wide::pack(members.iter().map(|&index| places[index as usize][axis])));
            Tile { members, own, u, v, radius }
        };
        if places.len() <= EXACT_UP_TO {
            let whole = tile((0..places.len() as u32).collect(), places.len(), f64::INFINITY);
            return Self { tiles: vec![whole], centres: Neighbours::new(&[Vec3::zeros()]) };
        }
        let mut order: Vec<(Vec3, u32)> = places.iter().map(|at| at.push(0.0)).zip(0..).collect();
        let size = support / SUPPORT_PER_OWN;
        compact_runs(&mut order, size);
        let tree = |step: usize| Neighbours::new(order.iter().step_by(step).map(|at| &at.0));
        let (all, sparse) = rayon::join(|| tree(1), || tree(SPARSER));
        let build = |(number, own): (usize, &[(Vec3, u32)])| {
            let centre = own.iter().map(|at| at.0).sum::<Vec3>() / own.len() as f64;
            let near = all.nearest(&centre, support - support / 8);
            let radius = near[near.len() - 1].1;
            let far = sparse.nearest(&centre, support / 4).into_iter().filter(|(_, distance)| *distance > radius);
            let others = near.iter().map(|(index, _)| *index).chain(far.map(|(index, _)| index * SPARSER));
            let others = others.filter(|index| index / size != number).take(support - own.len());
            let members = others.map(|index| &order[index]).chain(own).map(|at| at.1).collect();
            (tile(members, own.len(), radius.max(f64::MIN_POSITIVE)), centre)
        };
        let (tiles, centres): (_, Vec<Vec3>) = order.par_chunks(size).enumerate().map(build).unzip();
        Self { tiles, centres: Neighbours::new(&centres) }
    }

    /// Tiles and their shares, the nearest first. The shares are continuous in `at`, and add up to one.
    #[inline]
    pub fn blend(&self, at: &Vec2) -> [(usize, f64); BLENDED] {
        let mut shares = [(0, 0.0); BLENDED];
        if self.tiles.len() > 1 {
            // Shepard's weights, which fall to zero at the first tile left out.
            let near = self.centres.nearest(&at.push(0.0), BLENDED + 1);
            let beyond = near[near.len() - 1].1;
            for (share, &(tile, distance)) in shares.iter_mut().zip(&near) {
                let closeness =
                    (1.0 - (distance / beyond).powi(2)) / (0.1 + (distance / self.tiles[tile].radius).powi(2));
                *share = (tile, closeness.powi(3));
            }
        }
        let most = shares.iter().map(|share| share.1).fold(0.0, f64::max);
        if most == 0.0 {
            shares[0].1 = 1.0;
        }
        // A tile with next to no say is not worth its time.
        shares.iter_mut().for_each(|share| share.1 = (share.1 - 0.05 * most).max(0.0));
        let total: f64 = shares.iter().map(|share| share.1).sum();
        shares.map(|(tile, share)| (tile, share / total))
    }
}
