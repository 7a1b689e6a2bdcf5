//! A grid in text with no maker's header: bare, as Keyence's profilers write it, or with its axes in the first row and
//! column.

use super::rows::{Line, Rows, is_monotonic, numbers, sole_word};
use super::{Axes, Heights, SET_STEP, Stated};
use crate::formats::table::dialect::{Separator, value};
use crate::formats::table::{Sample, is_comment, names_axes, normals};
use crate::formats::text::{lines, lines_with_cells};
use crate::formats::{Contents, ReadError, ReadOptions};
use crate::geometry::Unit;
use crate::geometry::statistics::{mean_and_sd, median};

const FORMAT: &str = "grid text";
/// A table of points has at most this many columns, unless its header or its normals show what it is.
const WIDEST_TABLE: usize = 16;
/// In a narrower grid, neighbouring columns differ by at most this share of the scatter within one.
const NEIGHBOURLY: f64 = 0.2;
/// An axis differs from the heights beside it by this many times as much as those differ from the next.
const APART: f64 = 10.0;
/// With fewer values, a line of heights could be monotonic by chance.
const LEAST_AXIS: usize = 6;
/// A grid begins within this many lines.
const MOST_TITLES: usize = 10_000;

/// What the corner of a grid with axes says.
#[derive(Clone, Copy, PartialEq)]
enum Corner {
    /// As in `Y\X`: rows run along y.
    YThenX,
    XThenY,
    Silent,
}

pub struct Layout {
    separator: Separator,
    width: usize,
    /// The number of the line that it begins in.
    first_line: usize,
    unit: Option<Unit>,
    /// Its titles or its corner name another unit too.
    has_other_unit: bool,
}

impl Corner {
    fn of(cell: &str) -> Self {
        let letters = cell.to_lowercase();
        let words = letters.split(|c: char| !c.is_alphanumeric());
        match words.filter(|word| !word.is_empty() && Unit::from_word(word).is_none()).collect::<Vec<_>>()[..] {
            ["y", "x"] => Self::YThenX,
            ["x", "y"] => Self::XThenY,
            _ => Self::Silent,
        }
    }
}

/// Whether it numbers the pixels, from 0 or from 1.
fn counts(values: &[f64]) -> bool {
    let is_step = |pair: &[f64]| pair[1] == pair[0] + 1.0;
    values.len() > 2 && [0.0, 1.0].contains(&values[0]) && values.windows(2).all(is_step)
}

fn typical_gap(first: &[f64], second: &[f64]) -> f64 {
    median(&mut Vec::from_iter(first.iter().zip(second).map(|(a, b)| (a - b).abs()).filter(|gap| gap.is_finite())))
}

/// Whether the `outer` row or column is an axis, and not heights like the two `inner` ones.
fn is_axis(outer: &[f64], inner: [&[f64]; 2]) -> bool {
    let is_blank = inner[0].iter().all(|value| !value.is_finite());
    let stands_apart = is_blank || typical_gap(outer, inner[0]) > APART * typical_gap(inner[0], inner[1]);
    outer.len() >= LEAST_AXIS && is_monotonic(outer) && stands_apart
}

/// Whether each of the columns follows the one before, as no x, y and z of a surface do.
fn has_neighbourly_columns(rows: &[Vec<&str>], width: usize) -> bool {
    let cell = |row: &Vec<&str>, at: usize| row.get(at).and_then(|cell| value(cell)).unwrap_or(f64::NAN);
    let columns = Vec::from_iter((0..width).map(|at| Vec::from_iter(rows.iter().map(|row| cell(row, at)))));
    let follows = |pair: &[Vec<f64>]| {
        let filled = Vec::from_iter(pair[1].iter().copied().filter(|value| value.is_finite()));
        filled.len() >= LEAST_AXIS && typical_gap(&pair[0], &pair[1]) < NEIGHBOURLY * mean_and_sd(&filled).1
    };
    width > 3 && columns.windows(2).all(follows)
}

