//! The smooth faces of a skeleton, between its creases.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use serde::{Deserialize, Serialize};

use crate::geometry::statistics::median;
use crate::geometry::{DisjointSets, Graph, Vec3};
use crate::surface::cloud::Skeleton;

/// A vertex may be at a crease if it is this many times rougher than most, and at least this rough.
const ROUGH: (f64, f64) = (3.0, 0.012);
const SMOOTH_COSINE: f64 = 0.97;
const LEAST_CORE: usize = 12;
/// Faces whose normals differ by more than about 35° along their border stay apart.
pub const CREASE_COSINE: f64 = 0.82;

#[derive(Clone, Serialize, Deserialize)]
pub struct Faces {
    pub of_vertex: Vec<u32>,
    /// For each vertex, the point and normal of a smooth vertex of its face nearby.
    pub planes: Vec<(Vec3, Vec3)>,
}

impl Faces {
    /// Smooth vertices that hang together are a face's core. Each other vertex joins the core whose plane it is on.
    pub fn new(skeleton: &Skeleton, graph: &Graph) -> Self {
        let (points, count) = (&skeleton.mesh.vertices, skeleton.normals.len());
        let limit = (ROUGH.0 * median(&mut skeleton.roughness.clone())).max(ROUGH.1);
        let edges = || (0..count).flat_map(|from| graph.around(from).map(move |to| (from, to)));
        // A vertex on a crease may be smooth by chance, but then its normal stands apart from its neighbours'.
        let is_smooth = |&(from, to): &(usize, usize)| {
            skeleton.roughness[from].max(skeleton.roughness[to]) <= limit
                && skeleton.normals[from].dot(&skeleton.normals[to]) > SMOOTH_COSINE
        };
        let mut sets = DisjointSets::new(count);
        edges().filter(is_smooth).for_each(|(from, to)| sets.join(from, to));
        let cores = sets.groups().into_iter().filter(|core| core.len() >= LEAST_CORE).flatten().collect();
        let anchors = anchor(skeleton, graph, cores);

        let mut faces = DisjointSets::new(count);
        let mut borders: BTreeMap<(usize, usize), Vec<f64>> = BTreeMap::new();
        for (from, to) in edges() {
            match (anchors[from], anchors[to]) {
                (Some(a), Some(b)) if sets.root(a) != sets.root(b) => {
                    let key = (sets.root(a), sets.root(b));
                    borders.entry(key).or_default().push(skeleton.normals[a].dot(&skeleton.normals[b]));
                }
                _ => faces.join(from, to),
            }
        }
        for ((a, b), mut cosines) in borders {
            if median(&mut cosines) > CREASE_COSINE {
                faces.join(a, b);
            }
        }
        let plane = |vertex: usize| (points[vertex], skeleton.normals[vertex]);
        Self { of_vertex: faces.labels(), planes: (0..count).map(|at| plane(anchors[at].unwrap_or(at))).collect() }
    }

    /// Of the faces of some vertices, the one that `point` lies on.
    pub fn nearest(&self, point: &Vec3, vertices: [u32; 3]) -> u32 {
        let height = |vertex: &u32| {
            let (origin, normal) = self.planes[*vertex as usize];
            normal.dot(&(point - origin)).abs().to_bits()
        };
        self.of_vertex[vertices.into_iter().min_by_key(height).unwrap_or(vertices[0]) as usize]
    }
}

/// For each vertex, the core vertex that it was reached from; None in a piece with no core.
fn anchor(skeleton: &Skeleton, graph: &Graph, cores: Vec<usize>) -> Vec<Option<usize>> {
    let (points, mut anchors) = (&skeleton.mesh.vertices, vec![None; skeleton.normals.len()]);
    let mut queue: BinaryHeap<_> = cores.into_iter().map(|core| Reverse((0, core, core))).collect();
    while let Some(Reverse((_, vertex, anchor))) = queue.pop() {
        if anchors[vertex].is_none() {
            anchors[vertex] = Some(anchor);
            for next in graph.around(vertex).filter(|next| anchors[*next].is_none()) {
                let offset = points[next] - points[anchor];
                let cost = skeleton.normals[anchor].dot(&offset).abs() + 0.02 * offset.norm();
                queue.push(Reverse((cost.to_bits().max(1), next, anchor)));
            }
        }
    }
    anchors
}
