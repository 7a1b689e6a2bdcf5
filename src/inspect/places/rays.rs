//! Finds the places on the nominal that the scanner's rays passed through.
//!
//! Glare and shadow leave no point at all. Missing material leaves a point behind it, whose ray crosses the nominal.

use rayon::prelude::*;

use super::MissingArea;
use crate::geometry::{Foot, Neighbours, Pose, Ray, Vec3, clusters, evenly_spaced, moved, tangents};
use crate::inspect::Nominal;
use crate::inspect::flaw::{EXTENT_POINTS, Flaw};
use crate::inspect::placed::PlacedScan;
use crate::inspect::points::Classified;
use crate::inspect::scanner::View;

/// Of the points on the surface, one in each run of this many is tried for a face in front of it.
const RUN: usize = 16;
/// A face is in front of a point, and not the point's own, from this many times the point's deviation away.
const CLEAR_DEVIATIONS: f64 = 6.0;
/// A flaw needs this many rays that pass side by side.
const LEAST_RAYS: usize = 4;
/// A flaw's width is measured from this many places: half of them its deepest, and half spread over it.
const MEASURED_PLACES: usize = 24;
/// A step across the image has a ray if one lies within this share of the resolution.
const COVERED: f64 = 0.75;
/// The outermost rays that pass must lie this many resolutions apart. One row of them is the pose's own error.
const LEAST_BETWEEN: f64 = 0.2;
/// A way across the image is tested in at most this many steps.
const MOST_STEPS: f64 = 200.0;
/// Rays must also pass this many resolutions to each side of the way.
const LANE: f64 = 1.2;
/// A way is tested this many times in each resolution of its length.
const STEPS_PER_RESOLUTION: f64 = 4.0;

/// Where a ray entered the nominal.
pub struct Crossing {
    pub place: Foot,
    /// The distance from there to the point that the ray met.
    beyond: f64,
    /// The ray's place in the scanner's image.
    image: Vec3,
}

/// Where the ray to `point`, which is in the scan's frame, enters the nominal. A face within `clearance` of the point
/// does not count.
pub fn crossing(nominal: &Nominal, pose: &Pose, view: &View, point: &Vec3, clearance: f64) -> Option<Crossing> {
    let end = moved(pose, point);
    let towards = pose.rotation * view.towards(point);
    let past_nominal = (end - nominal.frame.centre).norm() + nominal.size;
    let length = view.eye().map_or(past_nominal, |eye| past_nominal.min((eye - point).norm()));
    let place = nominal.surface.cast(&Ray::new(end + towards * length, -towards), length - clearance)?;
    Some(Crossing { place, beyond: length - place.distance, image: view.image(point) })
}

