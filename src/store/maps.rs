//! Deviation maps in whole numbers. Charts see a map only after this rounding, so a baseline built later from stored
//! maps is the one that would have been built at the time.

use anyhow::{Context, Result};
use rusqlite::params;
use serde::{Deserialize, Serialize};

use super::blobs::{self, Blob};
use super::{Db, Refusal, ScanId};
use crate::geometry::statistics::median;
use crate::inspect::Measurement;
use crate::surface::{DeviationMap, NodeValue};

/// Deviations and residuals are kept to this share of their own standard deviation.
const STEP: f64 = 1.0 / 8.0;
/// Standard deviations are kept to this many steps for each doubling.
const STEPS_PER_DOUBLING: f64 = 16.0;
/// Floors for a scan without noise, so that nothing is divided by zero.
const LEAST_STEP_MM: f64 = 1e-9;
const LEAST_SD_MM: f64 = 1e-12;
/// Deviations are packed in runs of this many nodes, so that one place is read without the rest.
const RUN: usize = 1024;

pub struct StoredMap {
    deviation_step: f64,
    deviations: Vec<Option<i64>>,
    detail: Detail,
}

/// A map as its two columns hold it, in about two bytes a node.
#[derive(PartialEq)]
pub struct PackedMap {
    deviations: Vec<u8>,
    detail: Vec<u8>,
}

/// The column `deviations`. Each run is a blob of its own, of each shown node's difference from the one before.
#[derive(Serialize, Deserialize)]
struct Runs<'a> {
    step: f64,
    #[serde(borrow)]
    runs: Vec<&'a [u8]>,
}

/// The column `detail`, for each shown node.
#[derive(Serialize, Deserialize)]
struct Detail {
    /// For a node with one point.
    residual_step: f64,
    points: Vec<u32>,
    /// Each less the one before.
    log_sds: Vec<i64>,
    residuals: Vec<i64>,
}

/// One run's differences.
#[derive(Serialize, Deserialize)]
struct Run(Vec<i64>);

impl Blob for Run {
    const KIND: &str = "map";
    const VERSION: u8 = 1;
}

impl Blob for Detail {
    const KIND: &str = "map's detail";
    const VERSION: u8 = 1;
}

fn differences(values: impl Iterator<Item = Option<i64>>) -> impl Iterator<Item = Option<i64>> {
    values.scan(0, |before, value| Some(value.map(|value| value.wrapping_sub(std::mem::replace(before, value)))))
}

fn running_sums(differences: impl Iterator<Item = Option<i64>>) -> impl Iterator<Item = Option<i64>> {
    differences.scan(0i64, |sum, difference| {
        *sum = sum.wrapping_add(difference.unwrap_or(0));
        Some(difference.and(Some(*sum)))
    })
}

/// Stands for a node that is not shown; differences of zero and above are stored one higher.
const UNSHOWN: i64 = 0;

fn pack_run(run: &[Option<i64>]) -> Result<Vec<u8>> {
    let codes =
        differences(run.iter().copied()).map(|difference| difference.map_or(UNSHOWN, |by| by + i64::from(by >= 0)));
    blobs::pack(&Run(codes.collect()))
}

fn unpack_run(bytes: &[u8]) -> Result<impl Iterator<Item = Option<i64>> + use<>> {
    let Run(codes) = blobs::unpack(bytes)?;
    Ok(running_sums(codes.into_iter().map(|code| (code != UNSHOWN).then(|| code - i64::from(code > 0)))))
}

impl StoredMap {
    pub fn new(map: &DeviationMap, noise: f64) -> Self {
        let shown = || map.iter().flatten();
        let deviation_step = (STEP * median(&mut shown().map(|value| value.sd).collect::<Vec<_>>())).max(LEAST_STEP_MM);
        let log_sds = shown().map(|value| Some((STEPS_PER_DOUBLING * value.sd.max(LEAST_SD_MM).log2()).round() as i64));
        let detail = Detail {
            residual_step: STEP * noise,
            points: shown().map(|value| value.points).collect(),
            log_sds: differences(log_sds).flatten().collect(),
            residuals: shown()
                .map(|value| (value.residual * f64::from(value.points).sqrt() / (STEP * noise)).round() as i64)
                .collect(),
        };
        let deviations =
            map.iter().map(|value| value.map(|value| (value.deviation / deviation_step).round() as i64)).collect();
        Self { deviation_step, deviations, detail }
    }

    pub fn to_map(&self) -> DeviationMap {
        let Detail { residual_step, points, log_sds, residuals } = &self.detail;
        let mut details = points.iter().zip(running_sums(log_sds.iter().copied().map(Some)).flatten()).zip(residuals);
        let value = |deviation: &Option<i64>| {
            let deviation = (*deviation)?;
            let ((&points, log_sd), &residual) = details.next()?;
            Some(NodeValue {
                deviation: deviation as f64 * self.deviation_step,
                sd: (log_sd as f64 / STEPS_PER_DOUBLING).exp2(),
                points,
                residual: residual as f64 * residual_step / f64::from(points.max(1)).sqrt(),
            })
        };
        self.deviations.iter().map(value).collect()
    }

