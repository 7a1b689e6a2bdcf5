//! How maps, layouts and baselines become bytes: a version byte, then zstd around postcard.
//!
//! These bytes outlive the release that wrote them. A change to a stored type needs a new version, and the old
//! type kept beside it for reading.

use anyhow::{Context, Result, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::geometry::statistics::median;
use crate::surface::{DeviationMap, NodeValue};

const VERSION: u8 = 1;
/// Deviations and residuals are kept to this share of their own standard deviation.
const STEP: f64 = 1.0 / 8.0;
/// Standard deviations are kept to this many steps for each doubling.
const STEPS_PER_DOUBLING: f64 = 16.0;

pub fn pack(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut bytes = vec![VERSION];
    bytes.extend(zstd::bulk::compress(&postcard::to_stdvec(value)?, 1)?);
    Ok(bytes)
}

pub fn unpack<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let [VERSION, body @ ..] = bytes else {
        bail!("stored data are in a format that this formwatch does not know; upgrade formwatch")
    };
    let unpacked = || -> Result<T> { Ok(postcard::from_bytes(&zstd::decode_all(body)?)?) };
    unpacked().context("stored data are damaged; restore the database from a backup")
}

/// A map in whole numbers. Charts see a map only after this rounding, so a baseline built later from stored maps
/// is the one that would have been built at the time.
#[derive(Debug, Serialize, Deserialize)]
pub struct StoredMap {
    deviation_step: f64,
    /// For a node with one point.
    residual_step: f64,
    /// For each node, zero if it is not shown and else one more than its points.
    points: Vec<u32>,
    /// For each shown node. These two are differences from the node before.
    deviations: Vec<i64>,
    log_sds: Vec<i64>,
    residuals: Vec<i64>,
}

fn differences(values: impl Iterator<Item = f64>) -> Vec<i64> {
    values
        .map(|value| value.round() as i64)
        .scan(0, |before, value| Some(value.wrapping_sub(std::mem::replace(before, value))))
        .collect()
}

impl StoredMap {
    pub fn new(map: &DeviationMap, noise: f64) -> Self {
        let shown = || map.iter().flatten();
        let deviation_step = (STEP * median(&mut shown().map(|value| value.sd).collect::<Vec<_>>())).max(1e-9);
        let residual_step = STEP * noise;
        Self {
            deviation_step,
            residual_step,
            points: map.iter().map(|value| value.map_or(0, |value| value.points + 1)).collect(),
            deviations: differences(shown().map(|value| value.deviation / deviation_step)),
            log_sds: differences(shown().map(|value| STEPS_PER_DOUBLING * value.sd.max(1e-12).log2())),
            residuals: shown()
                .map(|value| (value.residual * f64::from(value.points).sqrt() / residual_step).round() as i64)
                .collect(),
        }
    }

    pub fn to_map(&self) -> DeviationMap {
        let (mut steps, mut deviation, mut log_sd) =
            (self.deviations.iter().zip(&self.log_sds).zip(&self.residuals), 0i64, 0i64);
        let value = |points: &u32| {
            let (points, ((by_deviation, by_sd), residual)) = (points.checked_sub(1)?, steps.next()?);
            (deviation, log_sd) = (deviation.wrapping_add(*by_deviation), log_sd.wrapping_add(*by_sd));
            Some(NodeValue {
                deviation: deviation as f64 * self.deviation_step,
                sd: (log_sd as f64 / STEPS_PER_DOUBLING).exp2(),
                points,
                residual: *residual as f64 * self.residual_step / f64::from(points.max(1)).sqrt(),
            })
        };
        self.points.iter().map(value).collect()
    }
}
