use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{DisjointSets, Vec3};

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
        edges.par_sort_unstable();
        let mut twins = vec![None; edges.len()];
        for shared in edges.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            if let [first, second] = shared {
                twins[first.2 as usize] = Some(second.2);
                twins[second.2 as usize] = Some(first.2);
            }
        }
        twins
    }

    /// The chosen triangles as a mesh of their own, and the old index of each of its vertices.
    pub fn part(&self, triangles: impl IntoIterator<Item = usize>) -> (Self, Vec<u32>) {
        let triangles: Vec<[u32; 3]> = triangles.into_iter().map(|triangle| self.triangles[triangle]).collect();
        let mut used = triangles.as_flattened().to_vec();
        used.sort_unstable();
        used.dedup();
        let local = |vertex: u32| used.partition_point(|other| *other < vertex) as u32;
        let triangles = triangles.iter().map(|triangle| triangle.map(local)).collect();
        (Self { vertices: used.iter().map(|&vertex| self.vertices[vertex as usize]).collect(), triangles }, used)
    }

    /// Gives triangles that touch only at a vertex a vertex each. Also returns the old index of each vertex.
    pub fn unpinched(&self) -> (Self, Vec<u32>) {
        let mut fans = DisjointSets::new(3 * self.triangles.len());
        for (half, twin) in self.twins().into_iter().enumerate() {
            for (a, b) in twin.into_iter().flat_map(|twin| Self::meeting_corners(half, twin as usize)) {
                fans.join(a, b);
            }
        }
        let (labels, mut old) = (fans.labels(), Vec::new());
        for (corner, &label) in labels.iter().enumerate() {
            if label as usize == old.len() {
                old.push(self.ends(corner).0);
            }
        }
        let vertices = old.iter().map(|&vertex| self.vertices[vertex as usize]).collect();
        (Self { vertices, triangles: labels.as_chunks().0.to_vec() }, old)
    }

    /// The triangles of each piece that hangs together by its edges.
    pub fn pieces(&self) -> Vec<Vec<usize>> {
        let mut sets = DisjointSets::new(self.triangles.len());
        for (half, twin) in self.twins().into_iter().enumerate() {
            twin.into_iter().for_each(|twin| sets.join(half / 3, twin as usize / 3));
        }
        sets.groups()
    }

    /// The vertices around each hole and outer edge, with the surface on their left. None passes a vertex twice.
    pub fn boundary_loops(&self) -> Vec<Vec<u32>> {
        let mut onwards: Vec<Vec<u32>> = vec![Vec::new(); self.vertices.len()];
        for (half, _) in self.twins().iter().enumerate().filter(|(_, twin)| twin.is_none()) {
            onwards[self.ends(half).0 as usize].push(self.ends(half).1);
        }
        let (mut loops, mut step_of) = (Vec::new(), vec![None; self.vertices.len()]);
        for start in 0..self.vertices.len() as u32 {
            let (mut path, mut here): (Vec<u32>, u32) = (Vec::new(), start);
            while let Some(next) = onwards[here as usize].pop() {
                step_of[here as usize] = Some(path.len());
                path.push(here);
                if let Some(step) = step_of[next as usize] {
                    path[step..].iter().for_each(|&vertex| step_of[vertex as usize] = None);
                    loops.push(path.split_off(step));
                }
                here = next;
            }
            path.iter().for_each(|&vertex| step_of[vertex as usize] = None);
        }
        loops
    }

    /// Splits each triangle in four. The new vertices come last, in the order of the edges that are also returned.
    pub fn subdivided(&self) -> (Self, Vec<[u32; 2]>) {
        let key = |half: usize| {
            let (from, to) = self.ends(half);
            [from.min(to), from.max(to)]
        };
        let mut edges: Vec<[u32; 2]> = (0..3 * self.triangles.len()).map(key).collect();
        edges.sort_unstable();
        edges.dedup();
        let middles =
            edges.iter().map(|ends| (self.vertices[ends[0] as usize] + self.vertices[ends[1] as usize]) / 2.0);
        let middle = |half: usize| (self.vertices.len() + edges.partition_point(|edge| *edge < key(half))) as u32;
        let quarters = |(triangle, &[a, b, c]): (usize, &[u32; 3])| {
            let [ab, bc, ca] = [0, 1, 2].map(|edge| middle(3 * triangle + edge));
            [[a, ab, ca], [b, bc, ab], [c, ca, bc], [ab, bc, ca]]
        };
        let triangles = self.triangles.iter().enumerate().flat_map(quarters).collect();
        (Self { vertices: self.vertices.iter().copied().chain(middles).collect(), triangles }, edges)
    }

    /// The area of the curved surface that the vertices of a [`Self::subdivided`] mesh lie on. A mesh falls short by
    /// the square of its edges, so this one and the one before the split give the limit.
    pub fn area_in_the_limit(&self) -> f64 {
        let whole = |quarters: &[[u32; 3]]| {
            let [a, b, c] = [0, 1, 2].map(|corner| self.vertices[quarters[corner][0] as usize]);
            (b - a).cross(&(c - a)).norm() / 2.0
        };
        (4.0 * self.area() - self.triangles.chunks_exact(4).map(whole).sum::<f64>()) / 3.0
    }

    /// Of unit length, or zero for a vertex that no triangle with an area uses.
    pub fn vertex_normals(&self) -> Vec<Vec3> {
        let mut sums = vec![Vec3::zeros(); self.vertices.len()];
        for (triangle, corners) in self.triangles.iter().enumerate() {
            corners.iter().for_each(|&vertex| sums[vertex as usize] += self.area_vector(triangle));
        }
        sums.iter().map(|sum| sum.try_normalize(0.0).unwrap_or_default()).collect()
    }

    pub fn longest_edge(&self, triangle: usize) -> f64 {
        let [a, b, c] = self.corners(triangle);
        (a - b).norm().max((b - c).norm()).max((c - a).norm())
    }

    /// Whether every corner names a vertex.
    pub fn is_sound(&self) -> bool {
        self.triangles.as_flattened().iter().all(|&vertex| (vertex as usize) < self.vertices.len())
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
