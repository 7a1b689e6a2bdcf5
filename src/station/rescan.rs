//! Keeps a scan from getting the probe points of another piece that had the same serial.

use anyhow::Result;

use super::Part;
use super::slow::on_own_threads;
use crate::inspect::{Fused, Measurement, check_same_surface};
use crate::store::{Db, FusionStatus, Probes, ScanId, Store};

/// A scan that is offered probe points which an earlier scan has had.
pub(super) struct Rescan {
    scan_id: ScanId,
    earlier_id: ScanId,
    /// None if its map is gone, or lies on other nodes.
    earlier: Option<Measurement>,
}

impl Rescan {
    /// None if this is the first scan that these probe points are fused with.
    pub fn of(store: &Store, part: &Part, probes: &Probes, scan_id: ScanId) -> Result<Option<Self>> {
        store.read(|db| {
            let Some(earlier_id) = db.probed_scan(probes.id)?.filter(|first| *first != scan_id) else {
                return Ok(None);
            };
            let is_comparable = db.has_map(earlier_id)? && db.revision_of(earlier_id)? == Some(part.revision.id);
            let earlier = is_comparable.then(|| db.uncorrected(earlier_id)).transpose()?;
            Ok(Some(Self { scan_id, earlier_id, earlier }))
        })
    }

    /// Why it may not be fused, if so.
    pub fn objection_to_scan(&self, scanned: &Measurement) -> Option<String> {
        let why = match &self.earlier {
            Some(earlier) => check_same_surface(&earlier.map, &scanned.map).err()?,
            None => "the earlier map is gone or of another revision".to_owned(),
        };
        Some(self.objection(&why))
    }

    /// Why its fusion may not stand, if so.
    pub fn objection_to_fusion(
        &self,
        part: &Part,
        probes: &Probes,
        scanned: &Measurement,
        fused: &Fused,
    ) -> Result<Option<String>> {
        let Some(earlier) = &self.earlier else { return Ok(self.objection_to_scan(scanned)) };
        let settings = part.settings.probe_settings();
        let is_doubtful = on_own_threads(|| {
            part.inspector.passes_by_changed_shift(earlier, scanned, fused, &probes.points, &settings)
        })?;
        Ok(is_doubtful.then(|| self.objection("it passes only if what has changed since is put down to the scanner")))
    }

    fn objection(&self, why: &str) -> String {
        let Self { scan_id, earlier_id, .. } = self;
        format!(
            "these probe points are of scan {earlier_id}, and scan {scan_id} may be of another piece, as {why}; probe this \
             piece, and give each piece a serial of its own"
        )
    }
}

/// For probe points that come now. A scan that was rejected since this one may be their piece's.
pub(super) fn objection_on_arrival(db: &Db, scan_id: ScanId) -> Result<Option<String>> {
    let rejected = db.other_rejected_scan(scan_id, scan_id..db.next_scan_id()?)?;
    Ok(rejected.map(|rejected| of_rejected(rejected, scan_id, "scan the piece again, and then send them again")))
}

/// For probe points that have waited for this scan. They may have waited because their piece's was rejected.
pub(super) fn objection_after_waiting(db: &Db, probes: &Probes, scan_id: ScanId) -> Result<Option<String>> {
    let has_waited = db.latest_fusion(probes)?.is_some_and(|fusion| fusion.status == FusionStatus::Waiting);
    let rejected = db.other_rejected_scan(scan_id, ScanId::BEFORE_ALL..scan_id)?.filter(|_| has_waited);
    Ok(rejected.map(|rejected| of_rejected(rejected, scan_id, "if it is the same piece, send them again")))
}

fn of_rejected(rejected: ScanId, scan_id: ScanId, remedy: &str) -> String {
    format!(
        "these probe points may be of scan {rejected}, which was rejected, and scan {scan_id} of another piece; {remedy}"
    )
}
