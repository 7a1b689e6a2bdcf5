//! Turns the groups of unexplained points into flaws and covered openings.

use super::{Classified, PointClass, UnexplainedGroup};
use crate::geometry::{Edge, clusters, evenly_spaced};
use crate::inspect::flaw::{CoveredOpening, EXTENT_POINTS, Flaw, spans_opening};
use crate::inspect::placed::PlacedScan;

/// A flaw reaches as far as its third farthest point, so that two wild ones decide nothing.
const AGREEING_POINTS: usize = 3;
/// Points past an edge make a flaw once this many lie together.
const LEAST_OVERHANGING: usize = 6;

/// The flaws and the covered openings that the unexplained points amount to in the final pose.
pub fn find_flaws(placed: &PlacedScan, classified: &Classified) -> (Vec<Flaw>, Vec<CoveredOpening>) {
    let mut flaws = Vec::new();
    let mut openings = Vec::new();
    for group in classified.unexplained_groups.iter().chain(&overhanging(placed, &classified.classes)) {
        let signed = group.members.iter().map(|&index| (index, signed_distance(placed, index)));
        let (inside, outside): (Vec<_>, Vec<_>) = signed.partition(|(_, distance)| *distance < 0.0);
        for mut members in [inside, outside] {
            members.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
            let Some(&(index, value)) = members.get(AGREEING_POINTS - 1) else { continue };
            if value.abs() <= placed.limits.edge() {
                continue;
            }
            let (farthest, reach) = members[0];
            if value > 0.0 && group.doubt.is_none() && spans_opening(placed, farthest) {
                openings.push(CoveredOpening { at_mm: placed.point(farthest).into(), width_mm: 2.0 * reach });
                continue;
            }
            let extent =
                Vec::from_iter(evenly_spaced(members.len(), EXTENT_POINTS).map(|rank| placed.point(members[rank].0)));
            // What may be a fixture is shown where it meets the piece, which is where an ignored region belongs.
            let at = if group.doubt.is_some() { placed.foot(index) } else { placed.point(index) };
            flaws.push(Flaw { doubt: group.doubt, ..Flaw::new(placed, at, value, &extent) });
        }
    }
    (flaws, openings)
}

/// A point's distance to the nominal; negative where material is missing.
fn signed_distance(placed: &PlacedScan, index: usize) -> f64 {
    let foot = &placed.feet[index];
    match foot.edge {
        Edge::Smooth => foot.distance,
        Edge::Open => foot.distance.abs(),
        Edge::Crease => placed.nominal.surface.closest(&placed.point(index), Some(foot.triangle)).distance,
    }
}

/// Points that were on the surface at the best fit, and that the datums have moved past an edge.
fn overhanging(placed: &PlacedScan, classes: &[PointClass]) -> Vec<UnexplainedGroup> {
    let hangs_over = |index: &usize| {
        placed.feet[*index].edge != Edge::Smooth
            && classes[*index].is_surface()
            && placed.offset(*index).overhang > placed.limits.edge()
    };
    let indices = Vec::from_iter((0..classes.len()).filter(hangs_over));
    let points = Vec::from_iter(indices.iter().map(|&index| placed.scan.points[index]));
    let groups = clusters(&points, placed.limits.sampling.link()).into_iter();
    let group = |ranks: Vec<usize>| UnexplainedGroup {
        members: ranks.into_iter().map(|rank| indices[rank]).collect(),
        doubt: None,
    };
    groups.filter(|ranks| ranks.len() >= LEAST_OVERHANGING).map(group).collect()
}
