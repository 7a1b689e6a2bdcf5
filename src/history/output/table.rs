//! Rows and columns, for a terminal or a spreadsheet.

use anyhow::Result;

use super::{one_line, word};
use crate::config::Calendar;
use crate::geometry::statistics::rounded;
use crate::store::{Entry, Time};

pub enum Cell {
    Text(String),
    Number(f64),
    Time(Time),
    Empty,
}

impl From<String> for Cell {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<f64> for Cell {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

impl From<Time> for Cell {
    fn from(time: Time) -> Self {
        Self::Time(time)
    }
}

impl<T: Into<Cell>> From<Option<T>> for Cell {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Empty, Into::into)
    }
}

/// Its first row names the columns.
pub struct Table(Vec<Vec<Cell>>);

/// Columns as wide as their contents.
pub fn aligned(rows: &[Vec<String>]) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(200);
    let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let line = |row: &Vec<String>| {
        Vec::from_iter(row.iter().zip(&widths).map(|(cell, width)| format!("{:width$}", one_line(cell)))).join("  ")
    };
    rows.iter().map(|row| line(row).trim_end().to_owned() + "\n").collect()
}

impl Table {
    pub fn new<'a>(columns: impl IntoIterator<Item = &'a str>, rows: impl Iterator<Item = Vec<Cell>>) -> Self {
        Self([columns.into_iter().map(|name| name.to_owned().into()).collect()].into_iter().chain(rows).collect())
    }

    pub fn of_scans<'a>(names: &[String], rows: impl Iterator<Item = (&'a Entry, Vec<Cell>)>) -> Self {
        let row = |(scan, values): (&Entry, Vec<Cell>)| {
            let names = [&scan.part, &scan.station, &scan.serial].map(|name| name.clone().into());
            let verdicts = [scan.control.map(|state| word(&state)), scan.conformance.map(|verdict| word(&verdict))]
                .map(Cell::from);
            [(scan.scan_id.0 as f64).into(), scan.scanned_at.into()]
                .into_iter()
                .chain(names)
                .chain(verdicts)
                .chain(values)
                .collect()
        };
        let columns = ["scan_id", "scanned_at", "part", "station", "serial", "control", "conformance"];
        Self::new(columns.into_iter().chain(names.iter().map(String::as_str)), rows.map(row))
    }

    pub fn text(&self, calendar: &Calendar) -> String {
        let shown = |cell: &Cell| match cell {
            Cell::Text(text) => text.clone(),
            Cell::Number(number) if number.to_string().len() <= 8 || number.fract() == 0.0 => number.to_string(),
            Cell::Number(number) => rounded(*number, 6),
            Cell::Time(time) => calendar.local(time.0).format("%Y-%m-%d %H:%M:%S %Z").to_string(),
            Cell::Empty => "-".to_owned(),
        };
        aligned(&Vec::from_iter(self.0.iter().map(|row| row.iter().map(shown).collect())))
    }

    pub fn csv(&self) -> Result<String> {
        let field = |cell: &Cell| match cell {
            Cell::Text(text) => inert(text),
            Cell::Number(number) => number.to_string(),
            Cell::Time(time) => time.to_string(),
            Cell::Empty => String::new(),
        };
        let mut writer = csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
        self.0.iter().try_for_each(|row| writer.write_record(row.iter().map(field)))?;
        Ok(String::from_utf8(writer.into_inner()?)?)
    }
}

/// An apostrophe stops a spreadsheet from taking text for a formula. Some split cells at semicolons too.
fn inert(text: &str) -> String {
    let guarded = |piece: &str| {
        let is_formula =
            piece.trim_start_matches(|c: char| c.is_whitespace() || c == '"').starts_with(['=', '+', '-', '@']);
        format!("{}{piece}", if is_formula { "'" } else { "" })
    };
    one_line(text).split_inclusive(';').map(guarded).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn csv_holds_no_formula_and_negative_numbers_stay_numbers() {
        let texts =
            ["=1+1", " @SUM(A1)", "a;-2+3", "\t+1", "say \"hi\",\nthen go"].map(|text| Cell::from(text.to_owned()));
        let table = Table::new(
            ["a", "b", "c", "d", "e", "f"],
            [texts.into_iter().chain([Cell::from(-0.5)]).collect()].into_iter(),
        );
        assert_eq!(
            table.csv().unwrap(),
            "a,b,c,d,e,f\r\n'=1+1,' @SUM(A1),a;'-2+3,' +1,\"say \"\"hi\"\", then go\",-0.5\r\n"
        );
    }
}
