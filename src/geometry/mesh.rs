use serde::{Deserialize, Serialize};

use super::Vec3;

/// Triangles are counter-clockwise seen from outside. Edge `k` runs from corner `k` to corner `k + 1`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Mesh {
    pub vertices: Vec<Vec3>,
    pub triangles: Vec<[u32; 3]>,
}

impl Mesh {
    #[inline]
    pub fn corners(&self, triangle: usize) -> [Vec3; 3] {
        self.triangles[triangle].map(|vertex| self.vertices[vertex as usize])
    }

    /// The normal, as long as the triangle's area.
    pub fn area_vector(&self, triangle: usize) -> Vec3 {
        let [a, b, c] = self.corners(triangle);
        (b - a).cross(&(c - a)) / 2.0
    }

    pub fn triangle_area(&self, triangle: usize) -> f64 {
        self.area_vector(triangle).norm()
    }

    pub fn area(&self) -> f64 {
        (0..self.triangles.len()).map(|triangle| self.triangle_area(triangle)).sum()
    }

    pub fn centroid(&self, triangle: usize) -> Vec3 {
        self.corners(triangle).iter().sum::<Vec3>() / 3.0
    }

    pub fn corner_angle(&self, triangle: usize, corner: usize) -> f64 {
        let points = self.corners(triangle);
        (points[(corner + 1) % 3] - points[corner]).angle(&(points[(corner + 2) % 3] - points[corner]))
    }

    /// For each half-edge `3 × triangle + k`, the other half-edge on the same edge, if there is exactly one.
    pub fn twins(&self) -> Vec<Option<u32>> {
        let mut edges: Vec<(u32, u32, u32)> = (0..3 * self.triangles.len())
            .map(|half| {
                let (from, to) = self.ends(half);
                (from.min(to), from.max(to), half as u32)
            })
            .collect();
        edges.sort_unstable();
        let mut twins = vec![None; edges.len()];
        for shared in edges.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            if let [first, second] = shared {
                twins[first.2 as usize] = Some(second.2);
                twins[second.2 as usize] = Some(first.2);
            }
        }
        twins
    }

    pub fn ends(&self, half_edge: usize) -> (u32, u32) {
        let triangle = &self.triangles[half_edge / 3];
        (triangle[half_edge % 3], triangle[(half_edge + 1) % 3])
    }

    /// The two pairs of corners (`3 × triangle + k`) that meet along a half-edge and its opposed twin.
    pub fn meeting_corners(half_edge: usize, twin: usize) -> [(usize, usize); 2] {
        let next = |half: usize| half - half % 3 + (half + 1) % 3;
        [(half_edge, next(twin)), (next(half_edge), twin)]
    }
}
