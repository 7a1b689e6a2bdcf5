//! The smooth faces between creases.

use std::collections::BTreeMap;

use crate::geometry::{DisjointSets, Edge, Surface};

/// A face smaller than this share of a node's area joins a neighbour: it is a sliver or a rough spot, not a feature.
const LEAST_AREA: f64 = 0.5;

pub struct Faces {
    pub triangles: Vec<Vec<usize>>,
    pub of_triangle: Vec<u32>,
}

impl Faces {
    pub fn new(surface: &Surface, spacing: f64) -> Self {
        let mesh = surface.mesh();
        let mut sets = DisjointSets::new(mesh.triangles.len());
        let mut creases = Vec::new();
        for half in 0..3 * mesh.triangles.len() {
            match (surface.twin(half), surface.edge(half)) {
                (Some(twin), Edge::Smooth) => sets.join(half / 3, twin / 3),
                (Some(twin), _) => creases.push((half, twin / 3)),
                (None, _) => {}
            }
        }
        loop {
            let mut areas = vec![0.0; mesh.triangles.len()];
            (0..areas.len()).for_each(|triangle| areas[sets.root(triangle)] += mesh.triangle_area(triangle));
            let mut borders: BTreeMap<usize, BTreeMap<usize, f64>> = BTreeMap::new();
            for &(half, across) in &creases {
                let (face, other, (from, to)) = (sets.root(half / 3), sets.root(across), mesh.ends(half));
                if face != other && areas[face] < LEAST_AREA * spacing * spacing {
                    let length = (mesh.vertices[from as usize] - mesh.vertices[to as usize]).norm();
                    *borders.entry(face).or_default().entry(other).or_default() += length;
                }
            }
            if borders.is_empty() {
                return Self { triangles: sets.groups(), of_triangle: sets.labels() };
            }
            for (face, lengths) in borders {
                if let Some((other, _)) = lengths.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)) {
                    sets.join(face, other);
                }
            }
        }
    }
}
