//! A stored baseline, ready to chart scans.

use anyhow::Result;

use super::{Part, handover};
use crate::inspect::{Measurement, Summary};
use crate::spc::{Baseline, Control, Memory};
use crate::store::{BaselineId, Db, ScanId, ScanResult, Time};

pub(super) struct Charts {
    /// An id alone could be reused after a rollback.
    pub stamp: (BaselineId, Time),
    version: u32,
    pub baseline: Baseline,
    /// What is left of it for a camera's scans, if it needs a [`handover`].
    shape_only: Option<Baseline>,
}

impl Charts {
    pub fn load(db: &Db, id: BaselineId) -> Result<Self> {
        let (version, created_at) = db.baseline_stamp(id)?;
        let baseline = db.baseline(id)?;
        let shape_only = handover::is_due(db, id)?.then(|| baseline.shape_only());
        Ok(Self { stamp: (id, created_at), version, baseline, shape_only })
    }

    pub fn shape_only_for(&self, scan: &Summary) -> Option<&Baseline> {
        self.shape_only.as_ref().filter(|_| scan.evidence.is_some_and(|evidence| evidence.has_rays_or_shared_noise()))
    }

    pub fn chart(
        &self,
        part: &Part,
        scan_id: ScanId,
        scan: &Measurement,
        memory: &mut Memory,
        result: &mut ScanResult,
    ) {
        let baseline = self.shape_only_for(&scan.summary).unwrap_or(&self.baseline);
        let findings = baseline.judge(part.places(), (scan_id.0, scan), memory);
        result.control = Some(if findings.signals.is_empty() { Control::InControl } else { Control::OutOfControl });
        result.baseline = Some(self.version);
        result.signals = findings.signals;
        result.charts = findings.points;
    }
}
