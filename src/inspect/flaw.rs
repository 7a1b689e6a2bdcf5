//! Material that is missing or extra, where no face of the nominal has a place for it in the map.

use serde::{Deserialize, Serialize};

use super::placed::Placed;
use super::points::{Class, Classified, Lump};
use crate::geometry::statistics::quantile;
use crate::geometry::{Edge, PrincipalAxes, Vec3, clusters, evenly_spaced};

/// An outline lies anywhere in the gap between two points, which gives about this share of the gap as its sigma.
const SD_PER_RESOLUTION: f64 = 0.25;
/// A flaw reaches as far as its third farthest point, so that two wild ones decide nothing.
const AGREEING: usize = 3;
/// Across an opening, the far rim lies this many times as far as the near one, give or take this share of that.
const FAR_RIM: [f64; 2] = [1.0, 1.4];
const RIM_SLACK: f64 = 0.3;
/// Points past an edge make a flaw once this many hang together.
const LEAST_OVERHANGING: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct CoveredOpening {
    pub at_mm: [f64; 3],
    pub width_mm: f64,
}

/// Why what the scan shows may be no fault of the piece.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Doubt {
    /// It may be a clamp or a locator.
    Fixture,
    /// The nominal may be only a part of the piece.
    PartialNominal,
    /// The piece may sit in a recess of the table.
    Recess,
    /// A void in a sheet that is too thin for the scan to show a new wall.
    Unseen,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Flaw {
    pub at_mm: [f64; 3],
    /// How far the piece lies from the nominal there. Negative for missing material.
    pub value_mm: f64,
    pub sd_mm: f64,
    /// Its length and width.
    pub size_mm: [f64; 2],
    pub doubt: Option<Doubt>,
}

impl Flaw {
    /// `extent` holds places all over it.
    pub(super) fn new(placed: &Placed, at: Vec3, value_mm: f64, extent: &[Vec3]) -> Self {
        let resolution = placed.limits.grain.resolution();
        let shape = PrincipalAxes::of(extent.iter());
        let length = |axis: &Vec3| {
            let mut along = Vec::from_iter(extent.iter().map(|place| place.dot(axis)));
            quantile(&mut along, 1.0) - quantile(&mut along, 0.0) + resolution
        };
        let (first, second) = (length(&shape.axes[0]), length(&shape.axes[1]));
        let size_mm = [first.max(second), first.min(second)];
        Self { at_mm: at.into(), value_mm, sd_mm: SD_PER_RESOLUTION * resolution, size_mm, doubt: None }
    }
}

/// Whether a point lies between two rims of the nominal, in the middle of what should be a hole or a slot.
pub(super) fn spans_opening(placed: &Placed, index: usize) -> bool {
    let (surface, point) = (&placed.nominal.surface, placed.point(index));
    let outwards = point - placed.foot(index);
    let meets_rim = |step: &f64| {
        surface.closest_where(&(point + outwards * *step), None, RIM_SLACK * outwards.norm(), |_| true).is_some()
    };
    // A wall that has moved can reach the middle of a hole too, but leaves its far half open.
    let far_half = placed.tree.nearest(&placed.in_scan(&(point + outwards / 2.0)), 1);
    let is_filled = far_half
        .iter()
        .any(|(_, gap)| *gap < (RIM_SLACK * outwards.norm()).max(placed.limits.grain.resolution() / 2.0));
    is_filled && FAR_RIM.iter().any(meets_rim)
}

/// What the unexplained points amount to in the final pose.
pub(super) fn of_points(placed: &Placed, classified: &Classified) -> (Vec<Flaw>, Vec<CoveredOpening>) {
    let (mut flaws, mut openings) = (Vec::new(), Vec::new());
    for lump in classified.lumps.iter().chain(&overhanging(placed, &classified.classes)) {
        let signed = lump.members.iter().map(|&index| (index, signed_distance(placed, index)));
        let (inside, outside): (Vec<_>, Vec<_>) = signed.partition(|(_, distance)| *distance < 0.0);
        for mut members in [inside, outside] {
            members.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
            let Some(&(index, value)) = members.get(AGREEING - 1) else { continue };
            if value.abs() <= placed.limits.edge() {
                continue;
            }
            let (farthest, reach) = members[0];
            if value > 0.0 && lump.doubt.is_none() && spans_opening(placed, farthest) {
                openings.push(CoveredOpening { at_mm: placed.point(farthest).into(), width_mm: 2.0 * reach });
                continue;
            }
            let extent = Vec::from_iter(evenly_spaced(members.len(), 2000).map(|rank| placed.point(members[rank].0)));
            // What may be a fixture is shown where it meets the piece, which is where an ignored region belongs.
            let at = if lump.doubt.is_some() { placed.foot(index) } else { placed.point(index) };
            flaws.push(Flaw { doubt: lump.doubt, ..Flaw::new(placed, at, value, &extent) });
        }
    }
    (flaws, openings)
}

/// Negative where material is missing.
fn signed_distance(placed: &Placed, index: usize) -> f64 {
    let foot = &placed.feet[index];
    match foot.edge {
        Edge::Smooth => foot.distance,
        Edge::Open => foot.distance.abs(),
        Edge::Crease => placed.nominal.surface.closest(&placed.point(index), Some(foot.triangle)).distance,
    }
}

/// Points that were on the surface at the best fit, and that the datums have moved past an edge.
fn overhanging(placed: &Placed, classes: &[Class]) -> Vec<Lump> {
    let hangs_over = |index: &usize| {
        placed.feet[*index].edge != Edge::Smooth
            && classes[*index].is_surface()
            && placed.offset(*index).overhang > placed.limits.edge()
    };
    let indices = Vec::from_iter((0..classes.len()).filter(hangs_over));
    let points = Vec::from_iter(indices.iter().map(|&index| placed.scan.points[index]));
    let groups = clusters(&points, 2.0 * placed.limits.grain.reach).into_iter();
    let lump = |ranks: Vec<usize>| Lump { members: ranks.into_iter().map(|rank| indices[rank]).collect(), doubt: None };
    groups.filter(|ranks| ranks.len() >= LEAST_OVERHANGING).map(lump).collect()
}
