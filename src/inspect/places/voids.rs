//! Finds missing material in thin walls, where there are no rays to show it.
//!
//! The new wall of a hole or a break in a sheet lies close to the sheet's faces, so its points hardly deviate. What
//! gives it away is the void beside them. Glare and shadow leave a void too, but no wall.

use rayon::prelude::*;

use super::MissingArea;
use crate::geometry::{Foot, Neighbours, Vec3, clusters, evenly_spaced, tangents, thin_by_distance};
use crate::inspect::flaw::{Doubt, Flaw};
use crate::inspect::placed::PlacedScan;
use crate::inspect::points::{Classified, PointClass};
use crate::surface::DeviationMap;

/// Walls are followed from at most this many points.
const MOST_SEEDS: usize = 400;
/// The climb to a void's middle takes at most this many steps.
const MOST_STEPS: usize = 40;
/// A void's least radius, in resolutions. Scattered points leave one so large about once in a million.
const LEAST_VOID: f64 = 1.6;
/// A void with a radius above this share of the nominal's size is a part that was not scanned.
const WIDEST_VOID: f64 = 0.15;
/// This many points within the material must line a void.
const LEAST_WALL: usize = 4;
/// Points that are looked at around a void, in multiples of the sampling's neighbours.
const AROUND: usize = 8;
/// Faces whose normals differ by over 135° are the two sides of a wall.
const OPPOSITE_COSINE: f64 = -0.7;
/// A scan is complete if it shows this share of the nominal.
const COMPLETE: f64 = 0.9;
/// A new wall cannot be seen in a sheet thinner than this many times the noise limit.
const THINNEST_BY_NOISE: f64 = 3.0;
/// Nor can it be seen in a sheet thinner than this share of the resolution.
const THINNEST_BY_RESOLUTION: f64 = 0.4;
/// The least radius, in resolutions, of a void that no wall confirms.
const LEAST_UNWALLED_VOID: f64 = 2.0 * LEAST_VOID;
/// The climb takes this many steps to cross the void's radius.
const STEPS_PER_RADIUS: f64 = 3.0;
/// It ends when a step widens the void by less than this factor.
const LEAST_GROWTH: f64 = 1.01;
/// The nearest point lies about this share of the resolution back from a void's true rim.
const RIM_SETBACK: f64 = 0.25;

/// An area of the nominal that has no scan points.
struct Void {
    middle: Foot,
    /// The distance from its middle to the scan.
    radius: f64,
}

/// The distance from a place to the scan's second nearest point, so that one stray does not fill a void.
fn clearance(placed: &PlacedScan, place: &Vec3) -> f64 {
    // The second nearest, so that one stray does not fill a void.
    placed.tree.nearest(&placed.in_scan(place), 2).last().map_or(0.0, |(_, distance)| *distance)
}

/// Climbs along the nominal to the place that is farthest from the scan.
fn void_near(placed: &PlacedScan, start: &Vec3) -> Void {
    let surface = &placed.nominal.surface;
    let at = |point: &Vec3| {
        let middle = surface.closest(point, None);
        Void { radius: clearance(placed, &middle.point), middle }
    };
    let mut void = at(start);
    for _ in 0..MOST_STEPS {
        let (u, v) = tangents(&surface.normal(void.middle.triangle as usize));
        let step = (void.radius / STEPS_PER_RADIUS).max(placed.limits.sampling.resolution() / 2.0);
        let around =
            [u, v, -u, -v, u + v, u - v, v - u, -u - v].map(|way| at(&(void.middle.point + way.normalize() * step)));
        match around.into_iter().max_by(|a, b| a.radius.total_cmp(&b.radius)) {
            Some(wider) if wider.radius > LEAST_GROWTH * void.radius => void = wider,
            _ => break,
        }
    }
    void
}

