//! Measures, corrects and judges one stored scan again. Scans do not depend on each other in these steps.

use anyhow::{Context, Result};

use super::report::Basis;
use crate::inspect::Measurement;
use crate::inspect::setup::Setup;
use crate::station::judging::{correct, judge};
use crate::station::{Outcome, StreamContext, past};
use crate::store::{Db, NumberedCorrection, PackedMap, ScanResult, StoredScan, unless_damaged};

/// A scan under today's settings, before any chart has seen it.
pub(super) struct Again {
    pub basis: Basis,
    /// While its map is the stored one, it holds what the charts found then.
    pub result: ScanResult,
    /// None if it is rejected.
    pub setup: Option<Setup>,
    /// None if its stored map still stands, or it is rejected.
    pub new_map: Option<NewMap>,
}

pub(super) struct NewMap {
    pub packed: PackedMap,
    pub as_scanned: Measurement,
}

/// None if it has neither a file nor a map that today's settings can use.
pub(super) fn remeasure_and_judge(context: StreamContext, scan: &StoredScan) -> Result<Option<Again>> {
    let StreamContext { store, part, .. } = context;
    // A damaged map is mended from the file.
    if past::map_is_enough(part, scan)
        && let Ok(again) = unless_damaged(from_map(context, scan, Basis::Map))?
    {
        return Ok(Some(again));
    }
    match past::measure_again(part, scan, &store.files)? {
        Some(outcome) => from_file(context, scan, outcome).map(Some),
        None => {
            past::can_be_judged_by_its_map(part, scan).then(|| from_map(context, scan, Basis::OlderMap)).transpose()
        }
    }
}

fn from_map(context: StreamContext, scan: &StoredScan, basis: Basis) -> Result<Again> {
    let then = scan.setup.as_ref().context("a rejected scan has no map")?;
    let setup = context.part.setup.on_map_of(then);
    let mut result = scan.result.clone();
    let Measurement { summary, mut map } = context.store.read(|db| db.measurement(scan.id))?;
    // The stored map is rounded, so judging it by the same drawing would only move the last digits.
    if setup != (Setup { least_change_mm: setup.least_change_mm, ..then.clone() }) {
        if let Some(NumberedCorrection { correction, .. }) = context.store.read(|db| db.correction_of(&scan.result))? {
            map = correction.with_uncertainty(&map);
        }
        result.summary = Some(context.part.inspector.judge_again(&summary, &map));
    }
    Ok(Again { basis, result, setup: Some(setup), new_map: None })
}

fn from_file(context: StreamContext, scan: &StoredScan, outcome: Outcome) -> Result<Again> {
    let StreamContext { store, part, .. } = context;
    let old = &scan.result;
    let mut named = old.named();
    // A scan that was rejected unread has only the time of its arrival, and no tags from its file.
    if old.summary.is_none() {
        named.tags.extend(outcome.tags);
        named.scanned_at =
            outcome.scanned_at.filter(|_| Some(old.scanned_at) == old.received_at).unwrap_or(old.scanned_at);
    }
    let measurement = match outcome.measured {
        Ok(measurement) => measurement,
        Err(rejection) => {
            return Ok(Again { basis: Basis::File, result: named.rejected(&rejection.0), setup: None, new_map: None });
        }
    };
    let correction = store.read(|db| correction_for(db, context, scan))?;
    let corrected = correct(part, &measurement, correction.as_ref());
    let result = judge(part, &corrected, named);
    let packed = corrected.map.pack()?;
    let setup = Some(part.setup.clone());
    let is_on_same_nodes = scan.has_map && scan.revision_id == Some(part.revision.id);
    let has_same_fit =
        result.summary.as_ref().zip(old.summary.as_ref()).is_some_and(|(new, old)| new.parameters == old.parameters);
    if is_on_same_nodes && has_same_fit && store.read(|db| db.packed_map(scan.id))? == packed {
        let result = ScanResult { summary: result.summary, ..old.clone() };
        return Ok(Again { basis: Basis::File, result, setup, new_map: None });
    }
    let new_map = Some(NewMap { packed, as_scanned: corrected.as_scanned(part) });
    Ok(Again { basis: Basis::File, result, setup, new_map })
}

/// The correction that it had; or, if it was rejected, damaged or on other nodes, the one that it would have had.
fn correction_for(db: &Db, context: StreamContext, scan: &StoredScan) -> Result<Option<NumberedCorrection>> {
    let revision_id = context.part.revision.id;
    if scan.revision_id == Some(revision_id) && scan.damage.is_none() {
        return db.correction_of(&scan.result);
    }
    db.correction_at(context.station_id, revision_id, scan.result.received_at.unwrap_or(scan.result.scanned_at))
}
