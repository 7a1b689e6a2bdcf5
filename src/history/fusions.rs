//! Fused results, beside their scans' own verdicts.

use anyhow::Result;
use serde::Serialize;

use super::output::{Cell, Dot, Line, Plot, Report, Stroke, Table, word};
use crate::store::{Db, Filter, FusedResult, Paging};

const MOST_UNPAIRED: usize = 100;

#[derive(Serialize, schemars::JsonSchema)]
pub struct Fusions {
    /// In the order of their scans.
    pub fusions: Vec<FusedResult>,
    /// The latest probe points that wait for a scan or could not be read; on the page with the newest scans.
    pub unpaired: Vec<FusedResult>,
    /// Pass it as `after` for the next page.
    pub next: Option<String>,
}

impl Fusions {
    /// The filter and the paging are of scans.
    pub fn new(db: &Db, filter: &Filter, paging: Paging) -> Result<Self> {
        let (scans, next) = db.page(&Filter { probed: true, ..filter.clone() }, paging)?;
        let fusions: Vec<_> = scans.iter().map(|scan| db.fusions_of(scan.scan_id)).collect::<Result<_>>()?;
        let has_newest = if paging.newest_first { paging.after.is_none() } else { next.is_none() };
        let unpaired = if has_newest { db.unpaired_probes(filter, MOST_UNPAIRED)? } else { Vec::new() };
        Ok(Self { fusions: fusions.concat(), unpaired, next: next.map(|cursor| cursor.to_string()) })
    }
}

impl Report for Fusions {
    fn next(&self) -> Option<String> {
        self.next.clone()
    }

    /// The drift chart.
    fn plot(&self) -> Result<Option<Plot>> {
        let mut checks =
            Vec::from_iter(self.fusions.iter().filter_map(|fusion| Some((fusion, fusion.drift.as_ref()?))));
        checks.sort_by_key(|(fusion, _)| (fusion.received_at, fusion.id));
        let mut plot = Plot {
            title: "The scanner's drift from its correction, as a share of the limit".to_owned(),
            lines: vec![Line { value: 1.0, label: "limit", stroke: Stroke::Limit }],
            extent: vec![-0.5, checks.len().max(2) as f64 - 0.5],
            ..Plot::default()
        };
        for (index, (fusion, drift)) in checks.iter().enumerate() {
            let (x, share) = (index as f64, drift.value / drift.limit);
            let (label, signals) = (format!("{}: {share:.2}", fusion.serial), share > 1.0);
            plot.dots.push(Dot { signals, scan_id: fusion.scan_id, label, ..Dot::new(x, fusion.received_at, share) });
            if index == 0 || checks[index - 1].0.correction != fusion.correction {
                plot.marks.push((x - 0.5, format!("correction {}", fusion.correction.unwrap_or(0))));
            }
        }
        Ok(Some(plot))
    }

    fn table(&self) -> Result<Table> {
        let row = |fusion: &FusedResult| -> Vec<Cell> {
            let deviation = fusion.summary.as_ref().map(|summary| summary.verdict.deviation_mm);
            vec![
                (fusion.id.0 as f64).into(),
                fusion.scan_id.map(|id| id.0 as f64).into(),
                fusion.received_at.into(),
                fusion.part.clone().into(),
                fusion.station.clone().into(),
                fusion.serial.clone().into(),
                word(&fusion.status).into(),
                fusion.scan_conformance.map(|verdict| word(&verdict)).into(),
                fusion.conformance().map(|verdict| word(&verdict)).into(),
                deviation.map(|found| found.min).into(),
                deviation.map(|found| found.max).into(),
                fusion.correction.map(f64::from).into(),
                fusion.drift.as_ref().map(|point| point.value / point.limit).into(),
                fusion.remark().to_owned().into(),
            ]
        };
        let columns = "fusion_id scan_id received_at part station serial status scan_conformance conformance \
                       min_mm max_mm correction drift remark";
        Ok(Table::new(columns.split(' '), self.fusions.iter().chain(&self.unpaired).map(row)))
    }
}
