//! Corrects a dense, biased scan with a few accurate probe points (Colosimo, Pacella and Senin, 2015).
//!
//! The first stage is a surface through the scan alone. The second, the linkage, is
//! probe = ρ · first stage + δ + noise, with a linear scale ρ and a Gaussian process δ (equations 4 and 5).
//! What it adds to the first stage, (ρ − 1) · first stage + δ, is called the shift here.
//!
//! The first stage's errors at different probe points are taken as independent, and the fitted covariance as known.

mod findings;
mod first_stage;
mod heights;
mod linkage;
mod register;
#[cfg(test)]
mod tests;

pub use findings::{Findings, is_significant};
pub use first_stage::Smoothing;
pub use heights::{FusedHeights, HeightOptions};
pub use linkage::{Linkage, Pair, Site};
pub use register::{Gap, Registered, register};
use serde::{Deserialize, Serialize};

use crate::geometry::statistics::rounded;
use crate::gp::Singular;

/// Of distinct places. Fewer cannot fix a trend, a covariance and a pose; the cost grows with the cube of more.
pub const PROBES: std::ops::RangeInclusive<usize> = 12..=2000;
/// Of readings, replicates included.
pub const MOST_READINGS: usize = 20_000;
/// Replicates give a sensor's noise once they have this many degrees of freedom.
const LEAST_FREEDOM: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum NoiseSource {
    Given,
    Replicates,
    Fit,
}

/// A sensor's random error in one reading (section 5).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Noise {
    pub sd: f64,
    pub source: NoiseSource,
}

impl Noise {
    /// What is given, or else what groups of replicates show, if they are enough.
    fn known(given: Option<f64>, groups: impl Iterator<Item = Vec<f64>>) -> Option<Self> {
        let of_replicates = || {
            let (squares, freedom) = groups.fold((0.0, 0), |(squares, freedom), group| {
                let mean = group.iter().sum::<f64>() / group.len() as f64;
                let own: f64 = group.iter().map(|value| (value - mean).powi(2)).sum();
                // Readings that agree to the last digit are copies, and say nothing of the noise.
                let are_copies = group.iter().all(|value| *value == group[0]);
                if are_copies { (squares, freedom) } else { (squares + own, freedom + group.len() - 1) }
            });
            let sd = (squares / freedom as f64).sqrt();
            (freedom >= LEAST_FREEDOM).then_some(Self { sd, source: NoiseSource::Replicates })
        };
        given.map(|sd| Self { sd, source: NoiseSource::Given }).or_else(of_replicates)
    }
}

const SAME_FRAME: &str =
    "check that they are of this piece, in the right frame and unit, with the tip's radius taken off";

#[derive(Debug, thiserror::Error)]
pub enum FusionError {
    #[error("{0} distinct probe points lie on the scan, and fusion needs at least {least}; probe more places", least = PROBES.start())]
    TooFew(usize),
    #[error("there are {0} probe points, and the limit is {most} places and {MOST_READINGS} readings; thin them out, and check that the scan was not given in their place", most = PROBES.end())]
    TooMany(usize),
    #[error("the probe points span {} but the scanned surface {}; {remedy}", rounded(*.probes, 3), rounded(*.scan, 3))]
    Size { probes: f64, scan: f64, remedy: String },
    #[error("{off} of the {all} probe points are not over the scanned surface; {SAME_FRAME}")]
    OffTheScan { off: usize, all: usize },
    #[error("the probe points typically lie {} from the scan, too far for a scanner's bias; {SAME_FRAME}", rounded(*.0, 2))]
    Apart(f64),
    #[error("the probe points fit the scan only when moved by {}, too far for ICP to be trusted; {SAME_FRAME}", rounded(*.0, 2))]
    Moved(f64),
    #[error("the scan is not a height field over x and y, as it is too sparse, upright or in layers; give a nominal")]
    NotHeights,
    #[error("no covariance could be fitted to the points; state each sensor's noise")]
    Singular(#[from] Singular),
}
