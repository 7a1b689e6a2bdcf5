//! Robust point-to-plane ICP against the exact mesh, with Tukey's biweight.

use nalgebra::Matrix6;
use rayon::prelude::*;

use super::Alignment;
use super::freedom::{describe, free_projector};
use crate::geometry::statistics::{SD_PER_MAD, biweight, median};
use crate::geometry::{Edge, Foot, Hit, Motion, Pose, add_to_lower_triangle, moved};
use crate::inspect::Nominal;
use crate::inspect::projection::{is_off_sheet, project_again, side_sign};
use crate::inspect::scan::Scan;

/// The cutoff, in sigmas, that keeps 95% of least squares' efficiency.
pub const TUKEY: f64 = 4.685;
/// As shares of the nominal's size: the least scale, the cutoff that ordinary form error stays within, the widest.
const LEAST_SCALE: f64 = 1e-7;
const FORM_CUTOFF: f64 = 0.02;
const WIDEST_CUTOFF: f64 = 0.05;
/// The cutoff must keep this share of what those points say about every motion. Two opposite faces that are both
/// off then stay within 0.45 of it, where the biweight still draws the fit to the middle and not to one of them.
const KEPT_INFORMATION: f64 = 0.65;
/// The cutoff narrows by no more than this factor a round, so that no face is lost before it has settled.
const NARROWING: f64 = 0.6;
/// More points than this add nothing to a pose.
pub const MOST_POINTS: usize = 40_000;
/// Sums are taken in chunks of this many points, whatever the thread count.
const CHUNK: usize = 1024;

#[derive(Clone, Copy, PartialEq)]
pub enum FreeMotionRule {
    /// Free motions keep the value they start with.
    Held,
    /// They move until the scan lies within the nominal's boundary.
    Contained,
}

struct Tracked<'a> {
    scan: &'a Scan,
    /// Each point's in the last round.
    triangles: Vec<u32>,
}

/// One point's distance, linear in a small motion.
struct Match {
    distance: f64,
    response: Motion,
    /// As if the facets were the smooth surface that they stand for; a faceted tube must still be free to turn.
    smooth_response: Motion,
    edge: Edge,
}

