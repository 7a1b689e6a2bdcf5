//! Points as rows of text: XYZ, CSV, TXT, ASC and PTS.

pub(super) mod dialect;
mod guess;
mod heading;
pub(super) mod normals;
mod twins;

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use self::dialect::{MOST_CELLS, Separator, value};
use super::builder::{Builder, is_finite};
use super::text::{SPREADSHEET_ERRORS, lines, quoted};
use super::{Contents, ReadError, ReadOptions};
use crate::geometry::{Unit, Vec3, evenly_spaced};

const FORMAT: &str = "tabular text";
/// The layout is worked out from this many lines at the start, and as many spread over the rest.
const SAMPLED: usize = 200;
/// Of long lines, fewer are taken: about this many bytes.
const SAMPLED_BYTES: usize = 1 << 18;
/// Normals are sought up to this column.
const LAST_NORMAL: usize = 64;
/// A row with one of these labels is no point.
const TOTALS: [&str; 6] = ["total", "sum", "mean", "average", "summe", "mittelwert"];
/// These lines begin and end each scan in CATIA's files.
const SCAN_MARKS: [&str; 2] = ["G08", "G09"];

/// Which columns hold x, y and z. Users count from 1.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<usize>", into = "[usize; 3]")]
pub struct Columns([usize; 3]);

impl TryFrom<Vec<usize>> for Columns {
    type Error = String;

    fn try_from(numbers: Vec<usize>) -> Result<Self, String> {
        match numbers[..] {
            [x, y, z] if x.min(y).min(z) > 0 && x != y && y != z && x != z => Ok(Self([x - 1, y - 1, z - 1])),
            _ => Err("give three different columns for x, y and z, counted from 1".to_owned()),
        }
    }
}

impl From<Columns> for [usize; 3] {
    fn from(columns: Columns) -> Self {
        columns.0.map(|column| column + 1)
    }
}

impl FromStr for Columns {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.split(',').map(|number| number.trim().parse().unwrap_or(0)).collect::<Vec<_>>().try_into()
    }
}

struct Plan {
    separator: Separator,
    /// The number of the first line that holds a point.
    first_line: usize,
    /// Cells up to the last one that is filled, in the usual row.
    width: usize,
    /// How many columns the header names, if there is one.
    named_width: usize,
    position: [usize; 3],
    normal: Option<[usize; 3]>,
    unit: Option<Unit>,
}

pub(super) fn is_comment(line: &str) -> bool {
    let is_error = || line.starts_with("#N") || SPREADSHEET_ERRORS.iter().any(|error| line.starts_with(error));
    line.starts_with(['#', '%', '!']) && !is_error() || line.starts_with("//") || SCAN_MARKS.contains(&line)
}

/// Whether it is a header that names x, y and z.
pub(super) fn names_axes(line: &str, separator: Separator) -> bool {
    heading::parse(line, separator).is_some()
}

fn count_numbers(cells: &[&str]) -> usize {
    cells.iter().filter(|cell| value(cell).is_some()).count()
}

fn is_fraction(cell: &str) -> bool {
    value(cell).is_some() && cell.contains(['.', ','])
}

fn filled_width(cells: &[&str]) -> usize {
    cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
}

fn ambiguous(why: String) -> ReadError {
    ReadError::Ambiguous(format!(
        "{why}. Give it a header row x, y, z, or name the columns with scan_columns = [2, 3, 4] in the config or --columns 2,3,4"
    ))
}

/// Some of a text's lines that hold three numbers or more, as cells. There is at least one.
pub struct Sample<'a> {
    pub separator: Separator,
    pub rows: Vec<Vec<&'a str>>,
}

impl<'a> Sample<'a> {
    pub fn of(text: &'a str) -> Result<Self, ReadError> {
        let all = lines(text).map(|(_, line)| line).filter(|line| !is_comment(line));
        let count = all.clone().count();
        let wanted = (SAMPLED_BYTES * count / (2 * text.len() + 1)).clamp(SAMPLED / 20, SAMPLED);
        let mut picks = evenly_spaced(count.saturating_sub(wanted), wanted).map(|rank| rank + wanted).peekable();
        let picked = all.enumerate().filter(|(index, _)| *index < wanted || picks.next_if_eq(index).is_some());
        let picked = Vec::from_iter(picked.map(|(_, line)| line));
        let separator = Separator::of(&picked).ok_or(ReadError::Unknown("text without rows of three numbers"))?;
        let rows = picked.into_iter().map(|line| separator.cells(line)).filter(|cells| count_numbers(cells) >= 3);
        let rows = Vec::from_iter(rows);
        let widest = rows.iter().map(Vec::len).max().unwrap_or(0);
        super::limits::check(widest as u64, MOST_CELLS as u64 - 1, "columns")?;
        Ok(Self { separator, rows })
    }
}

