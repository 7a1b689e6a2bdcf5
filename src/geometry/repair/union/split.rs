//! Splits triangles along the lines where they meet others.

use std::collections::HashMap;

use rayon::prelude::*;

use super::contact::Contact;
use super::triangulate::triangulate;
use crate::geometry::repair::segment::{Segment, apart};
use crate::geometry::repair::weld::{Pool, sorted};
use crate::geometry::{Bounds, Bvh, Mesh, Ray, Vec3};

/// A point is put midway between two edges and may then be welded, so it can lie this many tolerances off its edge.
const DRIFT: f64 = 1.5;

/// `pool` holds the mesh's vertices. None if a triangle cannot be split.
pub fn split(mesh: &Mesh, contacts: &[Contact], mut pool: Pool, tolerance: f64) -> Option<Mesh> {
    if contacts.is_empty() {
        return Some(mesh.clone());
    }
    // The same place must get the same number each time, though the pool grows meanwhile.
    let mut numbers: HashMap<[u64; 3], u32> = HashMap::new();
    let mut cuts: HashMap<usize, Vec<[u32; 2]>> = HashMap::new();
    let mut stops: Vec<u32> = Vec::new();
    for contact in contacts {
        let number =
            |point: &Vec3| *numbers.entry(point.map(f64::to_bits).into()).or_insert_with(|| pool.place(*point));
        let mut line: Vec<u32> = contact.points.iter().map(number).collect();
        line.dedup();
        for triangle in contact.triangles {
            cuts.entry(triangle).or_default().extend(line.windows(2).map(|ends| sorted([ends[0], ends[1]])));
            stops.extend(mesh.triangles[triangle]);
        }
        stops.extend(line);
    }
    let all_cuts = distinct(cuts.values().flatten().copied().collect());
    for crossing in crossings(&pool.points, &all_cuts, tolerance) {
        stops.push(pool.place(crossing));
    }

    let stops = Stops::new(&pool.points, distinct(stops), DRIFT * tolerance);
    let fragments = |triangle: usize| {
        let [a, b, c] = mesh.triangles[triangle];
        let outline: Vec<[u32; 2]> = [[a, b], [b, c], [c, a]].into_iter().flat_map(|edge| stops.steps(edge)).collect();
        let inner = cuts.get(&triangle).into_iter().flatten().flat_map(|&cut| stops.steps(cut));
        let inner = distinct(inner.map(sorted).collect());
        triangulate(&pool.points, [a, b, c], &outline, &inner, tolerance)
    };
    let fragments: Option<Vec<Vec<[u32; 3]>>> = (0..mesh.triangles.len()).into_par_iter().map(fragments).collect();
    Some(Mesh { triangles: fragments?.concat(), vertices: pool.points })
}

fn distinct<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort_unstable();
    items.dedup();
    items
}

/// Cuts cross each other where three bodies meet.
fn crossings(points: &[Vec3], cuts: &[[u32; 2]], tolerance: f64) -> Vec<Vec3> {
    if cuts.is_empty() {
        return Vec::new();
    }
    let segment = |cut: usize| Segment::between(points, cuts[cut]);
    let tree = Bvh::new((0..cuts.len()).map(|cut| (cut as u32, segment(cut).bounds())).collect());
    let with_later = |cut: usize| {
        let own = segment(cut);
        let bounds = own.bounds();
        let mut found = Vec::new();
        let visit = |other: usize| {
            found.extend((other > cut).then(|| own.crossing(&segment(other), tolerance)).flatten());
            0.0
        };
        tree.search_by(|other| apart(&bounds, other, tolerance), 0.0, visit);
        found
    };
    (0..cuts.len()).into_par_iter().flat_map_iter(with_later).collect()
}

/// The points at which any edge or cut that passes by must stop. All triangles ask here, so none leaves a T-junction.
struct Stops<'a> {
    points: &'a [Vec3],
    tree: Bvh,
    reach: f64,
}

impl<'a> Stops<'a> {
    fn new(points: &'a [Vec3], stops: Vec<u32>, reach: f64) -> Self {
        let boxes = stops.into_iter().map(|stop| (stop, Bounds::of([&points[stop as usize]])));
        Self { points, tree: Bvh::new(boxes.collect()), reach }
    }

    /// The way from one point to another, from stop to stop.
    fn steps(&self, ends: [u32; 2]) -> Vec<[u32; 2]> {
        let [low, high] = sorted(ends);
        let segment = Segment::between(self.points, [low, high]);
        let ray = Ray::new(segment.from, segment.vector().normalize());
        let length = segment.length();
        let mut passed: Vec<(f64, u32)> = Vec::new();
        let visit = |stop: usize| {
            let share = segment.share(&self.points[stop]);
            let is_between = share > 0.0 && share < 1.0 && !ends.contains(&(stop as u32));
            if is_between && segment.distance(&self.points[stop]) <= self.reach {
                passed.push((share, stop as u32));
            }
            length
        };
        self.tree.search_by(|bounds| ray.enters(bounds, self.reach), length, visit);
        passed.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut way: Vec<u32> =
            [low].into_iter().chain(passed.into_iter().map(|(_, stop)| stop)).chain([high]).collect();
        if ends[0] != low {
            way.reverse();
        }
        way.windows(2).map(|step| [step[0], step[1]]).collect()
    }
}
