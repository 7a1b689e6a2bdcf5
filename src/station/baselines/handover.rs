//! Carries a stream over from a baseline that could not be learned again, because its scans' files are gone.
//!
//! Scans that are measured in a new way have other fitted parameters, so the charts of single numbers would signal on
//! every piece. The charts of the shape are not affected. They watch the stream alone, until they have passed enough
//! new scans for a new baseline.

use anyhow::Result;

use super::failed::FailedPieces;
use super::manual::build_in_stream;
use crate::spc::Control;
use crate::station::StreamContext;
use crate::store::{Filter, Origin, Refusal};

const REASON: &str = "the charts of the shape passed enough scans that were measured in today's way";

/// Builds the new baseline once the latest scans that were in control and did not fail are all new, and enough.
pub(in crate::station) fn finish_handover_if_ready(context: StreamContext) -> Result<()> {
    let StreamContext { store, part, stream, .. } = context;
    let wanted = part.settings.baseline_parts;
    let in_control = Filter {
        revision_id: Some(part.revision.id),
        control: Some(Control::InControl),
        without_failed: !part.settings.learn_from_failed,
        ..Filter::default()
    };
    let latest = store.read(|db| db.latest(&in_control.clone().arrived_in(stream), wanted))?;
    let Some(first) = latest.iter().map(|entry| entry.scan_id).min().filter(|_| latest.len() == wanted) else {
        return Ok(());
    };
    if !store.read(|db| db.stored_scan(first))?.setup.is_some_and(|setup| setup.may_measure_like(&part.setup)) {
        return Ok(());
    }
    let range = Filter { first_scan: Some(first), ..in_control };
    match build_in_stream(context, range, FailedPieces::AsConfigured, Origin::by_itself(REASON)) {
        // Too many of them are excluded or have lost their maps. Later scans will do.
        Err(error) if error.is::<Refusal>() => Ok(()),
        built => built.map(drop),
    }
}