/// The voids that a new wall lines. `had_back` says that the scan also showed the back of a sheet, which the nominal
/// lacks.
pub(super) fn walled(placed: &PlacedScan, classified: &Classified, had_back: bool) -> Vec<MissingArea> {
    let sampling = placed.limits.sampling;
    let is_wall = |index: usize| classified.classes[index] == PointClass::Unexplained;
    let on_thin_wall =
        |index: &&usize| placed.nominal.wall_at(&placed.feet[**index]).is_some() || placed.nominal.is_open();
    let seeds: Vec<usize> = classified.inside.iter().filter(on_thin_wall).copied().collect();
    let feet = Vec::from_iter(seeds.iter().map(|&index| placed.foot(index)));
    let apart = thin_by_distance(&feet, &Neighbours::new(&feet), sampling.reach, |_, _| true);

    let is_lined = |void: &Void, seed: usize| {
        let near = placed.tree.nearest(&placed.in_scan(&void.middle.point), AROUND * sampling.neighbours);
        let rim =
            || near.iter().filter(|(_, distance)| *distance < void.radius + sampling.reach).map(|(index, _)| *index);
        let inside = || rim().filter(|index| classified.inside.binary_search(index).is_ok());
        let normal = placed.face_normal(seed);
        let shows = |side: Vec3| {
            rim().any(|index| {
                classified.classes[index] == PointClass::Plain && placed.face_normal(index).dot(&side) < OPPOSITE_COSINE
            })
        };
        // Where only one side was scanned, a dent beside glare would look the same, so the wall must be seen as one.
        let lining = if had_back || shows(normal) && shows(-normal) {
            inside().count()
        } else {
            inside().filter(|&index| is_wall(index)).count()
        };
        lining >= LEAST_WALL
    };
    let from_seed = |at: usize| {
        let void = void_near(placed, &feet[apart[at]]);
        let radii = LEAST_VOID * sampling.resolution()..WIDEST_VOID * placed.nominal.size;
        (radii.contains(&void.radius) && is_lined(&void, seeds[apart[at]])).then_some(void)
    };
    let tried = Vec::from_iter(evenly_spaced(apart.len(), MOST_SEEDS));
    as_areas(placed, &tried.into_par_iter().filter_map(from_seed).collect::<Vec<_>>(), None)
}

/// Voids right through a sheet that is too thin to show a wall, in a scan that shows nearly everything else.
pub(super) fn unwalled(placed: &PlacedScan, map: &DeviationMap, ignored: &[bool]) -> Vec<MissingArea> {
    let nominal = placed.nominal;
    let limits = &placed.limits;
    let wanted = (0..map.len()).filter(|&node| !ignored[node]);
    let unseen = Vec::from_iter(wanted.clone().filter(|&node| map[node].is_none()));
    if unseen.len() as f64 > (1.0 - COMPLETE) * wanted.count() as f64 {
        return Vec::new();
    }
    let thinnest = (THINNEST_BY_NOISE * limits.noise).max(THINNEST_BY_RESOLUTION * limits.sampling.resolution());
    let is_foil = |node: &usize| nominal.walls[*node].is_some_and(|thickness| f64::from(thickness) < thinnest);
    let void_at = |node: usize| {
        let middle = nominal.surface.closest(&nominal.layout().nodes[node].position, None);
        Void { radius: clearance(placed, &middle.point), middle }
    };
    let voids = unseen.into_iter().filter(is_foil).map(void_at);
    let voids = Vec::from_iter(voids.filter(|void| void.radius > LEAST_UNWALLED_VOID * limits.sampling.resolution()));
    as_areas(placed, &voids, Some(Doubt::Unseen))
}

/// One area of missing material for each set of voids that overlap.
fn as_areas(placed: &PlacedScan, voids: &[Void], doubt: Option<Doubt>) -> Vec<MissingArea> {
    let middles = Vec::from_iter(voids.iter().map(|void| void.middle.point));
    let link = 2.0 * voids.iter().map(|void| void.radius).fold(placed.nominal.layout().spacing, f64::max);
    let area_of = |group: Vec<usize>| {
        let widest = group.iter().map(|&at| &voids[at]).max_by(|a, b| a.radius.total_cmp(&b.radius))?;
        let reach = widest.radius - RIM_SETBACK * placed.limits.sampling.resolution();
        let extent = Vec::from_iter(group.iter().map(|&at| middles[at]));
        let flaw = Flaw::new(placed, widest.middle.point, -reach, &extent);
        let size_mm = flaw.size_mm.map(|length| length.max(reach));
        let places = group.iter().map(|&at| voids[at].middle).collect();
        Some(MissingArea { flaw: Flaw { size_mm, doubt, ..flaw }, places })
    };
    clusters(&middles, link).into_iter().filter_map(area_of).collect()
}
