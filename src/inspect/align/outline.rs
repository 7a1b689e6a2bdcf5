//! Settles the motions that the faces hardly hold, such as a flat blank's slide, by the outline and the holes.
//!
//! Points that hang over an edge pull the scan back onto the nominal. Places that rays passed through pull the piece
//! out to cover them.

use nalgebra::Matrix6;

use super::Alignment;
use super::freedom::projector_below;
use crate::geometry::statistics::biweight;
use crate::geometry::{Edge, Foot, Motion, Pose, Ray, Vec3, moved};
use crate::inspect::Nominal;
use crate::inspect::projection::{is_off_sheet, outline_offset, project, project_again, side_sign};
use crate::inspect::scan::Scan;

/// Which motions a fit may change, and how far.
#[derive(Clone, Copy)]
pub struct Scope {
    /// A motion is weakly held if the mean information along it is below this: about the share of the points that
    /// resist it.
    weak_below: f64,
    /// The first cutoff, as a share of the nominal's size. Each further one is half the one before.
    widest: f64,
}

/// For a scan that may have slid far.
pub const WIDE: Scope = Scope { weak_below: 0.02, widest: 0.08 };
/// For a scan that has been turned to about its place.
pub const NEAR: Scope = Scope { widest: 0.01, ..WIDE };
/// For the last pixel's width, along the motions that the faces leave all but free.
pub const FINE: Scope = Scope { weak_below: 0.002, widest: 0.0 };

/// The weak motions are found from this many points.
const INFORMATION_POINTS: usize = 2000;
/// The last cutoff, in resolutions: about one row of points. Each edge then pulls by its length and not by how far it
/// hangs over, so a long trim stays at its own edge.
const NARROWEST: f64 = 0.7;
/// The most rounds at one cutoff.
const ROUNDS_PER_CUTOFF: usize = 8;
/// Each step is lengthened by this factor. The points of an overhang lie half its depth out on average, so a
/// least-squares step goes only half the way.
const OVERSHOOT: f64 = 1.6;
/// A gap has this weight beside a point that hangs over. Otherwise a short trim would draw the piece off its holes, and
/// be shared out between two sides until neither showed it.
const GAP_WEIGHT: f64 = 0.05;
/// The scan is held where it is as if by this many points, so that a few strays move nothing.
const INERTIA: f64 = 2.0;
/// In a noisy scan the last cutoff is at least this many bands.
const NARROWEST_BANDS: f64 = 3.0;
/// The rounds at one cutoff end at a step shorter than this share of it.
const NEGLIGIBLE_STEP: f64 = 0.01;
/// A projector's trace counts its motions, and its eigenvalues are 0 or 1. Above this, a motion is there.
const HAS_MOTION: f64 = 0.5;
/// A turn's axis is found again without the points that it moves off their faces by these shares of its own length.
const RESISTING_CUTOFFS: [f64; 3] = [0.4, 0.2, 0.1];

/// A place on the nominal that the piece does not cover, and the piece's nearest point, in the nominal's frame.
pub struct Gap {
    pub place: Vec3,
    pub nearest: Vec3,
}

