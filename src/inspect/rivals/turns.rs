//! Finds turns of the nominal that leave most of it in place, and that explain the misfits.
//!
//! An axis of near symmetry is close to a principal axis, or is one that the scan can all but freely turn about. The
//! nominal is turned about each in small steps, both as it is and upside down. Nearly every step is given up after a
//! few points.

use std::f64::consts::{PI, TAU};

use rayon::prelude::*;

use super::evidence::{PoseEvidence, WeightedSample};
use crate::geometry::{Pose, Ray, Vec3, evenly_spaced, moved, tangents};
use crate::inspect::align::outline;

/// A whole turn has this many steps. One step moves the nominal's rim by about 0.5% of its size.
const STEPS: usize = 480;
/// A point fits a turned pose within this share of the nominal's size, which allows for the step and the axis.
const CUTOFF: f64 = 0.008;
/// Each turn is first tried on this many points that fit the current pose.
const FIRST_LOOK_POINTS: usize = 24;
/// A turn is scored on this many misfits, and on as many rays through the nominal.
const SCORING_POINTS: usize = 32;
/// The best turns are checked against this many other points.
const CHECKING_POINTS: usize = 400;
/// This many of those may be lost by chance.
const LOST_BY_CHANCE: f64 = 2.0;
/// At most this many turns are checked.
const MOST_CHECKED: usize = 200;
/// Rotations whose matrices differ by this much lie about 6° apart.
const DISTINCT: f64 = 0.15;
/// At most this many turns are proposed.
const MOST_RIVALS: usize = 3;
/// A turn is given up if more than this share of the first points leave the nominal.
const MOST_LOST_AT_FIRST: f64 = 0.25;
/// Two axes within 3.6° are the same one.
const SAME_AXIS_SINE: f64 = TAU / 100.0;

/// Turned poses that may explain more than the current one, the likeliest first.
pub fn promising(evidence: &PoseEvidence) -> Vec<Pose> {
    let nominal = evidence.current.nominal;
    let current = &evidence.current.alignment;
    let principal = nominal.axes.map(|axis| Ray::new(nominal.frame.centre, axis));
    let free = outline::weakest_turn(nominal, &evidence.others.scan, current);
    // The scan shows a free axis more exactly than the nominal's moments do.
    let is_found = |axis: &Ray| free.is_some_and(|free| free.direction.cross(&axis.direction).norm() < SAME_AXIS_SINE);
    let axes = principal.into_iter().enumerate().filter(|(_, axis)| !is_found(axis));
    let axes = axes
        .map(|(rank, axis)| (axis, nominal.axes[(rank + 1) % 3]))
        .chain(free.map(|axis| (axis, tangents(&axis.direction).0)));

    let scorer = Scorer::new(evidence);
    let sweep = |axis: Ray, start: Pose| {
        let pose = |step: usize| about(&axis, TAU * step as f64 / STEPS as f64) * start;
        (0..STEPS).into_par_iter().map(pose).filter_map(|pose| Some((scorer.gain(&pose)?, pose))).collect::<Vec<_>>()
    };
    let both_ways = |(axis, across): (Ray, Vec3)| {
        [sweep(axis, current.pose), sweep(axis, about(&Ray::new(axis.origin, across), PI) * current.pose)].concat()
    };
    let mut turns: Vec<(f64, Pose)> = axes.flat_map(both_ways).filter(|(gain, _)| *gain > 0.0).collect();
    turns.sort_by(|a, b| b.0.total_cmp(&a.0));
    // A small feature fits over several steps, of which the rest of the part may suit only one.
    let mut rivals: Vec<Pose> = Vec::new();
    for (gain, pose) in turns.into_iter().take(MOST_CHECKED) {
        let is_new = rivals.iter().all(|rival| (rival.rotation.matrix() - pose.rotation.matrix()).norm() > DISTINCT);
        if is_new && rivals.len() < MOST_RIVALS && scorer.keeps_the_rest(&pose, gain) {
            rivals.push(pose);
        }
    }
    rivals
}

fn about(axis: &Ray, angle: f64) -> Pose {
    let origin = Pose::new(axis.origin, Vec3::zeros());
    origin * Pose::rotation(axis.direction * angle) * origin.inverse()
}

