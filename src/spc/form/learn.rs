//! Fits the `form` chart to the reference scans, and sets its limits by cross-validation.

use nalgebra::DVector;

use super::{CoarseChange, ComponentModel, Decomposition, FormChart, hotelling_limit};
use crate::geometry::statistics::{mean_and_sd, robust_centre_and_sd};
use crate::spc::budget::ChartRates;
use crate::spc::quantiles;
use crate::spc::workspace::Workspace;

/// Gaps are filled from the components, which then improve. That is done this many times.
const FILLING_ROUNDS: usize = 3;
/// Folds times scans stays within this, to bound the time. Up to fifty scans, each has a fold of its own.
const MOST_FOLDS_TIMES_SCANS: usize = 2500;
/// The least standard deviation of log Q, so that a change of a few percent in Q never signals.
const LEAST_LOG_Q_SD: f64 = 0.05;
/// The same for screening, where the robust estimate is rougher.
const LEAST_ROBUST_LOG_Q_SD: f64 = 0.1;

impl FormChart {
    /// Also returns each scan's outlier score, which is above one for an outlier.
    pub fn learn(
        empty: &ComponentModel,
        changes: &[CoarseChange],
        rates: ChartRates,
        workspace: &Workspace,
    ) -> (Self, Vec<f64>) {
        let scans = changes.len();
        let (model, filled) = fit_with_gaps(empty, changes);
        let fold_models = fit_folds(empty, filled, model.components, workspace);
        let held_out = decompose_held_out(&fold_models, changes);

        let log_qs: Vec<f64> = held_out.iter().map(|scan| scan.q.ln()).collect();
        let (log_q_mean, log_q_sd) = mean_and_sd(&log_qs);
        let outlier_scores = outlier_scores(&held_out, &log_qs, model.components, rates.screening);
        let each_rate = rates.false_alarm / 2.0;
        let inflation = t_squared_inflation(&held_out, model.components);
        let chart = Self {
            log_q_mean,
            log_q_sd: log_q_sd.max(LEAST_LOG_Q_SD),
            cell_sds: cell_sds(&model, &held_out, changes),
            t_limit: (inflation * hotelling_limit(each_rate, model.components, scans)).sqrt(),
            q_limit: quantiles::prediction(each_rate, scans),
            model,
        };
        (chart, outlier_scores)
    }
}

/// Also returns each scan's change with its gaps filled, less any rigid motion that the model ignores.
fn fit_with_gaps(empty: &ComponentModel, changes: &[CoarseChange]) -> (ComponentModel, Vec<DVector<f64>>) {
    let mut filled: Vec<DVector<f64>> = changes.iter().map(|change| empty.decompose(change).residual).collect();
    let mut model = empty.with_components(&Vec::from_iter(&filled), None);
    for _ in 0..FILLING_ROUNDS {
        for (filled, change) in filled.iter_mut().zip(changes) {
            let scan = model.decompose(change);
            *filled = model.change(&scan.scores) + scan.residual;
        }
        model = empty.with_components(&Vec::from_iter(&filled), None);
    }
    (model, filled)
}

/// A model for each fold, fitted without that fold's scans. Scan i is in fold i mod the number of folds.
fn fit_folds(
    empty: &ComponentModel,
    filled: Vec<DVector<f64>>,
    components: usize,
    workspace: &Workspace,
) -> Vec<ComponentModel> {
    let scans = filled.len();
    let folds = scans.min(MOST_FOLDS_TIMES_SCANS / scans);
    let fit_without = |fold: usize| {
        let others = Vec::from_iter((0..scans).filter(|scan| scan % folds != fold).map(|scan| &filled[scan]));
        empty.with_components(&others, Some(components))
    };
    // Each fit makes a centred copy of its scans.
    let bytes_each = scans * size_of_val(filled[0].as_slice());
    workspace.in_batches(folds, bytes_each, fit_without).collect()
}

/// Each scan as a new one would look: against the mean of the others, under a model that it did not help to fit.
fn decompose_held_out(fold_models: &[ComponentModel], changes: &[CoarseChange]) -> Vec<Decomposition> {
    let n = changes.len() as f64;
    let mut held_out = Vec::new();
    for (change, model) in changes.iter().zip(fold_models.iter().cycle()) {
        let from_others = CoarseChange { values: &change.values * (n / (n - 1.0)), shown: change.shown.clone() };
        held_out.push(model.decompose(&from_others));
    }
    held_out
}

/// How many times larger the held-out scans' mean T² is than theory says; at least one.
fn t_squared_inflation(held_out: &[Decomposition], components: usize) -> f64 {
    let k = components as f64;
    let n = held_out.len() as f64;
    let expected = k * (n + 1.0) * (n - 1.0) / (n * (n - k - 2.0));
    let found = held_out.iter().map(Decomposition::t_squared).sum::<f64>() / n;
    (found / expected.max(1.0)).max(1.0)
}

fn cell_sds(model: &ComponentModel, held_out: &[Decomposition], changes: &[CoarseChange]) -> Vec<f64> {
    let cell_sd = |cell: usize| {
        let squares: f64 = held_out.iter().map(|scan| scan.residual[cell].powi(2)).sum();
        let times_shown: f64 = changes.iter().map(|change| change.shown[cell].powi(2)).sum();
        (squares / times_shown.max(1.0)).max(model.least_variance).sqrt()
    };
    (0..model.weights.len()).map(cell_sd).collect()
}

/// For each scan, the larger of T and log Q, each as a share of its limit at the screening rate.
fn outlier_scores(held_out: &[Decomposition], log_qs: &[f64], components: usize, rate: f64) -> Vec<f64> {
    let scans = held_out.len();
    let t_squared_limit = hotelling_limit(rate, components, scans);
    // Outliers must not widen their own limit, so the estimates are robust. They count as using half of the scans.
    let (log_q_median, log_q_sd) = robust_centre_and_sd(log_qs);
    let log_q_limit = quantiles::prediction(rate, scans / 2) * log_q_sd.max(LEAST_ROBUST_LOG_Q_SD);
    let score = |scan: &Decomposition| {
        (scan.t_squared() / t_squared_limit).sqrt().max((scan.q.ln() - log_q_median) / log_q_limit)
    };
    held_out.iter().map(score).collect()
}
