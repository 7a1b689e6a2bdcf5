//! Takes out repeated points, and points far from all others.

use rayon::prelude::*;

use crate::geometry::statistics::quantile;
use crate::geometry::{Neighbours, Vec3, curve_order, evenly_spaced};

/// Points are one if they are closer than this share of a long step along the curve. Otherwise a file that holds its
/// points twice, rounded differently, would seem to have no noise.
const SAME: f64 = 1e-3;
/// A point is isolated if its neighbours are this many times further off than theirs are.
const STRAY: f64 = 2.5;
const NEIGHBOURS: usize = 6;

/// Whether a point whose neighbours lie `reach` away is isolated beside one whose own lie `neighbour_reach` away.
#[inline]
pub fn is_isolated(reach: f64, neighbour_reach: f64) -> bool {
    reach > STRAY * neighbour_reach
}

/// The indices of what is left, along a space-filling curve; and how many strays there were.
pub fn sift(points: &[Vec3]) -> (Vec<u32>, usize) {
    let at = |index: &u32| points[*index as usize];
    let (mut order, mut strays) = (curve_order(points), 0);
    order.dedup_by_key(|index| at(index));
    // Far strays coarsen the curve, so it is drawn again without them.
    for round in 0..3 {
        let step = |rank: usize| (at(&order[rank + 1]) - at(&order[rank])).norm();
        let long = quantile(&mut Vec::from_iter(evenly_spaced(order.len().saturating_sub(1), 4001).map(step)), 0.85);
        order.dedup_by(|a, b| (at(a) - at(b)).norm() < SAME * long);
        let sorted: Vec<Vec3> = order.iter().map(at).collect();
        let found = if round < 2 { strays_in(&sorted, long) } else { Vec::new() };
        if found.is_empty() {
            break;
        }
        let kept = (0..order.len()).filter(|rank| found.binary_search(rank).is_err());
        let (indices, left): (Vec<u32>, Vec<Vec3>) = kept.map(|rank| (order[rank], sorted[rank])).unzip();
        (order, strays) =
            (curve_order(&left).iter().map(|&rank| indices[rank as usize]).collect(), strays + found.len());
    }
    (order, strays)
}

/// Strays that come alone or in pairs: their second neighbour is far off, beside the sixth neighbour of most points
/// around. Only a point that is alone on its stretch of the curve needs a search.
fn strays_in(points: &[Vec3], long: f64) -> Vec<usize> {
    let is_alone = |rank: &usize| {
        let stretch = &points[rank.saturating_sub(4)..points.len().min(rank + 5)];
        stretch.iter().filter(|other| (*other - points[*rank]).norm_squared() < 4.0 * long * long).count() < 3
    };
    let suspects: Vec<usize> = (0..points.len()).into_par_iter().with_min_len(4096).filter(is_alone).collect();
    if suspects.is_empty() || points.len() <= 2 * NEIGHBOURS {
        return Vec::new();
    }
    let tree = Neighbours::new(points);
    let is_stray = |rank: &usize| {
        let near = tree.nearest(&points[*rank], NEIGHBOURS + 1);
        let reach = |(other, _): &(usize, f64)| tree.nearest(&points[*other], NEIGHBOURS + 1)[NEIGHBOURS].1;
        near[2..].iter().filter(|other| is_isolated(near[2].1, reach(other))).count() > NEIGHBOURS / 2
    };
    suspects.into_par_iter().filter(is_stray).collect()
}
