//! The CSV export of LMI's Gocator sensors: named sections, each closed by `End`.
//!
//! The section `Part` holds a surface in mm. It has a row of names and a row of their values, then a row of x, and then
//! rows that each begin with their y.

use super::rows::{Line, Rows, numbers, separator_after_word, sole_word};
use crate::formats::text::lines;
use crate::formats::{Contents, ReadError, ReadOptions};
use crate::geometry::Unit;

const FORMAT: &str = "Gocator CSV";
/// The `Source` of a sensor that looks up at the piece.
const BOTTOM: usize = 1;

pub fn is_gocator(text: &str) -> bool {
    let mut lines = lines(text).map(|(_, line)| sole_word(line)).skip_while(|line| line.starts_with("sep="));
    lines.next() == Some("Info") && lines.next().is_some_and(|names| names.starts_with("CSV Version"))
}

pub fn read(text: &str, options: &ReadOptions) -> Result<Contents, ReadError> {
    let opens_part = |(_, line): &Line| sole_word(line) == "Part";
    let mut rest = lines(text).filter(|(_, line)| !sole_word(line).is_empty());
    if rest.find(opens_part).is_none() {
        return Err(ReadError::Ambiguous(
            "it is a Gocator export with no section Part; export it in Surface mode, with uniform spacing".to_owned(),
        ));
    }
    let cut_short = || ReadError::cut_short(FORMAT, "its section Part has no End");
    let mut next = || rest.next().ok_or_else(cut_short);
    let [(_, names), (_, values), (_, heading)] = [next()?, next()?, next()?];
    let separator = separator_after_word(names);
    let attribute = |name: &str| {
        let at = separator.cells(names).iter().position(|cell| *cell == name);
        let value = at.and_then(|at| separator.cells(values).get(at)?.parse::<usize>().ok());
        value.ok_or_else(|| ReadError::malformed(FORMAT, format!("its section Part has no {name}")))
    };
    let [rows, columns] = [attribute("Row Count")?, attribute("Column Count")?];
    let mut row = next()?;
    let xs = numbers(&separator.cells(heading)[1..]).filter(|xs| xs.len() == columns);
    let xs = xs.ok_or_else(|| ReadError::malformed(FORMAT, format!("it lacks a row of {columns} values of x")))?;

    let mut grid = Rows::new(FORMAT, separator, 1 + columns);
    while sole_word(row.1) != "End" {
        let following = next()?;
        grid.push(row, false)?;
        row = following;
    }
    grid.check_count(rows)?;
    if rest.any(|line| opens_part(&line)) {
        return Err(ReadError::Ambiguous(
            "it holds more than one surface; export each to a file of its own".to_owned(),
        ));
    }
    let (heights, mut axes) = grid.with_axes(xs)?;
    axes.unit = Some(Unit::Mm);
    let options = ReadOptions { depths: options.depths || attribute("Source") == Ok(BOTTOM), ..*options };
    Ok(Contents { format: "gocator", ..heights.over(axes, 1.0, &options)? })
}
