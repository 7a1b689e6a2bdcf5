//! Tries rival poses against one that leaves something unexplained.
//!
//! A flange turned by one bolt, or a blank that has slid, fits with all but a few of its points. Those few show a fault
//! either of the piece or of the pose. So before they count against the piece, other poses get the chance to explain
//! them. A pose that explains everything has no rivals, and costs next to nothing here.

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

/// The pose is replaced at most this many times.
const MOST_ROUNDS: usize = 3;
/// In one round, this many turned poses are tried on all the points.
const MOST_TURNS_TRIED: usize = 2;
/// A rival is fitted to the faces with this many points.
const SETTLING_POINTS: usize = 1000;
/// It is fitted to the outline with this many.
const OUTLINE_POINTS: usize = 8000;
/// Fewer points past an edge than this are strays.
const LEAST_OVERHANGING: usize = 10;
/// A turned pose starts within this share of the nominal's size of its fit.
const CAPTURE_RANGE: f64 = 0.02;
/// A rival's scale may be this many times the current one, if it explains more.
const MOST_SCALE_RATIO: f64 = 1.5;
/// The fine fit of the outline adds up to this many points that lie past an edge.
const OVERHANGING_POINTS: usize = 2000;
/// It also follows up to this many rays to the table.
const OUTLINE_RAYS: usize = 16_000;

/// The scan in the pose that explains most of it. `table_points` were taken out of the scan as those of the `tables`.
pub(super) fn best_explaining<'a>(
    mut placed: PlacedScan<'a>,
    tables: &[Table],
    table_points: &[Vec3],
) -> PlacedScan<'a> {
    for _ in 0..MOST_ROUNDS {
        let Some(winner) = better_rival(&placed, tables, table_points) else { break };
        placed = winner;
    }
    fit_outline_finely(&placed, table_points).unwrap_or(placed)
}

/// Removes an overhang of under a pixel, which is too little to call for rivals but would add to the error of every
/// outline. None if the pose does not change.
fn fit_outline_finely<'a>(placed: &PlacedScan<'a>, table_points: &[Vec3]) -> Option<PlacedScan<'a>> {
    let nominal = placed.nominal;
    let limits = &placed.limits;
    let hangs_over =
        |index: &usize| placed.feet[*index].edge != Edge::Smooth && placed.feet[*index].distance.abs() > limits.band;
    let overhanging = Vec::from_iter((0..placed.scan.len()).filter(hangs_over));
    if overhanging.len() < LEAST_OVERHANGING && (placed.view.is_none() || table_points.is_empty()) {
        return None;
    }
    let some = evenly_spaced(overhanging.len(), OVERHANGING_POINTS).map(|rank| overhanging[rank]);
    let indices = evenly_spaced(placed.scan.len(), OUTLINE_POINTS).chain(some);
    let edges = placed.scan.pick(indices.filter(|&index| has_company(placed, index, |_| true)));
    let rays = Vec::from_iter(evenly_spaced(table_points.len(), OUTLINE_RAYS).map(|index| table_points[index]));
    let least = limits.sampling.resolution() / 2.0;
    let gaps =
        |pose: &Pose| rays.par_iter().with_min_len(256).filter_map(|point| gap(placed, point, pose, least)).collect();
    let fitted = outline::fit(nominal, &edges, &placed.alignment, outline::FINE, limits.sampling.resolution(), gaps)?;
    let has_moved =
        |point: &Vec3| (moved(&fitted.pose, point) - moved(&placed.alignment.pose, point)).norm() > limits.band / 2.0;
    edges.points.iter().any(has_moved).then(|| placed.fit_again(&fitted))
}

/// The scan in a slid or turned pose that explains clearly more than the `current` one, if there is any.
fn better_rival<'a>(current: &PlacedScan<'a>, tables: &[Table], table_points: &[Vec3]) -> Option<PlacedScan<'a>> {
    let evidence = PoseEvidence::against(current, table_points)?;
    let nominal = current.nominal;
    let sunk = |pose: &Pose| tables.iter().map(|table| table.deepest(nominal, pose).depth).fold(0.0, f64::max);
    let fit_outline = |start: &Alignment, scope: Scope| {
        let edges = evidence.surface(OUTLINE_POINTS);
        outline::fit(nominal, &edges, start, scope, current.limits.sampling.resolution(), |pose| evidence.gaps(pose))
    };
    let settling = evidence.surface(SETTLING_POINTS);
    let settled = |pose: Pose| {
        let on_faces = settle(nominal, &settling, pose, CAPTURE_RANGE * nominal.size, FreeMotionRule::Held)?;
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
    slid.into_iter()
        .chain(turned.into_iter().take(MOST_TURNS_TRIED))
        .find_map(|(_, rival)| confirm_on_all_points(&evidence, rival))
}

/// The samples may have missed what a rival gets wrong, so it must also win on all the points.
fn confirm_on_all_points<'a>(evidence: &PoseEvidence<'_, 'a>, rival: Alignment) -> Option<PlacedScan<'a>> {
    let current = evidence.current;
    let to_beat = evidence.unexplained(current) - evidence.least_gain();
    let wins = |placed: &PlacedScan| {
        placed.alignment.scale <= MOST_SCALE_RATIO * current.alignment.scale
            && evidence.unexplained(placed) <= to_beat
            // A piece that lies as given and lacks a hole must not pass because the hole could be on its far side.
            && (!current.alignment.is_given || evidence.are_in_view(placed))
    };
    let freely = Some(current.fit_again(&Alignment { pinned: Matrix6::zeros(), ..rival.clone() })).filter(wins);
    // A best fit can slide far along a weakly held motion to take up a little form error.
    freely.or_else(|| (rival.pinned != Matrix6::zeros()).then(|| current.fit_again(&rival)).filter(wins))
}
