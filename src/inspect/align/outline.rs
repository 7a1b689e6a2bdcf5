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

/// How far a fit may move the scan, and along what.
#[derive(Clone, Copy)]
pub struct Scope {
    /// A motion is weakly held if, in the mean square, under this share of the points resist it.
    weak_below: f64,
    /// The first cutoff, as a share of the nominal's size. Each is half the one before.
    widest: f64,
}

/// For a scan that may have slid far.
pub const WIDE: Scope = Scope { weak_below: 0.02, widest: 0.08 };
/// For one that has been turned to about its place.
pub const NEAR: Scope = Scope { widest: 0.01, ..WIDE };
/// For the last pixel, along what the faces leave all but free.
pub const FINE: Scope = Scope { weak_below: 0.002, widest: 0.0 };

const WEIGHING_POINTS: usize = 2000;
/// The last cutoff, in resolutions: about one row of points. Each edge then pulls by its length and not by how far it
/// hangs over, so a long trim stays at its own edge.
const NARROWEST: f64 = 0.7;
const ROUNDS_PER_CUTOFF: usize = 8;
/// The points of an overhang lie half its depth out on average, so a least-squares step goes only half the way.
const OVERSHOOT: f64 = 1.6;
/// A gap counts for this much beside a point that hangs over. Otherwise a short trim would draw the piece off its holes,
/// and be shared out between two sides until neither showed it.
const GAP_SAY: f64 = 0.05;
/// As much as this many points hold the scan where it is, so that a few strays move nothing.
const INERTIA: f64 = 2.0;

/// A place on the nominal that the piece does not cover, and the piece's nearest point, in the nominal's frame.
pub struct Gap {
    pub place: Vec3,
    pub nearest: Vec3,
}

/// The outcome has the weak motions pinned. None if there are none.
pub fn fit(
    nominal: &Nominal,
    scan: &Scan,
    start: &Alignment,
    scope: Scope,
    resolution: f64,
    gaps: impl Fn(&Pose) -> Vec<Gap>,
) -> Option<Alignment> {
    let weak = Some(projector_below(&information(nominal, scan, start), scope.weak_below))
        .filter(|weak| weak.trace() > 0.5)?;
    let mut pose = start.pose;
    let mut triangles = Vec::new();
    let halvings = std::iter::successors(Some(scope.widest * nominal.size), |cutoff| Some(cutoff / 2.0));
    let narrowest = (NARROWEST * resolution).max(3.0 * start.band());
    for cutoff in halvings.take_while(|cutoff| *cutoff > narrowest).chain([narrowest]) {
        for _ in 0..ROUNDS_PER_CUTOFF {
            let feet: Vec<Foot> = project_again(nominal, scan, &pose, &triangles);
            triangles = feet.iter().map(|foot| foot.triangle).collect();
            let mut normal = Matrix6::identity() * INERTIA;
            let mut pull = Motion::zeros();
            let mut draw = |point: Vec3, target: Vec3, length: f64, say: f64| {
                let response = weak * nominal.frame.response(&point, &(point - target).normalize());
                let weight = say * biweight(length, cutoff);
                normal += response * response.transpose() * weight;
                pull += response * (weight * length);
            };
            let sign = side_sign(nominal, scan, &pose, |index| triangles[index]);
            for (index, foot) in feet.iter().enumerate() {
                let point = moved(&pose, &scan.points[index]);
                let has_say = !is_off_sheet(nominal, &(pose.rotation * scan.side(index) * sign), &(*foot).into());
                let offset = outline_offset(nominal, &point, foot);
                // Below a sheet's rim lie flying pixels too, so only points level with it count.
                let is_level = foot.edge != Edge::Open || (point - foot.point - offset).norm() <= start.band();
                if has_say && is_level && offset.norm() > start.band() {
                    draw(point, point - offset, offset.norm() - start.band() / 2.0, 1.0);
                }
            }
            for Gap { place, nearest } in gaps(&pose) {
                draw(nearest, place, (nearest - place).norm() - resolution / 2.0, GAP_SAY);
            }
            let step = -OVERSHOOT * normal.cholesky()?.solve(&pull);
            pose = nominal.frame.pose(&step) * pose;
            if step.norm() < 0.01 * cutoff {
                break;
            }
        }
    }
    Some(Alignment { pose, pinned: weak, ..start.clone() })
}

/// The mean of response × responseᵀ over the points that fit.
fn information(nominal: &Nominal, scan: &Scan, fitted: &Alignment) -> Matrix6<f64> {
    let feet: Vec<Foot> = project(nominal, &scan.sample(WEIGHING_POINTS), &fitted.pose);
    let on_faces = feet.iter().filter(|foot| foot.edge == Edge::Smooth && foot.distance.abs() <= fitted.band());
    let response = |foot: &Foot| {
        nominal.frame.response(&foot.point, &nominal.surface.smooth_normal(foot.triangle as usize, &foot.weights))
    };
    let sum: Matrix6<f64> = on_faces.clone().map(response).map(|response| response * response.transpose()).sum();
    sum / on_faces.count().max(1) as f64
}

/// The axis that a surface of revolution turns about, in the nominal's frame. None for any other shape.
pub fn weakest_turn(nominal: &Nominal, scan: &Scan, fitted: &Alignment) -> Option<Ray> {
    let weak = projector_below(&information(nominal, scan, fitted), WIDE.weak_below);
    // Of the weak motions, the one that is most purely a turn. A tube's slide is weak too.
    let turns = weak.fixed_view::<3, 3>(3, 3).symmetric_eigen();
    let purest: Vec3 = turns.eigenvectors.column(turns.eigenvalues.imax()).into();
    let motion = weak * Motion::new(0.0, 0.0, 0.0, purest.x, purest.y, purest.z);
    let (shift, turn): (Vec3, Vec3) =
        (motion.fixed_rows::<3>(0).into(), motion.fixed_rows::<3>(3) / nominal.frame.radius);
    let on_axis = nominal.frame.centre + turn.cross(&shift) / turn.norm_squared();
    (turns.eigenvalues.max() > 0.5).then(|| Ray::new(on_axis, turn.normalize()))
}
