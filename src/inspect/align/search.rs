//! The global search: many guesses, each improved cheaply; then the best few, fitted and compared exactly.

use rayon::prelude::*;

use super::icp::{self, FreeMotionRule};
use super::{Alignment, SearchInput, outline};
use crate::geometry::statistics::biweight;
use crate::geometry::{Pose, RigidFrame, Vec3, evenly_spaced, moved};
use crate::inspect::Nominal;
use crate::inspect::coarse::{self, OrientedPoint, Sample, score};
use crate::inspect::scan::Scan;

/// Spots that vote, and spots that they are paired with.
const VOTERS: (usize, usize) = (60, 700);
/// Spots that each guess is improved on; and for the shortlist, how many guesses on how many spots.
const FIRST_SPOTS: usize = 120;
const SHORTLIST: (usize, usize) = (60, 600);
const FINALISTS: usize = 10;
const JUDGING_SPOTS: usize = 2000;
/// Fits are judged at these shares of the nominal's size, so that neither a rough nor a fine part is favoured.
const JUDGING_CUTOFFS: [f64; 4] = [0.02, 0.007, 0.0025, 0.0008];
/// A pose explains a spot roughly within this share.
const ROUGH_CUTOFF: f64 = 0.035;
/// A pose stays in the running with this share of the best rough score.
const CLOSE: f64 = 0.8;
/// A plane this many times as long as the nominal is no face of it.
const TABLE_LENGTH: f64 = 1.08;

/// The poses that fit about as well as the best, which comes first.
pub fn search(nominal: &Nominal, input: &SearchInput, given: Option<Alignment>) -> Vec<Alignment> {
    let coarse_model = nominal.coarse_model();
    let mut sample = Sample::new(&input.scan.points, 0.35 * coarse_model.step, 0.005 * nominal.size);
    sample.drop_planes_longer_than(TABLE_LENGTH * nominal.length);
    let voters = sample.pick(VOTERS.0);
    let partners = sample.pick(VOTERS.1);
    let mut poses: Vec<Pose> =
        voters.par_iter().flat_map_iter(|voter| coarse_model.pairs.vote(voter, &partners)).collect();
    poses.extend(coarse::by_principal_axes(nominal.layout(), &coarse_model.flat_areas, &sample));
    for (spots, kept) in [(FIRST_SPOTS, SHORTLIST.0), (SHORTLIST.1, FINALISTS)] {
        let spots = sample.pick(spots);
        poses =
            best_distinct(nominal, poses.par_iter().map(|pose| coarse_model.improve(*pose, &spots)).collect(), kept);
    }

    let spots = sample.pick(JUDGING_SPOTS);
    let fit = |pose: &Pose| {
        let on_part: Vec<Vec3> =
            spots.iter().filter(|spot| coarse_model.touches(pose, spot, 0.03)).map(|spot| spot.point).collect();
        let points = evenly_spaced(on_part.len(), 600).map(|rank| on_part[rank]).collect();
        let on_part = Scan { points, sides: Vec::new() };
        icp::settle(nominal, &on_part, *pose, 0.03 * nominal.size, FreeMotionRule::Contained)
    };
    let mut finalists: Vec<Alignment> = poses.par_iter().filter_map(fit).collect();
    if let Some(given) = given {
        let scan = Scan { points: spots.iter().map(|spot| spot.point).collect(), sides: Vec::new() };
        let slid = outline::fit(nominal, &scan, &given, outline::WIDE, input.sampling.resolution(), |_| Vec::new());
        finalists.push(Alignment { pose: slid.map_or(given.pose, |slid| slid.pose), ..given });
    }
    let with_scores = |finalist: Alignment| (judge(nominal, &spots, &finalist.pose), finalist);
    let mut scored: Vec<(Scores, Alignment)> = finalists.into_par_iter().map(with_scores).collect();
    // A piece that is off all over fits nowhere closely, and must not lose to a pose that fits one face exactly.
    let best_rough = scored.iter().map(|(scores, _)| scores.rough).fold(0.0, f64::max);
    scored.retain(|(scores, _)| scores.rough >= CLOSE * best_rough);
    scored.sort_by(|a, b| b.0.overall.total_cmp(&a.0.overall));
    scored.into_iter().map(|(_, finalist)| finalist).collect()
}

struct Scores {
    rough: f64,
    overall: f64,
}

fn best_distinct(nominal: &Nominal, mut scored: Vec<(Pose, f64)>, count: usize) -> Vec<Pose> {
    scored.sort_by(|a, b| b.1.total_cmp(&a.1));
    let RigidFrame { centre, radius } = nominal.frame;
    let apart = |a: &Pose, b: &Pose| {
        let between = a * b.inverse();
        (moved(&between, &centre) - centre).norm() + radius * (3.0 - between.rotation.matrix().trace()).max(0.0).sqrt()
    };
    let mut kept: Vec<Pose> = Vec::new();
    for (pose, _) in scored.into_iter().filter(|(_, score)| *score > 0.0) {
        if kept.len() < count && kept.iter().all(|other| apart(&pose, other) > 0.04 * nominal.size) {
            kept.push(pose);
        }
    }
    kept
}

fn judge(nominal: &Nominal, spots: &[OrientedPoint], pose: &Pose) -> Scores {
    let reach = nominal.size * ROUGH_CUTOFF;
    let distance = |spot: &OrientedPoint| {
        let Some(foot) = nominal.foot_within(&moved(pose, &spot.point), reach) else {
            return f64::MAX;
        };
        let across = (pose.rotation * spot.normal).dot(&nominal.surface.normal(foot.triangle as usize)).abs() < 0.3;
        let distance = foot.distance;
        // Normals are unsure at edges, so a spot that lies very close is not asked for one.
        if across && distance.abs() > JUDGING_CUTOFFS[2] * nominal.size { f64::MAX } else { distance }
    };
    let distances: Vec<f64> = spots.par_iter().with_min_len(256).map(distance).collect();
    let at = |share: &f64| score(spots, distances.iter().map(|distance| biweight(*distance, share * nominal.size)));
    Scores { rough: at(&ROUGH_CUTOFF), overall: JUDGING_CUTOFFS.iter().map(at).sum() }
}
