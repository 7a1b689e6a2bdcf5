//! Results that a replay has replaced, with who did it, when and why.

use anyhow::Result;
use serde::Serialize;

use super::output::{Cell, Report, Table, word};
use crate::store::{Db, Filter, Paging, ReplacedResult};

#[derive(Serialize, schemars::JsonSchema)]
pub struct Replaced {
    /// In the order of their scans, and for each scan the oldest first.
    replaced: Vec<ReplacedResult>,
    /// Pass it as `after` for the next page.
    pub next: Option<String>,
}

impl Replaced {
    /// The filter and the paging are of scans, by their newest results.
    pub fn new(db: &Db, filter: &Filter, paging: Paging) -> Result<Self> {
        let (scans, next) = db.page(&Filter { replayed: true, ..filter.clone() }, paging)?;
        let mut replaced = Vec::new();
        for scan in scans {
            replaced.extend(db.replaced_results(scan.scan_id)?);
        }
        Ok(Self { replaced, next: next.map(|cursor| cursor.to_string()) })
    }
}

impl Report for Replaced {
    fn next(&self) -> Option<String> {
        self.next.clone()
    }

    fn table(&self) -> Result<Table> {
        let row = |replaced: &ReplacedResult| -> Result<Vec<Cell>> {
            let old = replaced.parsed()?;
            let stamp = replaced.replaced_by.clone();
            Ok(vec![
                old.id.map(|id| id.0 as f64).into(),
                old.part.clone().into(),
                old.station.clone().into(),
                old.serial.clone().into(),
                word(&old.status).into(),
                old.control.map(|control| word(&control)).into(),
                old.conformance().map(|verdict| word(&verdict)).into(),
                (stamp.id.0 as f64).into(),
                stamp.at.into(),
                stamp.by.into(),
                stamp.reason.into(),
            ])
        };
        let columns = "scan_id part station serial status control conformance replay replaced_at replaced_by reason";
        let rows: Vec<_> = self.replaced.iter().map(row).collect::<Result<_>>()?;
        Ok(Table::new(columns.split(' '), rows.into_iter()))
    }
}
