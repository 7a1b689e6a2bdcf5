//! Probe points meet their scans, whichever comes first.
//!
//! Both pass through the spool in their order of arrival, and are fused within the transaction that stores the later
//! one. So a crash replays to the same history.

use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::Result;

use super::incoming::open;
use super::{Part, Parts};
use crate::config::ScanName;
use crate::formats::{self, ReadOptions};
use crate::geometry::Vec3;
use crate::inspect::{Correction, Fused, Measurement, ProbeFrame};
use crate::spc::{Findings, scanner};
use crate::store::{Arrival, Db, Files, FusedResult, FusionStatus, Probes, ScanId};
use crate::surface::fusion::{FusionError, MOST_READINGS, PROBES};

const BUG: &str = "formwatch failed on these probe points, which is a bug; report it with the file";

/// In mm, or why they are rejected.
pub type ProbePoints = Result<Vec<Vec3>, String>;

/// The part of the work that needs no history.
pub fn read(parts: &Parts, arrival: &Arrival, files: &Files) -> ProbePoints {
    let (part, bytes) = open(parts, arrival, files)?;
    let file = catch_unwind(|| formats::read(&bytes, &ReadOptions::default()));
    let file = file.map_err(|_| BUG)?.map_err(|error| error.to_string())?;
    let unit = file.unit.unwrap_or(part.settings.probe_unit);
    match file.mesh.vertices.len() {
        count if count < *PROBES.start() => Err(FusionError::TooFew(count).to_string()),
        count if count > MOST_READINGS => Err(FusionError::TooMany(count).to_string()),
        _ => Ok(file.mesh.vertices.iter().map(|point| point * unit.in_mm()).collect()),
    }
}

/// Fuses probe points with the latest measured scan of their piece, or has them wait for one.
pub fn record(db: &Db, parts: &Parts, arrival: &Arrival, points: &ProbePoints) -> Result<()> {
    let probes = db.keep_probes(arrival, points.as_deref().ok())?;
    let earlier = db.latest_fusion(&probes)?;
    if let Some(earlier) = earlier.as_ref().filter(|earlier| earlier.status == FusionStatus::Fused) {
        return db.announce_fusion(earlier.id);
    }
    let (waiting, part) = (FusedResult::waiting(&probes), parts.get(&arrival.name.part));
    let (result, shifts) = match (points, part, db.latest_measured_scan(&arrival.name)?) {
        (Err(reason), ..) => (waiting.rejected(reason.clone()), None),
        (_, Ok(part), Some(scan_id)) => fuse(db, part, &probes, scan_id)?,
        _ => (waiting, None),
    };
    let outcome = |result: &FusedResult| (result.status, result.scan_id, result.reason.clone());
    match earlier.filter(|earlier| outcome(earlier) == outcome(&result)) {
        Some(earlier) => db.announce_fusion(earlier.id),
        None => store(db, &probes, (result, shifts)),
    }
}

/// Fuses a newly measured scan with the probe points that wait for it. A rescan takes the piece's latest, unless
/// those are in the frame of an earlier scan.
pub(super) fn follow_scan(db: &Db, part: &Part, name: &ScanName, scan_id: ScanId) -> Result<()> {
    let found = db.probes_for_a_new_scan(name, part.settings.probe_frame == ProbeFrame::Nominal)?;
    found.iter().try_for_each(|probes| store(db, probes, fuse(db, part, probes, scan_id)?))
}

fn store(db: &Db, probes: &Probes, (mut result, shifts): (FusedResult, Option<Correction>)) -> Result<()> {
    db.add_fusion(probes, &mut result, shifts.as_ref())?;
    let FusedResult { id, part, station, serial, status, scan_id, .. } = &result;
    match result.remark() {
        "" => {
            tracing::info!(id = id.0, part, station, serial, scan_id = scan_id.map(|id| id.0), ?status, "probe points")
        }
        remark => tracing::warn!(
            id = id.0,
            part,
            station,
            serial,
            scan_id = scan_id.map(|id| id.0),
            ?status,
            remark,
            "probe points"
        ),
    }
    if let (Some(drift), Some(version), Some(scan_id)) = (&result.drift, result.correction, *scan_id)
        && let Some(station_id) = db.station_id(&probes.name.stream())?
        // A late check of a correction that has ended says nothing of the one in use.
        && db.count_check(station_id, version, drift.value / drift.limit)?
    {
        db.update_drift_alarm(station_id, scan_id, &result.signals)?;
    }
    db.announce_fusion(*id)
}

fn fuse(db: &Db, part: &Part, probes: &Probes, scan_id: ScanId) -> Result<(FusedResult, Option<Correction>)> {
    let scan = &db.result(scan_id)?;
    let (scan_conformance, correction) = (scan.conformance(), scan.correction);
    let result = FusedResult { scan_id: scan.id, scan_conformance, correction, ..FusedResult::waiting(probes) };
    let unusable = |why: &str| format!("scan {scan_id} {why}; scan the piece again");
    let outcome = if scan.revision != Some(part.revision.number) {
        Err(unusable("was measured against another revision of the nominal"))
    } else if !db.has_map(scan_id)? {
        Err(unusable("has lost its map under the retention settings"))
    } else {
        let (scanned, correction) = (db.uncorrected(scan_id)?, db.correction_of(scan)?);
        // A fault here must not cost the scan its own result.
        catch_unwind(AssertUnwindSafe(|| fuse_and_check(part, &scanned, &probes.points, correction.as_ref())))
            .map_or(Err(BUG.to_owned()), |outcome| outcome.map_err(|error| error.to_string()))
    };
    Ok(match outcome {
        Err(reason) => (result.rejected(reason), None),
        Ok((fused, Findings { mut points, signals })) => {
            let (status, summary) = (FusionStatus::Fused, Some(fused.summary));
            (FusedResult { status, drift: points.pop(), signals, summary, ..result }, Some(fused.correction))
        }
    })
}

fn fuse_and_check(
    part: &Part,
    scanned: &Measurement,
    probes: &[Vec3],
    correction: Option<&Correction>,
) -> Result<(Fused, Findings), FusionError> {
    let (inspector, settings) = (&part.inspector, part.settings.probe_settings());
    let fused = inspector.fuse(scanned, probes, &settings)?;
    let Some(correction) = correction else { return Ok((fused, Findings::default())) };
    let discrepancies = inspector.discrepancies((scanned, &fused), correction, &settings)?;
    Ok((fused, scanner::judge(&discrepancies, correction, part.settings.drift_limits())))
}
