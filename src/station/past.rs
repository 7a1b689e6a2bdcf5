//! What a stored scan can still tell under today's settings.

use anyhow::Result;

use super::{Outcome, Part, ViewInput, views};
use crate::config::VIEW_TAG;
use crate::formats::{self, Contents};
use crate::inspect::{PointSample, Summary};
use crate::store::{Files, ScanResult, StoredScan, ViewArrival, ViewFile};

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

/// None if a file is gone or damaged, or if the part has other views now.
pub(super) fn measure_again(part: &Part, scan: &StoredScan, files: &Files) -> Result<Option<Outcome>> {
    let result = &scan.result;
    if !views::has_todays_views(part, result) {
        return Ok(None);
    }
    let mut properties = Vec::from_iter(result.tags.clone());
    // Its message may have overridden a wrong time in the file, which must not reject it now.
    if scan.revision_id.is_some() {
        properties.push(("scanned_at".to_owned(), result.scanned_at.made_possible().to_string()));
    }
    if result.view_files.is_empty() {
        return Ok(files.read_intact(&result.digest)?.map(|bytes| Outcome::of(&part.inspector, bytes, &properties)));
    }
    let mut inputs = Vec::new();
    for ViewFile { name, digest, tags } in result.view_files.clone() {
        let Some(bytes) = files.read_intact(&digest)? else { return Ok(None) };
        let properties = properties.iter().cloned().chain(tags).chain([(VIEW_TAG.to_owned(), name.clone())]).collect();
        let arrival = ViewArrival { name, digest, received_at: result.scanned_at, properties };
        inputs.push(ViewInput { arrival, bytes: Ok(bytes) });
    }
    Ok(Some(Outcome::of_views(&part.inspector, inputs.into_iter())))
}

/// A measured scan's files, read again.
pub(super) enum ScanFiles {
    Single(Box<Contents>),
    /// Each with its name.
    Views(Vec<(String, Contents)>),
}

impl ScanFiles {
    /// None if a file is gone or cannot be read.
    pub fn of(part: &Part, result: &ScanResult, files: &Files) -> Option<Self> {
        let read = |digest: &str, view: Option<&str>| {
            let bytes =
                files.read_intact(digest).inspect_err(|error| tracing::warn!(%error, "a scan's points are lost"));
            part.inspector.read_view(&bytes.ok()??, view).ok()
        };
        if result.view_files.is_empty() {
            return read(&result.digest, None).map(|file| Self::Single(Box::new(file)));
        }
        let of_view = |view: &ViewFile| Some((view.name.clone(), read(&view.digest, Some(&view.name))?));
        result.view_files.iter().map(of_view).collect::<Option<_>>().map(Self::Views)
    }

    /// `summary` is what measuring them gave. None if hardly any of their points lie near the nominal.
    pub fn sample(self, part: &Part, summary: &Summary) -> Option<PointSample> {
        match self {
            Self::Single(file) => part.inspector.sample_points(*file, summary),
            Self::Views(files) => part.inspector.sample_views(files, summary),
        }
    }
}

/// None if the file lacks that tag or is gone.
pub(super) fn tag_in_file(part: &Part, digest: &str, files: &Files, name: &str) -> Result<Option<String>> {
    let bytes = files.read_intact(digest)?;
    Ok(bytes.and_then(|bytes| formats::labels(&bytes, part.inspector.read_options()).tags.remove(name)))
}
