//! Finds loose faces whose rims run side by side, and so make one sheet.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::pieces::Pieces;
use super::segment::Segment;
use crate::geometry::distance::unit_normal;
use crate::geometry::{Bounds, Bvh, DisjointSets, Mesh, Vec3};

/// The widest gap, as a share of the diagonal: 0.1 mm on a part of 100 mm. A wider one may be a slit that is meant.
const GAP_SHARE: f64 = 1e-3;
/// Edges within 25° of each other run side by side.
const PARALLEL_COSINE: f64 = 0.9;
/// Faces that end within 25° of the same direction lie on top of each other, as the two skins of a thin wall do.
const FOLDED_COSINE: f64 = 0.9;
/// If a third face is no more than this many times as far away, it is not clear which two belong together.
const RIVAL_RATIO: f64 = 1.5;
/// A seam is at least this many widest gaps long. Faces that meet only at a corner have a shorter one.
const SHORTEST_SEAM: f64 = 2.0;
/// A sheet is closed if seams take up this share of its rim.
const CLOSED_SHARE: f64 = 0.95;
/// The places along each edge from which the other side is looked for.
const STATIONS: [f64; 4] = [0.125, 0.375, 0.625, 0.875];
/// A search ends after this many edges, so that a tangle of loose triangles cannot take hours.
const MOST_EDGES_TRIED: usize = 256;

/// One loose piece, or several with only gaps between them.
#[derive(Default)]
pub struct Sheet {
    pub triangles: Vec<usize>,
    /// For each of them, whether it faces the other way than the first.
    pub opposed: Vec<bool>,
    pub pieces: usize,
    pub seams: usize,
    pub widest_gap: f64,
    rim_length: f64,
    /// Both sides of each seam count.
    seam_length: f64,
}

impl Sheet {
    pub fn is_closed(&self) -> bool {
        self.seam_length >= CLOSED_SHARE * self.rim_length
    }
}

/// Where the rims of two pieces run side by side.
#[derive(Default)]
struct Seam {
    /// Both sides count.
    length: f64,
    /// The length along which the pieces face the same way, less the rest.
    agreement: f64,
    width: f64,
}

/// Every loose piece is in one sheet. A piece is loose if it has a rim and shares no edge with another.
pub fn sheets(mesh: &Mesh, pieces: &Pieces) -> Vec<Sheet> {
    let attached = pieces.having(pieces.branches.iter().flatten());
    let rim: Vec<usize> = pieces.rim.iter().copied().filter(|half| !attached[pieces.piece_of[half / 3]]).collect();
    if rim.is_empty() {
        return Vec::new();
    }
    let seams = Rims::new(mesh, pieces, &rim).seams();
    let count = pieces.members.len();

    // Each piece has a front, 2 × piece, and a back. The longest seams say first which sides go together.
    let mut sides = DisjointSets::new(2 * count);
    for ([first, second], seam) in &seams {
        let turn = usize::from(seam.agreement < 0.0);
        if sides.root(2 * first) != sides.root(2 * second + 1 - turn) {
            sides.join(2 * first, 2 * second + turn);
            sides.join(2 * first + 1, 2 * second + 1 - turn);
        }
    }
    let roots: Vec<usize> = (0..count).map(|piece| sides.root(2 * piece)).collect();

    let mut sheets: BTreeMap<usize, Sheet> = BTreeMap::new();
    let loose = pieces.having(&rim);
    for piece in (0..count).filter(|&piece| loose[piece]) {
        let sheet = sheets.entry(roots[piece] / 2).or_default();
        sheet.pieces += 1;
        sheet.triangles.extend(&pieces.members[piece]);
        sheet.opposed.resize(sheet.triangles.len(), roots[piece] % 2 == 1);
    }
    for &half in &rim {
        let sheet = sheets.entry(roots[pieces.piece_of[half / 3]] / 2).or_default();
        sheet.rim_length += Segment::of_half_edge(mesh, half).length();
    }
    for ([first, _], seam) in &seams {
        let sheet = sheets.entry(roots[*first] / 2).or_default();
        sheet.seams += 1;
        sheet.seam_length += seam.length;
        sheet.widest_gap = sheet.widest_gap.max(seam.width);
    }
    sheets.into_values().collect()
}

