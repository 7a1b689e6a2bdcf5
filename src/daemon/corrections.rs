//! Adopting a fusion's shifts as a station's correction, and withdrawing them.
//!
//! Baselines and charts always see maps without their correction, so neither step touches them.

use anyhow::{Context, Result};

use super::Part;
use crate::store::{CorrectionRecord, Db, FusedResult, Origin, Refusal};

fn station_id(db: &Db, part: &Part, station: &str) -> Result<i64> {
    let missing = || Refusal::NotFound(format!("part {} has had no scan at a station {station:?}", part.name));
    Ok(db.station_id(&part.name, station)?.ok_or_else(missing)?)
}

fn record(db: &Db, part: &Part, station: &str, version: u32) -> Result<CorrectionRecord> {
    let all = db.corrections(Some(&part.name), Some(station))?;
    all.into_iter().find(|record| record.version == version).context("the correction was not stored")
}

/// It replaces the one in use, and corrects the scans that are stored from now on.
pub fn adopt(db: &Db, part: &Part, fusion: &FusedResult, origin: &Origin) -> Result<CorrectionRecord> {
    let ((correction, scan_id), station_id) = (db.shifts_of(fusion)?, station_id(db, part, &fusion.station)?);
    if db.revision_of(scan_id)? != Some(part.revision.id) {
        return Err(Refusal::Invalid(format!(
            "fusion {} is of an earlier nominal, and the part is now on revision {}; scan and probe a piece again",
            fusion.id, part.revision.number
        ))
        .into());
    }
    let replaced = Origin { reason: format!("replaced by fusion {}", fusion.id), by: origin.by.clone() };
    db.end_correction(station_id, part.revision.id, &replaced)?;
    let version = db.add_correction([station_id, part.revision.id, fusion.id, scan_id], &correction, origin)?;
    db.clear_drift_alarms(station_id, origin, &format!("adopted correction {version}"))?;
    record(db, part, &fusion.station, version)
}

pub fn withdraw(db: &Db, part: &Part, station: &str, origin: Origin) -> Result<CorrectionRecord> {
    let station_id = station_id(db, part, station)?;
    let version = db.end_correction(station_id, part.revision.id, &origin)?.ok_or_else(|| {
        Refusal::NotFound(format!("station {station:?} has no correction in use on revision {}", part.revision.number))
    })?;
    db.clear_drift_alarms(station_id, &origin, &format!("withdrew correction {version}"))?;
    record(db, part, station, version)
}
