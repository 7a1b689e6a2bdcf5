//! Carries a station over from a baseline whose scans were measured without rays or shared noise.
//!
//! Behind a camera, those scans have other fitted parameters than the same scans have now, so the charts of single
//! numbers would signal on every piece. The charts of the shape are not affected. They watch the station alone, until
//! they have passed enough new scans for a new baseline.

use anyhow::Result;

use super::{Part, baselines};
use crate::spc::Control;
use crate::store::{Db, Filter, Origin, Refusal};

const REASON: &str = "an upgrade changed how this scanner's noise is measured";

fn has_evidence(db: &Db, scan_id: i64) -> Result<bool> {
    Ok(db.result(scan_id)?.summary.is_some_and(|summary| summary.evidence.is_some()))
}

/// Whether any of a baseline's scans was measured that way. If one was, the oldest was.
pub(super) fn is_due(db: &Db, baseline_id: i64) -> Result<bool> {
    let oldest = db.baseline_scans(baseline_id)?.into_iter().find(|(_, left_out)| left_out.is_none());
    oldest.map_or(Ok(false), |(scan_id, _)| Ok(!has_evidence(db, scan_id)?))
}

/// Builds the new baseline once the latest scans that were in control are all new, and enough.
pub(super) fn finish_if_ready(db: &Db, part: &Part, station: &str) -> Result<()> {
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
    match baselines::build(db, part, station, Some(range), &Origin { reason: REASON.to_owned(), by: None }) {
        // Too many of them are excluded or have lost their maps. Later scans will do.
        Err(error) if error.is::<Refusal>() => Ok(()),
        built => built.map(|_| tracing::info!(part = part.name, station, "baseline renewed after the upgrade")),
    }
}
