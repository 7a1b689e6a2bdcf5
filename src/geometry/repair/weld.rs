//! Makes one vertex of points that lie together.

use std::collections::{HashMap, HashSet};

use crate::geometry::{Bounds, Mesh, Vec3};

/// The width of a cell, in tolerances. It is wide enough that most searches look in one cell only.
const CELL_WIDTH: f64 = 16.0;

/// Points, no two of which are within the tolerance of each other.
pub struct Pool {
    pub points: Vec<Vec3>,
    cells: HashMap<[i32; 3], Vec<u32>>,
    origin: Vec3,
    tolerance: f64,
}

impl Pool {
    pub fn new(bounds: &Bounds, tolerance: f64) -> Self {
        let tolerance = tolerance.max(f64::MIN_POSITIVE);
        Self { points: Vec::new(), cells: HashMap::new(), origin: bounds.min, tolerance }
    }

    /// The number of a point within the tolerance. It is a new one if there was none.
    pub fn place(&mut self, point: Vec3) -> u32 {
        let low = self.cell_of(point.add_scalar(-self.tolerance));
        let high = self.cell_of(point.add_scalar(self.tolerance));
        let near = (low[0]..=high[0])
            .flat_map(|x| (low[1]..=high[1]).flat_map(move |y| (low[2]..=high[2]).map(move |z| [x, y, z])));
        let mut candidates = near.filter_map(|cell| self.cells.get(&cell)).flatten().copied();
        if let Some(found) = candidates.find(|&other| (self.points[other as usize] - point).norm() <= self.tolerance) {
            return found;
        }
        let number = self.points.len() as u32;
        self.cells.entry(self.cell_of(point)).or_default().push(number);
        self.points.push(point);
        number
    }

    /// Places the vertices that the triangles use, and returns the triangles with their new numbers.
    pub fn weld(&mut self, mesh: &Mesh) -> Vec<[u32; 3]> {
        let mut placed = vec![None; mesh.vertices.len()];
        let mut renumber =
            |old: u32| *placed[old as usize].get_or_insert_with(|| self.place(mesh.vertices[old as usize]));
        mesh.triangles.iter().map(|triangle| triangle.map(&mut renumber)).collect()
    }

    fn cell_of(&self, point: Vec3) -> [i32; 3] {
        (point - self.origin).map(|offset| (offset / (CELL_WIDTH * self.tolerance)).floor() as i32).into()
    }
}

pub fn sorted<const N: usize>(mut vertices: [u32; N]) -> [u32; N] {
    vertices.sort_unstable();
    vertices
}

pub fn is_collapsed([a, b, c]: &[u32; 3]) -> bool {
    a == b || b == c || a == c
}

/// The first copy of each triangle, and the later copies. Collapsed triangles are in neither.
pub fn split_off_repeats(triangles: &[[u32; 3]]) -> (Vec<[u32; 3]>, Vec<[u32; 3]>) {
    let mut seen = HashSet::new();
    triangles.iter().filter(|triangle| !is_collapsed(triangle)).partition(|triangle| seen.insert(sorted(**triangle)))
}