struct Rims<'a> {
    mesh: &'a Mesh,
    pieces: &'a Pieces,
    half_edges: &'a [usize],
    tree: Bvh,
    widest_gap: f64,
}

/// An edge of another piece, across a gap.
struct Opposite {
    piece: usize,
    distance: f64,
    agrees: bool,
}

impl<'a> Rims<'a> {
    fn new(mesh: &'a Mesh, pieces: &'a Pieces, half_edges: &'a [usize]) -> Self {
        let boxes = half_edges.iter().map(|&half| (half as u32, Segment::of_half_edge(mesh, half).bounds()));
        let widest_gap = GAP_SHARE * Bounds::of(&mesh.vertices).diagonal();
        Self { mesh, pieces, half_edges, tree: Bvh::new(boxes.collect()), widest_gap }
    }

    /// Each with its two pieces, the clearest first.
    fn seams(&self) -> Vec<([usize; 2], Seam)> {
        let across = |&half: &usize| STATIONS.into_iter().filter_map(move |at| Some((half, self.opposite(half, at)?)));
        let found: Vec<(usize, Opposite)> = self.half_edges.par_iter().flat_map_iter(across).collect();
        let mut seams: BTreeMap<[usize; 2], Seam> = BTreeMap::new();
        for (half, opposite) in found {
            let piece = self.pieces.piece_of[half / 3];
            let length = Segment::of_half_edge(self.mesh, half).length() / STATIONS.len() as f64;
            let seam = seams.entry([piece.min(opposite.piece), piece.max(opposite.piece)]).or_default();
            seam.length += length;
            seam.agreement += if opposite.agrees { length } else { -length };
            seam.width = seam.width.max(opposite.distance);
        }
        let is_long = |seam: &Seam| seam.agreement.abs() / 2.0 >= SHORTEST_SEAM * self.widest_gap;
        let mut seams: Vec<_> = seams.into_iter().filter(|(_, seam)| is_long(seam)).collect();
        seams.sort_by(|a, b| b.1.agreement.abs().total_cmp(&a.1.agreement.abs()));
        seams
    }

    /// The edge across the gap from the place `share` of the way along a half-edge.
    fn opposite(&self, half: usize, share: f64) -> Option<Opposite> {
        let place = Segment::of_half_edge(self.mesh, half).at(share);
        let reach = self.widest_gap.powi(2);
        let mut near = Vec::new();
        let mut tried = 0;
        self.tree.search(&place, reach, |other| {
            near.extend(self.as_opposite(half, other, &place));
            tried += 1;
            if tried < MOST_EDGES_TRIED { reach } else { -1.0 }
        });
        near.sort_by(|a, b| a.distance.total_cmp(&b.distance));
        let mut near = near.into_iter();
        let nearest = near.next()?;
        let has_rival =
            near.any(|other| other.piece != nearest.piece && other.distance <= RIVAL_RATIO * nearest.distance);
        (!has_rival).then_some(nearest)
    }

    fn as_opposite(&self, half: usize, other: usize, place: &Vec3) -> Option<Opposite> {
        let piece = self.pieces.piece_of[other / 3];
        let edge = Segment::of_half_edge(self.mesh, other);
        let distance = edge.distance(place);
        if piece == self.pieces.piece_of[half / 3] || distance > self.widest_gap {
            return None;
        }
        let own_direction = Segment::of_half_edge(self.mesh, half).vector().normalize();
        let direction = edge.vector().normalize();
        let own_outwards = own_direction.cross(&unit_normal(self.mesh, half / 3));
        let outwards = direction.cross(&unit_normal(self.mesh, other / 3));
        let cosine = own_direction.dot(&direction);
        let is_beside = cosine.abs() > PARALLEL_COSINE && (0.0..=1.0).contains(&edge.share(place));
        let is_folded = own_outwards.dot(&outwards) > FOLDED_COSINE;
        // Neighbours that face the same way run along their common edge in opposite directions.
        (is_beside && !is_folded).then_some(Opposite { piece, distance, agrees: cosine < 0.0 })
    }
}