impl Plan {
    fn new(text: &str, sample: Sample, options: &ReadOptions) -> Result<Self, ReadError> {
        let Sample { separator, mut rows } = sample;
        let numbers = count_numbers;
        let has_fractions = rows[rows.len() / 2].iter().any(|cell| is_fraction(cell));
        // A data frame with no names for its columns numbers them.
        let numbers_columns = |cells: &[&str]| {
            let filled = cells.iter().skip_while(|cell| cell.is_empty());
            has_fractions && filled.enumerate().all(|(rank, cell)| *cell == rank.to_string())
        };
        let is_headed = rows.len() > 1 && numbers_columns(&rows[0]);
        rows.drain(..usize::from(is_headed));
        let usual = &rows[rows.len() / 2];
        let (width, words) =
            (filled_width(usual), usual.iter().filter(|cell| !cell.is_empty()).count() - numbers(usual));
        // A title may hold numbers too, but it has more words than a row does.
        let is_row = |cells: &[&str]| {
            numbers(cells) >= 3 && cells.iter().filter(|cell| !cell.is_empty()).count() - numbers(cells) <= words
        };
        rows.retain(|cells| is_row(cells));
        let first_line = lines(text)
            .filter(|(_, line)| !is_comment(line) && is_row(&separator.cells(line)))
            .nth(usize::from(is_headed))
            .map_or(0, |(number, _)| number);

        let titles: Vec<&str> =
            lines(text).take_while(|(number, _)| *number < first_line).take(10_000).map(|(_, line)| line).collect();
        let units_row = |line: &&str| {
            let units: Vec<Unit> = separator
                .cells(line)
                .iter()
                .filter_map(|cell| Unit::from_word(cell.trim_matches(['(', ')', '[', ']'])))
                .collect();
            (units.len() >= 3 && units[1..3].iter().all(|unit| *unit == units[0])).then(|| units[0])
        };
        let unit = titles.last().and_then(units_row).or_else(|| titles.iter().find_map(|line| Unit::declared_in(line)));
        let mut plan = Self { separator, first_line, width, named_width: 0, position: [0, 1, 2], normal: None, unit };
        let heading = titles.iter().rev().take(4).find_map(|line| heading::parse(line, separator));
        let names = heading.as_ref().and_then(|heading| heading.as_ref().ok());
        let is_settled = options.columns.is_some() || names.is_some_and(|names| names.is_measured);
        plan.named_width = names.map_or(0, |names| names.width);
        match (options.columns, heading) {
            (Some(columns), heading) => {
                plan.position = columns.0;
                let heading = heading.and_then(Result::ok);
                plan.unit = heading.as_ref().and_then(|heading| heading.unit).or(unit);
                plan.normal = match heading {
                    Some(heading) => heading.normal.filter(|_| heading.position == plan.position),
                    None => plan.unnamed_normals(&rows),
                };
            }
            (None, Some(heading)) => plan.follow(heading.map_err(ambiguous)?, &rows)?,
            (None, None) => {
                plan.position = guess::columns(&rows, separator).map_err(ambiguous)?;
                plan.normal = plan.unnamed_normals(&rows);
            }
        }
        if rows.iter().flatten().any(|cell| heading::marks_nominal(cell)) {
            return Err(ReadError::Ambiguous(
                "some of its rows are marked as nominal; keep only the measured ones".to_owned(),
            ));
        }
        if !is_settled && twins::exist(&rows, plan.position, plan.named_width > 0) {
            return Err(ReadError::Ambiguous(
                "its rows hold a second x, y or z, and nothing says which were measured. Keep only those, head them meas \
                 x, meas y, meas z, or name their columns, as in scan_columns = [5, 6, 7] or --columns 5,6,7"
                    .to_owned(),
            ));
        }
        let before = lines(text).take_while(|(number, _)| *number < first_line);
        let damaged = |first: Option<usize>, (number, line)| plan.is_damaged_row(line).then(|| first.unwrap_or(number));
        plan.first_line = before.fold(None, damaged).unwrap_or(first_line);
        Ok(plan)
    }

    /// Only if the point's columns are in the order x, y, z, for otherwise the order of the normal's is unknown.
    fn unnamed_normals(&self, rows: &[Vec<&str>]) -> Option<[usize; 3]> {
        self.position.is_sorted().then(|| normals::columns(rows, self.position[2] + 1..LAST_NORMAL))?
    }

    /// A row with one cell blank or garbled must not pass for a title because it comes first.
    fn is_damaged_row(&self, line: &str) -> bool {
        let cells = self.separator.cells(line);
        if is_comment(line) || filled_width(&cells) > self.width {
            return false;
        }
        if cells.len() < self.width {
            return count_numbers(&cells) == cells.len() && cells.iter().any(|cell| is_fraction(cell));
        }
        let coordinates = self.position.map(|at| cells.get(at).copied().unwrap_or_default());
        coordinates.iter().filter(|cell| is_fraction(cell)).count() >= 2
            && coordinates.iter().all(|cell| cell.is_empty() || cell.contains(char::is_numeric))
    }

