//! Takes the scanner's known bias out of a measurement, and judges the piece against its drawing.

use super::Part;
use crate::inspect::{Correction, Measurement, Refit, Summary};
use crate::spc::Control;
use crate::store::{ScanResult, StoredMap};

pub(super) struct Corrected<'a> {
    measurement: &'a Measurement,
    /// With its version.
    correction: Option<(u32, Correction)>,
    refit: Option<Refit>,
    summary: Option<Summary>,
    pub map: StoredMap,
}

pub(super) fn correct<'a>(
    part: &Part,
    measurement: &'a Measurement,
    correction: Option<(u32, Correction)>,
) -> Corrected<'a> {
    let corrected = correction.as_ref().map(|(_, correction)| part.inspector.correct(measurement, correction));
    let map = corrected.as_ref().map_or(&measurement.map, |corrected| &corrected.map);
    let map = StoredMap::new(map, measurement.summary.noise_sd_mm);
    let refit = corrected.as_ref().and_then(|corrected| corrected.refit);
    Corrected { measurement, correction, refit, summary: corrected.map(|corrected| corrected.summary), map }
}

impl Corrected<'_> {
    pub fn judge(&self, part: &Part, result: &mut ScanResult) {
        result.summary = Some(self.summary.as_ref().unwrap_or(&self.measurement.summary).clone());
        result.correction = self.correction.as_ref().map(|(version, _)| *version);
        result.refit = self.refit;
        result.revision = Some(part.revision.number);
        result.control = Some(Control::Learning);
    }

    /// The charts see what the scanner saw, so a change of correction is no change to them.
    pub fn as_scanned(&self, part: &Part) -> Measurement {
        let map = self.correction.iter().fold(self.map.to_map(), |map, (_, correction)| correction.taken_from(&map));
        let map = self.refit.iter().fold(map, |map, refit| refit.taken_from(part.inspector.nominal.layout(), &map));
        Measurement { summary: self.measurement.summary.clone(), map }
    }
}
