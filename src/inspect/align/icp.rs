//! Robust point-to-plane ICP against the exact mesh, with Tukey's biweight.
//!
//! Each round matches every point to its foot, sets the scale and the cutoff from the distances, and then takes a few
//! reweighted least-squares steps on those matches.

use nalgebra::Matrix6;
use rayon::prelude::*;

use super::Alignment;
use super::freedom::{free_motions, free_projector};
use crate::geometry::statistics::{SD_PER_MAD, biweight, median};
use crate::geometry::{Edge, Foot, Hit, Motion, Pose, add_to_lower_triangle, moved};
use crate::inspect::Nominal;
use crate::inspect::projection::{is_off_sheet, project_again, side_sign};
use crate::inspect::scan::Scan;

/// The cutoff, in sigmas, that keeps 95% of the efficiency of least squares.
pub const TUKEY_SIGMAS: f64 = 4.685;
/// The scale is at least this share of the nominal's size, so that a perfect scan still has a cutoff.
const LEAST_SCALE: f64 = 1e-7;
/// Ordinary form error stays within this share of the nominal's size.
const FORM_CUTOFF: f64 = 0.02;
/// The scale never sets the cutoff above this share of the nominal's size.
const WIDEST_CUTOFF: f64 = 0.05;
/// The cutoff must keep this share of the information that the points within [`FORM_CUTOFF`] give on every motion. Two
/// opposite faces that are both off then stay within 0.45 of the cutoff, where the biweight still draws the fit to the
/// middle and not to one of them.
const KEPT_INFORMATION: f64 = 0.65;
/// The cutoff narrows by no more than this factor a round, so that no face is lost before it has settled.
const NARROWING: f64 = 0.6;
/// More points than this add nothing to a pose.
pub const MOST_POINTS: usize = 40_000;
/// Sums are taken in chunks of this many points, so that they do not depend on the thread count.
const CHUNK: usize = 1024;
/// A cutoff that keeps too little information is widened by this factor at a time.
const WIDENING: f64 = 1.5;
/// Information up to this much for each point is disregarded, so that a few strays do not count as a constraint.
const STRAY_INFORMATION: f64 = 0.002;
/// A fit needs this many points within the cutoff: two for each motion.
const LEAST_MATCHES: usize = 12;
/// This share of the total weight is added to the diagonal, so that free motions leave the equations solvable.
const DAMPING: f64 = 1e-7;
/// One step moves the scan by at most this many cutoffs, as the matches do not hold any farther.
const LONGEST_STEP: f64 = 2.0;
/// A round ends at a step shorter than this share of the scale.
const NEGLIGIBLE_STEP: f64 = 1e-3;
/// The most rounds of a rough fit.
const ROUGH_ROUNDS: usize = 40;
/// The steps in each. They are few, because its matches still change much from round to round.
const ROUGH_STEPS: usize = 2;
/// A rough fit has converged when a round moves the scan by less than this share of the scale.
const ROUGH_TRAVEL: f64 = 0.1;
/// The round must also have left more than this share of the cutoff.
const ROUGH_STEADY_CUTOFF: f64 = 0.9;
/// The most rounds of the final fit.
const FINAL_ROUNDS: usize = 20;
/// The steps in each.
const FINAL_STEPS: usize = 6;
/// Over this share of the nominal's size the linear model is exact enough, and matching again would change nothing.
const LINEAR_TRAVEL: f64 = 2e-4;
/// A round of the final fit that moves the scan by less than this share of the scale is always short enough to end on.
const FINAL_TRAVEL: f64 = 0.02;
/// The round must also have left more than this share of the cutoff.
const FINAL_STEADY_CUTOFF: f64 = 0.7;

/// What a fit does with the motions that the faces leave free.
#[derive(Clone, Copy, PartialEq)]
pub enum FreeMotionRule {
    /// Free motions keep the value they start with.
    Held,
    /// They move until the scan lies within the nominal's boundary.
    Contained,
}

/// A scan that remembers its matches, so that the next round finds them sooner.
struct TrackedScan<'a> {
    scan: &'a Scan,
    /// The triangle that each point was matched to in the last round.
    triangles: Vec<u32>,
}

/// One point's distance to the nominal, as a linear function of a small motion.
struct Match {
    distance: f64,
    response: Motion,
    /// The response if the facets were the smooth surface that they stand for. A faceted tube must still be free to
    /// turn.
    smooth_response: Motion,
    edge: Edge,
}