/// The areas that rays passed through. `table` holds the points that were taken out of the scan.
pub(super) fn contradictions(placed: &PlacedScan, classified: &Classified, table: &[Vec3]) -> Vec<MissingArea> {
    let Some(view) = &placed.view else { return Vec::new() };
    let objects = classified.objects.par_iter().flatten().map(|&index| &placed.scan.points[index]);
    let background = table.par_iter().with_min_len(512).chain(objects);
    let mut crossings: Vec<Crossing> = background
        .filter_map(|point| crossing(placed.nominal, &placed.alignment.pose, view, point, placed.limits.band))
        .collect();
    let (behind, more): (Vec<usize>, Vec<Crossing>) =
        behind_faces(placed, view, |index| classified.classes[index].is_surface()).into_iter().unzip();
    crossings.extend(more);

    // A point right on a face shows that the face is there, even where it is too steep to be measured.
    let is_material =
        |index: usize| classified.classes[index].is_piece() || placed.feet[index].distance.abs() <= placed.limits.noise;
    let is_in_front = |index: usize| is_material(index) && behind.binary_search(&index).is_err();
    let to_piece = |crossing: &Crossing| {
        let nearest = placed.tree.nearest_where(&placed.in_scan(&crossing.place.point), 1, is_in_front);
        nearest.first().map_or(0.0, |(_, distance)| *distance)
    };
    let gaps: Vec<f64> = crossings.par_iter().with_min_len(64).map(to_piece).collect();
    let gap = |rank: usize| gaps[rank];
    let images = Vec::from_iter(crossings.iter().map(|crossing| crossing.image));
    let tree = Neighbours::new(&images);
    let resolution = placed.limits.sampling.resolution();
    // How wide the opening is at one crossing, as far as the rays prove it.
    let width = |rank: usize| {
        // A shadow may lie on any side, so every way is tried.
        let (u, v) = tangents(&view.image_normal(&images[rank]));
        let ways = [u, v, u + v, u - v].into_iter().flat_map(|way| [way, -way]);
        let open_along = |way: Vec3| open_way(&tree, view, &images[rank], &(way.normalize() * gap(rank)), resolution);
        let open = ways.map(open_along).fold(0.0, f64::max);
        let between_rays = open - COVERED * resolution - view.slack * crossings[rank].beyond;
        // The true edges lie about half a gap beyond the outermost rays, on each side.
        if between_rays < LEAST_BETWEEN * resolution { 0.0 } else { (between_rays + resolution).min(gap(rank)) }
    };
    let area_of = |mut ranks: Vec<usize>| {
        ranks.sort_by(|a, b| gap(*b).total_cmp(&gap(*a)));
        let deepest = ranks.iter().take(MEASURED_PLACES / 2).copied();
        let others = evenly_spaced(ranks.len(), MEASURED_PLACES / 2).map(|at| ranks[at]);
        let (rank, width) = deepest.chain(others).map(|rank| (rank, width(rank))).max_by(|a, b| a.1.total_cmp(&b.1))?;
        let places = Vec::from_iter(ranks.iter().map(|&rank| crossings[rank].place));
        let extent = Vec::from_iter(evenly_spaced(places.len(), EXTENT_POINTS).map(|at| places[at].point));
        (width > placed.limits.edge())
            .then(|| MissingArea { flaw: Flaw::new(placed, crossings[rank].place.point, -width, &extent), places })
    };
    // Rays graze every silhouette, and would join all flaws into one.
    let clear = Vec::from_iter((0..crossings.len()).filter(|&rank| gap(rank) > placed.limits.edge()));
    let groups = clusters(&Vec::from_iter(clear.iter().map(|&rank| images[rank])), placed.limits.sampling.link());
    let groups = groups.into_iter().filter(|group| group.len() >= LEAST_RAYS);
    groups.filter_map(|group| area_of(group.into_iter().map(|at| clear[at]).collect())).collect()
}

/// Points on faces that another face should have hidden, in ascending order.
pub fn behind_faces(
    placed: &PlacedScan,
    view: &View,
    is_on_face: impl Fn(usize) -> bool + Sync,
) -> Vec<(usize, Crossing)> {
    let cross = |index: usize| {
        let clearance = CLEAR_DEVIATIONS * placed.feet[index].distance.abs() + placed.limits.edge();
        Some((index, crossing(placed.nominal, &placed.alignment.pose, view, &placed.scan.points[index], clearance)?))
    };
    let in_run = |run: usize| {
        let indices = run * RUN..placed.scan.len().min((run + 1) * RUN);
        let on_surface = indices.filter(|&index| is_on_face(index));
        let is_hidden = on_surface.clone().next().and_then(cross).is_some();
        on_surface.filter(move |_| is_hidden).filter_map(cross)
    };
    (0..placed.scan.len().div_ceil(RUN)).into_par_iter().with_min_len(64).flat_map_iter(in_run).collect()
}

/// How far one gets along a `way` in the image while rays pass all the way, and to both sides of it. So a
/// blank ends the way, and a sliver along a silhouette has none.
fn open_way(passing: &Neighbours, view: &View, from: &Vec3, way: &Vec3, resolution: f64) -> f64 {
    let length = way.norm();
    let aside = way.cross(&view.image_normal(from)).try_normalize(0.0).unwrap_or_default() * (LANE * resolution);
    let steps = (STEPS_PER_RESOLUTION * length / resolution).ceil().clamp(1.0, MOST_STEPS);
    let is_covered = |at: &Vec3| passing.nearest(at, 1).iter().any(|(_, distance)| *distance <= COVERED * resolution);
    let is_open = |step: &u32| {
        let at = from + way * (f64::from(*step) / steps);
        [at, at + aside, at - aside].iter().all(is_covered)
    };
    length * (1..=steps as u32).take_while(is_open).count() as f64 / steps
}
