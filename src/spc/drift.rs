//! The `drift` chart: slow changes of form, such as tool wear.
//!
//! **Statistics.** Each score z of the `form` chart has an EWMA, E ← E + λ (z − E). So has each coarse cell's residual,
//! in that cell's standard deviations. Charted are each component's |E|, the largest |E| of any cell, and the Q of
//! the map that the cells' EWMAs make.
//!
//! **Limits.** A component's limit comes from the EWMA's average run length (ARL), allowing for the errors of a mean
//! and a standard deviation from the reference scans. The largest cell has Student's limit, with the rate split
//! between the cells (Bonferroni). Q has Student's prediction limit on its log.
//!
//! **Assumptions.** Pieces are independent, and scores and residuals are normal.
//!
//! **Shortcuts.** Limits have their settled width from the first scan. The map of EWMAs, scaled up to the variance of
//! one scan, is taken to have a single scan's distribution of Q. The limits on cells and on Q treat each scan as a
//! fresh try, which errs towards fewer false alarms.

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use super::change_point::ChangePoint;
use super::classic::{Design, Kind};
use super::form::{Decomposition, FormChart};
use super::places::Places;
use super::quantiles;
use super::signal::{Explanation, Findings, Onset, moved};

pub const CHART: &str = "drift";
/// λ. It is quickest for shifts of one to two standard deviations.
const SMOOTHING: f64 = 0.17;
/// The share of the chart's budget that the leading component takes.
const LEADING_SHARE: f64 = 0.4;
/// The share that the other components take together.
const OTHERS_SHARE: f64 = 0.4;
/// The share that the largest cell takes, and Q as well.
const RESIDUAL_SHARE: f64 = 0.1;
/// A drift's size is worked out as if it were at least this many parts old, since a later onset would inflate it.
const LEAST_AGE: u64 = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Ewma {
    value: f64,
    change_point: ChangePoint,
}

impl Ewma {
    fn update(&mut self, score: f64, scan_id: i64) {
        self.value += SMOOTHING * (score - self.value);
        self.change_point.update(score, scan_id);
    }

    fn onset(&self) -> Onset {
        self.change_point.onset(self.value)
    }
}

