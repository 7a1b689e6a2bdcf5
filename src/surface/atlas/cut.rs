//! Halves a face until each piece lies flat.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::MARGIN;
use super::faces::Faces;
use super::nodes::{Nodes, lay_nodes, straighten};
use crate::geometry::{Surface, Vec2, Vec3, tangents};
use crate::surface::flatten::{Flattener, could_lie_flat};

/// A piece lies flat when no more than each share of its area is stretched beyond each factor.
const STRETCH_LIMITS: [(f64, f64); 2] = [(1.2, 0.05), (2.0, 0.002)];
/// Under this many nodes a piece gives up its margin rather than be halved again.
const SMALL_PIECE: f64 = 60.0;
/// A margin ends where the surface has turned 60°, so that it cannot close around a thin tube.
const MARGIN_COSINE: f64 = 0.5;

pub struct Piece {
    /// The piece's `own` triangles, then its margin.
    pub triangles: Vec<usize>,
    pub own: usize,
    pub corners: Vec<[Vec2; 3]>,
    pub nodes: Nodes,
}

pub struct Cutter<'a> {
    pub surface: &'a Surface,
    pub faces: &'a Faces,
    pub spacing: f64,
}

/// How a walk over the triangles reached one.
#[derive(Clone, Copy)]
struct Visit {
    triangle: usize,
    seed: usize,
}

impl Cutter<'_> {
    /// `own` must be connected and within one face.
    pub fn cut(&self, own: &[usize]) -> Vec<Piece> {
        if own.iter().all(|&triangle| self.surface.normal(triangle) == Vec3::zeros()) {
            return Vec::new();
        }
        let area: f64 = own.iter().map(|&triangle| self.surface.mesh().triangle_area(triangle)).sum();
        let nodes = area / self.spacing.powi(2);
        let (with_margin, indivisible) = (self.add_margin(own), own.len() == 1 || nodes < 1.0);
        let mut piece = self.lay_flat(&with_margin, own.len(), false);
        if piece.is_none() && nodes < SMALL_PIECE && with_margin.len() > own.len() {
            piece = self.lay_flat(own, own.len(), false);
        }
        if piece.is_none() && indivisible {
            piece = self.lay_flat(own, own.len(), true);
        }
        if piece.is_some() || indivisible {
            return Vec::from_iter(piece);
        }
        let [first, second] = self.halve(own, area);
        let (mut first, second) = rayon::join(|| self.cut(&first), || self.cut(&second));
        first.extend(second);
        first
    }

    /// None if it distorts too much, unless `forced`.
    fn lay_flat(&self, triangles: &[usize], own: usize, forced: bool) -> Option<Piece> {
        let mesh = self.surface.mesh();
        let normals = triangles.iter().map(|&triangle| self.surface.normal(triangle));
        let mean = triangles.iter().map(|&triangle| mesh.area_vector(triangle)).sum::<Vec3>().try_normalize(0.0);
        let normal = mean.unwrap_or(Vec3::z());
        let mut corners: Vec<[Vec2; 3]> =
            if forced || normals.clone().all(|n| n.dot(&normal) > 0.999_999 || n == Vec3::zeros()) {
                let (u, v) = tangents(&normal);
                triangles
                    .iter()
                    .map(|&triangle| mesh.corners(triangle).map(|at| Vec2::new(at.dot(&u), at.dot(&v))))
                    .collect()
            } else {
                let piece = mesh.part(triangles.iter().copied()).0.unpinched().0;
                let flat = could_lie_flat(&piece).then(|| Flattener::Arap.flatten(&piece, None))??;
                STRETCH_LIMITS.iter().all(|&(factor, share)| flat.share_beyond(factor) <= share).then_some(())?;
                piece.triangles.iter().map(|triangle| triangle.map(|vertex| flat.uv[vertex as usize])).collect()
            };
        straighten(&mut corners, own);
        let padding = if triangles.len() > own { MARGIN } else { 0 };
        let nodes = lay_nodes(self.surface, &triangles[..own], &corners[..own], self.spacing, padding)?;
        Some(Piece { triangles: triangles.to_vec(), own, corners, nodes })
    }

    fn add_margin(&self, own: &[usize]) -> Vec<usize> {
        let face = self.faces.of_triangle[own[0]];
        if self.faces.triangles[face as usize].len() == own.len() {
            return own.to_vec();
        }
        let mesh = self.surface.mesh();
        let visits = self.walk(own, |from, to, distance| {
            // Measured to where a triangle is entered, so that a large one next to the cut is always taken.
            let step = if from.triangle == from.seed {
                1e-9
            } else {
                (mesh.centroid(from.triangle) - mesh.centroid(to)).norm()
            };
            let aligned = self.surface.normal(from.seed).dot(&self.surface.normal(to)) > MARGIN_COSINE;
            let near = distance + step < 1.3 * MARGIN as f64 * self.spacing;
            (aligned && near && self.faces.of_triangle[to] == face).then_some(step)
        });
        let margin = visits.iter().filter(|visit| visit.triangle != visit.seed).map(|visit| visit.triangle);
        own.iter().copied().chain(margin).collect()
    }

    /// Two connected halves around the two triangles farthest apart. Turning counts as distance, so cuts follow bends.
    fn halve(&self, own: &[usize], area: f64) -> [Vec<usize>; 2] {
        let (mesh, members) = (self.surface.mesh(), own.iter().copied().collect::<std::collections::HashSet<_>>());
        let cost = |from: Visit, to: usize, _| {
            let turn = (self.surface.normal(from.triangle) - self.surface.normal(to)).norm();
            members
                .contains(&to)
                .then(|| (mesh.centroid(from.triangle) - mesh.centroid(to)).norm() + 0.1 * area.sqrt() * turn)
        };
        let farthest = |from: usize| self.walk(&[from], cost).last().map_or(from, |visit| visit.triangle);
        let first = farthest(own[0]);
        let mut halves = [Vec::new(), Vec::new()];
        for visit in self.walk(&[first, farthest(first)], cost) {
            halves[usize::from(visit.seed != first)].push(visit.triangle);
        }
        halves
    }

    /// Dijkstra across edges, nearest first. `cost` sees the step and the distance so far, and may forbid it.
    fn walk(&self, seeds: &[usize], cost: impl Fn(Visit, usize, f64) -> Option<f64>) -> Vec<Visit> {
        // Distances are not negative, so their bits sort as they do. At a tie a seed keeps itself.
        let mut queue: BinaryHeap<_> = seeds.iter().map(|&seed| Reverse((0, false, seed, seed))).collect();
        let (mut reached, mut visits) = (std::collections::HashSet::new(), Vec::new());
        while let Some(Reverse((bits, _, triangle, seed))) = queue.pop() {
            if !reached.insert(triangle) {
                continue;
            }
            let (visit, distance) = (Visit { triangle, seed }, f64::from_bits(bits));
            visits.push(visit);
            let across = (0..3).filter_map(|edge| self.surface.twin(3 * triangle + edge)).map(|twin| twin / 3);
            for next in across.filter(|next| !reached.contains(next)) {
                queue.extend(
                    cost(visit, next, distance).map(|step| Reverse(((distance + step).to_bits(), true, next, seed))),
                );
            }
        }
        visits
    }
}
