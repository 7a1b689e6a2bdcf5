//! The CSV export of Keyence's VK and VR series: a row for each key, then the word `Height` and the grid.

use super::Stated;
use super::rows::{Rows, separator_after_word, sole_word};
use crate::formats::table::dialect::value;
use crate::formats::text::{lines, lines_with_cells, quoted};
use crate::formats::{Contents, Pitch, ReadError, ReadOptions};
use crate::geometry::Unit;

const FORMAT: &str = "Keyence CSV";
/// The keys stand within this many lines.
const MOST_KEYS: usize = 100;
/// The data type that it states in every language.
const DATA_TYPE: &str = "ImageDataCsv";

/// Each key in English and in German.
const PITCH: [&str; 2] = ["XY Calibration", "XY-Justierung"];
const COLUMNS: [&str; 2] = ["Horizontal", "Horizont."];
const ROWS: [&str; 2] = ["Vertical", "Vertikal"];
const UNIT: [&str; 2] = ["Unit", "Einheit"];
const HEIGHT: [&str; 2] = ["Height", "Höhe"];

fn has_key(line: &str, key: [&str; 2]) -> bool {
    key.contains(&line.split([',', ';', '\t']).next().unwrap_or_default().trim_matches(['"', ' ']))
}

pub fn is_keyence(text: &str) -> bool {
    lines(text).take(MOST_KEYS).any(|(_, line)| has_key(line, PITCH) || sole_word(line).ends_with(DATA_TYPE))
}

/// A unit's length in mm. The µ of µm reads as other letters in most code pages.
fn length_mm(unit: &str) -> Result<f64, ReadError> {
    let is_micro = unit.strip_suffix('m').is_some_and(|prefix| prefix == "?" || !prefix.is_ascii());
    let length = if is_micro { Some(Unit::Um) } else { Unit::from_word(unit) }.map(Unit::in_mm);
    let length = length.or((unit == "nm").then_some(1e-6));
    length.ok_or_else(|| ReadError::malformed(FORMAT, format!("{} is no unit of length", quoted(unit))))
}

pub fn read(text: &str, options: &ReadOptions) -> Result<Contents, ReadError> {
    let head = Vec::from_iter(lines(text).take(MOST_KEYS));
    let lacks = |key: [&str; 2]| {
        ReadError::Ambiguous(format!(
            "it is a Keyence export with no line {:?}; export the heights, in English or in German",
            key[0]
        ))
    };
    let line_of = |key| head.iter().find(|(_, line)| has_key(line, key)).ok_or_else(|| lacks(key));
    let separator = separator_after_word(line_of(PITCH)?.1);
    let cell =
        |key, at: usize| line_of(key).map(|(_, line)| separator.cells(line).get(at).copied().unwrap_or_default());
    let wrong = |key: [&str; 2]| ReadError::malformed(FORMAT, format!("its {} is no number above zero", key[0]));
    let count = |key| cell(key, 1)?.parse::<usize>().ok().filter(|count| *count > 0).ok_or_else(|| wrong(key));
    let pitch_mm = value(cell(PITCH, 1)?).unwrap_or_default() * length_mm(cell(PITCH, 2)?)?;
    let pitch = Pitch::try_from(vec![pitch_mm; 2]).map_err(|_| wrong(PITCH))?;
    let height_mm = length_mm(cell(UNIT, 1)?)?;
    let (label, _) = head.iter().find(|(_, line)| HEIGHT.contains(&sole_word(line))).ok_or_else(|| lacks(HEIGHT))?;

    let rows = count(ROWS)?;
    let mut grid = Rows::new(FORMAT, separator, count(COLUMNS)?.min(text.len()));
    let mut rest = lines_with_cells(text).skip_while(|(number, _)| number <= label).peekable();
    while let Some(line) = rest.next() {
        if grid.count() < rows || !sole_word(line.1).is_empty() {
            grid.push(line, rest.peek().is_none())?;
        }
    }
    grid.check_count(rows)?;
    let mut heights = grid.into_heights();
    crate::formats::blanks::clear_marks(&mut heights.values);
    heights.scale(height_mm);
    let stated = Stated { pitch: Some(pitch), height_unit: Some(Unit::Mm) };
    Ok(Contents { format: "keyence", ..heights.at_pitch(stated, options)? })
}
