//! Finds the pose that takes a scan to the nominal: the given one if it fits, else by a global search.

mod finder;
mod freedom;
mod guesses;
mod icp;
mod pairs;
mod sample;
mod search;

pub(super) use finder::Finder;
pub use freedom::FreeMotion;
pub(super) use freedom::solve_held;
pub(super) use icp::{afresh, best_fit, fit_afresh};

use super::Nominal;
use super::projection::project;
use crate::geometry::statistics::{SD_PER_MAD, median};
use crate::geometry::{Edge, Foot, Pose, Vec3, evenly_spaced};

/// A point may lie this share of the nominal's size past an open boundary.
const OVERHANG: f64 = 0.05;
/// Points used to try a pose.
const TRIAL_POINTS: usize = 1500;
/// The given pose is followed from up to this share of the nominal's size away.
const CAPTURE: f64 = 0.1;
/// A fit needs no search if its residuals are within this many noise sigmas, or this share of the nominal's size.
const CONVINCING: (f64, f64) = (4.0, 0.001);
/// And if no more than this share of the scan is surface that does not fit.
const MOST_UNEXPLAINED: f64 = 0.01;

#[derive(Clone, Debug)]
pub(super) struct Alignment {
    pub pose: Pose,
    /// A robust standard deviation of the distances to the nominal.
    pub scale: f64,
    /// Points beyond this distance had no say.
    pub cutoff: f64,
    pub free_motions: Vec<FreeMotion>,
}

#[inline]
pub(super) fn moved(pose: &Pose, point: &Vec3) -> Vec3 {
    pose.rotation * point + pose.translation.vector
}

/// A start for [`best_fit`]. `points` must be sorted along a curve.
pub(super) fn locate(nominal: &Nominal, points: &[Vec3], given: Pose) -> Option<Alignment> {
    let trial: Vec<Vec3> = evenly_spaced(points.len(), TRIAL_POINTS).map(|index| points[index]).collect();
    // The closest point of a far scan is slow to find, and of no use.
    let reach = CAPTURE * nominal.size;
    let is_near = |point: &Vec3| nominal.surface.closest_where(&moved(&given, point), None, reach, |_| true).is_some();
    if !trial.iter().any(is_near) {
        return search::search(nominal, points, None);
    }
    let given = icp::settle(nominal, &trial, given, reach, icp::Freedom::Held);
    match given {
        Some(given) if is_convincing(nominal, points, &given) => Some(given),
        _ => search::search(nominal, points, given),
    }
}

/// How far a point is from fitting. Lying a little past an open boundary is no fault of a pose that is held there.
fn misfit(nominal: &Nominal, point: &Vec3, foot: &Foot) -> f64 {
    if foot.edge == Edge::Open && foot.distance.abs() < OVERHANG * nominal.size {
        nominal.surface.normal(foot.triangle as usize).dot(&(point - foot.point))
    } else {
        foot.distance
    }
}

fn is_convincing(nominal: &Nominal, points: &[Vec3], alignment: &Alignment) -> bool {
    // Neighbours on the curve are neighbours on the part: they differ by noise, and a stray has no partner.
    let pairs: Vec<Vec3> =
        evenly_spaced(points.len() - 1, TRIAL_POINTS / 2).flat_map(|at| [points[at], points[at + 1]]).collect();
    let feet: Vec<Foot> = project(nominal, &pairs, None, &alignment.pose);
    let residuals = pairs.iter().zip(&feet).map(|(point, foot)| misfit(nominal, &moved(&alignment.pose, point), foot));
    let (mut steps, mut unexplained) = (Vec::new(), 0.0);
    for [first, second] in residuals.collect::<Vec<f64>>().as_chunks().0 {
        steps.push((first - second).abs());
        unexplained += f64::from(first.abs().min(second.abs()) > alignment.cutoff.max(CONVINCING.1 * nominal.size));
    }
    let noise = SD_PER_MAD * median(&mut steps) / 2f64.sqrt();
    unexplained <= MOST_UNEXPLAINED * steps.len() as f64
        && alignment.scale
            <= (CONVINCING.0 * noise).clamp(CONVINCING.1 * nominal.size, 3.0 * CONVINCING.1 * nominal.size)
}
