//! The Q-DAS ASCII transfer format: one `Knnnn/index value` to a line.

use anyhow::Result;

use super::one_line;
use crate::config::Calendar;
use crate::history::specification::{of_other_areas, setup_in_force};
use crate::history::{Setups, invalid};
use crate::inspect::numbers::{MILLIMETRES, Number};
use crate::inspect::setup::{Characteristic, Setup, SpecificationLimits};
use crate::store::{Db, ScanResult};

/// Limits are written to eight decimals, as values are, since a zone's width may not be exact in binary.
const LIMIT_SCALE: f64 = 1e8;

/// Some numbers of one part's pieces.
pub struct Characteristics {
    columns: Vec<Column>,
    /// Oldest first, each with a value or none for each column.
    pieces: Vec<(ScanResult, Vec<Option<f64>>)>,
}

struct Column {
    name: String,
    unit: Option<&'static str>,
    limits: SpecificationLimits,
    /// Zero but for a feature's size, distance or angle.
    nominal: f64,
}

fn characteristic_of<'a>(setup: &'a Setup, column: &'a Column) -> Option<Characteristic<'a>> {
    Some(setup.characteristic(Number::named(&column.name).ok()?))
}

fn newest_nominal(name: &str, results: &[ScanResult]) -> Option<f64> {
    let (feature, measure) = Number::named(name).ok()?.of_feature()?;
    let dated = |result: &ScanResult| {
        let value = result.summary.as_ref()?.verdict.features.get(feature)?.values.get(measure.name())?;
        Some((result.scanned_at, value.nominal))
    };
    results.iter().filter_map(dated).max_by_key(|(time, _)| *time).map(|(_, nominal)| nominal)
}

impl Characteristics {
    fn new(columns: Vec<Column>, mut pieces: Vec<(ScanResult, Vec<Option<f64>>)>) -> Result<Self> {
        pieces.retain(|(result, _)| result.summary.is_some());
        pieces.sort_by_key(|(result, _)| (result.scanned_at, result.id));
        match pieces.first() {
            None => Err(invalid("format: a dfq file needs a measured scan, and none matches".to_owned())),
            Some((first, _)) if pieces.iter().any(|(result, _)| result.part != first.part) => {
                Err(invalid("part: a dfq file holds one part, so choose one".to_owned()))
            }
            Some(_) => Ok(Self { columns, pieces }),
        }
    }

    /// Of one length that is no stored number.
    pub fn of_length(name: String, pieces: Vec<(ScanResult, Vec<Option<f64>>)>) -> Result<Self> {
        Self::new(
            vec![Column { name, unit: Some(MILLIMETRES), limits: SpecificationLimits::default(), nominal: 0.0 }],
            pieces,
        )
    }

    /// Of stored numbers.
    pub fn of(names: &[String], results: Vec<ScanResult>) -> Result<Self> {
        let with_values = |result: ScanResult| {
            let numbers = result.numbers();
            (result, names.iter().map(|name| numbers.get(name).copied()).collect())
        };
        let column = |name: &String| {
            let unit = Number::named(name).ok().and_then(|number| number.description.unit);
            let nominal = newest_nominal(name, &results).unwrap_or(0.0);
            Column { name: name.clone(), unit, limits: SpecificationLimits::default(), nominal }
        };
        let columns = names.iter().map(column).collect();
        Self::new(columns, results.into_iter().map(with_values).collect())
    }

    fn newest(&self) -> &ScanResult {
        &self.pieces[self.pieces.len() - 1].0
    }

    /// Gives each number the drawing's limits. A number with limits keeps only the values that they may judge.
    pub fn under_drawing(mut self, db: &Db, setups: Setups) -> Result<Self> {
        let ScanResult { id: Some(newest), part: Some(part), .. } = self.newest() else { return Ok(self) };
        let setup = setup_in_force(db, setups, part, *newest)?;
        let characteristic = |column| characteristic_of(&setup, column);
        let limits = Vec::from_iter(
            self.columns.iter().map(|column| characteristic(column).map(|found| found.limits()).unwrap_or_default()),
        );
        let mut left_out = vec![0; limits.len()];
        for (result, values) in &mut self.pieces {
            let ScanResult { id: Some(id), summary: Some(summary), .. } = result else { continue };
            let then = db.setup_of(*id, summary)?;
            for (at, value) in values.iter_mut().enumerate() {
                if let Some(characteristic) = characteristic(&self.columns[at]).filter(|_| limits[at].any()) {
                    let stored = std::mem::replace(value, characteristic.value_in(summary, &then));
                    left_out[at] += usize::from(stored.is_some() && value.is_none());
                }
            }
        }
        for (column, left_out) in self.columns.iter().zip(left_out).filter(|(_, left_out)| *left_out > 0) {
            tracing::warn!("{}", of_other_areas(&column.name, left_out, self.pieces.len()));
        }
        self.columns.iter_mut().zip(limits).for_each(|(column, limits)| column.limits = limits);
        Ok(self)
    }

    /// Times are local, as the format has no zones.
    pub fn write(&self, calendar: &Calendar) -> String {
        let mut text = format!("K0100 {}\r\n", self.columns.len());
        let mut field = |key: &str, index: usize, value: Option<String>| {
            text.extend(
                value.filter(|value| !value.is_empty()).map(|value| format!("K{key}/{index} {}\r\n", one_line(&value))),
            );
        };
        let newest = self.newest();
        ["1001", "1002"].into_iter().for_each(|key| field(key, 1, newest.part.clone()));
        for (index, Column { name, unit, limits, nominal }) in (1..).zip(&self.columns) {
            let SpecificationLimits { lower, upper } = *limits;
            field("2001", index, Some(index.to_string()));
            field("2002", index, Some(name.clone()));
            let nominal = Some(*nominal).filter(|nominal| limits.any() || *nominal != 0.0);
            for (key, value) in [("2101", nominal), ("2110", lower), ("2111", upper)] {
                field(key, index, value.map(|value| ((value * LIMIT_SCALE).round() / LIMIT_SCALE).to_string()));
            }
            field("2142", index, unit.map(str::to_owned));
        }
        for (result, values) in &self.pieces {
            for (index, value) in (1..).zip(values).filter_map(|(index, value)| Some((index, (*value)?))) {
                field("0001", index, Some(format!("{value:.8}")));
                field("0004", index, Some(calendar.local(result.scanned_at.0).format("%d.%m.%Y/%H:%M:%S").to_string()));
                field("0006", index, result.tags.get("batch").cloned());
                field("0014", index, Some(result.serial.clone()));
            }
        }
        // Without a mark, readers take it for a legacy code page.
        if text.is_ascii() { text } else { format!("\u{feff}{text}") }
    }
}
