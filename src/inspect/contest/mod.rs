//! Lets other poses challenge one that leaves something unexplained.
//!
//! A flange turned by one bolt, or a blank that has slid, fits with all but a few of its points. Those few are either
//! a fault of the piece or of the pose. So before they count against the piece, rival poses get the chance to explain
//! them. A pose that explains everything is never challenged, and costs nothing here.

mod turns;
mod witnesses;

use nalgebra::Matrix6;
use rayon::prelude::*;

use self::witnesses::{Witnesses, gap, has_company};
use super::align::{Alignment, Freedom, outline, settle};
use super::placed::Placed;
use super::table::Table;
use crate::geometry::{Edge, Pose, Vec3, evenly_spaced, moved};

const MOST_ROUNDS: usize = 3;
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
pub(super) fn hold<'a>(mut placed: Placed<'a>, tables: &[Table], table_points: &[Vec3]) -> Placed<'a> {
    for _ in 0..MOST_ROUNDS {
        let Some(winner) = challenge(&placed, tables, table_points) else { break };
        placed = winner;
    }
    polished(&placed, table_points).unwrap_or(placed)
}

/// An overhang of under a pixel is too little to challenge a pose, but it would add to the error of every outline.
fn polished<'a>(placed: &Placed<'a>, table_points: &[Vec3]) -> Option<Placed<'a>> {
    let (nominal, limits) = (placed.nominal, &placed.limits);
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
    let least = limits.grain.resolution() / 2.0;
    let gaps =
        |pose: &Pose| rays.par_iter().with_min_len(256).filter_map(|point| gap(placed, point, pose, least)).collect();
    let fitted = outline::fit(nominal, &edges, &placed.alignment, outline::FINE, limits.grain.resolution(), gaps)?;
    let has_moved =
        |point: &Vec3| (moved(&fitted.pose, point) - moved(&placed.alignment.pose, point)).norm() > limits.band / 2.0;
    edges.points.iter().any(has_moved).then(|| placed.fit_again(&fitted))
}

fn challenge<'a>(holder: &Placed<'a>, tables: &[Table], table_points: &[Vec3]) -> Option<Placed<'a>> {
    let witnesses = Witnesses::against(holder, table_points)?;
    let (nominal, current) = (holder.nominal, &holder.alignment);
    let sunk = |pose: &Pose| tables.iter().map(|table| table.deepest(nominal, pose).1).fold(0.0, f64::max);
    let gain = |rival: Alignment| {
        let stands = sunk(&rival.pose) <= sunk(&current.pose) + witnesses.limit;
        Some((witnesses.clear_gain(&rival.pose).filter(|_| stands)?, rival))
    };
    let fit_outline = |start: &Alignment| {
        let edges = witnesses.surface(OUTLINE_POINTS);
        outline::fit(nominal, &edges, start, outline::WIDE, holder.limits.grain.resolution(), |pose| {
            witnesses.gaps(pose)
        })
    };
    let settling = witnesses.surface(SETTLING_POINTS);
    let settled = |pose: Pose| settle(nominal, &settling, pose, CAPTURE * nominal.size, Freedom::Contained);
    let (slid, turned) = rayon::join(
        || fit_outline(current).and_then(gain),
        || turns::promising(&witnesses).into_par_iter().filter_map(settled).filter_map(gain).collect::<Vec<_>>(),
    );
    let (gain, rival) = turned.into_iter().chain(slid).max_by(|a, b| a.0.total_cmp(&b.0))?;

    // The sample may have missed what the rival gets wrong, so it must also win on all the points.
    let wins = |placed: &Placed| {
        witnesses.unexplained(placed) < witnesses.unexplained(holder) - gain / 4.0
            && placed.alignment.scale <= MOST_WORSE * current.scale
    };
    let freely = holder.fit_again(&Alignment { pinned: Matrix6::zeros(), ..rival.clone() });
    if wins(&freely) {
        return Some(freely);
    }
    // A best fit can slide far along a weakly held motion to take up a little form error.
    drop(freely);
    (rival.pinned != Matrix6::zeros()).then(|| holder.fit_again(&rival)).filter(wins)
}
