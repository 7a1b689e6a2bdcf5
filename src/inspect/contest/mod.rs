//! Lets other poses challenge one that leaves something unexplained.
//!
//! A flange turned by one bolt, or a blank that has slid, fits with all but a few of its points. Those few are either
//! a fault of the piece or of the pose. So before they count against the piece, rival poses get the chance to explain
//! them. A pose that explains everything is never challenged, and costs nothing here.

mod turns;
mod witnesses;

use nalgebra::Matrix6;
use rayon::prelude::*;

use self::witnesses::Witnesses;
use super::align::{Alignment, Freedom, outline, settle};
use super::placed::Placed;
use super::table::Table;
use crate::geometry::{Pose, Vec3};

const MOST_ROUNDS: usize = 3;
/// Points that settle a rival, and points that fit the outline.
const SETTLING_POINTS: usize = 1000;
const OUTLINE_POINTS: usize = 8000;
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
    placed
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
        outline::fit(nominal, &edges, start, holder.limits.grain.resolution(), |pose| witnesses.gaps(pose))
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