/// Brings a few points from a rough pose to a fit. None if hardly any come within `cutoff`.
pub fn settle(nominal: &Nominal, scan: &Scan, pose: Pose, cutoff: f64, rule: FreeMotionRule) -> Option<Alignment> {
    let mut alignment =
        Alignment { pose, scale: cutoff, cutoff, free_motions: Vec::new(), pinned: Matrix6::zeros(), is_given: false };
    let mut scan = TrackedScan { scan, triangles: Vec::new() };
    for _ in 0..ROUGH_ROUNDS {
        let before = alignment.cutoff;
        let travel = round(nominal, &mut scan, &mut alignment, rule, ROUGH_STEPS)?;
        if travel < ROUGH_TRAVEL * alignment.scale && alignment.cutoff > ROUGH_STEADY_CUTOFF * before {
            break;
        }
    }
    Some(alignment)
}

impl Alignment {
    /// The same pose, with a cutoff wide enough for points that are to be matched differently.
    pub fn widened(&self, nominal: &Nominal) -> Self {
        Self { cutoff: self.cutoff.max(WIDEST_CUTOFF * nominal.size), ..self.clone() }
    }
}

/// Fits points that may lie outside the cutoff of an earlier fit. The earlier scale is kept, because it describes the
/// whole scan.
pub fn fit_afresh(nominal: &Nominal, scan: &Scan, fitted: &Alignment) -> Alignment {
    let start = Alignment { pinned: Matrix6::zeros(), ..fitted.widened(nominal) };
    let Alignment { pose, free_motions, .. } = best_fit(nominal, scan, &start);
    Alignment { pose, free_motions, ..*fitted }
}

/// The final fit near `start`.
pub fn best_fit(nominal: &Nominal, scan: &Scan, start: &Alignment) -> Alignment {
    fit_sample(nominal, scan, start).0
}

/// The same fit, with the foot of every point of the scan in that pose.
pub fn best_fit_with_feet(nominal: &Nominal, scan: &Scan, start: &Alignment) -> (Alignment, Vec<Hit>) {
    let (alignment, triangles) = fit_sample(nominal, scan, start);
    // The fit's triangles speed up the projection, unless they belong to only a sample of the points.
    let hints = if scan.len() <= MOST_POINTS { &triangles[..] } else { &[] };
    let feet = project_again(nominal, scan, &alignment.pose, hints);
    (alignment, feet)
}

/// Fits up to [`MOST_POINTS`] of the scan's points. Also returns the triangle that each of those was matched to.
fn fit_sample(nominal: &Nominal, scan: &Scan, start: &Alignment) -> (Alignment, Vec<u32>) {
    let sample = scan.sample(MOST_POINTS);
    let mut alignment = start.clone();
    let mut scan = TrackedScan { scan: &sample, triangles: Vec::new() };
    for _ in 0..FINAL_ROUNDS {
        let before = alignment.cutoff;
        let Some(travel) = round(nominal, &mut scan, &mut alignment, FreeMotionRule::Held, FINAL_STEPS) else { break };
        let short = (LINEAR_TRAVEL * nominal.size).min(alignment.scale).max(FINAL_TRAVEL * alignment.scale);
        if travel < short && alignment.cutoff > FINAL_STEADY_CUTOFF * before {
            break;
        }
    }
    (alignment, scan.triangles)
}

/// Matches the points once, reweights up to `steps` times, and returns how far the scan moved. None if the fit fails.
fn round(
    nominal: &Nominal,
    scan: &mut TrackedScan,
    alignment: &mut Alignment,
    rule: FreeMotionRule,
    steps: usize,
) -> Option<f64> {
    let mut matches = match_points(nominal, scan, &alignment.pose);
    let narrowest = NARROWING * alignment.cutoff;
    let mut motion = Motion::zeros();
    rescale(nominal, &matches, alignment, narrowest)?;
    let (smooth, weight) = information(&matches, alignment.cutoff, |matched| {
        (matched.edge != Edge::Open).then_some(&matched.smooth_response)
    });
    let (facets, _) =
        information(&matches, alignment.cutoff, |matched| (matched.edge != Edge::Open).then_some(&matched.response));
    let weight = weight.max(1.0);
    // Smoothing the normals can hide a freedom too, as where a flat face meets a fillet.
    let freest = [smooth / weight, facets / weight].into_iter().rev().max_by_key(|mean| free_motions(mean).len())?;
    let held = match rule {
        // Free motions are among the weak ones that an outline pins.
        _ if alignment.pinned != Matrix6::zeros() => alignment.pinned,
        FreeMotionRule::Held => free_projector(&freest),
        FreeMotionRule::Contained => Matrix6::zeros(),
    };
    let kept = Matrix6::identity() - held;
    for _ in 0..steps {
        let (weighted, _) = information(&matches, alignment.cutoff, |matched| Some(&matched.response));
        let gradient_of = |chunk: &[Match]| {
            chunk
                .iter()
                .map(|matched| matched.response * (matched.distance * biweight(matched.distance, alignment.cutoff)))
                .sum()
        };
        let gradient: Motion =
            matches.par_chunks(CHUNK).with_min_len(2).map(gradient_of).collect::<Vec<Motion>>().iter().sum();
        let damped = kept * weighted * kept + Matrix6::identity() * DAMPING * weight;
        let step = -damped.cholesky()?.solve(&(kept * gradient));
        let step = step * (LONGEST_STEP * alignment.cutoff.max(FORM_CUTOFF * nominal.size) / step.norm()).min(1.0);
        matches
            .par_iter_mut()
            .with_min_len(2 * CHUNK)
            .for_each(|matched| matched.distance += matched.response.dot(&step));
        motion += step;
        if step.norm() < NEGLIGIBLE_STEP * alignment.scale {
            break;
        }
    }
    alignment.pose = nominal.frame.pose(&motion) * alignment.pose;
    alignment.free_motions = free_motions(&freest);
    Some(motion.norm())
}

