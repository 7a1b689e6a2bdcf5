//! The `form` chart: broad changes of shape, such as springback or twist.
//!
//! **Statistics.** A scan's change from the mean map is averaged over coarse cells, and split into scores z on the
//! reference scans' k leading principal components and a residual r. The scores are in standard deviations, so
//! Hotelling's T² = Σ z²; it answers to too much of a usual variation, and T is charted. Q is the mean of r² over the
//! area, also called the squared prediction error; it answers to a new shape, and its standardised log is charted.
//!
//! **Limits.** Each has half of the chart's false-alarm rate. With n reference scans, T² has the prediction limit
//! k (n + 1) (n − 1) / (n (n − k)) F(k, n − k), and log Q has Student's. A scan lies closer to components that it
//! helped to fit than a new one will, so both are set from held-out scans, by cross-validation.
//!
//! **Assumptions.** Pieces are independent, the scores are normal, and Q is lognormal.
//!
//! **Shortcuts.** Gaps in the reference scans are filled from the components. A scan's gaps do not change its limits.
//! A map that is less certain than usual has its Q divided by the ratio of the variances.

mod components;
mod learn;

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

pub use self::components::{CoarseChange, ComponentModel, Decomposition};
use super::places::Places;
use super::quantiles;
use super::signal::{Explanation, Findings, moved};

pub const CHART: &str = "form";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FormChart {
    pub model: ComponentModel,
    /// The mean of log Q, for a new scan.
    log_q_mean: f64,
    log_q_sd: f64,
    /// The standard deviation of each cell's residual, for a new scan.
    pub cell_sds: Vec<f64>,
    t_limit: f64,
    /// In standard deviations of log Q.
    q_limit: f64,
}

/// The prediction limit on T² for a new scan (Tracy, Young and Mason, 1992).
pub fn hotelling_limit(tail: f64, components: usize, scans: usize) -> f64 {
    let k = components.max(1) as f64;
    let n = scans as f64;
    k * (n + 1.0) * (n - 1.0) / (n * (n - k)) * quantiles::fisher(tail, k, n - k)
}

impl FormChart {
    /// How many standard deviations log Q lies above its mean; zero if it lies below.
    pub fn q_score(&self, q: f64) -> f64 {
        ((q.ln() - self.log_q_mean) / self.log_q_sd).max(0.0)
    }

    /// This scan's map has `variance_ratio` times the usual variance. A worse scan is not a new shape.
    pub fn judge(&self, places: &Places, scan: &Decomposition, variance_ratio: f64, findings: &mut Findings) {
        let explain = |what: &str, changes: &DVector<f64>| {
            let (at, change) = self.model.largest_change(places, changes);
            let message = format!("{what}: the surface lies {}", moved(change));
            Explanation { at: Some(at), change: Some(change), ..Explanation::new(message) }
        };
        findings.check(CHART, scan.t_squared().sqrt(), self.t_limit, || {
            explain("the form varies in its usual way, but by more than usual", &self.model.change(&scan.scores))
        });
        findings.check(CHART, self.q_score(scan.q / variance_ratio), self.q_limit, || {
            explain("the form has changed in a new way", &scan.residual)
        });
    }
}
