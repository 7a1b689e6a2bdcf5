//! Meshes the zero set where there are data.

use rayon::prelude::*;

use super::Implicit;
use super::march::Lattice;
use crate::geometry::{Bounds, DisjointSets, Mesh, Vec3};

/// A cell, in spacings.
const CELL: f64 = 0.6;
/// In usual gaps: how far the surface goes past the last points, and how far from all points a hole must reach.
const RIM: f64 = 1.2;
const HOLE: f64 = 2.7;
const LEAST_TRIANGLES: usize = 24;
const RELAXATIONS: usize = 2;

impl Implicit {
    /// The distance to the nearest point, and the usual gap there.
    fn clearance(&self, at: &Vec3) -> (f64, f64) {
        let (index, distance) = self.tree().nearest(at, 1)[0];
        (distance, self.gap * f64::from(self.spacings[index]).max(0.85 * self.spacing))
    }

    fn hole_depth(&self, gap: f64) -> f64 {
        (HOLE * gap).max(self.fill_width / 2.0)
    }

    /// Whether a point of the zero set is near enough to the data to be believed.
    pub(super) fn is_backed(&self, at: &Vec3) -> bool {
        let (distance, gap) = self.clearance(at);
        distance <= self.hole_depth(gap)
    }

    /// The cell for which the mesh has about `triangles`.
    pub fn cell_for(&self, triangles: usize) -> f64 {
        (3.5 * self.area / triangles as f64).sqrt()
    }

    pub fn mesh(&self, cell: Option<f64>, most_triangles: usize) -> Mesh {
        let usual = (CELL * self.spacing).min(self.cell_for(20_000)).max(self.cell_for(most_triangles));
        let step = cell.unwrap_or(usual);
        // An odd offset keeps the faces of a machined part off the lattice's planes.
        let lattice = Lattice { origin: Bounds::of(&self.points).min.add_scalar(-0.371 * step), step };
        let wanted = |at: &Vec3| {
            let (distance, gap) = self.clearance(at);
            distance <= self.hole_depth(gap) + step
        };
        let mut mesh = self.trimmed(lattice.march(&self.points, |at| Some(self.level(at)?.value), wanted));
        (0..RELAXATIONS).for_each(|_| self.relax(&mut mesh, step));
        mesh
    }

    /// A region away from the points goes if it reaches the edge or is deep enough for a hole. The rest are chance gaps.
    fn trimmed(&self, mesh: Mesh) -> Mesh {
        let clearances: Vec<(f64, f64)> = mesh.vertices.par_iter().map(|vertex| self.clearance(vertex)).collect();
        let is_bare = |vertex: u32| clearances[vertex as usize].0 > RIM * clearances[vertex as usize].1;
        let (mut regions, mut open) = (DisjointSets::new(mesh.vertices.len()), Vec::new());
        for (half, twin) in mesh.twins().iter().enumerate() {
            let (from, to) = mesh.ends(half);
            let (distance, gap) = clearances[from as usize];
            if is_bare(from) && is_bare(to) {
                regions.join(from as usize, to as usize);
            }
            open.extend(
                (is_bare(from) && (twin.is_none() || distance > self.hole_depth(gap))).then_some(from as usize),
            );
        }
        let (labels, mut dropped) = (regions.labels(), vec![false; mesh.vertices.len()]);
        open.into_iter().for_each(|vertex| dropped[labels[vertex] as usize] = true);
        let is_kept = |triangle: &&[u32; 3]| triangle.iter().all(|&vertex| !dropped[labels[vertex as usize] as usize]);
        let mut kept =
            Mesh { triangles: mesh.triangles.iter().filter(is_kept).copied().collect(), vertices: mesh.vertices };
        let pieces = kept.pieces().into_iter().filter(|piece| piece.len() >= LEAST_TRIANGLES);
        kept.triangles = pieces.flatten().map(|triangle| kept.triangles[triangle]).collect();
        kept.unpinched().0
    }

    /// Evens out the triangles, and puts their vertices on the zero set.
    fn relax(&self, mesh: &mut Mesh, step: f64) {
        // For each vertex, the sum and number of its neighbours: all of them, and those along the mesh's edge.
        let mut sums = vec![[nalgebra::Vector4::zeros(); 2]; mesh.vertices.len()];
        for (half, twin) in mesh.twins().iter().enumerate() {
            let (from, to) = mesh.ends(half);
            for (own, other) in [(from, to), (to, from)] {
                sums[own as usize][usize::from(twin.is_none())] += mesh.vertices[other as usize].push(1.0);
            }
        }
        mesh.vertices.par_iter_mut().zip(sums).for_each(|(vertex, [inner, edge])| {
            let sum = if edge.w > 0.0 { edge } else { inner };
            let moved = self.settle(&vertex.lerp(&(sum.xyz() / sum.w), 0.5), 1e-2 * step);
            *vertex = moved.map(|(point, _)| point).filter(|point| (point - *vertex).norm() < step).unwrap_or(*vertex);
        });
    }
}
