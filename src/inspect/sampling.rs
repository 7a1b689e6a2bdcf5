//! Measures how finely a scan samples the surface.

use rayon::prelude::*;

use crate::geometry::statistics::median;
use crate::geometry::{CurveTree, PrincipalAxes, evenly_spaced};

/// The surroundings of this many points are looked at.
const SAMPLED_POINTS: usize = 160;
/// Counts of neighbours to try. Scan lines need many before the next line comes into view.
const NEIGHBOURS: [usize; 5] = [10, 20, 40, 80, 160];
/// Neighbours span a surface if their width is this share of their length.
const LEAST_ROUNDNESS: f64 = 0.5;
/// The usual gap between points, as a share of `reach`: on a square raster, a pixel's diagonal.
const GAP_PER_REACH: f64 = 0.75;
/// The sampled points are drawn from this many, since only some may be typical.
const POOL_POINTS: usize = 20 * SAMPLED_POINTS;
/// Points of one group lie at most this many reaches apart, which bridges a missing point or two.
const LINK_REACHES: f64 = 2.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Sampling {
    /// This many nearest points make a small piece of surface.
    pub neighbours: usize,
    /// The usual distance to the last of them, in mm.
    pub reach: f64,
    /// The usual distance to the nearest one.
    pub spacing: f64,
    /// How far they usually scatter about their own plane. It is the noise as it shows without any nominal.
    pub roughness: f64,
}

/// The same measures at one point.
struct Neighbourhood {
    /// Its width over its length.
    roundness: f64,
    reach: f64,
    spacing: f64,
    roughness: f64,
}

impl Sampling {
    /// Measures the surroundings of the points that are `typical`, or of any points if none is.
    pub fn of(tree: &CurveTree, typical: impl Fn(usize) -> bool) -> Self {
        let spread = || evenly_spaced(tree.points.len(), POOL_POINTS);
        let mut centres: Vec<usize> = spread().filter(|&index| typical(index)).collect();
        if centres.is_empty() {
            centres.extend(spread());
        }
        let centres = Vec::from_iter(evenly_spaced(centres.len(), SAMPLED_POINTS).map(|rank| centres[rank]));
        let mut sampling = Self { neighbours: NEIGHBOURS[0], reach: 0.0, spacing: 0.0, roughness: 0.0 };
        for neighbours in NEIGHBOURS {
            let around = |centre: &usize| {
                let near = tree.nearest(&tree.points[*centre], neighbours + 1);
                let spread = PrincipalAxes::of(near.iter().map(|(index, _)| &tree.points[*index])).spread;
                let distance = |rank: usize| near[rank.min(near.len() - 1)].1;
                Neighbourhood {
                    roundness: spread[1] / spread[0].max(f64::MIN_POSITIVE),
                    reach: distance(neighbours),
                    spacing: distance(1),
                    roughness: spread[2],
                }
            };
            let found: Vec<Neighbourhood> = centres.par_iter().with_min_len(32).map(around).collect();
            let usual = |measure: fn(&Neighbourhood) -> f64| median(&mut Vec::from_iter(found.iter().map(measure)));
            sampling = Self {
                neighbours,
                reach: usual(|at| at.reach),
                spacing: usual(|at| at.spacing),
                roughness: usual(|at| at.roughness),
            };
            if usual(|at| at.roundness) >= LEAST_ROUNDNESS {
                break;
            }
        }
        sampling
    }

    /// The usual gap between points, in mm. An outline is not known more finely than this.
    pub fn resolution(&self) -> f64 {
        GAP_PER_REACH * self.reach
    }

    /// The longest step, in mm, between points that belong to one group.
    pub fn link(&self) -> f64 {
        LINK_REACHES * self.reach
    }
}
