//! Lets other poses challenge one that leaves something unexplained.
//!
//! A flange turned by one bolt, or a blank that has slid, fits with all but a few of its points. Those few are either
//! a fault of the piece or of the pose. So before they count against the piece, rival poses get the chance to explain
//! them. A pose that explains everything is never challenged, and costs nothing here.

mod evidence;
mod turns;

use nalgebra::Matrix6;
use rayon::prelude::*;

use self::evidence::{PoseEvidence, gap, has_company};
use super::align::outline::{self, Scope};
use super::align::{Alignment, FreeMotionRule, settle};
use super::placed::PlacedScan;
use super::table::Table;
use crate::geometry::{Edge, Pose, Vec3, evenly_spaced, moved};

const MOST_ROUNDS: usize = 3;
/// So many turns of one round are tried on all the points.
const MOST_TRIED: usize = 2;
/// Points that settle a rival, and points that fit the outline.
const SETTLING_POINTS: usize = 1000;
const OUTLINE_POINTS: usize = 8000;
/// Fewer points past an edge than this are strays.
const LEAST_OVERHANGING: usize = 10;
/// A turned pose starts within this share of the nominal's size of its fit.
const CAPTURE: f64 = 0.02;
/// A rival may fit the faces this many times worse, if it explains more.
const MOST_WORSE: f64 = 1.5;

/// `table_points` were taken out of the scan as those of the `tables`.
pub(super) fn best_explaining<'a>(
    mut placed: PlacedScan<'a>,
    tables: &[Table],
    table_points: &[Vec3],
) -> PlacedScan<'a> {
    for _ in 0..MOST_ROUNDS {
        let Some(winner) = challenge(&placed, tables, table_points) else { break };
        placed = winner;
    }
    polished(&placed, table_points).unwrap_or(placed)
}

/// An overhang of under a pixel is too little to challenge a pose, but it would add to the error of every outline.
fn polished<'a>(placed: &PlacedScan<'a>, table_points: &[Vec3]) -> Option<PlacedScan<'a>> {
    let nominal = placed.nominal;
    let limits = &placed.limits;
    let hangs_over =
        |index: &usize| placed.feet[*index].edge != Edge::Smooth && placed.feet[*index].distance.abs() > limits.band;
    let overhanging = Vec::from_iter((0..placed.scan.len()).filter(hangs_over));
    if overhanging.len() < LEAST_OVERHANGING && (placed.view.is_none() || table_points.is_empty()) {
        return None;
    }
    let some = evenly_spaced(overhanging.len(), OUTLINE_POINTS / 4).map(|rank| overhanging[rank]);
    let indices = evenly_spaced(placed.scan.len(), OUTLINE_POINTS).chain(some);
    let edges = placed.scan.pick(indices.filter(|&index| has_company(placed, index, |_| true)));
    let rays = Vec::from_iter(evenly_spaced(table_points.len(), 2 * OUTLINE_POINTS).map(|index| table_points[index]));
    let least = limits.sampling.resolution() / 2.0;
    let gaps =
        |pose: &Pose| rays.par_iter().with_min_len(256).filter_map(|point| gap(placed, point, pose, least)).collect();
    let fitted = outline::fit(nominal, &edges, &placed.alignment, outline::FINE, limits.sampling.resolution(), gaps)?;
    let has_moved =
        |point: &Vec3| (moved(&fitted.pose, point) - moved(&placed.alignment.pose, point)).norm() > limits.band / 2.0;
    edges.points.iter().any(has_moved).then(|| placed.fit_again(&fitted))
}

fn challenge<'a>(current: &PlacedScan<'a>, tables: &[Table], table_points: &[Vec3]) -> Option<PlacedScan<'a>> {
    let evidence = PoseEvidence::against(current, table_points)?;
    let nominal = current.nominal;
    let sunk = |pose: &Pose| tables.iter().map(|table| table.deepest(nominal, pose).1).fold(0.0, f64::max);
    let fit_outline = |start: &Alignment, scope: Scope| {
        let edges = evidence.surface(OUTLINE_POINTS);
        outline::fit(nominal, &edges, start, scope, current.limits.sampling.resolution(), |pose| evidence.gaps(pose))
    };
    let settling = evidence.surface(SETTLING_POINTS);
    let settled = |pose: Pose| {
        let on_faces = settle(nominal, &settling, pose, CAPTURE * nominal.size, FreeMotionRule::Held)?;
        Some(fit_outline(&on_faces, outline::NEAR).unwrap_or(on_faces))
    };
    let with_gain = |rival: Alignment| {
        let stands = sunk(&rival.pose) <= sunk(&current.alignment.pose) + evidence.limit;
        Some((
            evidence.gain(&rival.pose).filter(|_| stands)?,
            Alignment { is_given: current.alignment.is_given, ..rival },
        ))
    };
    let (slid, mut turned) = rayon::join(
        || fit_outline(&current.alignment, outline::WIDE).and_then(with_gain),
        || turns::promising(&evidence).into_par_iter().filter_map(settled).filter_map(with_gain).collect::<Vec<_>>(),
    );
    turned.sort_by(|a, b| b.0.total_cmp(&a.0));
    // A slide comes first, so that a symmetric part is not turned for nothing.
    slid.into_iter().chain(turned.into_iter().take(MOST_TRIED)).find_map(|(_, rival)| tried_in_full(&evidence, rival))
}

/// The samples may have missed what a rival gets wrong, so it must also win on all the points.
fn tried_in_full<'a>(evidence: &PoseEvidence<'_, 'a>, rival: Alignment) -> Option<PlacedScan<'a>> {
    let current = evidence.current;
    let to_beat = evidence.unexplained(current) - evidence.least_gain();
    let wins = |placed: &PlacedScan| {
        placed.alignment.scale <= MOST_WORSE * current.alignment.scale
            && evidence.unexplained(placed) <= to_beat
            // A piece that lies as given and lacks a hole must not pass because the hole could be on its far side.
            && (!current.alignment.is_given || evidence.are_in_view(placed))
    };
    let freely = Some(current.fit_again(&Alignment { pinned: Matrix6::zeros(), ..rival.clone() })).filter(wins);
    // A best fit can slide far along a weakly held motion to take up a little form error.
    freely.or_else(|| (rival.pinned != Matrix6::zeros()).then(|| current.fit_again(&rival)).filter(wins))
}