/// The standard deviation that an EWMA of standard scores settles to.
fn settled_sd() -> f64 {
    (SMOOTHING / (2.0 - SMOOTHING)).sqrt()
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DriftMemory {
    components: Vec<Ewma>,
    /// In each cell's standard deviations.
    cells: Vec<Ewma>,
}

impl DriftMemory {
    /// Gives a new memory its EWMAs, all at zero. It must come before `update` and `DriftChart::judge`.
    pub fn size_for(&mut self, form: &FormChart) {
        self.components.resize(form.model.components, Ewma::default());
        self.cells.resize(form.cell_sds.len(), Ewma::default());
    }

    pub fn update(&mut self, form: &FormChart, scan: &Decomposition, scan_id: i64) {
        for (ewma, score) in self.components.iter_mut().zip(&scan.scores) {
            ewma.update(*score, scan_id);
        }
        for ((ewma, residual), sd) in self.cells.iter_mut().zip(&scan.residual).zip(&form.cell_sds) {
            ewma.update(residual / sd, scan_id);
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DriftChart {
    /// In standard deviations of each component's EWMA.
    component_limits: Vec<f64>,
    /// The standard deviation of a cell's EWMA, with the error of the baseline's mean.
    cell_ewma_sd: f64,
    /// In standard deviations of log Q.
    q_limit: f64,
    /// In standard deviations of a cell's EWMA.
    cell_limit: f64,
}

impl DriftChart {
    pub fn learn(form: &FormChart, scans: usize, false_alarm_rate: f64) -> Self {
        let design = Design { smoothing: SMOOTHING, ..Design::new(Kind::Ewma) };
        let ewma_limit = |share: f64| design.for_false_alarms(share * false_alarm_rate, scans).width;
        let components = form.model.components;
        let others = components.saturating_sub(1).max(1);
        let mut component_limits = vec![ewma_limit(OTHERS_SHARE / others as f64); components];
        if let Some(leading) = component_limits.first_mut() {
            *leading = ewma_limit(LEADING_SHARE);
        }
        let charted_cells = form.model.weights.iter().filter(|&&weight| weight > 0.0).count();
        let each_cell_and_side = RESIDUAL_SHARE * false_alarm_rate / (2 * charted_cells.max(1)) as f64;
        let n = scans as f64;
        Self {
            component_limits,
            // A standardised residual has variance one: n / (n + 1) is the scan's own, and 1 / (n + 1) is the error of the
            // baseline's mean. The EWMA shrinks only the first, by λ / (2 − λ), since every scan shares the second.
            cell_ewma_sd: ((settled_sd().powi(2) * n + 1.0) / (n + 1.0)).sqrt(),
            q_limit: quantiles::prediction(RESIDUAL_SHARE * false_alarm_rate, scans),
            cell_limit: quantiles::student(each_cell_and_side, n - 1.0),
        }
    }

    /// After a signal all the EWMAs start again, so that it is not repeated on the good pieces that follow.
    pub fn judge(&self, places: &Places, form: &FormChart, memory: &mut DriftMemory, findings: &mut Findings) {
        let in_components = self.judge_components(places, form, &memory.components, findings);
        let in_cells = self.judge_cells(places, form, &memory.cells, findings);
        if in_components || in_cells {
            *memory = DriftMemory::default();
        }
    }

    /// Returns whether any signals.
    fn judge_components(&self, places: &Places, form: &FormChart, ewmas: &[Ewma], findings: &mut Findings) -> bool {
        let mut signalled = false;
        for (index, (ewma, limit)) in ewmas.iter().zip(&self.component_limits).enumerate() {
            signalled |= findings.check(CHART, ewma.value.abs() / settled_sd(), *limit, || {
                let scores = Vec::from_iter((0..ewmas.len()).map(|other| ewma.value * f64::from(other == index)));
                explain(places, form, "the form is drifting", &form.model.change(&scores), ewma.onset())
            });
        }
        signalled
    }

    /// Returns whether they signal. A drift in one area is not reported again as one all over.
    fn judge_cells(&self, places: &Places, form: &FormChart, ewmas: &[Ewma], findings: &mut Findings) -> bool {
        let weights = &form.model.weights;
        let scores = DVector::from_fn(ewmas.len(), |cell, _| ewmas[cell].value * f64::from(weights[cell] > 0.0));
        let changes = scores.component_mul(&DVector::from_column_slice(&form.cell_sds));
        let worst = scores.iamax();
        let in_one_area = findings.check(CHART, scores[worst].abs() / self.cell_ewma_sd, self.cell_limit, || {
            let alone = DVector::from_fn(changes.len(), |cell, _| changes[worst] * f64::from(cell == worst));
            explain(places, form, "one area is drifting", &alone, ewmas[worst].onset())
        });
        if in_one_area {
            return true;
        }
        let q = changes.component_mul(&changes).dot(weights) / self.cell_ewma_sd.powi(2);
        findings.check(CHART, form.q_score(q), self.q_limit, || {
            explain(places, form, "the form is drifting in a new way", &changes, ewmas[changes.iamax()].onset())
        })
    }
}

/// `smoothed` holds each cell's change in mm, as the EWMAs have it.
fn explain(places: &Places, form: &FormChart, what: &str, smoothed: &DVector<f64>, began: Onset) -> Explanation {
    // An EWMA lags: after t parts it has come only 1 − (1 − λ)ᵗ of the way.
    let caught_up = 1.0 - (1.0 - SMOOTHING).powf(began.parts_ago.max(LEAST_AGE) as f64);
    let (at, change) = form.model.largest_change(places, &(smoothed / caught_up));
    let message = format!("{what}: the surface now lies about {}", moved(change));
    Explanation { at: Some(at), change: Some(change), began: Some(began), ..Explanation::new(message) }
}
