//! How a mesh hangs together.

use std::collections::HashMap;

use super::weld::sorted;
use crate::geometry::{DisjointSets, Mesh};

/// A piece holds together by edges that have exactly two triangles.
pub struct Pieces {
    /// The triangles of each piece.
    pub members: Vec<Vec<usize>>,
    /// The piece of each triangle.
    pub piece_of: Vec<usize>,
    /// The half-edges that are alone on their edge.
    pub rim: Vec<usize>,
    /// The half-edges of each edge where three or more triangles meet.
    pub branches: Vec<Vec<usize>>,
}

impl Pieces {
    pub fn of(mesh: &Mesh) -> Self {
        let mut sets = DisjointSets::new(mesh.triangles.len());
        let mut unpaired = Vec::new();
        for (half, twin) in mesh.twins().into_iter().enumerate() {
            match twin {
                Some(twin) => sets.join(half / 3, twin as usize / 3),
                None => unpaired.push((sorted(mesh.ends(half).into()), half)),
            }
        }
        unpaired.sort_unstable();
        let mut rim = Vec::new();
        let mut branches = Vec::new();
        for edge in unpaired.chunk_by(|a, b| a.0 == b.0) {
            match edge {
                [(_, half)] => rim.push(*half),
                _ => branches.push(edge.iter().map(|(_, half)| *half).collect()),
            }
        }
        let piece_of = sets.labels().into_iter().map(|label| label as usize).collect();
        Self { members: sets.groups(), piece_of, rim, branches }
    }

    /// For each piece, whether it has one of these half-edges.
    pub fn having<'a>(&self, half_edges: impl IntoIterator<Item = &'a usize>) -> Vec<bool> {
        let mut has = vec![false; self.members.len()];
        for half in half_edges {
            has[self.piece_of[half / 3]] = true;
        }
        has
    }
}

/// Whether each edge is run along equally often in both directions, as in any sum of closed, oriented surfaces.
pub fn is_balanced(mesh: &Mesh, triangles: impl IntoIterator<Item = usize>) -> bool {
    let half_edges = triangles.into_iter().flat_map(|triangle| 3 * triangle..3 * triangle + 3);
    let mut surplus: HashMap<[u32; 2], i32> = HashMap::new();
    for (from, to) in half_edges.map(|half| mesh.ends(half)) {
        let edge = sorted([from, to]);
        let count = surplus.entry(edge).or_default();
        *count += if from < to { 1 } else { -1 };
        if *count == 0 {
            surplus.remove(&edge);
        }
    }
    surplus.is_empty()
}
