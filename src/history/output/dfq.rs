//! The Q-DAS ASCII transfer format: one `Knnnn/index value` to a line.

use anyhow::Result;

use super::one_line;
use crate::config::Calendar;
use crate::history::invalid;
use crate::store::ScanResult;

/// Some numbers of one part's pieces.
pub struct Characteristics {
    names: Vec<String>,
    /// Oldest first.
    pieces: Vec<(ScanResult, Vec<Option<f64>>)>,
}

impl Characteristics {
    pub fn new(names: &[String], mut pieces: Vec<(ScanResult, Vec<Option<f64>>)>) -> Result<Self> {
        pieces.retain(|(result, _)| result.summary.is_some());
        pieces.sort_by_key(|(result, _)| (result.scanned_at, result.id));
        match pieces.first() {
            None => Err(invalid("format: a dfq file needs a measured scan, and none matches".to_owned())),
            Some((first, _)) if pieces.iter().any(|(result, _)| result.part != first.part) => {
                Err(invalid("part: a dfq file holds one part, so choose one".to_owned()))
            }
            Some(_) => Ok(Self { names: names.to_vec(), pieces }),
        }
    }

    /// Of stored numbers.
    pub fn of(names: &[String], results: Vec<ScanResult>) -> Result<Self> {
        let with_values = |result: ScanResult| {
            let numbers = result.numbers();
            (result, names.iter().map(|name| numbers.get(name).copied()).collect())
        };
        Self::new(names, results.into_iter().map(with_values).collect())
    }

    /// The limits are those of the newest piece's drawing. Times are local, as the format has no zones.
    pub fn write(&self, calendar: &Calendar) -> String {
        let mut text = format!("K0100 {}\r\n", self.names.len());
        let mut field = |key: &str, index: usize, value: Option<String>| {
            text.extend(
                value.filter(|value| !value.is_empty()).map(|value| format!("K{key}/{index} {}\r\n", one_line(&value))),
            );
        };
        let (newest, _) = &self.pieces[self.pieces.len() - 1];
        ["1001", "1002"].into_iter().for_each(|key| field(key, 1, newest.part.clone()));
        for (index, name) in (1..).zip(&self.names) {
            let (lower, upper) = newest.limits_of(name);
            field("2001", index, Some(index.to_string()));
            field("2002", index, Some(name.clone()));
            for (key, value) in [("2101", lower.or(upper).and(Some(0.0))), ("2110", lower), ("2111", upper)] {
                field(key, index, value.map(|value| value.to_string()));
            }
            field("2142", index, name.contains("_mm").then(|| "mm".to_owned()));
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
