//! A scanner's bias on one nominal, as what to add to its maps.

use serde::{Deserialize, Serialize};

use crate::inspect::{Inspector, Measurement};
use crate::surface::{DeviationMap, NodeValue};

/// Stored as it is: a change needs a new version in `store::blobs`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Correction {
    /// For each node, the shift along its normal and that shift's standard deviation, in mm.
    pub shifts: Vec<[f32; 2]>,
    /// Of the probe points that it was fitted to: their noise, and how many distinct places they had.
    pub probe_noise: f64,
    pub places: u32,
}

impl Correction {
    fn each(&self, map: &DeviationMap, change: impl Fn(NodeValue, [f64; 2]) -> NodeValue) -> DeviationMap {
        map.iter().zip(&self.shifts).map(|(value, shift)| Some(change((*value)?, shift.map(f64::from)))).collect()
    }

    /// The standard deviations stay the scan's own.
    pub fn added_to(&self, map: &DeviationMap) -> DeviationMap {
        self.each(map, |value, [shift, _]| NodeValue { deviation: value.deviation + shift, ..value })
    }

    pub fn taken_from(&self, map: &DeviationMap) -> DeviationMap {
        self.each(map, |value, [shift, _]| NodeValue { deviation: value.deviation - shift, ..value })
    }

    /// With the correction's uncertainty in the standard deviations, and so in the guard band.
    pub fn fused_with(&self, map: &DeviationMap) -> DeviationMap {
        self.each(&self.added_to(map), |value, [_, sd]| NodeValue { sd: value.sd.hypot(sd), ..value })
    }
}

impl Inspector {
    /// The measurement as an unbiased scanner would have made it, judged again.
    pub fn correct(&self, scanned: &Measurement, correction: &Correction) -> Measurement {
        let mut fused = Measurement { summary: scanned.summary.clone(), map: correction.fused_with(&scanned.map) };
        self.judge_again(&mut fused);
        Measurement { summary: fused.summary, map: correction.added_to(&scanned.map) }
    }
}
