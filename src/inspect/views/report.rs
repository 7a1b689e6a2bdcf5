//! What a result says of a piece's views. The field names here are public.

use serde::{Deserialize, Serialize};

use crate::geometry::PoseRows;
use crate::inspect::NoiseModel;
use crate::inspect::scanner::ScannerReport;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct ViewReport {
    pub name: String,
    /// From its own frame, in mm, to the nominal's.
    pub pose: PoseRows,
    pub scanner: ScannerReport,
    pub noise_sd_mm: f64,
    pub noise: NoiseModel,
    /// Its distinct valid points.
    pub points: usize,
    /// The share of the nominal's area that it shows.
    pub seen: f64,
    /// The RMS difference from the view that it agrees with best. Null if it overlaps none.
    pub difference_mm: Option<f64>,
}

/// An area where two views show different surfaces.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Disagreement {
    /// The likelier one to be wrong.
    pub view: String,
    pub other: String,
    pub at_mm: [f64; 3],
    /// How far `view` lies outside `other` there.
    pub difference_mm: f64,
    /// The most that their noise explains.
    pub limit_mm: f64,
}

/// A view whose place beside the others is not well fixed, so that a wrong size between them could go unseen.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct LooseView {
    pub view: String,
    /// The standard deviation that this adds to its surface.
    pub sd_mm: f64,
}
