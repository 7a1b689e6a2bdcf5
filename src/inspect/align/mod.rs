//! Finds the pose that takes a scan to the nominal.
//!
//! The given pose is tried first. If ICP from there does not fit convincingly, `search` proposes candidates and
//! `choice` picks one. `icp` makes the exact fit, and `outline` settles the motions that the faces leave free.

mod choice;
mod freedom;
mod icp;
pub(super) mod outline;
mod search;

use nalgebra::Matrix6;

pub use self::freedom::FreeMotion;
pub(super) use self::freedom::solve_held;
pub(super) use self::icp::{FreeMotionRule, MOST_POINTS, best_fit, best_fit_with_feet, fit_afresh, settle};
use super::Nominal;
use super::projection::project;
use super::sampling::Sampling;
use super::scan::Scan;
use super::scanner::View;
use crate::geometry::statistics::{SD_PER_MAD, median};
use crate::geometry::{CurveTree, Edge, Foot, Pose, Vec3, evenly_spaced, moved};

/// A point may lie this share of the nominal's size past an open edge and still count as fitting.
const MOST_OVERHANG: f64 = 0.05;
/// The given pose is tried on this many points.
const TRIAL_POINTS: usize = 1500;
/// ICP follows the given pose from up to this share of the nominal's size away.
const CAPTURE_RANGE: f64 = 0.1;
/// A fit needs no search if its scale is within this many noise sigmas.
const CONVINCING_SIGMAS: f64 = 4.0;
/// A scale within this share of the nominal's size is always small enough.
const CONVINCING_SHARE: f64 = 0.001;
/// A search is needed if more than this share of the scan is surface that does not fit.
const MOST_UNEXPLAINED: f64 = 0.01;
/// A piece's ordinary points lie within this many times the fit's scale.
const BAND_SIGMAS: f64 = 4.0;
/// However noisy the scan, a scale of over this many times [`CONVINCING_SHARE`] calls for a search.
const MOST_CONVINCING_TIMES: f64 = 3.0;

/// A pose that takes a scan to the nominal, with how well it fits.
#[derive(Clone, Debug)]
pub(super) struct Alignment {
    pub pose: Pose,
    /// A robust standard deviation of the distances to the nominal.
    pub scale: f64,
    /// Points beyond this distance had no weight in the fit.
    pub cutoff: f64,
    pub free_motions: Vec<FreeMotion>,
    /// Projects onto the motions that the outline has settled, and that a best fit leaves alone.
    pub pinned: Matrix6<f64>,
    /// Whether it was followed from the given pose, and not found by a search.
    pub is_given: bool,
}

impl Alignment {
    /// The distance within which a point fits.
    pub fn band(&self) -> f64 {
        BAND_SIGMAS * self.scale
    }
}

/// What is known of a scan before it has a pose.
pub(super) struct SearchInput<'a> {
    pub scan: &'a Scan,
    pub tree: &'a CurveTree<'a>,
    pub sampling: Sampling,
    /// Whether the scan's sides are known to point out of the material. If not, they may all point into it.
    pub knows_sides: bool,
    /// The scanner's rays, but only if it is known at which end of them the scanner stood.
    pub view: Option<View>,
    /// The pose to try first: the fixture's, or else the identity.
    pub given: Pose,
    /// The direction to the scanner, in the nominal's frame.
    pub hint: Option<Vec3>,
}

/// A rough pose, as a start for [`best_fit`]. None if the scan fits in no pose.
pub(super) fn locate(nominal: &Nominal, input: &SearchInput) -> Option<Alignment> {
    let given = follow_given_pose(nominal, input);
    let candidates = match given {
        Some(alignment) if is_convincing(nominal, input, &alignment) => vec![alignment],
        _ => search::search(nominal, input, given),
    };
    choice::choose(nominal, input, candidates)
}

/// The fit that ICP reaches from the given pose. None if that pose leaves the scan far from the nominal.
fn follow_given_pose(nominal: &Nominal, input: &SearchInput) -> Option<Alignment> {
    let trial = Scan::without_sides(input.scan.sample(TRIAL_POINTS).points);
    let reach = CAPTURE_RANGE * nominal.size;
    // ICP would find no fit either, but the closest places to a far scan are slow to find.
    if !comes_within(nominal, &trial, &input.given, reach) {
        return None;
    }
    let fitted = settle(nominal, &trial, input.given, reach, FreeMotionRule::Held)?;
    Some(Alignment { is_given: true, ..fitted })
}

/// Whether `pose` puts any of the scan's points within `reach` of the nominal.
fn comes_within(nominal: &Nominal, scan: &Scan, pose: &Pose, reach: f64) -> bool {
    scan.points.iter().any(|point| nominal.foot_within(&moved(pose, point), reach).is_some())
}

/// How far a point is from fitting. A small overhang past an open edge does not count: the outline fit removes it.
fn misfit(nominal: &Nominal, point: &Vec3, foot: &Foot) -> f64 {
    if foot.edge == Edge::Open && foot.distance.abs() < MOST_OVERHANG * nominal.size {
        nominal.surface.normal(foot.triangle as usize).dot(&(point - foot.point))
    } else {
        foot.distance
    }
}

/// Whether a fit is so close and so complete that a search could not do better.
fn is_convincing(nominal: &Nominal, input: &SearchInput, alignment: &Alignment) -> bool {
    // Neighbours on the curve are neighbours on the part: they differ by noise, and a stray has no partner.
    let pairs = input.scan.pick(evenly_spaced(input.scan.len() - 1, TRIAL_POINTS / 2).flat_map(|at| [at, at + 1]));
    let feet: Vec<Foot> = project(nominal, &pairs, &alignment.pose);
    let residual = |(point, foot): (&Vec3, &Foot)| misfit(nominal, &moved(&alignment.pose, point), foot);
    let close = CONVINCING_SHARE * nominal.size;
    let mut steps = Vec::new();
    let mut unexplained = 0.0;
    for [first, second] in Vec::from_iter(pairs.points.iter().zip(&feet).map(residual)).as_chunks().0 {
        steps.push((first - second).abs());
        unexplained += f64::from(first.abs().min(second.abs()) > alignment.cutoff.max(close));
    }
    let noise = SD_PER_MAD * median(&mut steps) / 2f64.sqrt();
    unexplained <= MOST_UNEXPLAINED * steps.len() as f64
        && alignment.scale <= (CONVINCING_SIGMAS * noise).clamp(close, MOST_CONVINCING_TIMES * close)
}
