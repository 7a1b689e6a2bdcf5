//! A scan thinned evenly for the global search, with normals and its large planes.

use rayon::prelude::*;

use crate::geometry::statistics::median;
use crate::geometry::{Neighbours, PrincipalAxes, Vec3, evenly_spaced, length_of, normal_at, thin_by_distance};

const MOST_POINTS: usize = 30_000;
const MOST_PLANES: usize = 3;
/// A plane counts if it holds this share of the sample.
const LEAST_PLANE: f64 = 0.12;
/// A search needs about this many spots.
const LEAST_SPOTS: usize = 100;

#[derive(Clone, Copy)]
pub struct Spot {
    pub point: Vec3,
    /// Of either sign.
    pub normal: Vec3,
    /// The large plane that it lies on. That may be a face of the part, or a table.
    pub plane: Option<usize>,
}

pub struct Sample {
    pub spots: Vec<Spot>,
}

impl Sample {
    /// Spots are at least `distance` apart; a plane is `thickness` thick to each side.
    pub fn new(points: &[Vec3], distance: f64, thickness: f64) -> Self {
        let cloud: Vec<Vec3> = evenly_spaced(points.len(), MOST_POINTS).map(|index| points[index]).collect();
        let tree = Neighbours::new(&cloud);
        let loneliness = |index: usize| tree.nearest(&cloud[index], 6).last().map_or(0.0, |(_, gap)| *gap);
        let usual = median(&mut evenly_spaced(cloud.len(), 300).map(loneliness).collect::<Vec<_>>());
        let spot = |index: usize| {
            let normal = normal_at(&cloud[index], &cloud, &tree, 20)
                .filter(|_| loneliness(index) < (4.0 * usual).max(3.0 * distance));
            normal.map(|normal| Spot { point: cloud[index], normal, plane: None })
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
        let on = |among: &[usize], point: &Vec3, normal: &Vec3| -> Vec<usize> {
            let fits =
                |spot: &Spot| (spot.point - point).dot(normal).abs() < thickness && spot.normal.dot(normal).abs() > 0.9;
            among.iter().copied().filter(|&index| fits(&self.spots[index])).collect()
        };
        let few: Vec<usize> = evenly_spaced(free.len(), 1000).map(|rank| free[rank]).collect();
        let seeds = evenly_spaced(few.len(), 100).map(|rank| &self.spots[few[rank]]);
        let mut members =
            seeds.map(|seed| on(&few, &seed.point, &seed.normal)).max_by_key(Vec::len).unwrap_or_default();
        for _ in 0..4 {
            let fitted = PrincipalAxes::of(members.iter().map(|&index| &self.spots[index].point));
            members = on(&free, &fitted.centre, &fitted.axes[2]);
        }
        if (members.len() as f64) < LEAST_PLANE * self.spots.len() as f64 { Vec::new() } else { members }
    }

    /// Leaves out tables that show themselves by their size, if enough else is left.
    pub fn drop_planes_longer_than(&mut self, longest: f64) {
        for plane in 0..MOST_PLANES {
            let on_plane = self.spots.iter().filter(|spot| spot.plane == Some(plane));
            let points = Vec::from_iter(on_plane.map(|spot| spot.point));
            if length_of(&points) > longest && self.spots.len() - points.len() >= LEAST_SPOTS {
                self.spots.retain(|spot| spot.plane != Some(plane));
            }
        }
    }

    /// About `count` spots, of which no plane gets more than the rest of the scan does, if that has enough.
    pub fn pick(&self, count: usize) -> Vec<Spot> {
        let groups = std::iter::once(None).chain((0..MOST_PLANES).map(Some));
        let mut groups: Vec<Vec<&Spot>> =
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
pub fn score(spots: &[Spot], fits: impl Iterator<Item = f64>) -> f64 {
    let (mut loose, mut planes) = (0.0, [(0.0, 0.0f64); MOST_PLANES]);
    for (spot, fit) in spots.iter().zip(fits) {
        match spot.plane {
            Some(plane) => planes[plane] = (planes[plane].0 + fit, planes[plane].1 + 1.0),
            None => loose += fit,
        }
    }
    (loose + planes.iter().map(|(fit, count)| fit * (fit / count.max(1.0)).powi(2)).sum::<f64>())
        / spots.len().max(1) as f64
}