    /// As where a line end is lost, so that two rows run together.
    fn has_surplus(&self, cells: &[&str]) -> bool {
        let surplus = cells.get(self.width.max(self.named_width)..).unwrap_or_default();
        surplus.iter().filter(|cell| is_fraction(cell)).nth(1).is_some()
    }

    fn follow(&mut self, heading: heading::Heading, rows: &[Vec<&str>]) -> Result<(), ReadError> {
        self.unit = heading.unit.or(self.unit);
        let labels = rows.iter().all(|row| {
            row.len() >= heading.width
                && heading.position.iter().all(|&at| value(row[at]).is_some() || row[at].is_empty())
        });
        if self.width <= heading.width && labels {
            (self.position, self.normal) = (heading.position, heading.normal);
            return Ok(());
        }
        // The rows have columns that the header leaves out, such as an unnamed index; it still gives the order.
        let mismatch =
            || ambiguous(format!("its header names {} columns and its rows have {}", heading.width, self.width));
        let guessed = guess::columns(rows, self.separator).map_err(ambiguous)?;
        let first = heading.position.into_iter().min().unwrap_or(0);
        let [Some(x), Some(y), Some(z)] = heading.position.map(|at| guessed.get(at - first).copied()) else {
            return Err(mismatch());
        };
        if x.min(y).min(z) < first && self.separator != Separator::Blanks {
            return Err(mismatch());
        }
        self.position = [x, y, z];
        self.normal = self.unnamed_normals(rows);
        Ok(())
    }
}

pub fn read(text: &str, sample: Sample, options: &ReadOptions) -> Result<Contents, ReadError> {
    let plan = Plan::new(text, sample, options)?;
    if text.rfind(SCAN_MARKS[0]) > text.rfind(SCAN_MARKS[1]) && lines(text).any(|(_, line)| line == SCAN_MARKS[0]) {
        return Err(ReadError::cut_short(FORMAT, "its last scan has no G09"));
    }
    // PTS puts the number of points on a line before each block of them.
    let count_line = |line: &str| line.trim().parse::<usize>().ok();
    let mut promised =
        lines(text).take_while(|(number, _)| *number < plan.first_line).last().and_then(|(_, line)| count_line(line));
    let mut builder = Builder::new(if promised.is_some() { "pts" } else { "text" });
    builder.unit = plan.unit;
    let (mut cells, mut footer) = (Vec::new(), None);
    let mut rows = lines(text).filter(|(number, line)| *number >= plan.first_line && !is_comment(line)).peekable();
    while let Some((number, line)) = rows.next() {
        plan.separator.split(line, &mut cells);
        let cell =
            |at: usize| cells.get(at).and_then(|cell| if cell.is_empty() { Some(f64::NAN) } else { value(cell) });
        let fault = |(number, line): (usize, &str)| {
            let columns = <[usize; 3]>::from(Columns(plan.position));
            ReadError::malformed(
                FORMAT,
                format!("line {number}, {}, has no point in columns {columns:?}", quoted(line)),
            )
        };
        let cut_off = rows.peek().is_none() && cells.len() < plan.width && !text.ends_with(['\n', '\r']);
        match (plan.position.map(cell), promised.zip(count_line(line))) {
            _ if filled_width(&cells) == 0 => {}
            (_, Some((so_far, more))) => promised = Some(so_far.saturating_add(more)),
            ([Some(_), ..], _) if cut_off => {
                return Err(ReadError::cut_short(FORMAT, format!("it ends within line {number}")));
            }
            ([Some(_), Some(_), Some(_)], _) if TOTALS.iter().any(|word| cells[0].eq_ignore_ascii_case(word)) => {
                return Err(ReadError::Ambiguous(format!("line {number}, {}, is a summary; remove it", quoted(line))));
            }
            _ if plan.has_surplus(&cells) => {
                let detail = format!("line {number}, {}, has more numbers than the other rows", quoted(line));
                return Err(ReadError::malformed(FORMAT, detail));
            }
            ([Some(x), Some(y), Some(z)], _)
                if footer.is_none()
                    && (cells.len() >= plan.width
                        || plan.position == [0, 1, 2]
                        || plan.separator != Separator::Blanks) =>
            {
                builder.point(Vec3::new(x, y, z))?;
                if let Some(columns) = plan.normal {
                    let normal = Vec3::from(columns.map(|at| cell(at).unwrap_or(f64::NAN)));
                    builder.normal(if is_finite(&normal) { normal } else { Vec3::zeros() });
                }
            }
            ([Some(_), Some(_), Some(_)], _) => return Err(fault(footer.unwrap_or((number, line)))),
            _ if names_axes(line, plan.separator) => {}
            // Words may follow the last row, but not stand among the rows.
            _ if value(cells[0]).is_none() && count_numbers(&cells) < 2 => {
                footer = footer.or(Some((number, line)));
            }
            _ => return Err(fault((number, line))),
        }
    }
    match promised {
        Some(promised) if promised > builder.points() => {
            Err(ReadError::cut_short("PTS", format!("it declares {promised} points and holds {}", builder.points())))
        }
        _ => builder.finish(),
    }
}
