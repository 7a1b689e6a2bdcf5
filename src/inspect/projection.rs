//! Projects scan points onto the nominal.

use rayon::prelude::*;

use super::Nominal;
use super::scan::Scan;
use crate::geometry::{Edge, Foot, Hit, Pose, Vec3, evenly_spaced, moved};

/// One job takes at least this many points. They lie close together, so each search starts from the last one's
/// triangle.
const RUN: usize = 128;
/// The triangles of this many points are fetched into the cache ahead of their use.
const PREFETCH: usize = 32;
/// This many points vote on whether an open nominal is turned over.
const VOTES: usize = 500;
/// One job takes this many points where each needs next to no time.
pub(super) const BATCH: usize = 4096;
/// A face looks away from a point's side below this cosine: 10° past square, as neither is exact.
pub(super) const FACES_AWAY: f64 = -0.17;

/// Each point's foot, on a face that does not look away from the point's side if there is such a face nearby.
pub(super) fn project<T: From<Foot> + Send>(nominal: &Nominal, scan: &Scan, pose: &Pose) -> Vec<T> {
    project_again(nominal, scan, pose, &[])
}

/// Like [`project`], but faster. `before` is empty, or holds the triangle that each point had in nearly the same pose.
pub(super) fn project_again<T: From<Foot> + Send>(
    nominal: &Nominal,
    scan: &Scan,
    pose: &Pose,
    before: &[u32],
) -> Vec<T> {
    let surface = &nominal.surface;
    let find = |hint: &mut Option<u32>, index: usize| {
        if index.is_multiple_of(PREFETCH) && index < before.len() {
            surface.warm(&before[index..before.len().min(index + PREFETCH)]);
        }
        *hint = before.get(index).copied().or(*hint);
        let point = moved(pose, &scan.points[index]);
        let nearest = surface.closest(&point, *hint);
        *hint = Some(nearest.triangle);
        let Some(side) = scan.sides.get(index).map(|side| pose.rotation * side.direction()) else {
            return nearest.into();
        };
        let agrees = |triangle: usize| surface.normal(triangle).dot(&side) > FACES_AWAY;
        if agrees(nearest.triangle as usize) {
            return nearest.into();
        }
        let reach = nearest.distance.abs() + nominal.thin_wall();
        surface.closest_where(&point, None, reach, agrees).unwrap_or(nearest).into()
    };
    (0..scan.len()).into_par_iter().with_min_len(RUN).map_init(|| None, find).collect()
}

/// Whether a point lies over a face of an open nominal that it cannot be on, as those of a sheet's cut edge do.
/// `side` is in the nominal's frame, and zero if it is not known.
#[inline]
pub(super) fn is_off_sheet(nominal: &Nominal, side: &Vec3, foot: &Hit) -> bool {
    let is_over_face = nominal.is_open() && foot.edge == Edge::Smooth && *side != Vec3::zeros();
    is_over_face && nominal.surface.normal(foot.triangle as usize).dot(side) < -FACES_AWAY
}

/// 1 if most of a scan's sides agree with their faces, else −1: an open nominal may fit only when it is turned over.
pub(super) fn side_sign(nominal: &Nominal, scan: &Scan, pose: &Pose, triangle: impl Fn(usize) -> u32) -> f64 {
    let vote = |index: usize| (pose.rotation * scan.side(index)).dot(&nominal.surface.normal(triangle(index) as usize));
    if nominal.is_open() && evenly_spaced(scan.sides.len(), VOTES).map(vote).sum::<f64>() < 0.0 { -1.0 } else { 1.0 }
}

/// The part of a point's offset that contradicts the outline. A sheet's cut edge fits anywhere under the rim.
pub(super) fn outline_offset(nominal: &Nominal, point: &Vec3, foot: &Foot) -> Vec3 {
    let offset = point - foot.point;
    let normal = nominal.surface.normal(foot.triangle as usize);
    if foot.edge == Edge::Open { offset - normal * normal.dot(&offset) } else { offset }
}

/// A point's offset from its foot, in two parts.
#[derive(Clone, Copy)]
pub(super) struct Offset {
    /// Along the face's normal: the deviation.
    pub height: f64,
    /// Past the face's edge.
    pub overhang: f64,
}

impl Offset {
    /// `point` is in the nominal's frame.
    #[inline]
    pub fn of(nominal: &Nominal, point: &Vec3, foot: &Hit) -> Self {
        if foot.edge == Edge::Smooth {
            return Self { height: foot.distance, overhang: 0.0 };
        }
        let height = nominal.surface.normal(foot.triangle as usize).dot(&(point - nominal.surface.point(foot)));
        Self { height, overhang: (foot.distance.powi(2) - height * height).max(0.0).sqrt() }
    }
}
