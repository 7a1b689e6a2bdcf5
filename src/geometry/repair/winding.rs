//! Counts the closed surfaces around a point, by the faces that a ray from it passes through.

use crate::geometry::distance::unit_normal;
use crate::geometry::{Bounds, Bvh, Mesh, Ray, Vec3};

/// A ray within this share of a triangle's edge might be counted in both neighbours, so another ray is tried.
const NEAR_EDGE: f64 = 1e-8;
/// Each ray is tilted off the normal, and moved off the centroid, by one of these. They follow no axis or diagonal.
const TILTS: [[f64; 3]; 4] =
    [[0.0311, 0.0173, 0.0237], [-0.0419, 0.0293, 0.0131], [0.0157, -0.0467, 0.0359], [0.0271, 0.0383, -0.0509]];

pub struct Crossing {
    pub triangle: usize,
    /// Negative before the triangle that the ray leaves.
    pub distance: f64,
    /// Of the angle between the ray and the triangle's normal.
    pub cosine: f64,
}

impl Crossing {
    /// 1 if the ray leaves a body here, and -1 if it enters one. The sum along a ray is the winding number.
    pub fn exits(&self) -> i32 {
        if self.cosine > 0.0 { 1 } else { -1 }
    }
}

pub struct Caster<'a> {
    mesh: &'a Mesh,
    tree: Bvh,
}

impl<'a> Caster<'a> {
    /// The mesh must have a triangle.
    pub fn new(mesh: &'a Mesh) -> Self {
        let boxes = (0..mesh.triangles.len()).map(|triangle| (triangle as u32, Bounds::of(&mesh.corners(triangle))));
        Self { mesh, tree: Bvh::new(boxes.collect()) }
    }

    /// All crossings of a ray that leaves a triangle on one side: its front for 1, and its back for -1. The ray starts
    /// `run_up` before the triangle. None if every ray tried meets an edge.
    pub fn crossings(&self, triangle: usize, side: f64, run_up: f64) -> Option<Vec<Crossing>> {
        let [a, b, c] = self.mesh.corners(triangle);
        let ahead = unit_normal(self.mesh, triangle) * side;
        TILTS.into_iter().map(Vec3::from).find_map(|tilt| {
            let point = self.mesh.centroid(triangle) + (b - a) * tilt.x + (c - a) * tilt.y;
            let direction = (ahead + tilt).normalize();
            self.along(&Ray::new(point - direction * run_up, direction), run_up)
        })
    }

    fn along(&self, ray: &Ray, run_up: f64) -> Option<Vec<Crossing>> {
        let mut crossings = Vec::new();
        let mut meets_edge = false;
        let visit = |triangle: usize| {
            if let Some((distance, weights)) = ray.meets(&self.mesh.corners(triangle)) {
                let cosine = unit_normal(self.mesh, triangle).dot(&ray.direction);
                meets_edge |= weights.min() < NEAR_EDGE;
                if cosine != 0.0 {
                    crossings.push(Crossing { triangle, distance: distance - run_up, cosine });
                }
            }
            f64::MAX
        };
        self.tree.search_by(|bounds| ray.enters(bounds, 0.0), f64::MAX, visit);
        (!meets_edge).then_some(crossings)
    }
}

/// The least of a triangle's three heights.
pub fn width(mesh: &Mesh, triangle: usize) -> f64 {
    2.0 * mesh.triangle_area(triangle) / mesh.longest_edge(triangle)
}

/// Triangles to cast rays from: the widest, then up to `more` spread over those that are wider than `least_width`.
pub fn samples(mesh: &Mesh, triangles: &[usize], more: usize, least_width: f64) -> Vec<usize> {
    let widest = triangles.iter().copied().max_by(|&a, &b| width(mesh, a).total_cmp(&width(mesh, b)));
    let is_wide = |triangle: &usize| width(mesh, *triangle) > least_width && Some(*triangle) != widest;
    let wide: Vec<usize> = triangles.iter().copied().filter(is_wide).collect();
    let count = more.min(wide.len());
    widest.into_iter().chain((0..count).map(|rank| wide[rank * wide.len() / count])).collect()
}
