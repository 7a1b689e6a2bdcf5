//! Whether probe points that were taken for one scan may serve a later one with the same serial.
//!
//! Fusion puts any smooth difference between scan and probe points down to the scanner. So with another piece's probe
//! points, a bent piece would come out straight.

use super::{Fused, ProbeSettings};
use crate::geometry::Vec3;
use crate::geometry::statistics::rounded;
use crate::inspect::{Conformance, Inspector, Measurement};
use crate::surface::DeviationMap;

/// Limits on the differences between two maps, in their standard deviations. Neighbouring nodes share their errors, so
/// the RMS of a true rescan varies well around 1.
const MOST_RMS_SCORE: f64 = 2.0;
/// Chance hardly reaches this, even over the most nodes that a map can have.
const MOST_SCORE: f64 = 6.0;
/// Of the nodes that the later scan shows.
const LEAST_SHARED: f64 = 0.5;

/// An error says how the maps differ by more than their noise.
pub fn check_same_surface(earlier: &DeviationMap, later: &DeviationMap) -> Result<(), String> {
    let both = earlier.iter().zip(later).filter_map(|(earlier, later)| earlier.zip(*later));
    let (gaps, scores): (Vec<f64>, Vec<f64>) = both
        .map(|(earlier, later)| {
            let gap = (later.deviation - earlier.deviation).abs();
            (gap, gap / earlier.sd.hypot(later.sd).max(f64::MIN_POSITIVE))
        })
        .unzip();
    if gaps.len() as f64 <= LEAST_SHARED * later.iter().flatten().count() as f64 {
        return Err("they show too little of the same surface to be compared".to_owned());
    }
    let rms_score = (scores.iter().map(|score| score * score).sum::<f64>() / scores.len() as f64).sqrt();
    if rms_score > MOST_RMS_SCORE || scores.iter().any(|score| *score > MOST_SCORE) {
        return Err(format!(
            "their surfaces differ by up to {} mm where both show them",
            rounded(gaps.into_iter().fold(0.0, f64::max), 2)
        ));
    }
    Ok(())
}

impl Inspector {
    /// Whether the `later` scan passes as it was `fused`, but not under the shift that the `earlier` one gives. Near a
    /// limit, a difference within the noise can decide that.
    pub fn passes_by_changed_shift(
        &self,
        earlier: &Measurement,
        later: &Measurement,
        fused: &Fused,
        probes: &[Vec3],
        settings: &ProbeSettings,
    ) -> bool {
        let passes_under = |first: Fused| {
            let verdict = self.judge_again(&later.summary, &first.correction.fused_with(&later.map)).verdict;
            verdict.conformance == Some(Conformance::Pass)
        };
        fused.summary.verdict.conformance == Some(Conformance::Pass)
            && !self.fuse(earlier, probes, settings).is_ok_and(passes_under)
    }
}
