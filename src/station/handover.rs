//! Carries a station over from a baseline whose scans were measured without rays or shared noise.
//!
//! Behind a camera, those scans have other fitted parameters than the same scans have now, so the charts of single
//! numbers would signal on every piece. The charts of the shape are not affected. They watch the station alone, until
//! they have passed enough new scans for a new baseline.

use anyhow::Result;

use super::{Part, baselines};
use crate::config::Stream;
use crate::spc::Control;
use crate::store::{BaselineId, Db, Filter, Member, Origin, Refusal, ScanId};

const REASON: &str = "an upgrade changed how this scanner's noise is measured";

fn has_evidence(db: &Db, scan_id: ScanId) -> Result<bool> {
    Ok(db.result(scan_id)?.summary.is_some_and(|summary| summary.evidence.is_some()))
}

/// Whether any of a baseline's scans was measured that way. If one was, the oldest was.
pub(super) fn is_due(db: &Db, baseline_id: BaselineId) -> Result<bool> {
    let oldest = Member::used(&db.baseline_scans(baseline_id)?).first().copied();
    oldest.map_or(Ok(false), |scan_id| Ok(!has_evidence(db, scan_id)?))
}

/// Builds the new baseline once the latest scans that were in control are all new, and enough.
pub(super) fn finish_if_ready(db: &Db, part: &Part, stream: &Stream) -> Result<()> {
    let station = &*stream.station;
    let in_control = Filter {
        part: Some(part.name.clone()),
        station: Some(station.to_owned()),
        revision_id: Some(part.revision.id),
        control: Some(Control::InControl),
        ..Filter::default()
    };
    let latest = db.latest(&in_control, part.settings.baseline_parts)?;
    let Some(first) = latest.iter().map(|entry| entry.scan_id).min() else { return Ok(()) };
    if latest.len() < part.settings.baseline_parts || !has_evidence(db, first)? {
        return Ok(());
    }
    let range = Filter { first_scan: Some(first), ..in_control };
    match baselines::build(db, part, stream, Some(range), &Origin { reason: REASON.to_owned(), by: None }) {
        // Too many of them are excluded or have lost their maps. Later scans will do.
        Err(error) if error.is::<Refusal>() => Ok(()),
        built => built.map(|_| tracing::info!(part = part.name, station, "baseline renewed after the upgrade")),
    }
}
