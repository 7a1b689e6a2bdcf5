//! A baseline, ready to chart scans, with the settings that it was learned under.

use std::sync::OnceLock;

use anyhow::Result;

use super::{Part, past};
use crate::inspect::numbers::Number;
use crate::inspect::setup::Setup;
use crate::inspect::{Correction, Measurement};
use crate::spc::{Baseline, Control, CorrectionInUse, Criteria, DrawingLimits, Memory, Novelty, NumberChartSettings};
use crate::store::{BaselineHeader, BaselineId, Db, Files, NewBaseline, RevisionId, ScanId, ScanResult};

/// Why the main chart of a part with no fixed shape cannot judge a scan.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(super) enum Unexamined {
    #[error("its file cannot be read again for the novelty chart; check the disk, and send it again")]
    FileIsLost,
    #[error(
        "its points are too few or too far apart for the novelty chart; scan the piece again, as densely as the \
         baseline's scans"
    )]
    TooSparse,
}

pub(super) struct Charts {
    /// None for a baseline that is not stored, as is `version`.
    pub id: Option<BaselineId>,
    version: Option<u32>,
    revision_id: RevisionId,
    pub setup: Setup,
    baseline: Baseline,
    shape_only: OnceLock<Baseline>,
}

/// A scan as the charts see it.
pub(super) struct Point<'a> {
    pub scan_id: ScanId,
    /// Without any correction.
    pub measurement: &'a Measurement,
    /// What it was measured with.
    pub setup: &'a Setup,
    /// The one that its result was judged with.
    pub correction: Option<&'a Correction>,
    /// From [`Charts::examine`].
    pub novelty: Option<Novelty>,
}

/// Why a baseline does not chart a part's numbers.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mismatch {
    Revision,
    /// An earlier release learned it.
    Method,
    ChartSettings,
    /// A charted number is now taken over another area, or from another zone.
    Meaning,
}

impl Charts {
    pub fn load(db: &Db, id: BaselineId) -> Result<Self> {
        let BaselineHeader { version, revision_id, setup, .. } = db.baseline_header(id)?;
        let baseline = db.baseline(id)?;
        Ok(Self { id: Some(id), version: Some(version), revision_id, setup, baseline, shape_only: OnceLock::new() })
    }

    pub fn on_trial(part: &Part, new: NewBaseline) -> Self {
        let NewBaseline { baseline, setup, .. } = new;
        Self { id: None, version: None, revision_id: part.revision.id, setup, baseline, shape_only: OnceLock::new() }
    }

    /// It says nothing of how scans are measured; that is in `setup`.
    pub fn mismatch(&self, part: &Part) -> Option<Mismatch> {
        let has_same_meaning = |chart: &NumberChartSettings| {
            Number::named(&chart.number)
                .is_ok_and(|number| part.setup.characteristic(number).is_stored_under(&self.setup))
        };
        if self.revision_id != part.revision.id {
            Some(Mismatch::Revision)
        } else if self.baseline.settings.has_older_method() {
            Some(Mismatch::Method)
        } else if self.baseline.settings != part.charts {
            Some(Mismatch::ChartSettings)
        } else {
            (!part.charts.number_charts.iter().all(has_same_meaning)).then_some(Mismatch::Meaning)
        }
    }

    /// If not, the charts of single numbers would signal on every piece, and only those of the shape are used.
    pub fn suit_wholly(&self, part: &Part, setup: &Setup) -> bool {
        self.mismatch(part).is_none() && setup.may_measure_like(&self.setup)
    }

    /// The slow part of charting, which belongs in no transaction. None for a rigid part.
    pub fn examine(&self, part: &Part, files: &Files, result: &ScanResult) -> Result<Option<Novelty>, Unexamined> {
        let Some(summary) = result.summary.as_ref().filter(|_| self.baseline.needs_points()) else { return Ok(None) };
        let points = past::ScanFiles::of(part, result, files).ok_or(Unexamined::FileIsLost)?.sample(part, summary);
        let novelty = points.and_then(|points| self.baseline.examine(&points, part.settings.least_change_mm));
        novelty.map(Some).ok_or(Unexamined::TooSparse)
    }

    /// Adds what the charts find to a scan's result.
    pub fn chart(&self, part: &Part, point: Point, memory: &mut Memory, result: ScanResult) -> ScanResult {
        let baseline = if self.suit_wholly(part, point.setup) {
            &self.baseline
        } else {
            self.shape_only.get_or_init(|| self.baseline.shape_only())
        };
        let correction = point.correction.zip(result.summary.as_ref()).map(|(correction, corrected)| CorrectionInUse {
            correction,
            refit: result.refit,
            corrected,
        });
        let drawing = Some(DrawingLimits { inspector: &part.inspector, setup: &part.setup, correction });
        let mut least_change_mm = part.settings.least_change_mm;
        if !point.setup.may_measure_like(&self.setup) {
            let noise_sd = point.measurement.summary.noise_sd_mm;
            least_change_mm = least_change_mm.max(baseline.difference_between_methods(noise_sd));
        }
        let criteria = Criteria { places: part.places(), least_change_mm, drawing };
        let findings = baseline.judge_with(&criteria, point.scan_id.0, point.measurement, point.novelty, memory);
        ScanResult {
            control: Some(if findings.signals.is_empty() { Control::InControl } else { Control::OutOfControl }),
            baseline: self.version,
            signals: findings.signals,
            shifts: findings.shifts,
            charts: findings.points,
            ..result
        }
    }
}
