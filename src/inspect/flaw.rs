//! Describes missing and extra material that the deviation map has no place for. `points` and `places` find it.

use serde::{Deserialize, Serialize};

use super::placed::PlacedScan;
use crate::geometry::statistics::quantile;
use crate::geometry::{PrincipalAxes, Vec3};

/// An outline lies anywhere in the gap between two points, which gives about this share of the gap as its sigma.
const SD_PER_RESOLUTION: f64 = 0.25;
/// Seen from the middle of an opening, the far rim lies at one of these multiples of the distance to the near rim.
const FAR_RIM: [f64; 2] = [1.0, 1.4];
/// It may be off by this share of that distance.
const RIM_SLACK: f64 = 0.3;
/// A flaw's length and width are measured on at most this many of its points.
pub(super) const EXTENT_POINTS: usize = 2000;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct CoveredOpening {
    pub at_mm: [f64; 3],
    pub width_mm: f64,
}

/// Why what the scan shows may be no fault of the piece.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Doubt {
    /// It may be a clamp or a locator.
    Fixture,
    /// The nominal may be only a part of the piece.
    PartialNominal,
    /// The piece may sit in a recess of the table.
    Recess,
    /// A void in a sheet that is too thin for the scan to show a new wall.
    Unseen,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Flaw {
    pub at_mm: [f64; 3],
    /// How far the piece lies from the nominal there. Negative for missing material.
    pub value_mm: f64,
    pub sd_mm: f64,
    /// Its length and width.
    pub size_mm: [f64; 2],
    pub doubt: Option<Doubt>,
}

impl Flaw {
    /// A flaw at `at`. Its length and width are measured on `extent`, which holds places all over it.
    pub(super) fn new(placed: &PlacedScan, at: Vec3, value_mm: f64, extent: &[Vec3]) -> Self {
        let resolution = placed.limits.sampling.resolution();
        let principal = PrincipalAxes::of(extent.iter());
        let length = |axis: &Vec3| {
            let mut along = Vec::from_iter(extent.iter().map(|place| place.dot(axis)));
            quantile(&mut along, 1.0) - quantile(&mut along, 0.0) + resolution
        };
        let first = length(&principal.axes[0]);
        let second = length(&principal.axes[1]);
        let size_mm = [first.max(second), first.min(second)];
        Self { at_mm: at.into(), value_mm, sd_mm: SD_PER_RESOLUTION * resolution, size_mm, doubt: None }
    }
}

/// Whether a point lies between two rims of the nominal, in the middle of what should be a hole or a slot.
pub(super) fn spans_opening(placed: &PlacedScan, index: usize) -> bool {
    let surface = &placed.nominal.surface;
    let point = placed.point(index);
    let outwards = point - placed.foot(index);
    let meets_rim = |step: &f64| {
        surface.closest_where(&(point + outwards * *step), None, RIM_SLACK * outwards.norm(), |_| true).is_some()
    };
    // A wall that has moved can reach the middle of a hole too, but leaves its far half open.
    let far_half = placed.tree.nearest(&placed.in_scan(&(point + outwards / 2.0)), 1);
    let is_filled = far_half
        .iter()
        .any(|(_, gap)| *gap < (RIM_SLACK * outwards.norm()).max(placed.limits.sampling.resolution() / 2.0));
    is_filled && FAR_RIM.iter().any(meets_rim)
}
