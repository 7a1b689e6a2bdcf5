//! Searches for a scan's pose with no start.
//!
//! Many guesses are each improved cheaply on the coarse model. The best few are then fitted to the exact mesh and
//! compared.

use rayon::prelude::*;

use super::icp::{self, FreeMotionRule};
use super::{Alignment, SearchInput, outline};
use crate::geometry::statistics::biweight;
use crate::geometry::{Pose, RigidFrame, moved};
use crate::inspect::Nominal;
use crate::inspect::coarse::{self, OrientedPoint, Sample, score};
use crate::inspect::scan::Scan;

/// The sample's points lie this share of the coarse model's step apart.
const SAMPLE_SPACING: f64 = 0.35;
/// A plane in the sample is at most this share of the nominal's size thick, to each side.
const PLANE_THICKNESS: f64 = 0.005;
/// A plane this many times as long as the nominal is no face of it.
const TABLE_LENGTH: f64 = 1.08;
/// This many points vote for poses.
const VOTERS: usize = 60;
/// Each is paired with this many others.
const PARTNERS: usize = 700;
/// The guesses are narrowed down in these stages: first many on a few points, then a few on many.
const STAGES: [Stage; 2] = [Stage { points: 120, kept: 60 }, Stage { points: 600, kept: 10 }];
/// Poses are distinct if they put the nominal's points about this share of its size apart.
const DISTINCT: f64 = 0.04;
/// A finalist is fitted to the points within this share of the nominal's size.
const FINALIST_CUTOFF: f64 = 0.03;
/// At most this many of them are used.
const FINALIST_POINTS: usize = 600;
/// The finalists are compared on this many points.
const JUDGING_POINTS: usize = 2000;
/// They are judged at these shares of the nominal's size, so that neither a rough nor a fine part is favoured.
const JUDGING_CUTOFFS: [f64; 4] = [0.02, 0.007, 0.0025, 0.0008];
/// A pose explains a point roughly within this share of the nominal's size.
const ROUGH_CUTOFF: f64 = 0.035;
/// A finalist is kept if it has this share of the best rough score.
const LEAST_ROUGH_SHARE: f64 = 0.8;
/// A point stands across its face if the cosine between their normals is below this.
const ACROSS_COSINE: f64 = 0.3;
/// Normals are unsure at edges, so that does not count against a point within this share of the nominal's size.
const CLOSE_ENOUGH_ACROSS: f64 = 0.0025;

struct Stage {
    /// Each pose is improved on this many points.
    points: usize,
    /// This many of the best poses go on.
    kept: usize,
}

/// The poses that fit about as well as the best one, which comes first. The `given` pose competes with the others.
pub fn search(nominal: &Nominal, input: &SearchInput, given: Option<Alignment>) -> Vec<Alignment> {
    let spacing = SAMPLE_SPACING * nominal.coarse_model().step;
    let mut sample = Sample::new(&input.scan.points, spacing, PLANE_THICKNESS * nominal.size);
    sample.drop_planes_longer_than(TABLE_LENGTH * nominal.length);
    let guesses = best_guesses(nominal, &sample);

    let points = sample.pick(JUDGING_POINTS);
    let mut finalists: Vec<Alignment> =
        guesses.par_iter().filter_map(|pose| fit_to_mesh(nominal, &points, pose)).collect();
    if let Some(given) = given {
        let scan = Scan::without_sides(points.iter().map(|point| point.position).collect());
        let slid = outline::fit(nominal, &scan, &given, outline::WIDE, input.sampling.resolution(), |_| Vec::new());
        finalists.push(Alignment { pose: slid.map_or(given.pose, |slid| slid.pose), ..given });
    }
    rank(nominal, &points, finalists)
}

