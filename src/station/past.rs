//! What a stored scan can still tell under today's settings.

use anyhow::Result;

use super::{Outcome, Part};
use crate::formats::Contents;
use crate::store::{Files, StoredScan};

/// Whether its stored map lies on today's nodes, though measuring its file might give another.
pub(super) fn has_usable_map(part: &Part, scan: &StoredScan) -> bool {
    let covers_enough = scan.result.summary.as_ref().is_some_and(|summary| part.inspector.covers_enough(summary));
    scan.has_map && scan.revision_id == Some(part.revision.id) && covers_enough
}

/// Whether its stored map is the one that measuring its file would give.
pub(super) fn map_is_enough(part: &Part, scan: &StoredScan) -> bool {
    can_be_judged_by_its_map(part, scan) && scan.setup.as_ref().is_some_and(|setup| part.setup.measures_like(setup))
}

/// A result keeps only the peaks and flaws that decided its verdict, and the features that were called out.
/// Without the rest, a faulty piece could pass.
pub(super) fn can_be_judged_by_its_map(part: &Part, scan: &StoredScan) -> bool {
    let Some((summary, setup)) = scan.result.summary.as_ref().zip(scan.setup.as_ref()) else { return false };
    let has_its_peaks = part.setup.has_areas_of(setup) || !summary.particulars.may_lack_peaks();
    let has_its_flaws = part.setup.on_map_of(setup) == *setup || !summary.particulars.may_lack_flaws();
    has_usable_map(part, scan) && has_its_peaks && has_its_flaws && part.setup.has_features_within(setup)
}

/// None if its file is gone or damaged.
pub(super) fn measure_again(part: &Part, scan: &StoredScan, files: &Files) -> Result<Option<Outcome>> {
    let mut properties = Vec::from_iter(scan.result.tags.clone());
    // Its message may have overridden a wrong time in the file, which must not reject it now.
    if scan.revision_id.is_some() {
        properties.push(("scanned_at".to_owned(), scan.result.scanned_at.to_string()));
    }
    Ok(files.read_intact(&scan.result.digest)?.map(|bytes| Outcome::of(&part.inspector, bytes, &properties)))
}

/// None if the file is gone or cannot be read.
pub(super) fn contents(part: &Part, digest: &str, files: &Files) -> Option<Contents> {
    let bytes =
        files.read_intact(digest).inspect_err(|error| tracing::warn!(%error, "a scan's points are lost")).ok()??;
    part.inspector.read(&{ bytes }).ok()
}

/// None if the file lacks that tag, is gone or cannot be read.
pub(super) fn tag_in_file(part: &Part, digest: &str, files: &Files, name: &str) -> Result<Option<String>> {
    let contents = files.read_intact(digest)?.and_then(|bytes| part.inspector.read(&bytes).ok());
    Ok(contents.and_then(|mut contents| contents.labels.tags.remove(name)))
}
