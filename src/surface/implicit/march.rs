//! Marching cubes that follow the surface from some seeds, so that the work grows with the area and not the volume.

use std::collections::{HashMap, HashSet};

use rayon::prelude::*;

use crate::geometry::{Mesh, Vec3};

type Node = [i32; 3];

/// Each face's corners, counter-clockwise from outside. Bit k of a corner is its step along axis k.
const FACES: [[usize; 4]; 6] = [[0, 4, 6, 2], [1, 3, 7, 5], [0, 1, 5, 4], [2, 6, 7, 3], [0, 2, 3, 1], [4, 5, 7, 6]];

pub struct Lattice {
    pub origin: Vec3,
    pub step: f64,
}

fn corner(cell: Node, corner: usize) -> Node {
    std::array::from_fn(|axis| cell[axis] + (corner >> axis & 1) as i32)
}

impl Lattice {
    fn place(&self, node: Node) -> Vec3 {
        self.origin + Vec3::from(node.map(f64::from)) * self.step
    }

    /// The mesh faces the positive side. It ends where `value` is None, or a cell's centre is not `wanted`.
    pub fn march(
        &self,
        seeds: &[Vec3],
        value: impl Fn(&Vec3) -> Option<f64> + Sync,
        wanted: impl Fn(&Vec3) -> bool + Sync,
    ) -> Mesh {
        let mut wave: Vec<Node> =
            seeds.iter().map(|at| ((at - self.origin) / self.step).map(|x| x.floor() as i32).into()).collect();
        let (mut seen, mut values) = (HashSet::new(), HashMap::<Node, Option<f64>>::new());
        let (mut mesh, mut crossings) = (Mesh::default(), HashMap::new());
        while !wave.is_empty() {
            wave.retain(|cell| seen.insert(*cell));
            wave = wave.into_par_iter().filter(|cell| wanted(&self.place(*cell).add_scalar(self.step / 2.0))).collect();
            let mut nodes: Vec<Node> = wave.iter().flat_map(|&cell| (0..8).map(move |at| corner(cell, at))).collect();
            nodes.par_sort_unstable();
            nodes.dedup();
            let new = nodes.into_par_iter().filter(|node| !values.contains_key(node));
            values.extend(new.map(|node| (node, value(&self.place(node)))).collect::<Vec<_>>());
            for cell in std::mem::take(&mut wave) {
                let found: [Option<f64>; 8] = std::array::from_fn(|at| values[&corner(cell, at)]);
                if found.contains(&None) {
                    continue;
                }
                let found = found.map(|value| value.unwrap_or(0.0));
                for (face, corners) in FACES.iter().enumerate() {
                    if corners.iter().any(|&at| (found[at] < 0.0) != (found[corners[0]] < 0.0)) {
                        let mut next = cell;
                        next[face / 2] += 2 * (face % 2) as i32 - 1;
                        wave.push(next);
                    }
                }
                for ring in rings(&found) {
                    let mut vertex = |(from, to): (usize, usize)| {
                        *crossings.entry((corner(cell, from), (to - from) as u8)).or_insert_with(|| {
                            let share = (found[from] / (found[from] - found[to])).clamp(0.01, 0.99);
                            mesh.vertices
                                .push(self.place(corner(cell, from)).lerp(&self.place(corner(cell, to)), share));
                            mesh.vertices.len() as u32 - 1
                        })
                    };
                    let ring: Vec<u32> = ring.into_iter().map(&mut vertex).collect();
                    fill(&mut mesh, &ring);
                }
            }
        }
        mesh
    }
}

/// The loops in which the surface meets a cube's edges, each edge as its lower and its upper corner.
fn rings(values: &[f64; 8]) -> Vec<Vec<(usize, usize)>> {
    let mut links = Vec::with_capacity(12);
    for corners in FACES {
        let (value, edge) = (|at: usize| values[corners[at % 4]], |at: usize| (corners[at % 4], corners[(at + 1) % 4]));
        let leaves = |at: &usize| value(*at) < 0.0 && value(at + 1) >= 0.0;
        for enters in (0..4).filter(|&at| value(at) >= 0.0 && value(at + 1) < 0.0) {
            // Of two ways across a saddle, the asymptotic decider (Nielson and Hamann) picks the same from both sides.
            let joined = value(enters + 1) * value(enters + 3) > value(enters) * value(enters + 2);
            let mut exits = (enters + 1..enters + 4).filter(leaves);
            let ordered = |(a, b): (usize, usize)| (a.min(b), a.max(b));
            let exit = if joined { exits.next_back() } else { exits.next() };
            links.extend(exit.map(|exit| (ordered(edge(enters)), ordered(edge(exit)))));
        }
    }
    let mut rings = Vec::new();
    while let Some((first, mut next)) = links.pop() {
        let mut ring = vec![first];
        while let Some(at) = links.iter().position(|link| link.0 == next) {
            ring.push(next);
            next = links.swap_remove(at).1;
        }
        rings.push(ring);
    }
    rings
}

/// A long loop may cross one face twice, where a fan's edge could meet the next cube's. So it gets a hub.
fn fill(mesh: &mut Mesh, ring: &[u32]) {
    if ring.len() <= 5 {
        mesh.triangles.extend(ring.windows(2).skip(1).map(|edge| [ring[0], edge[0], edge[1]]));
    } else {
        let hub = mesh.vertices.len() as u32;
        mesh.vertices.push(ring.iter().map(|&at| mesh.vertices[at as usize]).sum::<Vec3>() / ring.len() as f64);
        mesh.triangles.extend((0..ring.len()).map(|at| [hub, ring[at], ring[(at + 1) % ring.len()]]));
    }
}
