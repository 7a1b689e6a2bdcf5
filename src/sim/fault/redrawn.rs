//! Faults that give the piece another mesh. All but scaling need the part's blueprint.

use std::sync::Arc;

use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use super::{Made, Misfit};
use crate::geometry::{Bounds, Mesh, Vec3};
use crate::sim::body::Body;
use crate::sim::part::{Blueprint, Part, Relief, meshing};
use crate::sim::piece::Piece;

/// A piece of less than half the size is another part.
const LEAST_SCALE: f64 = 0.5;

pub fn broken_tab(part: &Part) -> Made {
    let blueprint = part.blueprint.as_ref().and_then(Blueprint::without_tab);
    Ok(built_from(&blueprint.ok_or(Misfit::Lacks("known tab"))?, part))
}

pub fn missing_boss(part: &Part, rng: &mut ChaCha8Rng) -> Made {
    without_one(part, |relief| matches!(relief, Relief::Boss(_)), rng).ok_or(Misfit::Lacks("known boss"))
}

pub fn missing_hole(part: &Part, rng: &mut ChaCha8Rng) -> Made {
    without_one(part, |relief| relief == Relief::Hole, rng).ok_or(Misfit::Lacks("known hole"))
}

/// One side lies `length` farther out.
pub fn trimmed(part: &Part, length: f64, rng: &mut ChaCha8Rng) -> Made {
    let no_side = Misfit::Lacks("known straight side");
    let blueprint = part.blueprint.as_ref().ok_or(no_side)?;
    let side = blueprint.trimmed_sides.choose(rng).ok_or(no_side)?;
    Ok(built_from(&blueprint.trimmed(side, length).ok_or(Misfit::NoRoom)?, part))
}

/// Each end of the longest side lies `growth` farther out.
pub fn scaled(part: &Part, growth: f64) -> Made {
    let whole = part.body.bounds;
    let scale = 1.0 + 2.0 * growth / whole.size().max();
    if scale < LEAST_SCALE {
        return Err(Misfit::NoRoom);
    }
    let mut mesh = part.body.mesh().clone();
    for vertex in &mut mesh.vertices {
        *vertex = whole.centre().lerp(vertex, scale);
    }
    let body = Body::new(mesh);
    let bounds = body.bounds.join(&whole);
    Ok((Piece::new(Arc::new(body)), bounds))
}

fn without_one(part: &Part, is_wanted: impl Fn(Relief) -> bool, rng: &mut ChaCha8Rng) -> Option<(Piece, Bounds)> {
    let blueprint = part.blueprint.as_ref()?;
    let features = blueprint.features.iter().enumerate();
    let wanted = features.filter(|(_, feature)| is_wanted(feature.relief) && !feature.is_key);
    let indices: Vec<usize> = wanted.map(|(index, _)| index).collect();
    Some(built_from(&blueprint.without_feature(*indices.choose(rng)?), part))
}

/// The fault's box holds the vertices that only one of the two meshes has.
fn built_from(blueprint: &Blueprint, part: &Part) -> (Piece, Bounds) {
    let good = part.body.mesh();
    let faulty = meshing::solid(blueprint);
    let bounds = Bounds::of(only_in(good, &faulty).chain(only_in(&faulty, good)));
    (Piece::new(Arc::new(Body::new(faulty))), bounds)
}

fn only_in<'a>(mesh: &'a Mesh, other: &'a Mesh) -> impl Iterator<Item = &'a Vec3> {
    mesh.vertices.iter().filter(|vertex| !other.vertices.contains(vertex))
}
