//! Seats a pin in its hole when the two have different facets.
//!
//! Both have their vertices on the same round surface. The pin's facets cut inside it, so the hole's vertices stand
//! off them, and a plain union would keep a slit at each. Moving those vertices just into the pin shuts the slits.

use std::collections::BTreeMap;

use super::contact::{Contact, Facet};
use crate::geometry::distance::unit_normal;
use crate::geometry::repair::pieces::Pieces;
use crate::geometry::repair::segment::Segment;
use crate::geometry::{Bounds, Bvh, Mesh};

/// Facets within 25° of facing each other may stand for the same surface.
const FACING_COSINE: f64 = -0.9;
/// Facets that turn by an angle in this range, in radians, stand for a curved face. The end takes in ten to a circle.
const CURVED_TURNS: std::ops::Range<f64> = 1e-3..0.65;
/// No facet is taken to fall short of its surface by more than this share of the diagonal.
const LARGEST_SAG: f64 = 5e-3;
/// A vertex up to this many sags off a facet is seated. The sag is only an estimate.
const REACH_IN_SAGS: f64 = 1.5;
/// It ends this many sags under the facet, and at least this many tolerances, to be clearly inside.
const DEPTH_IN_SAGS: f64 = 0.25;
const DEPTH_IN_TOLERANCES: f64 = 4.0;

pub fn seat(mesh: &Mesh, contacts: &[Contact], tolerance: f64) -> Mesh {
    let pieces = Pieces::of(mesh);
    let twins = twins_within_pieces(mesh, &pieces);
    let sags_of = |triangle: usize| (3 * triangle..3 * triangle + 3).filter_map(|half| sag(mesh, half, twins[half]?));
    let is_hollow = |triangle: usize| sags_of(triangle).any(|sag| sag < 0.0);
    let face_each_other = |a: usize, b: usize| unit_normal(mesh, a).dot(&unit_normal(mesh, b)) < FACING_COSINE;
    let largest_sag = LARGEST_SAG * Bounds::of(&mesh.vertices).diagonal();

    // The sag of each facet of a pin that meets the wall of a hole.
    let mut pin_facets: BTreeMap<usize, f64> = BTreeMap::new();
    for [pin, hole] in contacts.iter().map(|contact| contact.triangles).flat_map(|[a, b]| [[a, b], [b, a]]) {
        if face_each_other(pin, hole) && is_hollow(hole) {
            let sag = sags_of(pin).fold(0.0, f64::max).min(largest_sag);
            pin_facets.extend((sag > 0.0).then_some((pin, sag)));
        }
    }
    let mut seated = mesh.clone();
    if pin_facets.is_empty() {
        return seated;
    }
    let tree = Bvh::new(pin_facets.keys().map(|&pin| (pin as u32, Bounds::of(&mesh.corners(pin)))).collect());
    let reach = REACH_IN_SAGS * pin_facets.values().copied().fold(0.0, f64::max);
    let piece_of = &pieces.piece_of;
    // For each vertex, its greatest height over a facet so far.
    let mut heights = vec![tolerance; mesh.vertices.len()];
    for hole in (0..mesh.triangles.len()).filter(|&triangle| is_hollow(triangle)) {
        for vertex in mesh.triangles[hole].map(|vertex| vertex as usize) {
            let place = mesh.vertices[vertex];
            tree.search(&place, reach * reach, |pin| {
                let facet = Facet::new(mesh, pin);
                let sag = pin_facets[&pin];
                let height = facet.height(&place);
                let is_partner = piece_of[pin] != piece_of[hole] && face_each_other(pin, hole);
                if is_partner && height > heights[vertex] && facet.distance(&place) <= REACH_IN_SAGS * sag {
                    let depth = (DEPTH_IN_SAGS * sag).max(DEPTH_IN_TOLERANCES * tolerance);
                    heights[vertex] = height;
                    seated.vertices[vertex] = place - facet.normal * (height + depth);
                }
                reach * reach
            });
        }
    }
    seated
}

/// A pin and its hole may have some edges in common. There each has its own pair of twins.
fn twins_within_pieces(mesh: &Mesh, pieces: &Pieces) -> Vec<Option<u32>> {
    let mut twins = mesh.twins();
    let piece_of = |half: &usize| pieces.piece_of[half / 3];
    for mut branch in pieces.branches.iter().cloned() {
        branch.sort_by_key(piece_of);
        for own in branch.chunk_by(|a, b| piece_of(a) == piece_of(b)) {
            if let [first, second] = *own {
                twins[first] = Some(second as u32);
                twins[second] = Some(first as u32);
            }
        }
    }
    twins
}

/// How far the two facets at an edge fall short of the arc through them: width × angle / 8. It is negative where the
/// surface is hollow, and None where it is flat or has a crease.
fn sag(mesh: &Mesh, half: usize, twin: u32) -> Option<f64> {
    let (own, other) = (half / 3, twin as usize / 3);
    let edge = Segment::of_half_edge(mesh, half);
    let own_normal = unit_normal(mesh, own);
    let other_normal = unit_normal(mesh, other);
    let turn = own_normal.angle(&other_normal);
    let width = 2.0 * mesh.triangle_area(own).min(mesh.triangle_area(other)) / edge.length();
    let bulge = own_normal.cross(&other_normal).dot(&edge.vector());
    CURVED_TURNS.contains(&turn).then(|| (width * turn / 8.0).copysign(bulge))
}
