//! Thins a scan evenly for the global search, and finds its normals and its large planes.

use rayon::prelude::*;

use crate::geometry::statistics::median;
use crate::geometry::{Neighbours, Slab, Vec3, evenly_spaced, length_of_most, normal_at, thin_by_distance};

/// The sample is thinned from at most this many of the scan's points.
const MOST_POINTS: usize = 30_000;
/// At most this many planes are sought: a table, a backdrop and a face of the part.
const MOST_PLANES: usize = 3;
/// A plane counts if it holds this share of the sample.
const LEAST_PLANE_SHARE: f64 = 0.12;
/// A plane starts at this share of its greatest thickness, or it could lean across a blank and its table.
const SEED_THICKNESS: f64 = 0.15;
/// This many of the best seeds are fitted to their points.
const SETTLED_SEEDS: usize = 8;
/// A search needs about this many points.
const LEAST_POINTS: usize = 100;
/// A plane is sought from this many seeds.
const PLANE_SEEDS: usize = 100;
/// The seeds are compared on this many points.
const PLANE_POINTS: usize = 1000;
/// A point is on a plane only if its normal is within 25° of the plane's.
const ON_PLANE_COSINE: f64 = 0.9;
/// The best plane takes the points within this many times its fitted thickness.
const THICKNESS_MARGIN: f64 = 2.0;
/// A point's normal comes from this many neighbours.
const NORMAL_NEIGHBOURS: usize = 20;
/// A point's gap is the distance to the last of this many nearest points.
const GAP_NEIGHBOURS: usize = 6;
/// The usual gap is the median over this many points.
const GAP_POINTS: usize = 300;
/// A point is a stray if its gap is this many times the usual one.
const STRAY_GAPS: f64 = 4.0;
/// But a gap of under this many times the sample's spacing never makes a stray.
const STRAY_SPACINGS: f64 = 3.0;

#[derive(Clone, Copy)]
pub struct OrientedPoint {
    pub position: Vec3,
    /// Its sign is not known.
    pub normal: Vec3,
    /// The large plane that it lies on. That may be a face of the part, or a table.
    pub plane: Option<usize>,
}

pub struct Sample {
    pub points: Vec<OrientedPoint>,
}

impl Sample {
    /// The points are at least `distance` apart. A plane is at most `thickness` thick to each side.
    pub fn new(scan: &[Vec3], distance: f64, thickness: f64) -> Self {
        let cloud: Vec<Vec3> = evenly_spaced(scan.len(), MOST_POINTS).map(|index| scan[index]).collect();
        let tree = Neighbours::new(&cloud);
        let gap_at = |index: usize| tree.nearest(&cloud[index], GAP_NEIGHBOURS).last().map_or(0.0, |(_, gap)| *gap);
        let usual = median(&mut evenly_spaced(cloud.len(), GAP_POINTS).map(gap_at).collect::<Vec<_>>());
        let point = |index: usize| {
            let normal = normal_at(&cloud[index], &cloud, &tree, NORMAL_NEIGHBOURS)
                .filter(|_| gap_at(index) < (STRAY_GAPS * usual).max(STRAY_SPACINGS * distance));
            normal.map(|normal| OrientedPoint { position: cloud[index], normal, plane: None })
        };
        let mut sample = Self {
            points: thin_by_distance(&cloud, &tree, distance, |_, _| true).into_par_iter().filter_map(point).collect(),
        };
        for plane in 0..MOST_PLANES {
            sample.largest_plane(thickness).into_iter().for_each(|index| sample.points[index].plane = Some(plane));
        }
        sample
    }

