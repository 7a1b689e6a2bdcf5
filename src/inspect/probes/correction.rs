//! A scanner's bias on one nominal, as what to add to its maps.

use serde::{Deserialize, Serialize};

use crate::inspect::{Inspector, Measurement, Refit, Summary};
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
        self.each(&self.added_to(map), |value, [_, sd]| NodeValue { sd: value.sd.hypot(sd), ..value })
    }
}

/// A scan as an unbiased scanner would have measured it.
pub struct Corrected {
    pub summary: Summary,
    /// With the scan's own standard deviations.
    pub map: DeviationMap,
    pub refit: Option<Refit>,
}

impl Inspector {
    pub fn correct(&self, scanned: &Measurement, correction: &Correction) -> Corrected {
        let refit = self.refit(&correction.added_to(&scanned.map));
        let moved =
            refit.map_or_else(|| scanned.map.clone(), |refit| refit.added_to(self.nominal.layout(), &scanned.map));
        let summary = self.judged(&scanned.summary, correction.fused_with(&moved));
        Corrected { summary, map: correction.added_to(&moved), refit }
    }

    pub(super) fn judged(&self, summary: &Summary, map: DeviationMap) -> Summary {
        let mut measurement = Measurement { summary: summary.clone(), map };
        self.judge_again(&mut measurement);
        measurement.summary
    }
}
