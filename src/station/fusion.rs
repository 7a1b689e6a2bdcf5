//! Probe points meet their scans, whichever comes first.
//!
//! Both pass through the spool in their order of arrival, and the later one leaves it only once they are fused. So a
//! crash leads to the same history.

use std::panic::catch_unwind;

use anyhow::{Result, bail};

use super::incoming::open;
use super::rescan::{Rescan, objection_after_waiting, objection_on_arrival};
use super::slow::on_own_threads;
use super::{Part, Parts, StreamContext, faults};
use crate::config::ScanName;
use crate::formats::{self, ReadOptions};
use crate::geometry::Vec3;
use crate::inspect::{Conformance, Correction, Fused, Measurement, ProbeFrame};
use crate::spc::{Findings, scanner};
use crate::store::{Arrival, Db, Files, FusedResult, FusionStatus, Probes, ScanId, Store};
use crate::surface::fusion::{FusionError, MOST_READINGS, PROBES};

const BUG: &str = "formwatch failed on these probe points, which is a bug; report it with the file";

/// In mm, or why they are rejected.
pub type ProbePoints = Result<Vec<Vec3>, String>;

/// What came of probe points.
struct Fusion {
    result: FusedResult,
    shifts: Option<Correction>,
    /// A lasting error in the stored data, if that is why they are rejected.
    fault: Option<String>,
}

impl From<FusedResult> for Fusion {
    fn from(result: FusedResult) -> Self {
        Self { result, shifts: None, fault: None }
    }
}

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
pub fn record(store: &Store, parts: &Parts, arrival: &Arrival, points: &ProbePoints) -> Result<()> {
    let Err(why) = faults::contain(|| record_sound(store, parts, arrival, points))? else { return Ok(()) };
    // What is stored of these probe points cannot be read, so the answer is not stored beside it.
    store.write_lightly(|db| {
        note_fault(db, &arrival.name, &why)?;
        db.announce_fusion(&FusedResult::of_arrival(arrival).rejected(why))
    })
}

fn record_sound(store: &Store, parts: &Parts, arrival: &Arrival, points: &ProbePoints) -> Result<()> {
    let probes = store.write_lightly(|db| db.keep_probes(arrival, points.as_deref().ok()))?;
    let repeat = |earlier: FusedResult| {
        let stored = probes.received_at != arrival.received_at;
        store.write_lightly(|db| db.announce_fusion(&FusedResult { stored, ..earlier }))
    };
    let earlier = match store.read(|db| db.latest_fusion(&probes))? {
        Some(earlier) if earlier.status == FusionStatus::Fused => return repeat(earlier),
        earlier => earlier,
    };
    let latest_scan = || store.read(|db| db.latest_measured_scan(&arrival.name));
    let part = parts.get(&arrival.name.part).ok();
    let fusion = match (points, part.zip(latest_scan()?)) {
        (Err(reason), _) => FusedResult::waiting(&probes).rejected(reason.clone()).into(),
        (_, Some((part, scan_id))) => match store.read(|db| objection_on_arrival(db, scan_id))? {
            Some(why) => refused(&probes, scan_id, why),
            None => fuse(store, part, &probes, scan_id)?,
        },
        _ => FusedResult::waiting(&probes).into(),
    };
    let waits = fusion.result.status == FusionStatus::Waiting;
    let outcome = |result: &FusedResult| (result.status, result.scan_id, result.reason.clone());
    match earlier.filter(|earlier| outcome(earlier) == outcome(&fusion.result)) {
        Some(earlier) => repeat(earlier)?,
        None => store.write_lightly(|db| publish(db, &probes, fusion))?,
    }
    // `import` may have stored their scan just now, and found no probe points waiting.
    match part.zip(latest_scan()?) {
        Some((part, scan_id)) if waits => fuse_once(store, part, &probes, scan_id),
        _ => Ok(()),
    }
}

