//! Tells the closed shells of a mesh from its open sheets.
//!
//! Bodies that share faces share vertices too, and cannot always be told apart. They count as one shell, which
//! passes through some edges more than once.

use std::collections::{HashMap, HashSet};

use super::pieces::{Pieces, is_balanced};
use super::weld::sorted;
use super::winding::{Caster, Crossing, samples};
use super::{area, volume};
use crate::geometry::{DisjointSets, Mesh};

/// Rays from this many triangles of a piece look for a way out, before it is taken for an inner wall.
const WALL_SAMPLES: usize = 32;

pub struct Solids {
    /// All the shells.
    pub mesh: Mesh,
    /// The triangles of each shell, in `mesh`.
    pub shells: Vec<Vec<usize>>,
    /// The triangles of the source that are in no shell or wall.
    pub sheet_triangles: Vec<usize>,
    pub restored_repeats: usize,
    /// Of the walls between bodies that the file gives only once. They are left out of `mesh`.
    pub wall_area: f64,
    /// For each triangle of `mesh`, its number in the source. Those of repeats lie past the source's end.
    sources: Vec<usize>,
}

impl Solids {
    /// `repeats` are the later copies of triangles, which bodies that share a face need to be closed.
    pub fn find(source: &Mesh, repeats: &[[u32; 3]], tolerance: f64) -> Self {
        let mut whole = source.clone();
        whole.triangles.extend(shared_faces(source, repeats));
        let pieces = Pieces::of(&whole);
        let mut shells = Vec::new();
        let mut sources = Vec::new();
        let mut is_sheet = vec![true; whole.triangles.len()];
        let mut wall_area = 0.0;
        for group in rimless_groups(&whole, &pieces) {
            let members: Vec<&[usize]> = group.iter().map(|&piece| &pieces.members[piece][..]).collect();
            let all = members.concat();
            let closed = if is_balanced(&whole, all.iter().copied()) {
                Some(all.clone())
            } else {
                without_walls(&whole, &members, tolerance)
            };
            let has_volume = |shell: &Vec<usize>| volume(&whole, shell).abs() > tolerance * area(&whole, shell);
            let Some(shell) = closed.filter(has_volume) else { continue };
            if shell.len() < all.len() {
                wall_area += area(&whole, &all) - area(&whole, &shell);
            }
            all.iter().for_each(|&triangle| is_sheet[triangle] = false);
            shells.push(shell.clone());
            sources.extend(shell);
        }
        // In the file's order, each body's triangles stay together.
        sources.sort_unstable();
        for triangle in shells.iter_mut().flatten() {
            *triangle = sources.partition_point(|other| other < triangle);
        }
        Self {
            mesh: whole.part(sources.iter().copied()).0,
            shells,
            sheet_triangles: (0..source.triangles.len()).filter(|&triangle| is_sheet[triangle]).collect(),
            restored_repeats: sources.iter().filter(|&&triangle| triangle >= source.triangles.len()).count(),
            wall_area,
            sources,
        }
    }

    /// Turns a shell over, here and in the source.
    pub fn turn(&mut self, shell: usize, source: &mut Mesh) {
        for &triangle in &self.shells[shell] {
            self.mesh.triangles[triangle].swap(1, 2);
            if let Some(original) = source.triangles.get_mut(self.sources[triangle]) {
                original.swap(1, 2);
            }
        }
    }
}

/// The repeats that are faces of a second body: those that close a cluster of pieces which is open without them.
fn shared_faces(mesh: &Mesh, repeats: &[[u32; 3]]) -> Vec<[u32; 3]> {
    if repeats.is_empty() {
        return Vec::new();
    }
    let pieces = Pieces::of(mesh);
    let mut sets = DisjointSets::new(pieces.members.len());
    for branch in &pieces.branches {
        branch.iter().for_each(|half| sets.join(pieces.piece_of[branch[0] / 3], pieces.piece_of[half / 3]));
    }
    let repeated: HashSet<[u32; 3]> = repeats.iter().copied().map(sorted).collect();
    let cluster_of_piece = sets.labels();
    let mut cluster_of: HashMap<[u32; 3], usize> = HashMap::new();
    for (triangle, corners) in mesh.triangles.iter().copied().map(sorted).enumerate() {
        if repeated.contains(&corners) {
            cluster_of.insert(corners, cluster_of_piece[pieces.piece_of[triangle]] as usize);
        }
    }
    let clusters = sets.groups();
    let mut whole = mesh.clone();
    let mut copies = vec![Vec::new(); clusters.len()];
    for repeat in repeats {
        if let Some(&cluster) = cluster_of.get(&sorted(*repeat)) {
            copies[cluster].push(whole.triangles.len());
            whole.triangles.push(*repeat);
        }
    }
    let mut shared = Vec::new();
    for (cluster, copies) in clusters.iter().zip(copies).filter(|(cluster, _)| cluster.len() > 1) {
        let firsts = cluster.iter().flat_map(|&piece| &pieces.members[piece]).copied();
        // A file that gives every triangle twice, once for each side, has no second body.
        let is_doubled = firsts.clone().all(|triangle| repeated.contains(&sorted(mesh.triangles[triangle])));
        if !is_doubled && is_balanced(&whole, firsts.chain(copies.iter().copied())) {
            shared.extend(copies.iter().map(|&copy| whole.triangles[copy]));
        }
    }
    shared
}

/// Each piece that is closed by itself, and each set of the other rimless pieces that share edges.
fn rimless_groups(mesh: &Mesh, pieces: &Pieces) -> Vec<Vec<usize>> {
    let has_rim = pieces.having(&pieces.rim);
    let attached = pieces.having(pieces.branches.iter().flatten());
    let needs_others =
        |piece: usize| attached[piece] && !has_rim[piece] && !is_balanced(mesh, pieces.members[piece].iter().copied());
    let needs_others: Vec<bool> = (0..pieces.members.len()).map(needs_others).collect();
    let mut sets = DisjointSets::new(pieces.members.len());
    for branch in &pieces.branches {
        let mut meeting = branch.iter().map(|half| pieces.piece_of[half / 3]).filter(|&piece| needs_others[piece]);
        if let Some(first) = meeting.next() {
            meeting.for_each(|piece| sets.join(first, piece));
        }
    }
    sets.groups().into_iter().filter(|group| !has_rim[group[0]]).collect()
}

/// The triangles of those pieces that can be seen from outside, if they are closed.
fn without_walls(mesh: &Mesh, pieces: &[&[usize]], tolerance: f64) -> Option<Vec<usize>> {
    let group = mesh.part(pieces.concat()).0;
    let caster = Caster::new(&group);
    let sees_out = |triangle: usize| {
        let is_free = |crossings: Vec<Crossing>| crossings.iter().all(|crossing| crossing.distance <= tolerance);
        [1.0, -1.0].into_iter().any(|side| caster.crossings(triangle, side, 0.0).is_some_and(is_free))
    };
    let mut outer = Vec::new();
    let mut first = 0;
    for piece in pieces {
        let in_group: Vec<usize> = (first..first + piece.len()).collect();
        if samples(&group, &in_group, WALL_SAMPLES, tolerance).into_iter().any(sees_out) {
            outer.extend(*piece);
        }
        first += piece.len();
    }
    is_balanced(mesh, outer.iter().copied()).then_some(outer)
}
