//! Cuts a skeleton into overlapping pieces that lie flat.

use nalgebra::Matrix3;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::faces::Faces;
use crate::geometry::{Graph, Mesh, Neighbours, Vec2, Vec3, tangents};
use crate::surface::flatten::{Flattener, Flattening, align, could_lie_flat};

/// A piece's say fades over this many rings of its neighbours' vertices. Its data go one ring further.
const RINGS: usize = 3;
/// A piece with fewer vertices than the first gives up rings before it is halved. Under the second it is not halved.
const SMALL: usize = 40;
const SMALLEST: usize = 6;

#[derive(Clone, Serialize, Deserialize)]
pub struct Chart {
    pub face: u32,
    /// Of the skeleton, in order. `triangles`, `weights` and `uv` go by the places in this list.
    pub vertices: Vec<u32>,
    pub triangles: Vec<[u32; 3]>,
    pub weights: Vec<f64>,
    pub uv: Vec<Vec2>,
    /// Rows that u, v and the normal lie along.
    pub axes: Matrix3<f64>,
}

impl Chart {
    pub fn piece(&self, skeleton: &Mesh) -> Mesh {
        let vertices = self.vertices.iter().map(|&vertex| skeleton.vertices[vertex as usize]).collect();
        Mesh { vertices, triangles: self.triangles.clone() }
    }

    /// The same piece of a skeleton whose vertices have moved a little.
    pub fn flattened_again(&self, skeleton: &Mesh, flattener: Flattener) -> Self {
        let piece = self.piece(skeleton);
        let flat = flattener.flatten(&piece, Some(self.uv.clone())).filter(|flat| flat.share_beyond(3.0) < 0.1);
        let mut uv = flat.map_or_else(|| self.uv.clone(), |flat| flat.uv);
        Self { axes: align(&piece.vertices, &mut uv), uv, ..self.clone() }
    }

    pub fn is_sound(&self, skeleton_vertices: usize) -> bool {
        let count = self.vertices.len();
        self.vertices.iter().all(|&vertex| (vertex as usize) < skeleton_vertices)
            && self.triangles.as_flattened().iter().all(|&corner| (corner as usize) < count)
            && (self.weights.len(), self.uv.len()) == (count, count)
    }
}

pub struct Cutter<'a> {
    pub mesh: &'a Mesh,
    pub graph: &'a Graph,
    pub faces: &'a Faces,
    pub flattener: Flattener,
    /// The factor that at most a tenth of a piece's area may be stretched or squeezed by.
    pub most_stretch: f64,
}

impl Cutter<'_> {
    /// The largest first.
    pub fn charts(&self) -> Vec<Chart> {
        let mut vertices: Vec<usize> = (0..self.mesh.vertices.len()).collect();
        vertices.sort_by_key(|&vertex| self.faces.of_vertex[vertex]);
        let faces = vertices.par_chunk_by(|a, b| self.faces.of_vertex[*a] == self.faces.of_vertex[*b]);
        let mut charts: Vec<Chart> = faces.flat_map_iter(|face| self.cut(face)).collect();
        charts.sort_by_key(|chart| std::cmp::Reverse(chart.vertices.len()));
        charts
    }

    /// `own` is in order, connected, and within one face.
    fn cut(&self, own: &[usize]) -> Vec<Chart> {
        let attempts = if own.len() < SMALL { &[RINGS, 1][..] } else { &[RINGS] };
        if let Some(chart) = attempts.iter().find_map(|&rings| self.lay_flat(own, rings)) {
            return vec![chart];
        }
        let from = |seed: usize| self.graph.distances(seed, |vertex| own.binary_search(&vertex).is_ok());
        let farthest =
            |distances: &[f64]| own.iter().copied().max_by_key(|&at| distances[at].to_bits()).unwrap_or(own[0]);
        let first = from(farthest(&from(own[0])));
        let second = from(farthest(&first));
        let (near, far): (Vec<usize>, Vec<usize>) = own.iter().partition(|&&vertex| first[vertex] <= second[vertex]);
        if far.is_empty() || own.len() < SMALLEST {
            return Vec::from_iter(self.lay_flat(own, 0));
        }
        let (mut charts, more) = rayon::join(|| self.cut(&near), || self.cut(&far));
        charts.extend(more);
        charts
    }

    /// None if it distorts too much. With no rings it is projected on a plane if need be.
    fn lay_flat(&self, own: &[usize], rings: usize) -> Option<Chart> {
        let face = self.faces.of_vertex[own[0]];
        let mut weights = vec![None; self.mesh.vertices.len()];
        for (step, ring) in
            self.graph.rings(own, rings, |vertex| self.faces.of_vertex[vertex] == face).iter().enumerate()
        {
            ring.iter().for_each(|&vertex| weights[vertex] = Some((1.0 - step as f64 / rings.max(1) as f64).powi(2)));
        }
        let touches =
            |triangle: &usize| self.mesh.triangles[*triangle].iter().any(|&at| weights[at as usize].is_some());
        let (piece, vertices) = self.mesh.part((0..self.mesh.triangles.len()).filter(touches));
        let mean: Vec3 = (0..piece.triangles.len()).map(|triangle| piece.area_vector(triangle)).sum();
        // A flat face may own the corners of a box, whose curvature says nothing of it.
        let is_worth_trying = self.most_stretch >= 2.0 || mean.norm() > 0.8 * piece.area() || could_lie_flat(&piece);
        let flat = is_worth_trying.then(|| self.flattener.flatten(&piece, None));
        let mut uv = match flat.flatten().filter(|flat| self.is_faithful(&piece, flat)) {
            Some(flat) => flat.uv,
            None if rings > 0 => return None,
            None => {
                let (u, v) = tangents(&mean.try_normalize(0.0).unwrap_or(Vec3::z()));
                piece.vertices.iter().map(|at| Vec2::new(at.dot(&u), at.dot(&v))).collect()
            }
        };
        let weights = vertices.iter().map(|&vertex| weights[vertex as usize].unwrap_or(0.0)).collect();
        Some(Chart { face, axes: align(&piece.vertices, &mut uv), vertices, triangles: piece.triangles, weights, uv })
    }

    /// Little stretched, and nowhere lying over itself.
    fn is_faithful(&self, piece: &Mesh, flat: &Flattening) -> bool {
        if flat.share_beyond(self.most_stretch) > 0.1 || flat.share_beyond(2.0 * self.most_stretch) > 0.025 {
            return false;
        }
        let places: Vec<Vec3> = flat.uv.iter().map(|at| at.push(0.0)).collect();
        let tree = Neighbours::new(&places);
        let lies_over_another = |vertex: &usize| {
            let near = tree.nearest(&places[*vertex], 8);
            let apart = (piece.vertices[near[1].0] - piece.vertices[*vertex]).norm();
            apart > 3.0 * self.most_stretch * near[near.len() - 1].1
        };
        (0..places.len()).into_par_iter().filter(lies_over_another).count() <= 2
    }
}