/// Moves the scan along its weakly held motions, and pins those in the result. None if there are none. `gaps` finds the
/// places that the piece does not cover in a pose.
pub fn fit(
    nominal: &Nominal,
    scan: &Scan,
    start: &Alignment,
    scope: Scope,
    resolution: f64,
    gaps: impl Fn(&Pose) -> Vec<Gap>,
) -> Option<Alignment> {
    let weak = Some(projector_below(&information(&responses(nominal, scan, start), |_| 1.0), scope.weak_below))
        .filter(|weak| weak.trace() > HAS_MOTION)?;
    let mut pose = start.pose;
    let mut triangles = Vec::new();
    let halvings = std::iter::successors(Some(scope.widest * nominal.size), |cutoff| Some(cutoff / 2.0));
    let narrowest = (NARROWEST * resolution).max(NARROWEST_BANDS * start.band());
    for cutoff in halvings.take_while(|cutoff| *cutoff > narrowest).chain([narrowest]) {
        for _ in 0..ROUNDS_PER_CUTOFF {
            let feet: Vec<Foot> = project_again(nominal, scan, &pose, &triangles);
            triangles = feet.iter().map(|foot| foot.triangle).collect();
            let mut normal_matrix = Matrix6::identity() * INERTIA;
            let mut gradient = Motion::zeros();
            let mut attract = |point: Vec3, target: Vec3, length: f64, importance: f64| {
                let response = weak * nominal.frame.response(&point, &(point - target).normalize());
                let weight = importance * biweight(length, cutoff);
                normal_matrix += response * response.transpose() * weight;
                gradient += response * (weight * length);
            };
            let sign = side_sign(nominal, scan, &pose, |index| triangles[index]);
            for (index, foot) in feet.iter().enumerate() {
                let point = moved(&pose, &scan.points[index]);
                let is_usable = !is_off_sheet(nominal, &(pose.rotation * scan.side(index) * sign), &(*foot).into());
                let offset = outline_offset(nominal, &point, foot);
                // Below a sheet's rim lie flying pixels too, so only points level with it count.
                let is_level = foot.edge != Edge::Open || (point - foot.point - offset).norm() <= start.band();
                if is_usable && is_level && offset.norm() > start.band() {
                    attract(point, point - offset, offset.norm() - start.band() / 2.0, 1.0);
                }
            }
            for Gap { place, nearest } in gaps(&pose) {
                attract(nearest, place, (nearest - place).norm() - resolution / 2.0, GAP_WEIGHT);
            }
            let step = -OVERSHOOT * normal_matrix.cholesky()?.solve(&gradient);
            pose = nominal.frame.pose(&step) * pose;
            if step.norm() < NEGLIGIBLE_STEP * cutoff {
                break;
            }
        }
    }
    Some(Alignment { pose, pinned: weak, ..start.clone() })
}

/// How far each point that fits moves off its face under a motion.
fn responses(nominal: &Nominal, scan: &Scan, fitted: &Alignment) -> Vec<Motion> {
    let feet: Vec<Foot> = project(nominal, &scan.sample(INFORMATION_POINTS), &fitted.pose);
    let on_faces = feet.iter().filter(|foot| foot.edge == Edge::Smooth && foot.distance.abs() <= fitted.band());
    let response = |foot: &Foot| {
        nominal.frame.response(&foot.point, &nominal.surface.smooth_normal(foot.triangle as usize, &foot.weights))
    };
    on_faces.map(response).collect()
}

/// The mean of weight × response × responseᵀ.
fn information(responses: &[Motion], weight: impl Fn(&Motion) -> f64) -> Matrix6<f64> {
    let sum: Matrix6<f64> = responses.iter().map(|response| response * response.transpose() * weight(response)).sum();
    sum / responses.len().max(1) as f64
}

/// Of the weak motions, the one that is most purely a turn, if there is one. A tube's slide is weak too.
fn purest_turn(information: &Matrix6<f64>) -> Option<Motion> {
    let weak = projector_below(information, WIDE.weak_below);
    let turns = weak.fixed_view::<3, 3>(3, 3).symmetric_eigen();
    let purest: Vec3 = turns.eigenvectors.column(turns.eigenvalues.imax()).into();
    (turns.eigenvalues.max() > HAS_MOTION).then(|| weak * Motion::new(0.0, 0.0, 0.0, purest.x, purest.y, purest.z))
}

/// The axis that a surface of revolution turns about, in the nominal's frame. None for any other shape.
pub fn weakest_turn(nominal: &Nominal, scan: &Scan, fitted: &Alignment) -> Option<Ray> {
    let responses = responses(nominal, scan, fitted);
    let mut motion = purest_turn(&information(&responses, |_| 1.0))?;
    // The walls of bolt holes resist the turn. Seen from one side they all face one way, and so pull its axis aside.
    for cutoff in RESISTING_CUTOFFS {
        let of_the_rest = information(&responses, |response| biweight(response.dot(&motion), cutoff));
        motion = purest_turn(&of_the_rest).unwrap_or(motion);
    }
    let shift: Vec3 = motion.fixed_rows::<3>(0).into();
    let turn: Vec3 = motion.fixed_rows::<3>(3) / nominal.frame.radius;
    Some(Ray::new(nominal.frame.centre + turn.cross(&shift) / turn.norm_squared(), turn.normalize()))
}