/// Some of a sample's points, each with its cost in the current pose.
struct CostedPoints<'a> {
    sample: &'a WeightedSample,
    costs: Vec<(usize, f64)>,
}

/// Scores turned poses against the current one, on few points.
struct Scorer<'a> {
    evidence: &'a PoseEvidence<'a, 'a>,
    first_look: CostedPoints<'a>,
    misfits: CostedPoints<'a>,
    others: CostedPoints<'a>,
}

/// How badly a point fits in `pose`: 0 within half the cutoff, rising to 1 at the cutoff.
fn cost(evidence: &PoseEvidence, sample: &WeightedSample, index: usize, pose: &Pose) -> f64 {
    let cutoff = (CUTOFF * evidence.current.nominal.size).max(evidence.limit);
    (2.0 * evidence.distance(&sample.scan, index, pose, cutoff) / cutoff - 1.0).max(0.0)
}

impl<'a> CostedPoints<'a> {
    fn new(evidence: &PoseEvidence, sample: &'a WeightedSample, count: usize) -> Self {
        let pose = &evidence.current.alignment.pose;
        let costs = evenly_spaced(sample.scan.len(), count).map(|index| (index, cost(evidence, sample, index, pose)));
        Self { sample, costs: costs.collect() }
    }

    /// By how much `pose` lowers the cost of these points. None as soon as it has raised it by over `most_lost`.
    fn gain(&self, evidence: &PoseEvidence, pose: &Pose, most_lost: f64) -> Option<f64> {
        let add = |sum: f64, &(index, before): &(usize, f64)| {
            Some(sum + before - cost(evidence, self.sample, index, pose)).filter(|sum| *sum >= -most_lost)
        };
        self.costs.iter().try_fold(0.0, add)
    }

    /// How many of the scan's points each of these stands for.
    fn weight(&self) -> f64 {
        self.sample.total() / self.costs.len().max(1) as f64
    }
}

impl<'a> Scorer<'a> {
    fn new(evidence: &'a PoseEvidence<'a, 'a>) -> Self {
        Self {
            evidence,
            first_look: CostedPoints::new(evidence, &evidence.others, FIRST_LOOK_POINTS),
            misfits: CostedPoints::new(evidence, &evidence.misfits, SCORING_POINTS),
            others: CostedPoints::new(evidence, &evidence.others, CHECKING_POINTS),
        }
    }

    /// About how many of the points and rays that contradict the current pose are explained by `pose`.
    /// None if it does not fit.
    fn gain(&self, pose: &Pose) -> Option<f64> {
        let evidence = self.evidence;
        let current = self.evidence.current;
        self.first_look.gain(evidence, pose, MOST_LOST_AT_FIRST * FIRST_LOOK_POINTS as f64)?;
        let explained = self.misfits.gain(evidence, pose, f64::MAX)?;
        // Any turn takes a point off a hole of the nominal. Only the right one brings no other point onto it.
        let back = pose.inverse() * current.alignment.pose;
        let is_replaced = |index: usize| {
            let nearest = current.tree.nearest(&moved(&back, &evidence.misfits.scan.points[index]), 1);
            nearest.iter().any(|(_, distance)| *distance < current.limits.sampling.resolution())
        };
        let replaced: f64 =
            self.misfits.costs.iter().filter(|(index, _)| is_replaced(*index)).map(|(_, cost)| cost).sum();
        let rays = evenly_spaced(evidence.through.scan.len(), SCORING_POINTS)
            .map(|index| &evidence.through.scan.points[index]);
        let passes = |point: &&Vec3| evidence.gap(point, pose).is_none();
        let passing = rays.clone().filter(passes).count() as f64 / rays.count().max(1) as f64;
        Some((explained - replaced) * self.misfits.weight() + passing * evidence.through.total())
    }

    /// Whether `pose` loses no more among the points that fit than the `gain` that it makes among those that do not.
    fn keeps_the_rest(&self, pose: &Pose, gain: f64) -> bool {
        self.others.gain(self.evidence, pose, gain / self.others.weight() + LOST_BY_CHANCE).is_some()
    }
}
