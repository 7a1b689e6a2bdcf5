//! Stored numbers, scan by scan.

use std::collections::BTreeMap;

use anyhow::Result;
use serde::Serialize;

use super::output::{Cell, Characteristics, Plot, Report, Table};
use super::{invalid, stations_with};
use crate::store::{Db, Entry, Filter, Paging, ScanResult, Status};

#[derive(Serialize, schemars::JsonSchema)]
struct NumberRow {
    #[serde(flatten)]
    scan: Entry,
    /// Null where the scan has no such number.
    values: BTreeMap<String, Option<f64>>,
}

#[derive(Serialize, schemars::JsonSchema)]
pub struct Numbers<'a> {
    names: Vec<String>,
    rows: Vec<NumberRow>,
    /// Pass it as `after` for the next page.
    pub next: Option<String>,
    #[serde(skip)]
    db: &'a Db<'a>,
}

impl<'a> Numbers<'a> {
    pub fn new(db: &'a Db, names: &[String], filter: &Filter, paging: Paging) -> Result<Self> {
        names.iter().try_for_each(|name| stations_with(db, name, filter).map(drop))?;
        let (entries, next) =
            db.page(&Filter { status: filter.status.or(Some(Status::Measured)), ..filter.clone() }, paging)?;
        let row = |scan: Entry| {
            let values = names.iter().map(|name| Ok((name.clone(), db.number(&scan, name)?))).collect::<Result<_>>()?;
            Ok(NumberRow { scan, values })
        };
        let rows = entries.into_iter().map(row).collect::<Result<_>>()?;
        Ok(Self { names: names.to_vec(), rows, next: next.map(|cursor| cursor.to_string()), db })
    }

    pub fn plot_of(&self, name: &str) -> Plot {
        Plot::of_scans(name, self.rows.iter().map(|row| (&row.scan, row.values.get(name).copied().flatten())))
    }
}

impl Report for Numbers<'_> {
    fn next(&self) -> Option<String> {
        self.next.clone()
    }

    fn table(&self) -> Result<Table> {
        let values = |row: &NumberRow| self.names.iter().map(|name| Cell::from(row.values[name])).collect();
        Ok(Table::of_scans(&self.names, self.rows.iter().map(|row| (&row.scan, values(row)))))
    }

    fn plot(&self) -> Result<Option<Plot>> {
        let [name] = &self.names[..] else {
            return Err(invalid("name: a chart shows one number, so give one".to_owned()));
        };
        Ok(Some(self.plot_of(name)))
    }

    fn characteristics(&self) -> Result<Option<Characteristics>> {
        let results: Vec<ScanResult> =
            self.rows.iter().map(|row| self.db.result_or_stand_in(row.scan.scan_id)).collect::<Result<_>>()?;
        Characteristics::of(&self.names, results).map(Some)
    }
}
