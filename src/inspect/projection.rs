//! From scan points to places on the nominal.

use rayon::prelude::*;

use super::Nominal;
use super::align::{self, Alignment};
use crate::geometry::{Edge, Foot, Hit, Pose, Vec3};
use crate::surface::{Filed, Reading, Readings};

/// Points in a run lie close together, so each search starts from the last one's triangle.
const RUN: usize = 128;
const AHEAD: usize = 32;
/// Points that one job handles where each takes next to no time.
pub(super) const BATCH: usize = 4096;
/// Within this many fit sigmas of a crease, a point could belong to either face.
const CREASE_BAND: f64 = 3.0;
/// A point this many fit sigmas past an edge is not over the surface.
const OVERHANG: f64 = 4.0;

/// The closest point for each of `points`, on a triangle that agrees with its `facing` if that is given.
pub(super) fn project<T: From<Foot> + Send>(
    nominal: &Nominal,
    points: &[Vec3],
    facing: Option<&[Vec3]>,
    pose: &Pose,
) -> Vec<T> {
    project_again(nominal, points, facing, pose, &[])
}

/// Sooner, given the triangle that each point had in nearly the same pose.
pub(super) fn project_again<T: From<Foot> + Send>(
    nominal: &Nominal,
    points: &[Vec3],
    facing: Option<&[Vec3]>,
    pose: &Pose,
    before: &[u32],
) -> Vec<T> {
    let surface = &nominal.surface;
    let find = |hint: &mut Option<u32>, index: usize| {
        if index.is_multiple_of(AHEAD) && index < before.len() {
            surface.warm(&before[index..before.len().min(index + AHEAD)]);
        }
        *hint = before.get(index).copied().or(*hint);
        let point = pose * nalgebra::Point3::from(points[index]);
        let matched = facing.and_then(|facing| {
            let agrees = |triangle: usize| surface.normal(triangle).dot(&facing[index]) > -0.5;
            surface.closest_where(&point.coords, *hint, f64::INFINITY, agrees)
        });
        let foot = matched.unwrap_or_else(|| surface.closest(&point.coords, *hint));
        *hint = Some(foot.triangle);
        foot.into()
    };
    (0..points.len()).into_par_iter().with_min_len(RUN).map_init(|| None, find).collect()
}

/// A scan fitted to the nominal, with every point's closest point.
pub(super) struct Placement {
    pub alignment: Alignment,
    pub feet: Vec<Hit>,
}

impl Placement {
    pub fn best_fit(nominal: &Nominal, points: &[Vec3], facing: Option<&[Vec3]>, start: &Alignment) -> Self {
        let (alignment, triangles) = align::best_fit(nominal, points, facing, start);
        let before = if triangles.len() == points.len() { &triangles[..] } else { &[] };
        Self { feet: project_again(nominal, points, facing, &alignment.pose, before), alignment }
    }

    /// A scan point in the nominal's frame.
    #[inline]
    pub fn moved(&self, point: &Vec3) -> Vec3 {
        align::moved(&self.alignment.pose, point)
    }

    /// The points that lie clear of the nominal but near enough to be part of the piece.
    pub fn loose_points(&self, nominal: &Nominal, points: &[Vec3]) -> Vec<Vec3> {
        let clear = (OVERHANG * self.alignment.scale).max(0.25 * nominal.layout().spacing)..0.2 * nominal.size;
        points
            .par_iter()
            .zip(&self.feet)
            .with_min_len(BATCH)
            .filter(|(_, foot)| clear.contains(&foot.distance.abs()))
            .map(|(point, _)| *point)
            .collect()
    }

    /// A point's deviation, or None if it is not over the surface but past an edge.
    #[inline]
    pub fn deviation(&self, nominal: &Nominal, point: &Vec3, foot: &Hit) -> Option<f64> {
        if foot.edge == Edge::Smooth {
            return Some(foot.distance);
        }
        let height =
            nominal.surface.normal(foot.triangle as usize).dot(&(self.moved(point) - nominal.surface.point(foot)));
        (foot.distance.powi(2) - height * height <= (OVERHANG * self.alignment.scale).powi(2)).then_some(height)
    }

    /// Each patch's readings, and how many points lay past an edge.
    pub fn readings(&self, nominal: &Nominal, points: &[Vec3]) -> (Vec<Readings>, usize) {
        let atlas = &nominal.atlas;
        let band = (CREASE_BAND * self.alignment.scale).min(atlas.layout.spacing);
        let in_crease_band = |foot: &Hit| {
            let (triangle, near) =
                (foot.triangle as usize, atlas.node_at(foot).is_none_or(|node| nominal.near_crease[node]));
            let meets = |face| {
                nominal.meets_other_face(&nominal.surface.point(foot), &nominal.surface.normal(triangle), face, band)
            };
            near && atlas.face_of(triangle).is_some_and(meets)
        };
        let creased = nominal.near_crease.contains(&true);
        let file = |(points, feet): (&[Vec3], &[Hit])| {
            let (mut filed, mut overhanging) = (Vec::with_capacity(points.len()), 0);
            for (point, foot) in points.iter().zip(feet) {
                match self.deviation(nominal, point, foot) {
                    None => overhanging += 1,
                    Some(_) if creased && in_crease_band(foot) => {}
                    Some(deviation) => {
                        for (rank, (patch, uv)) in atlas.places(foot.triangle as usize, foot.weights()).enumerate() {
                            filed.extend(Filed::new(atlas, patch, Reading { uv, deviation, own: rank == 0 }));
                        }
                    }
                }
            }
            (filed, overhanging)
        };
        let (batches, overhanging): (_, Vec<usize>) =
            points.par_chunks(BATCH).zip(self.feet.par_chunks(BATCH)).map(file).unzip();
        (Readings::sort(atlas, batches), overhanging.iter().sum())
    }
}
