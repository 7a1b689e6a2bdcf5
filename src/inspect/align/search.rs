//! The global search: many guesses, each improved cheaply; then the best few, fitted and compared exactly.

use rayon::prelude::*;

use super::icp::{self, Freedom, biweight};
use super::sample::{Sample, Spot, score};
use super::{Alignment, OVERHANG, guesses, misfit, moved};
use crate::geometry::{Pose, RigidFrame, Vec3, evenly_spaced};
use crate::inspect::Nominal;

/// Spots that vote, and spots that they are paired with.
const VOTERS: (usize, usize) = (60, 700);
/// Spots that each guess is improved on; and for the shortlist, how many guesses on how many spots.
const FIRST_SPOTS: usize = 120;
const SHORTLIST: (usize, usize) = (60, 600);
const FINALISTS: usize = 10;
const JUDGING_SPOTS: usize = 4000;
/// Fits are judged at these shares of the nominal's size, so that neither a rough nor a fine part is favoured.
const JUDGING_CUTOFFS: [f64; 4] = [0.02, 0.007, 0.0025, 0.0008];
/// The given pose is kept unless another scores this much more; among the others, this little is a tie.
const CLEARLY_BETTER: f64 = 1.02;
const TIE: f64 = 1.003;

pub fn search(nominal: &Nominal, points: &[Vec3], given: Option<Alignment>) -> Option<Alignment> {
    let finder = nominal.finder();
    let sample = Sample::new(points, 0.35 * finder.step, 0.005 * nominal.size);
    let (voters, partners) = (sample.pick(VOTERS.0), sample.pick(VOTERS.1));
    let mut poses: Vec<Pose> = voters.par_iter().flat_map_iter(|voter| finder.pairs.vote(voter, &partners)).collect();
    poses.extend(guesses::by_principal_axes(nominal.layout(), &sample));
    for (spots, kept) in [(FIRST_SPOTS, SHORTLIST.0), (SHORTLIST.1, FINALISTS)] {
        let spots = sample.pick(spots);
        poses = best_distinct(nominal, poses.par_iter().map(|pose| finder.improve(*pose, &spots)).collect(), kept);
    }

    let spots = sample.pick(JUDGING_SPOTS);
    let fit = |pose: &Pose| {
        let on_part: Vec<Vec3> =
            spots.iter().filter(|spot| finder.touches(pose, spot, 0.03)).map(|spot| spot.point).collect();
        let on_part: Vec<Vec3> = evenly_spaced(on_part.len(), 600).map(|rank| on_part[rank]).collect();
        let alignment = icp::settle(nominal, &on_part, *pose, 0.03 * nominal.size, Freedom::Contained)?;
        Some((judge(nominal, &spots, &alignment.pose, false), alignment))
    };
    let finalists: Vec<(f64, Alignment)> = poses.par_iter().filter_map(fit).collect();
    let best = finalists.iter().map(|(score, _)| *score).fold(0.0, f64::max);
    if let Some(given) = given.filter(|given| CLEARLY_BETTER * judge(nominal, &spots, &given.pose, true) >= best) {
        return Some(given);
    }
    // A symmetric part fits in several poses; the least turned one is the same from piece to piece.
    let tied = finalists.into_iter().filter(|(score, _)| TIE * score >= best).map(|(_, alignment)| alignment);
    tied.max_by(|a, b| a.pose.rotation.matrix().trace().total_cmp(&b.pose.rotation.matrix().trace()))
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

fn judge(nominal: &Nominal, spots: &[Spot], pose: &Pose, held: bool) -> f64 {
    let reach = nominal.size * if held { OVERHANG } else { JUDGING_CUTOFFS[0] };
    let distance = |spot: &Spot| {
        let Some(foot) = nominal.surface.closest_where(&moved(pose, &spot.point), None, reach, |_| true) else {
            return f64::MAX;
        };
        let across = (pose.rotation * spot.normal).dot(&nominal.surface.normal(foot.triangle as usize)).abs() < 0.3;
        let distance = if held { misfit(nominal, &moved(pose, &spot.point), &foot) } else { foot.distance };
        // Normals are unsure at edges, so a spot that lies very close is not asked for one.
        if across && distance.abs() > JUDGING_CUTOFFS[2] * nominal.size { f64::MAX } else { distance }
    };
    let distances: Vec<f64> = spots.par_iter().with_min_len(256).map(distance).collect();
    let at = |share: &f64| score(spots, distances.iter().map(|distance| biweight(*distance, share * nominal.size)));
    JUDGING_CUTOFFS.iter().map(at).sum()
}
