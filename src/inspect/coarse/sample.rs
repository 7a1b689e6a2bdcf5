//! A scan thinned evenly for the global search, with normals and its large planes.

use rayon::prelude::*;

use crate::geometry::statistics::median;
use crate::geometry::{Neighbours, Slab, Vec3, evenly_spaced, length_of_most, normal_at, thin_by_distance};

const MOST_POINTS: usize = 30_000;
const MOST_PLANES: usize = 3;
/// A plane counts if it holds this share of the sample.
const LEAST_PLANE: f64 = 0.12;
/// A plane starts at this share of its greatest thickness, or it could lean across a blank and its table.
const SEED_THICKNESS: f64 = 0.15;
const SETTLED_SEEDS: usize = 8;
/// A search needs about this many spots.
const LEAST_SPOTS: usize = 100;

#[derive(Clone, Copy)]
pub struct OrientedPoint {
    pub point: Vec3,
    /// Of either sign.
    pub normal: Vec3,
    /// The large plane that it lies on. That may be a face of the part, or a table.
    pub plane: Option<usize>,
}

pub struct Sample {
    pub spots: Vec<OrientedPoint>,
}

impl Sample {
    /// Spots are at least `distance` apart; a plane is at most `thickness` thick to each side.
    pub fn new(points: &[Vec3], distance: f64, thickness: f64) -> Self {
        let cloud: Vec<Vec3> = evenly_spaced(points.len(), MOST_POINTS).map(|index| points[index]).collect();
        let tree = Neighbours::new(&cloud);
        let loneliness = |index: usize| tree.nearest(&cloud[index], 6).last().map_or(0.0, |(_, gap)| *gap);
        let usual = median(&mut evenly_spaced(cloud.len(), 300).map(loneliness).collect::<Vec<_>>());
        let spot = |index: usize| {
            let normal = normal_at(&cloud[index], &cloud, &tree, 20)
                .filter(|_| loneliness(index) < (4.0 * usual).max(3.0 * distance));
            normal.map(|normal| OrientedPoint { point: cloud[index], normal, plane: None })
        };
        let mut sample = Self {
            spots: thin_by_distance(&cloud, &tree, distance, |_, _| true).into_par_iter().filter_map(spot).collect(),
        };
        for plane in 0..MOST_PLANES {
            sample.largest_plane(thickness).into_iter().for_each(|index| sample.spots[index].plane = Some(plane));
        }
        sample
    }

    fn largest_plane(&self, thickness: f64) -> Vec<usize> {
        let free: Vec<usize> = (0..self.spots.len()).filter(|&index| self.spots[index].plane.is_none()).collect();
        let is_on = |slab: &Slab, spot: &OrientedPoint| {
            slab.holds(&spot.point) && spot.normal.dot(&slab.surface.normal()).abs() > 0.9
        };
        let few = Vec::from_iter(evenly_spaced(free.len(), 1000).map(|rank| &self.spots[free[rank]]));
        let seeds = evenly_spaced(few.len(), 100)
            .map(|rank| Slab::flat(few[rank].point, few[rank].normal, SEED_THICKNESS * thickness));
        let count = |slab: &Slab| few.iter().filter(|spot| is_on(slab, spot)).count();
        let mut seeds = Vec::from_iter(seeds);
        seeds.sort_by_cached_key(|slab| std::cmp::Reverse(count(slab)));
        let settled = |seed: &Slab| {
            let parallel = few.iter().filter(|spot| spot.normal.dot(&seed.surface.normal()).abs() > 0.9);
            seed.settled(&Vec::from_iter(parallel.map(|spot| spot.point)), f64::INFINITY)
        };
        // A thin blank lies close above its table, and one thick plane could hold both.
        let merit = |slab: &Slab| count(slab) as f64 / slab.thickness.max(SEED_THICKNESS * thickness);
        let planes = seeds.iter().take(SETTLED_SEEDS).filter_map(settled);
        let Some(mut slab) = planes.max_by(|a, b| merit(a).total_cmp(&merit(b))) else { return Vec::new() };
        slab.thickness = (2.0 * slab.thickness).min(thickness);
        let members = Vec::from_iter(free.into_iter().filter(|&index| is_on(&slab, &self.spots[index])));
        if (members.len() as f64) < LEAST_PLANE * self.spots.len() as f64 { Vec::new() } else { members }
    }

    /// Leaves out tables that show themselves by their size, if enough else is left.
    pub fn drop_planes_longer_than(&mut self, longest: f64) {
        for plane in 0..MOST_PLANES {
            let on_plane = self.spots.iter().filter(|spot| spot.plane == Some(plane));
            let points = Vec::from_iter(on_plane.map(|spot| spot.point));
            let others = self.spots.len() - points.len();
            if length_of_most(points) > longest && others >= LEAST_SPOTS {
                self.spots.retain(|spot| spot.plane != Some(plane));
            }
        }
    }

    /// About `count` spots, of which no plane gets more than the rest of the scan does, if that has enough.
    pub fn pick(&self, count: usize) -> Vec<OrientedPoint> {
        let groups = std::iter::once(None).chain((0..MOST_PLANES).map(Some));
        let mut groups: Vec<Vec<&OrientedPoint>> =
            groups.map(|plane| self.spots.iter().filter(|spot| spot.plane == plane).collect()).collect();
        groups.sort_by_key(Vec::len);
        let mut picked = Vec::new();
        for (done, group) in groups.iter().enumerate() {
            let quota = (count - picked.len()) / (groups.len() - done);
            picked.extend(evenly_spaced(group.len(), quota).map(|rank| *group[rank]));
        }
        picked
    }
}

/// How much of `spots` a pose explains, from each one's fit between 0 and 1.
///
/// A table matches any flat face, but runs on past it. So a plane counts for little unless nearly all of it fits.
pub fn score(spots: &[OrientedPoint], fits: impl Iterator<Item = f64>) -> f64 {
    let mut loose = 0.0;
    let mut planes = [(0.0, 0.0f64); MOST_PLANES];
    for (spot, fit) in spots.iter().zip(fits) {
        match spot.plane {
            Some(plane) => planes[plane] = (planes[plane].0 + fit, planes[plane].1 + 1.0),
            None => loose += fit,
        }
    }
    (loose + planes.iter().map(|(fit, count)| fit * (fit / count.max(1.0)).powi(2)).sum::<f64>())
        / spots.len().max(1) as f64
}
