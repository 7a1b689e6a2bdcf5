//! How far a stream is with its baseline.

use anyhow::Result;
use serde::Serialize;

use crate::station::Part;
use crate::store::{Db, Member, Monitor, ScanId, StationId};

#[derive(Debug, Serialize, schemars::JsonSchema)]
pub struct Standing {
    pub revision: u32,
    /// The version in use; null while it is learning.
    pub baseline: Option<u32>,
    pub scans: usize,
    pub scans_needed: usize,
    /// Why it is learning; null if it is not.
    pub learning_reason: Option<String>,
}

pub fn standing(db: &Db, part: &Part, station_id: StationId) -> Result<Standing> {
    let monitor = db.monitor(station_id, part.revision.id)?;
    Ok(Standing {
        revision: part.revision.number,
        baseline: monitor.baseline_id.map(|id| db.baseline_version(id)).transpose()?,
        scans: Member::used(&members(db, part, station_id)?).len(),
        scans_needed: part.settings.baseline_parts,
        learning_reason: monitor.baseline_id.is_none().then_some(monitor.origin.reason),
    })
}

/// The scans of the baseline that a stream uses or is learning.
pub fn members(db: &Db, part: &Part, station_id: StationId) -> Result<Vec<Member>> {
    let monitor = db.monitor(station_id, part.revision.id)?;
    monitor.baseline_id.map_or_else(|| learning_members(db, &monitor), |id| db.baseline_scans(id))
}

fn learning_members(db: &Db, monitor: &Monitor) -> Result<Vec<Member>> {
    let member = |scan_id: ScanId| Ok(Member { scan_id, left_out: db.exclusion(scan_id)?.map(|origin| origin.reason) });
    db.learning_scans(monitor)?.into_iter().map(member).collect()
}
