//! What a scan is judged by beside its baseline. These settings can change without a new baseline.

use super::Places;
use crate::inspect::numbers::{Number, Quantity};
use crate::inspect::setup::Setup;
use crate::inspect::{Correction, Inspector, Refit, Summary};

#[derive(Clone, Copy)]
pub struct Criteria<'a> {
    pub places: &'a Places,
    /// A smaller change of shape gives no signal.
    pub least_change_mm: f64,
    /// The limits that wear is forecast against. Without them nothing is forecast.
    pub drawing: Option<DrawingLimits<'a>>,
}

#[derive(Clone, Copy)]
pub struct DrawingLimits<'a> {
    /// It has the zone of each node.
    pub inspector: &'a Inspector,
    /// It has the limits of each stored number.
    pub setup: &'a Setup,
    pub correction: Option<CorrectionInUse<'a>>,
}

/// The limits judge the corrected scan, but the charts see it as it was scanned.
#[derive(Clone, Copy)]
pub struct CorrectionInUse<'a> {
    pub correction: &'a Correction,
    pub refit: Option<Refit>,
    /// This scan's, with the correction.
    pub corrected: &'a Summary,
}

impl DrawingLimits<'_> {
    /// What the correction adds to the deviation at a node.
    pub(super) fn correction_at(&self, node: usize) -> f64 {
        self.correction.map_or(0.0, |CorrectionInUse { correction, refit, .. }| {
            let moved = refit.map_or(0.0, |refit| refit.at(&self.inspector.nominal.layout().nodes[node]));
            correction.shifts.get(node).map_or(0.0, |[shift, _]| f64::from(*shift)) + moved
        })
    }

    /// What it adds to a number. None for an extreme, which may then lie at another place altogether.
    pub(super) fn correction_of(&self, number: Number, as_scanned: &Summary) -> Option<f64> {
        let Some(CorrectionInUse { corrected, .. }) = self.correction else { return Some(0.0) };
        let difference = corrected.value(number)? - as_scanned.value(number)?;
        matches!(number.description.quantity, Quantity::Mean | Quantity::Feature(_)).then_some(difference)
    }
}

impl<'a> Criteria<'a> {
    /// Any change signals, and nothing is forecast.
    pub fn new(places: &'a Places) -> Self {
        Self { places, least_change_mm: 0.0, drawing: None }
    }
}
