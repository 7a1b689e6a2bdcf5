//! Pieces with one fault at a random place.

mod local;
mod redrawn;
mod tools;

use rand_chacha::ChaCha8Rng;

use super::fault_kind::{FaultKind, PlacedFault};
use super::part::Part;
use super::piece::Piece;
use crate::geometry::Bounds;

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Misfit {
    #[error("the part has no {0}; choose another fault or shape")]
    Lacks(&'static str),
    #[error("the part has no room for it; make it smaller, or scan more points")]
    NoRoom,
}

/// A piece with one fault. Dents, spatter and burrs are made wide enough for points that are `spacing` apart.
pub fn faulty_piece(
    part: &Part,
    kind: FaultKind,
    size: f64,
    spacing: f64,
    rng: &mut ChaCha8Rng,
) -> Result<Piece, Misfit> {
    let (piece, bounds) = match kind {
        FaultKind::Dent => local::dent(part, size, spacing, rng),
        FaultKind::Spatter => local::spatter(part, size, spacing, rng),
        FaultKind::Burr => local::burr(part, size, spacing, rng),
        FaultKind::Chip => local::chip(part, size, rng),
        FaultKind::ExtraHole => local::extra_hole(part, size, rng),
        FaultKind::BrokenTab => redrawn::broken_tab(part),
        FaultKind::MissingBoss => redrawn::missing_boss(part, rng),
        FaultKind::MissingHole => redrawn::missing_hole(part, rng),
        FaultKind::ShortTrim => redrawn::trimmed(part, -size, rng),
        FaultKind::LongTrim => redrawn::trimmed(part, size, rng),
        FaultKind::Oversize => redrawn::scaled(part, size),
        FaultKind::Undersize => redrawn::scaled(part, -size),
    }?;
    let fault = PlacedFault { kind, size: kind.has_size().then_some(size), bounds };
    Ok(Piece { fault: Some(fault), ..piece })
}

/// A faulty piece, and the box around its fault.
type Made = Result<(Piece, Bounds), Misfit>;
