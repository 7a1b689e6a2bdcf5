//! Zygo's XYZ export: a header of fixed lines, then between two `#` each pixel's column, row and height in µm.

use super::{Axes, Heights};
use crate::formats::text::{lines, number, quoted};
use crate::formats::{Contents, ReadError, ReadOptions, limits};
use crate::geometry::Unit;

const FORMAT: &str = "Zygo XYZ";
/// Counted from 1, this line has the first column and row, and then how many there are of each.
const WINDOW_LINE: usize = 4;
/// This line has the pitch in metres, as this field. It is zero if the optics were not calibrated.
const PITCH_LINE: usize = 8;
const PITCH_FIELD: usize = 7;

pub fn is_zygo(text: &str) -> bool {
    lines(text).next().is_some_and(|(_, line)| line.starts_with("Zygo XYZ Data File"))
}

fn fault(detail: impl Into<String>) -> ReadError {
    ReadError::malformed(FORMAT, detail)
}

pub fn read(text: &str, options: &ReadOptions) -> Result<Contents, ReadError> {
    let mut rest = lines(text);
    let title = rest.next().map_or(1, |(number, _)| number);
    let header = Vec::from_iter(rest.by_ref().take_while(|(_, line)| line.trim() != "#").take(100));
    let field = |line: usize, field: usize| {
        let (_, line) = header.iter().find(|(number, _)| number + 1 - title == line)?;
        number(line.split_whitespace().nth(field - 1)?).filter(|value| (0.0..f64::from(u32::MAX)).contains(value))
    };
    if rest.clone().next().is_none() {
        return Err(ReadError::cut_short(FORMAT, "it ends before its first pixel"));
    }
    let [Some(left), Some(top), Some(columns), Some(rows)] =
        [1, 2, 3, 4].map(|at| field(WINDOW_LINE, at).map(|value| value as usize))
    else {
        return Err(fault(format!("line {WINDOW_LINE} does not give its columns and rows")));
    };
    let declared = (columns as u64).saturating_mul(rows as u64);
    limits::check_points(declared.max(columns as u64).max(rows as u64))?;
    let held = rest.clone().take_while(|(_, line)| line.trim() != "#").count();
    if held as u64 != declared {
        let detail = format!("it declares {declared} pixels and holds {held}");
        return Err(if held as u64 > declared { fault(detail) } else { ReadError::cut_short(FORMAT, detail) });
    }
    let stated_mm = field(PITCH_LINE, PITCH_FIELD).filter(|metres| *metres > 0.0).map(|metres| [1000.0 * metres; 2]);
    let pitch_mm = stated_mm
        .or(options.pitch.map(|pitch| pitch.in_mm()))
        .ok_or_else(|| ReadError::Ambiguous(format!("its header states no pitch; {}", super::SET_PITCH)))?;

    let mut values = vec![None; held];
    for (at, line) in rest.by_ref().take(held) {
        let pixel = pixel(line).and_then(|([column, row], height)| {
            let column = column.checked_sub(left).filter(|column| *column < columns)?;
            let row = row.checked_sub(top).filter(|row| *row < rows)?;
            values[row * columns + column].replace(height).is_none().then_some(())
        });
        pixel.ok_or_else(|| fault(format!("line {at}, {}, is not a new pixel of its grid", quoted(line))))?;
    }
    if let Some((at, _)) = rest.nth(1) {
        return Err(fault(format!("line {at} follows its last pixel")));
    }
    let axis = |first: usize, count: usize, pitch: f64| (first..first + count).map(|at| at as f64 * pitch).collect();
    let axes = Axes { xs: axis(left, columns, pitch_mm[0]), ys: axis(top, rows, pitch_mm[1]), unit: Some(Unit::Mm) };
    let heights = Heights { format: "zygo", columns, values: values.into_iter().flatten().collect() };
    heights.over(axes, Unit::Um.in_mm(), options)
}

/// Its column and row, and its height.
fn pixel(line: &str) -> Option<([usize; 2], f64)> {
    let mut words = line.split_whitespace();
    let place = [words.next()?.parse().ok()?, words.next()?.parse().ok()?];
    let height = match (words.next()?, words.next()) {
        ("No", Some("Data")) | ("NoData", None) => f64::NAN,
        (height, None) => number(height)?,
        _ => return None,
    };
    words.next().is_none().then_some((place, height))
}