/// Fuses a piece's latest scan with the probe points that wait for it. A rescan is offered the piece's latest, unless
/// those are in the frame of an earlier scan.
pub(super) fn follow_scan(context: StreamContext, name: &ScanName, scan_id: ScanId) -> Result<()> {
    let StreamContext { store, part, .. } = context;
    let follow = || {
        let found = store.read(|db| {
            let found = db.probes_for_a_new_scan(name, part.settings.probe_frame == ProbeFrame::Nominal)?;
            Ok(if !found.is_empty() && db.latest_measured_scan(name)? == Some(scan_id) { found } else { Vec::new() })
        })?;
        found.iter().try_for_each(|probes| fuse_once(store, part, probes, scan_id))
    };
    // A fault here must not cost the scan its own result.
    faults::contain(follow)?.or_else(|why| store.write_lightly(|db| note_fault(db, name, &why)))
}

/// Fuses what a replay has left unfused. Nothing is published, and no check of the scanner's drift is counted.
pub(super) fn catch_up(context: StreamContext) -> Result<()> {
    let StreamContext { store, part, stream, progress, .. } = context;
    let due = store.read(|db| db.fusions_due(stream))?;
    progress.stage("fusing again", due.len());
    for (probes_id, scan_id) in due {
        let probes = store.read(|db| db.probes_by_id(probes_id))?;
        let Fusion { mut result, shifts, .. } = fuse(store, part, &probes, scan_id)?;
        store.write_lightly(|db| {
            if db.have_met(probes_id, scan_id)? { Ok(()) } else { db.add_fusion(&probes, &mut result, shifts.as_ref()) }
        })?;
        progress.advance(1);
    }
    Ok(())
}

fn fuse_once(store: &Store, part: &Part, probes: &Probes, scan_id: ScanId) -> Result<()> {
    if store.read(|db| db.have_met(probes.id, scan_id))? {
        return Ok(());
    }
    let fusion = match store.read(|db| objection_after_waiting(db, probes, scan_id))? {
        Some(why) => refused(probes, scan_id, why),
        None => fuse(store, part, probes, scan_id)?,
    };
    // Another process may have fused them meanwhile.
    store.write_lightly(|db| if db.have_met(probes.id, scan_id)? { Ok(()) } else { publish(db, probes, fusion) })
}

fn refused(probes: &Probes, scan_id: ScanId, why: String) -> Fusion {
    FusedResult { scan_id: Some(scan_id), ..FusedResult::waiting(probes) }.rejected(why).into()
}

fn note_fault(db: &Db, name: &ScanName, why: &str) -> Result<()> {
    let stream = name.stream();
    let why = format!("the probe points of piece {} cannot be fused, as {why}", name.serial);
    db.stream_id(&stream)?.into_iter().try_for_each(|stream_id| faults::note(db, &stream, stream_id, &why))
}

/// Stores a fusion, follows the scanner's drift by it, and queues its result.
fn publish(db: &Db, probes: &Probes, fusion: Fusion) -> Result<()> {
    let Fusion { mut result, shifts, fault } = fusion;
    db.add_fusion(probes, &mut result, shifts.as_ref())?;
    fault.iter().try_for_each(|why| note_fault(db, &probes.name, why))?;
    log(&result);
    if let (Some(drift), Some(version), Some(scan_id)) = (&result.drift, result.correction, result.scan_id)
        && let Some(station_id) = db.station_id(&probes.name.stream())?
        // A late check of a correction that has ended says nothing of the one in use.
        && db.count_check(station_id, version, drift.value / drift.limit)?
    {
        db.update_drift_alarm(station_id, scan_id, &result.signals)?;
    }
    report_if_newly_failed(db, &probes.name, &result)?;
    db.announce_fusion(&result)
}

