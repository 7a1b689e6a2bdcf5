//! What a stored scan can still tell under today's settings.

use anyhow::Result;

use super::{Outcome, Part};
use crate::store::{Files, StoredScan};

/// Whether its stored map lies on today's nodes, though measuring its file might give another.
pub(super) fn has_usable_map(part: &Part, scan: &StoredScan) -> bool {
    let covers_enough = scan.result.summary.as_ref().is_some_and(|summary| part.inspector.covers_enough(summary));
    scan.has_map && scan.revision_id == Some(part.revision.id) && covers_enough
}

/// Whether its stored map is the one that measuring its file would give.
pub(super) fn map_is_enough(part: &Part, scan: &StoredScan) -> bool {
    let Some((summary, setup)) = scan.result.summary.as_ref().zip(scan.setup.as_ref()) else { return false };
    let has_its_peaks = part.setup.has_areas_of(setup) || !summary.particulars.may_lack_peaks();
    let has_its_flaws = part.setup == *setup || !summary.particulars.may_lack_flaws();
    has_usable_map(part, scan) && part.setup.measures_like(setup) && has_its_peaks && has_its_flaws
}

/// None if its file is gone or damaged.
pub(super) fn measure_again(part: &Part, scan: &StoredScan, files: &Files) -> Result<Option<Outcome>> {
    let tags = Vec::from_iter(scan.result.tags.clone());
    Ok(files.read_intact(&scan.result.digest)?.map(|bytes| Outcome::of(&part.inspector, bytes, &tags)))
}