/// Guesses many poses, and narrows them down on the coarse model.
fn best_guesses(nominal: &Nominal, sample: &Sample) -> Vec<Pose> {
    let model = nominal.coarse_model();
    let voters = sample.pick(VOTERS);
    let partners = sample.pick(PARTNERS);
    let mut poses: Vec<Pose> = voters.par_iter().flat_map_iter(|voter| model.pairs.vote(voter, &partners)).collect();
    poses.extend(coarse::by_principal_axes(nominal.layout(), &model.flat_areas, sample));
    for stage in STAGES {
        let points = sample.pick(stage.points);
        let improved = poses.par_iter().map(|pose| model.improve(*pose, &points)).collect();
        poses = best_distinct(nominal, improved, stage.kept);
    }
    poses
}

/// Fits the points that `pose` puts near the nominal to the exact mesh.
fn fit_to_mesh(nominal: &Nominal, points: &[OrientedPoint], pose: &Pose) -> Option<Alignment> {
    let model = nominal.coarse_model();
    let on_part = points.iter().filter(|point| model.touches(pose, point, FINALIST_CUTOFF));
    let scan = Scan::without_sides(on_part.map(|point| point.position).collect()).sample(FINALIST_POINTS);
    icp::settle(nominal, &scan, *pose, FINALIST_CUTOFF * nominal.size, FreeMotionRule::Contained)
}

/// Drops the finalists that explain clearly less than another, and sorts the rest with the best first.
fn rank(nominal: &Nominal, points: &[OrientedPoint], finalists: Vec<Alignment>) -> Vec<Alignment> {
    let with_scores = |finalist: Alignment| (judge(nominal, points, &finalist.pose), finalist);
    let mut scored: Vec<(Scores, Alignment)> = finalists.into_par_iter().map(with_scores).collect();
    // A piece that is off all over fits nowhere closely, and must not lose to a pose that fits one face exactly.
    let best_rough = scored.iter().map(|(scores, _)| scores.rough).fold(0.0, f64::max);
    scored.retain(|(scores, _)| scores.rough >= LEAST_ROUGH_SHARE * best_rough);
    scored.sort_by(|a, b| b.0.overall.total_cmp(&a.0.overall));
    scored.into_iter().map(|(_, finalist)| finalist).collect()
}

struct Scores {
    /// The score at [`ROUGH_CUTOFF`].
    rough: f64,
    /// The sum of the scores at the [`JUDGING_CUTOFFS`].
    overall: f64,
}

/// Up to `count` of the best poses, no two of them alike.
fn best_distinct(nominal: &Nominal, mut scored: Vec<(Pose, f64)>, count: usize) -> Vec<Pose> {
    scored.sort_by(|a, b| b.1.total_cmp(&a.1));
    let RigidFrame { centre, radius } = nominal.frame;
    // √(3 − trace) is about the angle between two rotations.
    let apart = |a: &Pose, b: &Pose| {
        let between = a * b.inverse();
        (moved(&between, &centre) - centre).norm() + radius * (3.0 - between.rotation.matrix().trace()).max(0.0).sqrt()
    };
    let mut kept: Vec<Pose> = Vec::new();
    for (pose, _) in scored.into_iter().filter(|(_, score)| *score > 0.0) {
        if kept.len() < count && kept.iter().all(|other| apart(&pose, other) > DISTINCT * nominal.size) {
            kept.push(pose);
        }
    }
    kept
}

/// Scores a pose against the exact mesh.
fn judge(nominal: &Nominal, points: &[OrientedPoint], pose: &Pose) -> Scores {
    let reach = nominal.size * ROUGH_CUTOFF;
    let distance = |point: &OrientedPoint| {
        let Some(foot) = nominal.foot_within(&moved(pose, &point.position), reach) else {
            return f64::MAX;
        };
        let across =
            (pose.rotation * point.normal).dot(&nominal.surface.normal(foot.triangle as usize)).abs() < ACROSS_COSINE;
        let distance = foot.distance;
        if across && distance.abs() > CLOSE_ENOUGH_ACROSS * nominal.size { f64::MAX } else { distance }
    };
    let distances: Vec<f64> = points.par_iter().with_min_len(256).map(distance).collect();
    let at = |share: &f64| score(points, distances.iter().map(|distance| biweight(*distance, share * nominal.size)));
    Scores { rough: at(&ROUGH_CUTOFF), overall: JUDGING_CUTOFFS.iter().map(at).sum() }
}
