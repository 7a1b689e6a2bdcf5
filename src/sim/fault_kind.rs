//! The kinds of fault that a simulated piece can have, and the record of one that was placed.

use std::fmt;

use clap::ValueEnum;
use serde::Serialize;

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
