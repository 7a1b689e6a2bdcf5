//! The `form` chart: Hotelling's T² on the leading principal components of the baseline's maps, and what lies
//! outside them.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::mean_map::{Change, MeanMap};
use super::places::Places;
use super::quantiles;
use super::signal::{Explanation, Findings, moved};
use crate::geometry::Vec3;
use crate::geometry::statistics::{mean_and_sd, robust_centre_and_sd};

pub const CHART: &str = "form";
const MOST_COMPONENTS: usize = 6;
/// A component needs this share of the variance that the stronger ones leave.
const LEAST_SHARE: f64 = 0.08;
/// A cell counts if the baseline's scans show this share of it.
const LEAST_SEEN: f64 = 0.8;
const MOST_FOLDS: usize = 50;
/// No variation is taken as less than this share of the node spacing, so that identical scans leave a usable chart.
const LEAST_SD: f64 = 1e-6;

/// A scan's change from the baseline on the coarse cells.
pub struct Shape {
    values: DVector<f64>,
    /// The share of each cell that the scan shows.
    shown: DVector<f64>,
}

/// A shape split into components and the rest.
pub struct Parts {
    /// In each component's standard deviations.
    pub scores: Vec<f64>,
    /// Zero where the scan shows nothing.
    pub residual: DVector<f64>,
    /// The residual's mean square.
    pub outside: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Model {
    /// Each cell's share of the charted area.
    pub weights: DVector<f64>,
    /// The change that one standard deviation of each component makes; then any rigid motions to be ignored.
    columns: DMatrix<f64>,
    pub components: usize,
    least_outside: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FormChart {
    pub model: Model,
    /// The mean and standard deviation of the log of `Parts::outside`, for a new scan.
    pub log_outside: (f64, f64),
    /// Of each cell's residual, for a new scan.
    pub cell_sds: Vec<f64>,
    /// On T, and on the log of the residual in its standard deviations.
    limits: (f64, f64),
}

impl Shape {
    pub fn new(places: &Places, changes: &[Option<Change>]) -> Self {
        let level = places.coarse();
        let (mut values, mut shown) = (DVector::zeros(level.cells.len()), DVector::zeros(level.cells.len()));
        for ((change, node), &cell) in changes.iter().zip(&places.layout.nodes).zip(&level.cell_of_node) {
            let share = node.area / level.cells[cell as usize].area * f64::from(change.is_some());
            values[cell as usize] += share * change.map_or(0.0, |change| change.smooth);
            shown[cell as usize] += share;
        }
        Self { values: values.zip_map(&shown, |sum: f64, shown: f64| sum / shown.max(1e-9)), shown }
    }
}

impl Model {
    /// A model with no components yet. A best fit moves with the area that a scan shows, so there motions are ignored.
    fn empty(places: &Places, mean: &MeanMap, best_fit: bool) -> Self {
        let (level, nodes) = (places.coarse(), &places.layout.nodes);
        let mut seen = DVector::zeros(level.cells.len());
        for ((node, mean), &cell) in nodes.iter().zip(&mean.nodes).zip(&level.cell_of_node) {
            seen[cell as usize] += node.area * f64::from(mean.is_some_and(|mean| f64::from(mean.seen) >= LEAST_SEEN));
        }
        let weights: DVector<f64> = &seen / f64::max(seen.sum(), f64::MIN_POSITIVE);
        let columns =
            DMatrix::from_fn(seen.len(), if best_fit { 6 } else { 0 }, |cell, motion| level.responses[cell][motion]);
        Self { weights, columns, components: 0, least_outside: (LEAST_SD * places.layout.spacing).powi(2) }
    }

    /// Least squares over the cells that the scan shows. Scores of a component that it hardly shows go to zero.
    pub fn split(&self, shape: &Shape) -> Parts {
        let weights = self.weights.component_mul(&shape.shown.map(|shown| shown * shown));
        let weighted = DMatrix::from_fn(weights.len(), self.columns.ncols(), |cell, column| {
            weights[cell] * self.columns[(cell, column)]
        });
        let mut normal = weighted.tr_mul(&self.columns);
        for (index, column) in self.columns.column_iter().enumerate() {
            normal[(index, index)] +=
                if index < self.components { 1e-4 * column.component_mul(&column).dot(&self.weights) } else { 1e-9 };
        }
        let fit = normal
            .cholesky()
            .map_or(DVector::zeros(self.columns.ncols()), |factor| factor.solve(&weighted.tr_mul(&shape.values)));
        let residual = (&shape.values - &self.columns * &fit).component_mul(&shape.shown);
        let outside = residual.component_mul(&residual).dot(&self.weights) / weights.sum().max(1e-9);
        Parts { scores: fit.as_slice()[..self.components].to_vec(), residual, outside: outside.max(self.least_outside) }
    }

    /// Adds the principal components of `shapes`, which it centres; `count` of them, or as many as stand out.
    fn with_components(&self, shapes: &[&DVector<f64>], count: Option<usize>) -> Self {
        let (scans, mean) = (shapes.len(), shapes.iter().copied().sum::<DVector<f64>>() / shapes.len() as f64);
        let centred = DMatrix::from_fn(mean.len(), scans, |cell, scan| {
            (shapes[scan][cell] - mean[cell]) / (scans as f64 - 1.0).sqrt()
        });
        let weighted = DMatrix::from_fn(mean.len(), scans, |cell, scan| self.weights[cell] * centred[(cell, scan)]);
        let eigen = weighted.tr_mul(&centred).symmetric_eigen();
        let mut order: Vec<usize> = (0..scans).collect();
        order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
        let variances: Vec<f64> = order.iter().map(|&index| eigen.eigenvalues[index]).collect();
        let stands_out = |rank: &usize| {
            variances[*rank] > self.least_outside.max(LEAST_SHARE * variances[*rank..].iter().sum::<f64>())
        };
        let components = count.unwrap_or_else(|| (0..MOST_COMPONENTS.min(scans / 5)).take_while(stands_out).count());
        let mut columns = self.columns.clone().insert_columns(0, components, 0.0);
        (0..components).for_each(|rank| columns.set_column(rank, &(&centred * eigen.eigenvectors.column(order[rank]))));
        Self { columns, components, ..self.clone() }
    }

    /// The change that these scores stand for.
    pub fn change(&self, scores: &[f64]) -> DVector<f64> {
        self.columns.columns(0, self.components) * DVector::from_column_slice(scores)
    }

    /// The cell where `change` is largest, as its place and the change there.
    pub fn strongest(&self, places: &Places, change: &DVector<f64>) -> (Vec3, f64) {
        let cell = change.zip_map(&self.weights, |change, weight| change * f64::from(weight > 0.0)).iamax();
        (places.coarse().cells[cell].position, change[cell])
    }
}

fn hotelling(parts: &Parts) -> f64 {
    parts.scores.iter().map(|score| score * score).sum()
}

/// The prediction limit on T² for a new scan (Tracy, Young and Mason, 1992).
pub fn hotelling_limit(tail: f64, components: usize, scans: usize) -> f64 {
    let (k, n) = (components.max(1) as f64, scans as f64);
    k * (n + 1.0) * (n - 1.0) / (n * (n - k)) * quantiles::fisher(tail, k, n - k)
}

impl FormChart {
    /// Also returns how far each scan, judged against the others, stands towards being an outlier at `screening`.
    pub fn learn(
        places: &Places,
        mean: &MeanMap,
        shapes: &[Shape],
        best_fit: bool,
        (false_alarms, screening): (f64, f64),
    ) -> (Self, Vec<f64>) {
        let (empty, scans) = (Model::empty(places, mean, best_fit), shapes.len());
        let mut complete: Vec<DVector<f64>> = shapes.iter().map(|shape| empty.split(shape).residual).collect();
        let mut model = empty.with_components(&complete.iter().collect::<Vec<_>>(), None);
        // Gaps are filled from the components, which then improve.
        for _ in 0..3 {
            complete = shapes
                .iter()
                .map(|shape| model.split(shape))
                .map(|parts| model.change(&parts.scores) + parts.residual)
                .collect();
            model = empty.with_components(&complete.iter().collect::<Vec<_>>(), None);
        }
        let folds = MOST_FOLDS.min(scans).min(2500 / scans);
        let without = |fold: usize| {
            (0..scans).filter(|scan| scan % folds != fold).map(|scan| &complete[scan]).collect::<Vec<_>>()
        };
        let models: Vec<Model> = (0..folds)
            .into_par_iter()
            .map(|fold| empty.with_components(&without(fold), Some(model.components)))
            .collect();
        let held_out: Vec<Parts> = (0..scans)
            .map(|scan| {
                models[scan % folds].split(&Shape {
                    values: &shapes[scan].values * (scans as f64 / (scans as f64 - 1.0)),
                    shown: shapes[scan].shown.clone(),
                })
            })
            .collect();

        let (logs, k, n): (Vec<f64>, _, _) =
            (held_out.iter().map(|parts| parts.outside.ln()).collect(), model.components as f64, scans as f64);
        let expected = k * (n + 1.0) * (n - 1.0) / (n * (n - k - 2.0));
        let inflation = (held_out.iter().map(hotelling).sum::<f64>() / n / expected.max(1.0)).max(1.0);
        let cell_sd = |cell: usize| {
            let squares: f64 = held_out.iter().map(|parts| parts.residual[cell].powi(2)).sum();
            (squares / shapes.iter().map(|shape| shape.shown[cell].powi(2)).sum::<f64>().max(1.0))
                .max(model.least_outside)
                .sqrt()
        };
        let ((log_mean, log_sd), (middle, robust_sd)) = (mean_and_sd(&logs), robust_centre_and_sd(&logs));
        let outlying = (
            hotelling_limit(screening, model.components, scans),
            quantiles::prediction(screening, scans / 2) * robust_sd.max(0.1),
        );
        let oddness = held_out
            .iter()
            .map(|parts| (hotelling(parts) / outlying.0).sqrt().max((parts.outside.ln() - middle) / outlying.1));
        let chart = Self {
            log_outside: (log_mean, log_sd.max(0.05)),
            cell_sds: (0..model.weights.len()).map(cell_sd).collect(),
            limits: (
                (inflation * hotelling_limit(false_alarms / 2.0, model.components, scans)).sqrt(),
                quantiles::prediction(false_alarms / 2.0, scans),
            ),
            model: model.clone(),
        };
        (chart, oddness.collect())
    }

    /// A mean square outside the components, in standard deviations of the baseline's.
    pub fn standardise(&self, outside: f64) -> f64 {
        ((outside.ln() - self.log_outside.0) / self.log_outside.1).max(0.0)
    }

    /// `blur` is how many times the usual variance this scan's map has; a worse scan is not a new shape.
    pub fn judge(&self, places: &Places, parts: &Parts, blur: f64, findings: &mut Findings) {
        let account = |what: &str, change: &DVector<f64>| {
            let (at, change) = self.model.strongest(places, change);
            Explanation {
                at: Some(at),
                change: Some(change),
                ..Explanation::new(format!("{what}: the surface lies {}", moved(change)))
            }
        };
        let known =
            || account("the form varies in its usual way, but by more than usual", &self.model.change(&parts.scores));
        findings.check(CHART, hotelling(parts).sqrt(), self.limits.0, known);
        findings.check(CHART, self.standardise(parts.outside / blur), self.limits.1, || {
            account("the form has changed in a new way", &parts.residual)
        });
    }
}