    /// The indices of the points on the largest plane among those that have none yet. Empty if it is too small to
    /// count.
    fn largest_plane(&self, thickness: f64) -> Vec<usize> {
        let free: Vec<usize> = (0..self.points.len()).filter(|&index| self.points[index].plane.is_none()).collect();
        let is_on = |slab: &Slab, point: &OrientedPoint| {
            slab.holds(&point.position) && point.normal.dot(&slab.surface.normal()).abs() > ON_PLANE_COSINE
        };
        let few = Vec::from_iter(evenly_spaced(free.len(), PLANE_POINTS).map(|rank| &self.points[free[rank]]));
        let seeds = evenly_spaced(few.len(), PLANE_SEEDS)
            .map(|rank| Slab::flat(few[rank].position, few[rank].normal, SEED_THICKNESS * thickness));
        let count = |slab: &Slab| few.iter().filter(|point| is_on(slab, point)).count();
        let mut seeds = Vec::from_iter(seeds);
        seeds.sort_by_cached_key(|slab| std::cmp::Reverse(count(slab)));
        let settled = |seed: &Slab| {
            let parallel = few.iter().filter(|point| point.normal.dot(&seed.surface.normal()).abs() > ON_PLANE_COSINE);
            seed.settled(&Vec::from_iter(parallel.map(|point| point.position)), f64::INFINITY)
        };
        // A thin blank lies close above its table, and one thick plane could hold both.
        let merit = |slab: &Slab| count(slab) as f64 / slab.thickness.max(SEED_THICKNESS * thickness);
        let planes = seeds.iter().take(SETTLED_SEEDS).filter_map(settled);
        let Some(mut slab) = planes.max_by(|a, b| merit(a).total_cmp(&merit(b))) else { return Vec::new() };
        slab.thickness = (THICKNESS_MARGIN * slab.thickness).min(thickness);
        let members = Vec::from_iter(free.into_iter().filter(|&index| is_on(&slab, &self.points[index])));
        if (members.len() as f64) < LEAST_PLANE_SHARE * self.points.len() as f64 { Vec::new() } else { members }
    }

    /// Leaves out tables that show themselves by their size, if enough else is left.
    pub fn drop_planes_longer_than(&mut self, longest: f64) {
        for plane in 0..MOST_PLANES {
            let on_plane = self.points.iter().filter(|point| point.plane == Some(plane));
            let positions = Vec::from_iter(on_plane.map(|point| point.position));
            let others = self.points.len() - positions.len();
            if length_of_most(positions) > longest && others >= LEAST_POINTS {
                self.points.retain(|point| point.plane != Some(plane));
            }
        }
    }

    /// About `count` points. Each plane, and the rest of the scan, gets an equal part as far as it has enough points.
    pub fn pick(&self, count: usize) -> Vec<OrientedPoint> {
        let groups = std::iter::once(None).chain((0..MOST_PLANES).map(Some));
        let mut groups: Vec<Vec<&OrientedPoint>> =
            groups.map(|plane| self.points.iter().filter(|point| point.plane == plane).collect()).collect();
        groups.sort_by_key(Vec::len);
        let mut picked = Vec::new();
        for (done, group) in groups.iter().enumerate() {
            let quota = (count - picked.len()) / (groups.len() - done);
            picked.extend(evenly_spaced(group.len(), quota).map(|rank| *group[rank]));
        }
        picked
    }
}

/// The share of `points` that a pose explains, from how well each fits between 0 and 1.
///
/// A table matches any flat face, but runs on past it. So a plane counts for little unless nearly all of it fits.
pub fn score(points: &[OrientedPoint], fits: impl Iterator<Item = f64>) -> f64 {
    let mut off_planes = 0.0;
    let mut plane_fits = [0.0; MOST_PLANES];
    let mut plane_counts = [0.0f64; MOST_PLANES];
    for (point, fit) in points.iter().zip(fits) {
        match point.plane {
            Some(plane) => {
                plane_fits[plane] += fit;
                plane_counts[plane] += 1.0;
            }
            None => off_planes += fit,
        }
    }
    let on_planes: f64 =
        plane_fits.iter().zip(plane_counts).map(|(fit, count)| fit * (fit / count.max(1.0)).powi(2)).sum();
    (off_planes + on_planes) / points.len().max(1) as f64
}
