//! Each scan's numbers by name, kept in time order so that a series reads quickly.

use anyhow::Result;
use rusqlite::{params, params_from_iter};

use super::{Db, Filter, Refusal, ScanResult, Time};

#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct Sample {
    pub scan_id: i64,
    pub scanned_at: Time,
    pub value: f64,
}

impl Db<'_> {
    fn series_id(&self, station_id: i64, name: &str) -> Result<Option<i64>> {
        self.value("SELECT id FROM series WHERE station_id = ? AND name = ?", params![station_id, name])
    }

    pub(super) fn add_numbers(&self, station_id: i64, result: &ScanResult) -> Result<()> {
        for (name, value) in result.numbers() {
            let add = || self.insert("INSERT INTO series (station_id, name) VALUES (?, ?)", params![station_id, name]);
            let series_id = self.series_id(station_id, &name)?.map_or_else(add, Ok)?;
            self.run(
                "INSERT INTO numbers VALUES (?, ?, ?, ?)",
                params![series_id, result.scanned_at, result.id, value],
            )?;
        }
        Ok(())
    }

    pub fn number_names(&self, station_id: i64) -> Result<Vec<String>> {
        self.all("SELECT name FROM series WHERE station_id = ? ORDER BY name", [station_id], |row| Ok(row.get(0)?))
    }

    /// One number of a station's scans, oldest first.
    pub fn samples(&self, station_id: i64, name: &str, filter: &Filter) -> Result<Vec<Sample>> {
        let Some(series_id) = self.series_id(station_id, name)? else {
            let known = self.number_names(station_id)?.join(", ");
            return Err(Refusal::Invalid(format!("this station has no number {name:?}; choose from: {known}")).into());
        };
        let (condition, mut values) = filter.condition();
        values.extend(
            [series_id, filter.from.map_or(i64::MIN, |time| time.0), filter.to.map_or(i64::MAX, |time| time.0)]
                .map(Into::into),
        );
        let sql = format!(
            "SELECT scan_id, numbers.scanned_at, value FROM numbers CROSS JOIN scans ON scans.id = scan_id
             WHERE {condition} AND series_id = ? AND numbers.scanned_at BETWEEN ? AND ? ORDER BY numbers.scanned_at, scan_id"
        );
        self.all(&sql, params_from_iter(values), |row| {
            Ok(Sample { scan_id: row.get(0)?, scanned_at: row.get(1)?, value: row.get(2)? })
        })
    }
}
