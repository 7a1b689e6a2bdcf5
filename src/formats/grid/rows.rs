//! The rows of a grid in text. An empty cell is a blank, and so is a whole row of them.

use super::{Axes, Heights};
use crate::formats::table::dialect::{Separator, value};
use crate::formats::text::quoted;
use crate::formats::{ReadError, limits};

/// A line with its number from 1.
pub type Line<'a> = (usize, &'a str);

/// Reads rows that all have the same number of cells.
pub struct Rows {
    format: &'static str,
    separator: Separator,
    width: usize,
    pub values: Vec<f64>,
}

impl Rows {
    pub fn new(format: &'static str, separator: Separator, width: usize) -> Self {
        Self { format, separator, width, values: Vec::new() }
    }

    pub fn count(&self) -> usize {
        self.values.len() / self.width.max(1)
    }

    /// `is_cut` says that the file ends within this line.
    pub fn push(&mut self, (number, line): Line, is_cut: bool) -> Result<(), ReadError> {
        limits::check_points((self.values.len() + self.width) as u64)?;
        let cells = self.separator.cells(line);
        if cells.len() < self.width && is_cut {
            return Err(ReadError::cut_short(self.format, format!("it ends within line {number}")));
        }
        if cells.len() < self.width || cells[self.width..].iter().any(|cell| !cell.is_empty()) {
            let detail = format!("line {number} has {} cells, and its grid has {} to a row", cells.len(), self.width);
            return Err(ReadError::malformed(self.format, detail));
        }
        for cell in &cells[..self.width] {
            let fault =
                || ReadError::malformed(self.format, format!("in line {number}, {} is no number", quoted(cell)));
            self.values.push(if cell.is_empty() { f64::NAN } else { value(cell).ok_or_else(fault)? });
        }
        Ok(())
    }

    pub fn check_count(&self, declared: usize) -> Result<(), ReadError> {
        let detail = || format!("it declares {declared} rows and holds {}", self.count());
        match self.count().cmp(&declared) {
            std::cmp::Ordering::Less => Err(ReadError::cut_short(self.format, detail())),
            std::cmp::Ordering::Equal => Ok(()),
            std::cmp::Ordering::Greater => Err(ReadError::malformed(self.format, detail())),
        }
    }

    pub fn into_heights(self) -> Heights {
        Heights { format: self.format, columns: self.width, values: self.values }
    }

    /// Takes out the first cell of each row.
    pub fn split_off_first_column(&mut self) -> Vec<f64> {
        let first = self.values.iter().step_by(self.width).copied().collect();
        let mut columns = (0..self.width).cycle();
        self.values.retain(|_| columns.next() != Some(0));
        self.width -= 1;
        first
    }

    /// For rows that begin with their y, under a heading of `xs`.
    pub fn with_axes(mut self, xs: Vec<f64>) -> Result<(Heights, Axes), ReadError> {
        let ys = self.split_off_first_column();
        if !is_monotonic(&xs) || !is_monotonic(&ys) {
            return Err(ReadError::malformed(self.format, "the values along an axis do not only rise or only fall"));
        }
        Ok((self.into_heights(), Axes { xs, ys, unit: None }))
    }
}

pub fn is_monotonic(values: &[f64]) -> bool {
    let steps = || values.windows(2).map(|pair| pair[1] - pair[0]);
    values.iter().all(|value| value.is_finite()) && (steps().all(|step| step > 0.0) || steps().all(|step| step < 0.0))
}

/// The cells as numbers, without any empty ones at the end. None if one is no number.
pub fn numbers(cells: &[&str]) -> Option<Vec<f64>> {
    let filled = cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
    cells[..filled].iter().map(|cell| value(cell)).collect()
}

/// A line that holds one word, without the quotes and the empty cells that a spreadsheet adds.
pub fn sole_word(line: &str) -> &str {
    line.trim_matches(['"', ',', ';', '\t', ' '])
}

/// The separator that follows the first cell, where that is known to be a word.
pub fn separator_after_word(line: &str) -> Separator {
    Separator::Mark(line.chars().find(|c| matches!(c, ',' | ';' | '\t')).unwrap_or(','))
}