impl Layout {
    /// None if the text is a table of points.
    pub fn find(text: &str, sample: &Sample) -> Option<Self> {
        let Sample { separator, rows } = sample;
        let usual = &rows[rows.len() / 2];
        // Every row may end in a separator.
        let ends_open = |row: &Vec<&str>| row.last().is_some_and(|cell| cell.is_empty());
        let is_long = |line: &&str| line.len() + 1 >= usual.len() && line.contains(|c: char| c.is_ascii_digit());
        let last_cell_is_empty = |line: &str| matches!(separator, Separator::Mark(mark) if line.ends_with(*mark));
        let has_open_end =
            rows.iter().all(ends_open) && lines(text).map(|(_, line)| line).filter(is_long).all(last_cell_is_empty);
        let width = usual.len() - usize::from(has_open_end);
        let mut layout = Self { separator: *separator, width, first_line: 0, unit: None, has_other_unit: false };
        let mut has_named_axes = false;
        for (number, line) in lines_with_cells(text).take(MOST_TITLES) {
            let cells = separator.cells(line);
            let numbers = cells.iter().filter(|cell| value(cell).is_some()).count();
            let words = cells.iter().filter(|cell| !cell.is_empty()).count() - numbers;
            let is_row = cells.len() + 1 >= width && (numbers > words || numbers + words == 0);
            if is_row && !is_comment(line) {
                let corner = cells.first().copied().unwrap_or_default();
                has_named_axes = Corner::of(corner) != Corner::Silent;
                layout.take_units(corner);
                layout.first_line = number;
                break;
            }
            if names_axes(line, *separator) {
                return None;
            }
            let title = line.to_lowercase();
            // The unit of a pixel's size need not be that of the heights.
            let is_of_pitch = ["pixel", "pitch"].iter().any(|word| title.contains(word));
            if let Some((_, rest)) = title.split_once("unit").or(title.split_once("einheit")).filter(|_| !is_of_pitch) {
                layout.take_units(&rest.replacen(" in ", " ", 1));
            }
        }
        let is_grid = if width > WIDEST_TABLE {
            normals::columns(&rows[..rows.len().min(50)], 3..WIDEST_TABLE).is_none()
        } else {
            has_neighbourly_columns(rows, width)
        };
        (layout.first_line > 0 && (has_named_axes || is_grid)).then_some(layout)
    }

    fn take_units(&mut self, words: &str) {
        for unit in words.split(|c: char| !c.is_alphanumeric()).filter_map(Unit::from_word) {
            self.has_other_unit |= *self.unit.get_or_insert(unit) != unit;
        }
    }

    pub fn read(&self, text: &str, options: &ReadOptions) -> Result<Contents, ReadError> {
        if self.has_other_unit {
            return Err(ReadError::Ambiguous(
                "it is a grid in several units; export its axes and heights in one".to_owned(),
            ));
        }
        let mut lines = lines_with_cells(text).filter(|(number, line)| *number >= self.first_line && !is_comment(line));
        let first = lines.clone().next().unwrap_or_default();
        let cells = self.separator.cells(first.1);
        // Some programs leave the corner out, and do not leave it empty.
        let lacks_corner = cells.len() + 1 == self.width;
        let corner = if lacks_corner { "" } else { cells.first().copied().unwrap_or_default() };
        let xs = numbers(cells.get(usize::from(!lacks_corner)..).unwrap_or_default());
        let xs = xs.filter(|xs| xs.len() + 1 == self.width);
        let is_named = Corner::of(corner) != Corner::Silent;
        let is_heading = xs.as_ref().is_some_and(|xs| is_monotonic(xs)) && value(corner).is_none();
        if let Some(xs) = xs.filter(|_| is_named || is_heading && (lacks_corner || !corner.is_empty())) {
            lines.next();
            let (heights, axes) = self.rows(text, lines)?.with_axes(xs)?;
            return self.lay_out(heights, axes, Corner::of(corner), options);
        }
        self.without_a_heading(self.rows(text, lines)?, options)
    }

