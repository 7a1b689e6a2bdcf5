//! Refuses a tolerance that makes no sense for the nominal's size, as when a file in metres is read as millimetres.

use super::Drawing;
use crate::geometry::Unit;
use crate::geometry::statistics::rounded;

/// A limit above this share of the nominal's size would pass anything, as no scan that far off is taken for the part.
const LOOSEST: f64 = 0.1;
/// A part is huge from this size on, in mm.
const HUGE_MM: f64 = 20_000.0;
/// No huge part is held to under this share of its size.
const TIGHTEST: f64 = 1e-5;
/// A limit is typically this share of a part's size.
const TYPICAL: f64 = 0.003;
/// Another unit is suggested if it brings the limit within this factor of the typical one.
const CREDIBLE_FACTOR: f64 = 6.0;

impl Drawing {
    /// `size` is the nominal's in mm, when it is read as being in `unit`.
    pub fn check_scale(&self, size: f64, unit: Unit) -> Result<(), String> {
        // A region may be given any tolerance to excuse it, and so may one side of a zone.
        let zones = self.regions.iter().filter_map(|region| region.tolerance).chain(self.tolerance);
        let limits = zones.flat_map(<[f64; 2]>::from).map(f64::abs).filter(|limit| *limit > 0.0);
        let Some(limit) = limits.min_by(f64::total_cmp) else { return Ok(()) };
        if limit <= LOOSEST * size && (size <= HUGE_MM || limit >= TIGHTEST * size) {
            return Ok(());
        }
        let size_in = |other: &Unit| size * other.in_mm() / unit.in_mm();
        let mismatch = |other: &Unit| (limit / size_in(other) / TYPICAL).ln().abs();
        let mut others = Vec::from_iter(
            Unit::ALL.into_iter().filter(|other| (size_in(other) > size) == (limit > LOOSEST * size) && *other != unit),
        );
        others.sort_by(|a, b| mismatch(a).total_cmp(&mismatch(b)));
        let likely =
            others.iter().enumerate().filter(|(rank, other)| *rank == 0 || mismatch(other) < CREDIBLE_FACTOR.ln());
        let advice = likely.map(|(_, other)| {
            format!(
                "if its unit is {}, which makes it {} mm, set nominal_unit = \"{other}\"",
                other.name(),
                rounded(size_in(other), 3)
            )
        });
        let advice = Vec::from_iter(advice.chain(["otherwise give the tolerance in mm".to_owned()])).join("; ");
        Err(format!(
            "a tolerance of {limit} mm does not suit a nominal that is {} mm across; {advice}. \
             Scans in that unit need scan_unit too",
            rounded(size, 3)
        ))
    }
}
