//! The `drift` chart: an EWMA of each leading form component, and one of the map outside them.

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use super::change_point::ChangePoint;
use super::classic::{Design, Kind};
use super::form::{FormChart, Parts};
use super::places::Places;
use super::quantiles;
use super::signal::{Explanation, Findings, Onset, moved};

pub const CHART: &str = "drift";
/// Quickest for shifts of one to two standard deviations.
const SMOOTHING: f64 = 0.17;
/// Of the chart's budget: the leading component, the others together, and each of the map's two statistics.
const SHARES: (f64, f64, f64) = (0.4, 0.4, 0.1);

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Average {
    value: f64,
    change_point: ChangePoint,
}

impl Average {
    fn feed(&mut self, score: f64, scan_id: i64) {
        self.value += SMOOTHING * (score - self.value);
        self.change_point.update(score, scan_id);
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DriftMemory {
    components: Vec<Average>,
    /// In each cell's standard deviations.
    cells: Vec<Average>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DriftChart {
    /// For each component, in standard deviations of its EWMA.
    limits: Vec<f64>,
    /// The standard deviation of a cell's EWMA, with the error of the baseline's mean.
    cell_sd: f64,
    /// On the whole map's residual, and on its largest cell.
    map_limits: (f64, f64),
}

fn settled_sd() -> f64 {
    (SMOOTHING / (2.0 - SMOOTHING)).sqrt()
}

impl DriftChart {
    pub fn learn(form: &FormChart, scans: usize, false_alarms: f64) -> Self {
        let limit = |share: f64| {
            Design { smoothing: SMOOTHING, ..Design::new(Kind::Ewma) }
                .for_false_alarms(share * false_alarms, scans)
                .width
        };
        let (components, cells) =
            (form.model.components, form.model.weights.iter().filter(|&&weight| weight > 0.0).count());
        let mut limits = vec![limit(SHARES.1 / (components.max(2) - 1) as f64); components];
        limits.iter_mut().take(1).for_each(|first| *first = limit(SHARES.0));
        let each_cell = SHARES.2 * false_alarms / (2 * cells.max(1)) as f64;
        Self {
            limits,
            cell_sd: ((settled_sd().powi(2) * scans as f64 + 1.0) / (scans as f64 + 1.0)).sqrt(),
            map_limits: (
                quantiles::prediction(SHARES.2 * false_alarms, scans),
                quantiles::student(each_cell, scans as f64 - 1.0),
            ),
        }
    }

    /// A scan that signals by itself comes with no `parts`, and an average that signals starts again; otherwise one
    /// bad piece would raise alarms on the good ones after it.
    pub fn judge(
        &self,
        (places, form): (&Places, &FormChart),
        parts: Option<(&Parts, i64)>,
        memory: &mut DriftMemory,
        findings: &mut Findings,
    ) {
        memory.components.resize(self.limits.len(), Average::default());
        memory.cells.resize(form.cell_sds.len(), Average::default());
        if let Some((parts, scan_id)) = parts {
            memory.components.iter_mut().zip(&parts.scores).for_each(|(average, score)| average.feed(*score, scan_id));
            let scores = parts.residual.iter().zip(&form.cell_sds).map(|(residual, sd)| residual / sd);
            memory.cells.iter_mut().zip(scores).for_each(|(average, score)| average.feed(score, scan_id));
        }
        let account = |what: &str, change: DVector<f64>, began: Onset| {
            // An EWMA lags: after t parts it has come only 1 − (1 − λ)ᵗ of the way.
            let (at, change) =
                form.model.strongest(places, &(change / (1.0 - (1.0 - SMOOTHING).powf(began.parts_ago.max(3) as f64))));
            let message = format!("{what}: the surface now lies about {}", moved(change));
            Explanation { at: Some(at), change: Some(change), began: Some(began), ..Explanation::new(message) }
        };
        let mut restart = false;
        for (index, (average, limit)) in memory.components.iter().zip(&self.limits).enumerate() {
            restart |= findings.check(CHART, average.value.abs() / settled_sd(), *limit, || {
                let scores: Vec<f64> =
                    (0..self.limits.len()).map(|other| average.value * f64::from(other == index)).collect();
                account("the form is drifting", form.model.change(&scores), average.change_point.onset(average.value))
            });
        }

        let charted = |cell: usize| f64::from(form.model.weights[cell] > 0.0);
        let scores = DVector::from_fn(memory.cells.len(), |cell, _| memory.cells[cell].value * charted(cell));
        let change = scores.component_mul(&DVector::from_column_slice(&form.cell_sds));
        let began = |cell: usize| memory.cells[cell].change_point.onset(scores[cell]);
        let only = |cell: usize| DVector::from_fn(change.len(), |other, _| change[cell] * f64::from(other == cell));
        let (worst, outside) =
            (scores.iamax(), change.component_mul(&change).dot(&form.model.weights) / self.cell_sd.powi(2));
        let in_one_place = || account("one area is drifting", only(worst), began(worst));
        let all_over = || account("the form is drifting in a new way", change.clone(), began(change.iamax()));
        restart |= findings.check(CHART, scores[worst].abs() / self.cell_sd, self.map_limits.1, in_one_place)
            || findings.check(CHART, form.standardise(outside), self.map_limits.0, all_over);
        if restart {
            *memory = DriftMemory::default();
        }
    }
}
