//! How finely a scan samples the surface.

use rayon::prelude::*;

use crate::geometry::statistics::median;
use crate::geometry::{CurveTree, PrincipalAxes, evenly_spaced};

/// Points whose surroundings are looked at.
const SAMPLED: usize = 160;
/// Counts of neighbours to try. Scan lines need many before the next line comes into view.
const NEIGHBOURS: [usize; 5] = [10, 20, 40, 80, 160];
/// Neighbours span a surface if they are this wide for their length.
const ROUND: f64 = 0.5;
/// The usual gap between points, as a share of `reach`: on a square raster, a pixel's diagonal.
const GAP_PER_REACH: f64 = 0.75;

#[derive(Clone, Copy, Debug)]
pub(super) struct Sampling {
    /// So many nearest points make a small piece of surface.
    pub neighbours: usize,
    /// The usual distance to the last of them, in mm.
    pub reach: f64,
    /// The usual distance to the nearest one.
    pub spacing: f64,
    /// How far they usually scatter about their own plane. It is the noise as it shows without any nominal.
    pub roughness: f64,
}

impl Sampling {
    /// From the surroundings of the points that are `typical`.
    pub fn of(tree: &CurveTree, typical: impl Fn(usize) -> bool) -> Self {
        let spread = || evenly_spaced(tree.points.len(), 20 * SAMPLED);
        let mut centres: Vec<usize> = spread().filter(|&index| typical(index)).collect();
        if centres.is_empty() {
            centres.extend(spread());
        }
        let centres = Vec::from_iter(evenly_spaced(centres.len(), SAMPLED).map(|rank| centres[rank]));
        let mut sampling = Self { neighbours: NEIGHBOURS[0], reach: 0.0, spacing: 0.0, roughness: 0.0 };
        for neighbours in NEIGHBOURS {
            let around = |centre: &usize| {
                let near = tree.nearest(&tree.points[*centre], neighbours + 1);
                let spread = PrincipalAxes::of(near.iter().map(|(index, _)| &tree.points[*index])).spread;
                let distance = |rank: usize| near[rank.min(near.len() - 1)].1;
                [spread[1] / spread[0].max(f64::MIN_POSITIVE), distance(neighbours), distance(1), spread[2]]
            };
            let found: Vec<[f64; 4]> = centres.par_iter().with_min_len(32).map(around).collect();
            let [roundness, reach, spacing, roughness] =
                [0, 1, 2, 3].map(|which| median(&mut Vec::from_iter(found.iter().map(|facts| facts[which]))));
            sampling = Self { neighbours, reach, spacing, roughness };
            if roundness >= ROUND {
                break;
            }
        }
        sampling
    }

    /// An outline is not known more finely than this, in mm.
    pub fn resolution(&self) -> f64 {
        GAP_PER_REACH * self.reach
    }
}