    pub fn pack(&self) -> Result<PackedMap> {
        let runs: Vec<Vec<u8>> = self.deviations.chunks(RUN).map(pack_run).collect::<Result<_>>()?;
        let runs = Runs { step: self.deviation_step, runs: runs.iter().map(Vec::as_slice).collect() };
        Ok(PackedMap { deviations: postcard::to_stdvec(&runs)?, detail: blobs::pack(&self.detail)? })
    }
}

impl PackedMap {
    pub fn unpack(&self) -> Result<DeviationMap> {
        let runs = Runs::read(&self.deviations)?;
        let detail = blobs::unpack(&self.detail)?;
        Ok(StoredMap { deviation_step: runs.step, deviations: runs.steps()?, detail }.to_map())
    }
}

impl<'a> Runs<'a> {
    fn read(bytes: &'a [u8]) -> Result<Self> {
        postcard::from_bytes(bytes).map_err(blobs::damaged::<Run>)
    }

    fn steps(&self) -> Result<Vec<Option<i64>>> {
        let mut steps = Vec::with_capacity(RUN * self.runs.len());
        self.runs.iter().try_for_each(|run| unpack_run(run).map(|run| steps.extend(run)))?;
        Ok(steps)
    }

    fn at(&self, node: usize) -> Result<Option<f64>> {
        let run = self.runs.get(node / RUN).context("a stored map is too short")?;
        Ok(unpack_run(run)?.nth(node % RUN).flatten().map(|steps| steps as f64 * self.step))
    }
}

impl Db<'_> {
    pub fn put_map(&self, scan_id: ScanId, map: &PackedMap) -> Result<()> {
        self.run("INSERT OR REPLACE INTO maps VALUES (?, ?, ?)", params![scan_id, map.deviations, map.detail]).map(drop)
    }

    /// The shifts of its fusions lie on the same nodes, so they go with it. Returns 1 if it had a map.
    pub fn remove_map(&self, scan_id: ScanId) -> Result<usize> {
        self.run("UPDATE fusions SET shifts = NULL WHERE scan_id = ?", [scan_id])?;
        self.run("DELETE FROM maps WHERE scan_id = ?", [scan_id])
    }

    pub fn packed_map(&self, scan_id: ScanId) -> Result<PackedMap> {
        let stored = self.first("SELECT deviations, detail FROM maps WHERE scan_id = ?", [scan_id], |row| {
            Ok(PackedMap { deviations: row.get(0)?, detail: row.get(1)? })
        })?;
        let gone = || Refusal::NotFound(format!("the map of scan {scan_id} was removed under the retention settings"));
        Ok(stored.ok_or_else(gone)?)
    }

    pub fn measurement(&self, scan_id: ScanId) -> Result<Measurement> {
        let rejected = || Refusal::NotFound(format!("scan {scan_id} was rejected, so it has no map"));
        let summary = self.result(scan_id)?.summary.ok_or_else(rejected)?;
        Ok(Measurement { summary, map: self.packed_map(scan_id)?.unpack()? })
    }

    pub fn has_map(&self, scan_id: ScanId) -> Result<bool> {
        Ok(self.count("SELECT count(*) FROM maps WHERE scan_id = ?", [scan_id])? > 0)
    }

    fn with_runs<T>(&self, scan_id: ScanId, read: impl Fn(Runs) -> Result<T>) -> Result<Option<T>> {
        self.first("SELECT deviations FROM maps WHERE scan_id = ?", [scan_id], |row| {
            read(Runs::read(row.get_ref(0)?.as_blob()?)?)
        })
    }

    /// None if the scan does not show that node.
    pub fn deviation_at(&self, scan_id: ScanId, node: usize) -> Result<Option<f64>> {
        Ok(self.with_runs(scan_id, |runs| runs.at(node))?.flatten())
    }

    /// None if the scan has no map.
    pub fn deviations(&self, scan_id: ScanId) -> Result<Option<Vec<Option<f64>>>> {
        self.with_runs(scan_id, |runs| {
            Ok(runs.steps()?.into_iter().map(|steps| Some(steps? as f64 * runs.step)).collect())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::{normal, seeded};

    #[test]
    fn a_map_is_rounded_by_far_less_than_its_own_error_and_one_node_reads_alone() {
        let mut rng = seeded(1);
        let mut value = |node: u32| NodeValue {
            deviation: 0.002 * normal(&mut rng),
            sd: 0.002 + 1e-6 * f64::from(node),
            points: node % 4,
            residual: 0.01 * normal(&mut rng),
        };
        let map: Vec<_> = (0..2500).map(|node| (node % 7 != 0).then(|| value(node))).collect();
        let packed = StoredMap::new(&map, 0.02).pack().unwrap();
        let read = packed.unpack().unwrap();
        let runs = Runs::read(&packed.deviations).unwrap();
        assert_eq!(read.len(), map.len());
        for (node, (before, after)) in map.iter().zip(read).enumerate() {
            assert_eq!(before.map(|value| value.points), after.map(|value| value.points));
            assert_eq!(runs.at(node).unwrap(), after.map(|value| value.deviation));
            let Some((before, after)) = before.zip(after) else { continue };
            assert!(
                (before.deviation - after.deviation).abs() < 0.11 * before.sd
                    && (after.sd / before.sd - 1.0).abs() < 0.025
            );
            assert!((before.residual - after.residual).abs() * f64::from(before.points).sqrt() <= 0.02 / 16.0);
        }
    }
}