/// Finds each point's foot in `pose`. A point that cannot be on its face gets a distance beyond any cutoff.
fn match_points(nominal: &Nominal, tracked: &mut TrackedScan, pose: &Pose) -> Vec<Match> {
    let TrackedScan { scan, triangles } = tracked;
    let feet: Vec<Foot> = project_again(nominal, scan, pose, triangles);
    *triangles = feet.iter().map(|foot| foot.triangle).collect();
    let sign = side_sign(nominal, scan, pose, |index| triangles[index]);
    let matched = scan.points.par_iter().zip(feet).with_min_len(CHUNK).enumerate().map(|(index, (point, foot))| {
        let is_usable = !is_off_sheet(nominal, &(pose.rotation * scan.side(index) * sign), &foot.into());
        let point = moved(pose, point);
        let triangle = foot.triangle as usize;
        let off_edge = foot.edge != Edge::Smooth && foot.distance.abs() > LEAST_SCALE * nominal.size;
        let (direction, smooth) = if off_edge {
            ((point - foot.point) / foot.distance, (point - foot.point) / foot.distance)
        } else {
            (nominal.surface.normal(triangle), nominal.surface.smooth_normal(triangle, &foot.weights))
        };
        Match {
            distance: if is_usable { foot.distance } else { nominal.size },
            response: nominal.frame.response(&point, &direction),
            smooth_response: nominal.frame.response(&foot.point, &smooth),
            edge: foot.edge,
        }
    });
    matched.collect()
}

/// The weighted sum of response × responseᵀ over the matches that `response` accepts, and the sum of their weights.
fn information(
    matches: &[Match],
    cutoff: f64,
    response: impl Fn(&Match) -> Option<&Motion> + Sync,
) -> (Matrix6<f64>, f64) {
    let of_chunk = |chunk: &[Match]| {
        let mut lower = Matrix6::zeros();
        let mut total = 0.0;
        for (weight, response) in
            chunk.iter().filter_map(|matched| Some((biweight(matched.distance, cutoff), response(matched)?)))
        {
            add_to_lower_triangle(&mut lower, response, &(response * weight));
            total += weight;
        }
        (lower, total)
    };
    let parts: Vec<(Matrix6<f64>, f64)> = matches.par_chunks(CHUNK).with_min_len(2).map(of_chunk).collect();
    let mut sum: Matrix6<f64> = parts.iter().map(|part| part.0).sum();
    sum.fill_upper_triangle_with_lower_triangle();
    (sum, parts.iter().map(|part| part.1).sum())
}

/// Sets the scale from the points within the cutoff, and the cutoff from the scale.
///
/// One large, true face can make the scale so small that every other face falls outside the cutoff, and the pose
/// would then snap to one of two opposite walls. So the cutoff widens until each motion is still constrained.
fn rescale(nominal: &Nominal, matches: &[Match], alignment: &mut Alignment, narrowest: f64) -> Option<()> {
    let mut within: Vec<f64> =
        matches.iter().map(|matched| matched.distance.abs()).filter(|distance| *distance < alignment.cutoff).collect();
    if within.len() < LEAST_MATCHES {
        return None;
    }
    alignment.scale = (SD_PER_MAD * median(&mut within)).max(LEAST_SCALE * nominal.size);
    let mut cutoff = (TUKEY_SIGMAS * alignment.scale).min(WIDEST_CUTOFF * nominal.size).max(narrowest);

    let widest = FORM_CUTOFF * nominal.size;
    if cutoff < widest {
        let ridge = Matrix6::identity() * STRAY_INFORMATION * within.len() as f64;
        let known = |cutoff: f64| {
            information(matches, cutoff, |matched| (matched.edge == Edge::Smooth).then_some(&matched.response)).0
                + ridge
        };
        let wanted = known(widest) * KEPT_INFORMATION;
        while cutoff < widest && (known(cutoff) - wanted).cholesky().is_none() {
            cutoff *= WIDENING;
        }
    }
    alignment.cutoff = cutoff;
    Some(())
}
