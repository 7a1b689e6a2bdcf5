//! Pieces with one fault at a random place.

mod local;
mod redrawn;
mod tools;

use std::fmt;

use clap::ValueEnum;
use rand_chacha::ChaCha8Rng;
use serde::Serialize;

use super::part::Part;
use super::piece::Piece;
use crate::geometry::Bounds;

/// An outline that moves by fewer point spacings than this may not show in a scan.
const OUTLINE_SPACINGS: f64 = 3.0;
/// A chip or a hole reaches this many point spacings beyond its depth, so that points fall on the deep part.
const CORE_SPACINGS: f64 = 2.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum FaultKind {
    /// The size is its depth
    Dent,
    /// A bead of weld; the size is its height
    Spatter,
    /// A ridge along an edge; the size is its height
    Burr,
    /// A bite out of an edge; the size is how far in it reaches
    Chip,
    BrokenTab,
    MissingBoss,
    /// One side is cut short by the size
    ShortTrim,
    /// One side is left long by the size
    LongTrim,
    /// The size is its diameter
    ExtraHole,
    MissingHole,
    /// Scaled up, so that each end moves by the size
    Oversize,
    /// Scaled down, so that each end moves by the size
    Undersize,
}

impl FaultKind {
    #[cfg(test)]
    pub fn all() -> impl Iterator<Item = Self> {
        Self::value_variants().iter().copied()
    }

    /// A missing feature has the size that the part gives it.
    pub fn has_size(self) -> bool {
        !matches!(self, Self::BrokenTab | Self::MissingBoss | Self::MissingHole)
    }

    /// The size at which it is `depth` deep, and wide enough for points that are `spacing` apart.
    pub(super) fn size_for(self, depth: f64, spacing: f64) -> f64 {
        match self {
            Self::ShortTrim | Self::LongTrim | Self::Oversize | Self::Undersize => {
                depth.max(OUTLINE_SPACINGS * spacing)
            }
            Self::Chip => (depth + CORE_SPACINGS * spacing).max(OUTLINE_SPACINGS * spacing),
            Self::ExtraHole => 2.0 * (depth + CORE_SPACINGS * spacing),
            _ => depth,
        }
    }
}

impl fmt::Display for FaultKind {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PlacedFault {
    pub kind: FaultKind,
    /// None for a missing feature.
    pub size: Option<f64>,
    /// Around all that differs from a good piece, in the nominal's frame.
    pub bounds: Bounds,
}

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
