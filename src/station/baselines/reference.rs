//! Scans as a baseline learns from them: without any correction, and packed, so that the largest one fits in memory.

use std::borrow::Cow;

use anyhow::{Context, Result};

use crate::inspect::setup::Setup;
use crate::inspect::{Measurement, PointSample, Summary};
use crate::spc::ReferenceScans;
use crate::station::{Part, StreamContext, past};
use crate::store::{Db, PackedMap, ScanId, StoredMap, StoredScan};
use crate::surface::DeviationMap;

pub(super) struct ReferenceScan {
    pub summary: Summary,
    pub map: PackedMap,
    /// What it was measured with.
    pub setup: Setup,
    /// What is wrong with its stored result or map, if that is why its file was measured.
    pub damage: Option<String>,
}

pub(super) struct Reference<'a> {
    pub scans: Vec<(ScanId, &'a ReferenceScan)>,
    pub context: StreamContext<'a>,
}

fn packed(measurement: &Measurement) -> Result<PackedMap> {
    StoredMap::new(&measurement.map, measurement.summary.noise_sd_mm).pack()
}

impl ReferenceScan {
    /// It is judged by today's drawing, so that a baseline can chart regions that are newer than its scans.
    fn new(part: &Part, summary: &Summary, map: PackedMap, setup: Setup) -> Result<Self> {
        Ok(Self { summary: part.inspector.judge_again(summary, &map.unpack()?), map, setup, damage: None })
    }

    pub fn of_stored(context: StreamContext, scan: &StoredScan) -> Result<Self> {
        let (summary, setup) = scan.result.summary.as_ref().zip(scan.setup.clone()).context("it was rejected")?;
        let is_corrected = scan.result.correction.is_some();
        let read = |db: &Db| if is_corrected { packed(&db.uncorrected(scan.id)?) } else { db.packed_map(scan.id) };
        Self::new(context.part, summary, context.store.read(read)?, setup)
    }

    pub fn of_measured(part: &Part, measurement: &Measurement) -> Result<Self> {
        Self::new(part, &measurement.summary, packed(measurement)?, part.setup.clone())
    }
}

impl ReferenceScans for Reference<'_> {
    fn count(&self) -> usize {
        self.scans.len()
    }

    fn summary(&self, index: usize) -> &Summary {
        &self.scans[index].1.summary
    }

    fn map(&self, index: usize) -> Cow<'_, DeviationMap> {
        self.show_life();
        Cow::Owned(self.scans[index].1.map.unpack().expect("it was unpacked once when it was taken"))
    }

    fn points(&self, index: usize) -> Option<PointSample> {
        self.show_life();
        let StreamContext { store, part, .. } = self.context;
        let (id, scan) = self.scans[index];
        past::ScanFiles::of(part, &store.read(|db| db.result(id)).ok()?, &store.files)?.sample(part, &scan.summary)
    }

    /// Learning can take longer than a watchdog waits.
    fn show_life(&self) {
        self.context.progress.advance(0);
    }
}