    fn rows<'a>(&self, text: &str, lines: impl Iterator<Item = Line<'a>>) -> Result<Rows, ReadError> {
        let mut rows = Rows::new(FORMAT, self.separator, self.width);
        let mut lines = lines.peekable();
        let mut usual_step = None;
        while let Some(line) = lines.next() {
            let next = lines.peek().filter(|(_, next)| !sole_word(next).is_empty()).map(|(number, _)| *number);
            if let Some(next) = next.filter(|next| *usual_step.get_or_insert(next - line.0) != next - line.0) {
                return Err(ReadError::Ambiguous(format!(
                    "its grid has a gap before line {next}, so it may be two grids or lack a row; save one whole grid"
                )));
            }
            rows.push(line, lines.peek().is_none() && !text.ends_with(['\n', '\r']))?;
        }
        Ok(rows)
    }

    /// The first row and the first column may still be axes, or number the pixels.
    fn without_a_heading(&self, mut rows: Rows, options: &ReadOptions) -> Result<Contents, ReadError> {
        let row = |at: usize| rows.values.chunks(self.width).nth(at).map_or(&[][..], |row| &row[1..]);
        let column = |at: usize| Vec::from_iter(rows.values.iter().skip(self.width + at).step_by(self.width).copied());
        let has_fractions = rows.values.iter().any(|value| value.fract().abs() > 0.0);
        let numbers_columns = has_fractions && counts(&rows.values[..self.width.min(rows.values.len())]);
        let has_xs = !numbers_columns && (has_fractions && counts(row(0)) || is_axis(row(0), [row(1), row(2)]));
        let whole_first_column = Vec::from_iter(rows.values.iter().step_by(self.width).copied());
        let numbers_rows = has_fractions && counts(&whole_first_column);
        let has_ys = has_fractions && counts(&column(0)) || is_axis(&column(0), [&column(1), &column(2)]);
        if has_ys && (has_xs || numbers_columns) {
            let xs = Vec::from_iter(rows.values.drain(..self.width).skip(1));
            let (heights, axes) = rows.with_axes(xs)?;
            return self.lay_out(heights, axes, Corner::Silent, options);
        }
        if numbers_columns {
            rows.values.drain(..self.width);
        } else if numbers_rows {
            rows.split_off_first_column();
        } else if has_xs || has_ys {
            return Err(ReadError::Ambiguous(format!(
                "it is a grid whose first {} may be an axis or heights; remove that, or give both axes with Y\\X in the corner",
                if has_xs { "row" } else { "column" }
            )));
        }
        self.at_pitch(rows.into_heights(), options)
    }

    fn at_pitch(&self, heights: Heights, options: &ReadOptions) -> Result<Contents, ReadError> {
        let stated = Stated { pitch: None, height_unit: self.unit };
        let contents = heights.at_pitch(stated, options).map_err(|error| match error {
            ReadError::Ambiguous(why) if self.width < 4 * WIDEST_TABLE => ReadError::Ambiguous(format!(
                "{why}. If it is a table of points, name the columns with scan_columns or --columns"
            )),
            error => error,
        });
        Ok(Contents { format: "grid", ..contents? })
    }

    fn lay_out(
        &self,
        heights: Heights,
        axes: Axes,
        corner: Corner,
        options: &ReadOptions,
    ) -> Result<Contents, ReadError> {
        if corner == Corner::Silent && counts(&axes.xs) && counts(&axes.ys) {
            return self.at_pitch(heights, options);
        }
        let mut factor = 1.0;
        if heights.are_whole() && self.unit.is_none() {
            let has_whole_axes = axes.xs.iter().chain(&axes.ys).all(|value| value.fract() == 0.0);
            let step = options.height_step_mm.map(|step| step / options.unit.in_mm());
            let fault = || ReadError::Ambiguous(format!("its heights are whole numbers, and its axes not; {SET_STEP}"));
            factor = step.or(has_whole_axes.then_some(1.0)).ok_or_else(fault)?;
        }
        let mut contents = heights.over(Axes { unit: self.unit, ..axes }, factor, options)?;
        if corner == Corner::XThenY {
            contents.mesh.vertices.iter_mut().for_each(|point| point.swap_rows(0, 1));
        }
        Ok(Contents { format: "grid", ..contents })
    }
}
