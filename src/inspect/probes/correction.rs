//! A scanner's bias on one nominal, as what to add to its maps.

use serde::{Deserialize, Serialize};

use crate::inspect::{Inspector, Refit};
use crate::surface::{DeviationMap, NodeValue};

/// It is stored as it is, so a change needs a new version in `store::blobs`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Correction {
    /// For each node, the shift along its normal and that shift's standard deviation, in mm.
    pub shifts: Vec<[f32; 2]>,
    /// The noise of the probe points that it was fitted to.
    pub probe_noise: f64,
    /// How many distinct places those points had.
    pub places: u32,
}

impl Correction {
    fn each(&self, map: &DeviationMap, change: impl Fn(NodeValue, [f64; 2]) -> NodeValue) -> DeviationMap {
        map.iter().zip(&self.shifts).map(|(value, shift)| Some(change((*value)?, shift.map(f64::from)))).collect()
    }

    /// The corrected map, with the scan's own standard deviations.
    pub(super) fn added_to(&self, map: &DeviationMap) -> DeviationMap {
        self.each(map, |value, [shift, _]| NodeValue { deviation: value.deviation + shift, ..value })
    }

    pub fn taken_from(&self, map: &DeviationMap) -> DeviationMap {
        self.each(map, |value, [shift, _]| NodeValue { deviation: value.deviation - shift, ..value })
    }

    /// The corrected map, with the correction's uncertainty in its standard deviations and so in the guard band.
    pub fn fused_with(&self, map: &DeviationMap) -> DeviationMap {
        self.with_uncertainty(&self.added_to(map))
    }

    /// For a map that has its shifts already.
    pub fn with_uncertainty(&self, map: &DeviationMap) -> DeviationMap {
        self.each(map, |value, [_, sd]| NodeValue { sd: value.sd.hypot(sd), ..value })
    }
}

/// A scan's map as an unbiased scanner would have measured it.
pub struct CorrectedMap {
    /// With the scan's own standard deviations.
    pub map: DeviationMap,
    /// With the correction's uncertainty too. This is the one to judge.
    pub with_uncertainty: DeviationMap,
    pub refit: Option<Refit>,
}

impl Inspector {
    pub fn correct(&self, scanned: &DeviationMap, correction: &Correction) -> CorrectedMap {
        let refit = self.refit(&correction.added_to(scanned));
        let moved = refit.map_or_else(|| scanned.clone(), |refit| refit.added_to(self.nominal.layout(), scanned));
        CorrectedMap { map: correction.added_to(&moved), with_uncertainty: correction.fused_with(&moved), refit }
    }
}