/// Brings a few points from a rough pose to a fit. None if hardly any come within `cutoff`.
pub fn settle(nominal: &Nominal, scan: &Scan, pose: Pose, cutoff: f64, freedom: FreeMotionRule) -> Option<Alignment> {
    let mut alignment =
        Alignment { pose, scale: cutoff, cutoff, free_motions: Vec::new(), pinned: Matrix6::zeros(), is_given: false };
    let mut scan = Tracked { scan, triangles: Vec::new() };
    for _ in 0..40 {
        let before = alignment.cutoff;
        let travel = round(nominal, &mut scan, &mut alignment, freedom, 2)?;
        if travel < 0.1 * alignment.scale && alignment.cutoff > 0.9 * before {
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

/// Fits points that may lie outside the cutoff of an earlier fit. Its scale, which speaks of the whole scan, stays.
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
    let mut scan = Tracked { scan: &sample, triangles: Vec::new() };
    for _ in 0..20 {
        // Over so short a way the linear model is exact enough, and matching again would change nothing.
        let before = alignment.cutoff;
        let Some(travel) = round(nominal, &mut scan, &mut alignment, FreeMotionRule::Held, 6) else { break };
        if travel < (2e-4 * nominal.size).min(alignment.scale).max(0.02 * alignment.scale)
            && alignment.cutoff > 0.7 * before
        {
            break;
        }
    }
    (alignment, scan.triangles)
}

/// Matches the points once, reweights up to `steps` times, and returns how far the scan moved.
fn round(
    nominal: &Nominal,
    scan: &mut Tracked,
    alignment: &mut Alignment,
    freedom: FreeMotionRule,
    steps: usize,
) -> Option<f64> {
    let mut matches = match_points(nominal, scan, &alignment.pose);
    let narrowest = NARROWING * alignment.cutoff;
    let mut motion = Motion::zeros();
    rescale(nominal, &matches, alignment, narrowest)?;
    let (shape, weight) =
        information(&matches, alignment.cutoff, |m| (m.edge != Edge::Open).then_some(&m.smooth_response));
    let (facets, _) = information(&matches, alignment.cutoff, |m| (m.edge != Edge::Open).then_some(&m.response));
    let weight = weight.max(1.0);
    // Smoothing the normals can hide a freedom too, as where a flat face meets a fillet.
    let shape = [shape / weight, facets / weight].into_iter().rev().max_by_key(|shape| describe(shape).len())?;
    let held = match freedom {
        // Free motions are among the weak ones that an outline pins.
        _ if alignment.pinned != Matrix6::zeros() => alignment.pinned,
        FreeMotionRule::Held => free_projector(&shape),
        FreeMotionRule::Contained => Matrix6::zeros(),
    };
    let kept = Matrix6::identity() - held;
    for _ in 0..steps {
        let (normal, _) = information(&matches, alignment.cutoff, |m| Some(&m.response));
        let pull_of = |chunk: &[Match]| {
            chunk.iter().map(|m| m.response * (m.distance * biweight(m.distance, alignment.cutoff))).sum()
        };
        let pull: Motion = matches.par_chunks(CHUNK).with_min_len(2).map(pull_of).collect::<Vec<Motion>>().iter().sum();
        let step = -(kept * normal * kept + Matrix6::identity() * 1e-7 * weight).cholesky()?.solve(&(kept * pull));
        let step = step * (2.0 * alignment.cutoff.max(FORM_CUTOFF * nominal.size) / step.norm()).min(1.0);
        matches.par_iter_mut().with_min_len(2 * CHUNK).for_each(|m| m.distance += m.response.dot(&step));
        motion += step;
        if step.norm() < 1e-3 * alignment.scale {
            break;
        }
    }
    alignment.pose = nominal.frame.pose(&motion) * alignment.pose;
    alignment.free_motions = describe(&shape);
    Some(motion.norm())
}

fn match_points(nominal: &Nominal, Tracked { scan, triangles }: &mut Tracked, pose: &Pose) -> Vec<Match> {
    let feet: Vec<Foot> = project_again(nominal, scan, pose, triangles);
    *triangles = feet.iter().map(|foot| foot.triangle).collect();
    let sign = side_sign(nominal, scan, pose, |index| triangles[index]);
    let matched = scan.points.par_iter().zip(feet).with_min_len(CHUNK).enumerate().map(|(index, (point, foot))| {
        let has_say = !is_off_sheet(nominal, &(pose.rotation * scan.side(index) * sign), &foot.into());
        let point = moved(pose, point);
        let triangle = foot.triangle as usize;
        let off_edge = foot.edge != Edge::Smooth && foot.distance.abs() > LEAST_SCALE * nominal.size;
        let (direction, smooth) = if off_edge {
            ((point - foot.point) / foot.distance, (point - foot.point) / foot.distance)
        } else {
            (nominal.surface.normal(triangle), nominal.surface.smooth_normal(triangle, &foot.weights))
        };
        Match {
            distance: if has_say { foot.distance } else { nominal.size },
            response: nominal.frame.response(&point, &direction),
            smooth_response: nominal.frame.response(&foot.point, &smooth),
            edge: foot.edge,
        }
    });
    matched.collect()
}

/// The weighted sum of response × responseᵀ, and of the weights.
fn information(
    matches: &[Match],
    cutoff: f64,
    response: impl Fn(&Match) -> Option<&Motion> + Sync,
) -> (Matrix6<f64>, f64) {
    let of_chunk = |chunk: &[Match]| {
        let mut lower = Matrix6::zeros();
        let mut total = 0.0;
        for (weight, response) in chunk.iter().filter_map(|m| Some((biweight(m.distance, cutoff), response(m)?))) {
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
        matches.iter().map(|m| m.distance.abs()).filter(|distance| *distance < alignment.cutoff).collect();
    if within.len() < 12 {
        return None;
    }
    alignment.scale = (SD_PER_MAD * median(&mut within)).max(LEAST_SCALE * nominal.size);
    let mut cutoff = (TUKEY * alignment.scale).min(WIDEST_CUTOFF * nominal.size).max(narrowest);

    let widest = FORM_CUTOFF * nominal.size;
    if cutoff < widest {
        // The ridge keeps a handful of strays from counting as a constraint.
        let ridge = Matrix6::identity() * 0.002 * within.len() as f64;
        let known =
            |cutoff: f64| information(matches, cutoff, |m| (m.edge == Edge::Smooth).then_some(&m.response)).0 + ridge;
        let wanted = known(widest) * KEPT_INFORMATION;
        while cutoff < widest && (known(cutoff) - wanted).cholesky().is_none() {
            cutoff *= 1.5;
        }
    }
    alignment.cutoff = cutoff;
    Some(())
}
