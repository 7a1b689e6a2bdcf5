//! Neighbour search over points that are sorted along a curve.
//!
//! Runs of such points are compact already, so the tree holds only a box for each run. That makes it many
//! times sooner to build than [`super::Neighbours`], and so the better choice where few points are asked about.

use rayon::prelude::*;

use super::{Bounds, Bvh, Ray, Vec3};

const RUN: usize = 32;

pub struct CurveTree<'a> {
    pub points: &'a [Vec3],
    runs: Option<Bvh>,
}

impl<'a> CurveTree<'a> {
    pub fn new(points: &'a [Vec3]) -> Self {
        let runs = points.par_chunks(RUN).with_min_len(1024).enumerate();
        let boxes: Vec<_> = runs.map(|(run, points)| (run as u32, Bounds::of(points))).collect();
        Self { points, runs: (!boxes.is_empty()).then(|| Bvh::new(boxes)) }
    }

    fn run(&self, run: usize) -> std::ops::Range<usize> {
        run * RUN..self.points.len().min((run + 1) * RUN)
    }

    /// Up to `count` indices and distances, nearest first.
    pub fn nearest(&self, point: &Vec3, count: usize) -> Vec<(usize, f64)> {
        self.nearest_where(point, count, |_| true)
    }

    /// Likewise, among the points that are `allowed`.
    pub fn nearest_where(&self, point: &Vec3, count: usize, allowed: impl Fn(usize) -> bool) -> Vec<(usize, f64)> {
        let mut found: Vec<(usize, f64)> = Vec::with_capacity(count + 1);
        let mut reach = f64::MAX;
        let visit = |run: usize| {
            for index in self.run(run) {
                let squared = (self.points[index] - point).norm_squared();
                if squared < reach && allowed(index) {
                    found.insert(found.partition_point(|(_, nearer)| *nearer <= squared), (index, squared));
                    found.truncate(count);
                    if found.len() == count {
                        reach = found.last().map_or(0.0, |(_, farthest)| *farthest);
                    }
                }
            }
            reach
        };
        if let Some(runs) = &self.runs {
            runs.search(point, f64::MAX, visit);
        }
        found.iter_mut().for_each(|(_, distance)| *distance = distance.sqrt());
        found
    }

    /// The points within `radius` of a ray.
    pub fn along(&self, ray: &Ray, radius: f64) -> Vec<usize> {
        let mut found = Vec::new();
        let is_near = |index: &usize| {
            let offset = self.points[*index] - ray.origin;
            let way = offset.dot(&ray.direction);
            way >= 0.0 && (offset - ray.direction * way).norm_squared() <= radius * radius
        };
        let visit = |run: usize| {
            found.extend(self.run(run).filter(is_near));
            f64::MAX
        };
        if let Some(runs) = &self.runs {
            runs.search_by(|bounds| ray.enters(bounds, radius), f64::MAX, visit);
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Neighbours, sort_along_curve};
    use crate::sim::{normal, seeded};

    #[test]
    fn it_finds_what_a_plain_search_does() {
        let mut rng = seeded(1);
        let mut draw = || Vec3::from_fn(|_, _| normal(&mut rng));
        let mut points: Vec<Vec3> = (0..3000).map(|_| draw()).collect();
        sort_along_curve(&mut points);
        let (tree, plain) = (CurveTree::new(&points), Neighbours::new(&points));
        let indices = |found: Vec<(usize, f64)>| Vec::from_iter(found.into_iter().map(|(index, _)| index));
        for _ in 0..50 {
            let ray = Ray::new(draw(), draw().normalize());
            assert_eq!(indices(tree.nearest(&ray.origin, 12)), indices(plain.nearest(&ray.origin, 12)));
            let mut along = tree.along(&ray, 0.3);
            along.sort_unstable();
            let is_near = |index: &usize| {
                let offset = points[*index] - ray.origin;
                offset.dot(&ray.direction) >= 0.0 && offset.cross(&ray.direction).norm() <= 0.3
            };
            assert_eq!(along, Vec::from_iter((0..points.len()).filter(is_near)));
        }
    }
}
