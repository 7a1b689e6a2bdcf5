//! Turns of the nominal that leave most of it in place, and that explain the misfits.
//!
//! Any axis of near symmetry is close to a principal axis. So the nominal is turned about each of those in small
//! steps, both as it is and upside down. Nearly every step is given up after a few points.

use std::f64::consts::{PI, TAU};

use rayon::prelude::*;

use super::witnesses::{Panel, Witnesses};
use crate::geometry::{Pose, Vec3, evenly_spaced};

/// One step moves the nominal's rim by about 1% of its size.
const STEPS: usize = 240;
/// A point fits a turned pose within this share of the nominal's size, which allows for the step and the axis.
const CUTOFF: f64 = 0.012;
/// A turn is given up if more than a quarter of so many points leave the nominal.
const GLANCED: usize = 24;
const MISFITS: usize = 48;
const OTHERS: usize = 400;
/// A turn must explain this share of the misfits.
const LEAST_EXPLAINED: f64 = 0.05;
const MOST_RIVALS: usize = 4;

pub fn promising(witnesses: &Witnesses) -> Vec<Pose> {
    let nominal = witnesses.holder.nominal;
    let about = |axis: Vec3, angle: f64| {
        let centre = Pose::new(nominal.frame.centre, Vec3::zeros());
        centre * Pose::rotation(axis * angle) * centre.inverse()
    };
    let scorer = Scorer::new(witnesses);
    let sweep = |family: usize| {
        let (axis, is_flipped) = (family / 2, family % 2 == 1);
        let start = about(nominal.axes[(axis + 1) % 3], PI * f64::from(is_flipped)) * witnesses.holder.alignment.pose;
        let pose = |step: usize| about(nominal.axes[axis], TAU * step as f64 / STEPS as f64) * start;
        let gains: Vec<f64> = (0..STEPS).into_par_iter().map(|step| scorer.gain(&pose(step)).unwrap_or(0.0)).collect();
        let is_peak = |step: &usize| {
            gains[*step] > gains[(step + 1) % STEPS].max(0.0) && gains[*step] >= gains[(step + STEPS - 1) % STEPS]
        };
        Vec::from_iter((0..STEPS).filter(is_peak).map(|step| (gains[step], pose(step))))
    };
    let mut peaks: Vec<(f64, Pose)> = (0..6).flat_map(sweep).collect();
    peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut rivals: Vec<Pose> = Vec::new();
    for (_, pose) in peaks {
        let is_new = rivals.iter().all(|rival| rival.rotation.angle_to(&pose.rotation) > 2.5 * TAU / STEPS as f64);
        if is_new && rivals.len() < MOST_RIVALS {
            rivals.push(pose);
        }
    }
    rivals
}

/// Some of a panel's points, each with its cost in the pose that holds.
struct Bench<'a> {
    panel: &'a Panel,
    costs: Vec<(usize, f64)>,
}

struct Scorer<'a> {
    witnesses: &'a Witnesses<'a>,
    glanced: Bench<'a>,
    misfits: Bench<'a>,
    others: Bench<'a>,
}

/// From 0 within half the cutoff to 1 beyond it.
fn cost(witnesses: &Witnesses, panel: &Panel, index: usize, pose: &Pose) -> f64 {
    let cutoff = (CUTOFF * witnesses.holder.nominal.size).max(witnesses.limit);
    (2.0 * witnesses.distance(&panel.scan, index, pose, cutoff) / cutoff - 1.0).max(0.0)
}

impl<'a> Bench<'a> {
    fn new(witnesses: &Witnesses, panel: &'a Panel, count: usize) -> Self {
        let pose = &witnesses.holder.alignment.pose;
        let costs = evenly_spaced(panel.scan.len(), count).map(|index| (index, cost(witnesses, panel, index, pose)));
        Self { panel, costs: costs.collect() }
    }

    /// The share of the points that `pose` gains; None as soon as the loss is over `most_lost`.
    fn gain(&self, witnesses: &Witnesses, pose: &Pose, most_lost: f64) -> Option<f64> {
        let share = 1.0 / self.costs.len() as f64;
        let add = |sum: f64, &(index, before): &(usize, f64)| {
            Some(sum + share * (before - cost(witnesses, self.panel, index, pose))).filter(|sum| *sum >= -most_lost)
        };
        self.costs.iter().try_fold(0.0, add)
    }

    /// How many of the scan's points it stands for.
    fn total(&self) -> f64 {
        self.panel.weight * self.panel.scan.len() as f64
    }
}

impl<'a> Scorer<'a> {
    fn new(witnesses: &'a Witnesses<'a>) -> Self {
        Self {
            witnesses,
            glanced: Bench::new(witnesses, &witnesses.others, GLANCED),
            misfits: Bench::new(witnesses, &witnesses.misfits, MISFITS),
            others: Bench::new(witnesses, &witnesses.others, OTHERS),
        }
    }

    /// About how many more points fit in `pose`, with the benefit of the doubt. None if it is clearly no better.
    fn gain(&self, pose: &Pose) -> Option<f64> {
        self.glanced.gain(self.witnesses, pose, 0.25)?;
        let explained = self.misfits.gain(self.witnesses, pose, 1.0).filter(|share| *share >= LEAST_EXPLAINED)?;
        let (won, doubt) = (explained * self.misfits.total(), 2.0 / OTHERS as f64);
        let others = self.others.gain(self.witnesses, pose, won / self.others.total() + doubt)?;
        Some(won + (others + doubt) * self.others.total())
    }
}