/// Probe points can fail a piece that its scan alone did not.
fn report_if_newly_failed(db: &Db, name: &ScanName, result: &FusedResult) -> Result<()> {
    let fails = |conformance| conformance == Some(Conformance::Fail);
    let is_new = fails(result.conformance()) && !fails(result.scan_conformance);
    let Some((scan_id, summary)) = result.scan_id.zip(result.summary.as_ref()).filter(|_| is_new) else {
        return Ok(());
    };
    let stream = name.stream().with_tag(db.stored_scan(scan_id)?.result.stream);
    let remark = summary.verdict.remarks.first().map_or("it is out of tolerance", |remark| &remark.message);
    let why = format!("with its probe points, {remark}");
    db.stream_id(&stream)?
        .into_iter()
        .try_for_each(|stream_id| db.report_failed_piece(stream_id, scan_id, &name.serial, Some(&why)))
}

fn log(result: &FusedResult) {
    let FusedResult { part, station, serial, status, .. } = result;
    let id = result.id.0;
    let scan_id = result.scan_id.map(|id| id.0);
    match result.remark() {
        "" => tracing::info!(id, part, station, serial, scan_id, ?status, "probe points"),
        remark => tracing::warn!(id, part, station, serial, scan_id, ?status, remark, "probe points"),
    }
}

/// The slow part, which is in no transaction.
fn fuse(store: &Store, part: &Part, probes: &Probes, scan_id: ScanId) -> Result<Fusion> {
    let paired = FusedResult { scan_id: Some(scan_id), ..FusedResult::waiting(probes) };
    let fusion = faults::contain(|| fuse_sound(store, part, probes, scan_id, paired.clone()))?;
    Ok(fusion.unwrap_or_else(|why| Fusion { fault: Some(why.clone()), ..paired.rejected(why).into() }))
}

fn fuse_sound(store: &Store, part: &Part, probes: &Probes, scan_id: ScanId, paired: FusedResult) -> Result<Fusion> {
    let scan = store.read(|db| db.stored_scan(scan_id))?;
    if let Some(why) = &scan.damage {
        bail!("{why}");
    }
    let paired =
        FusedResult { scan_conformance: scan.result.conformance(), correction: scan.result.correction, ..paired };
    let obstacle = if scan.result.summary.is_none() {
        Some("is rejected under today's settings")
    } else if scan.revision_id != Some(part.revision.id) {
        Some("was measured against another revision of the nominal")
    } else {
        (!scan.has_map).then_some("has lost its map under the retention settings")
    };
    if let Some(obstacle) = obstacle {
        return Ok(paired
            .rejected(format!(
                "scan {scan_id} {obstacle}; scan the piece again, and then send these probe points again"
            ))
            .into());
    }
    let scanned = store.read(|db| db.uncorrected(scan_id))?;
    let rescan = Rescan::of(store, part, probes, scan_id)?;
    if let Some(why) = rescan.as_ref().and_then(|rescan| rescan.objection_to_scan(&scanned)) {
        return Ok(paired.rejected(why).into());
    }
    let correction = store.read(|db| db.correction_of(&scan.result))?.map(|numbered| numbered.correction);
    let (fused, Findings { mut points, signals, .. }) =
        match on_own_threads(|| fuse_and_check(part, &scanned, &probes.points, correction.as_ref()))? {
            Ok(found) => found,
            Err(error) => return Ok(paired.rejected(error.to_string()).into()),
        };
    if let Some(why) = rescan.map_or(Ok(None), |rescan| rescan.objection_to_fusion(part, probes, &scanned, &fused))? {
        return Ok(paired.rejected(why).into());
    }
    let summary = Some(fused.summary);
    let result = FusedResult { status: FusionStatus::Fused, drift: points.pop(), signals, summary, ..paired };
    Ok(Fusion { result, shifts: Some(fused.correction), fault: None })
}

fn fuse_and_check(
    part: &Part,
    scanned: &Measurement,
    probes: &[Vec3],
    correction: Option<&Correction>,
) -> Result<(Fused, Findings), FusionError> {
    let settings = part.settings.probe_settings();
    let fused = part.inspector.fuse(scanned, probes, &settings)?;
    let Some(correction) = correction else { return Ok((fused, Findings::default())) };
    let discrepancies = part.inspector.discrepancies(scanned, &fused, correction, &settings)?;
    Ok((fused, scanner::judge(&discrepancies, correction, part.settings.drift_limits())))
}
