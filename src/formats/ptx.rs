//! Leica's PTX. Each scan has its columns and rows, the scanner's place and axes, and a 4 × 4 matrix with the shift in
//! its last row. Then come its points, in the scanner's own frame, with 0 0 0 for a blank.

use nalgebra::{Matrix3, Matrix4};

use super::builder::Builder;
use super::grid::Grid;
use super::text::{lines, number, quoted};
use super::{Contents, ReadError, ScannerPlace, limits};
use crate::geometry::Vec3;

const FORMAT: &str = "PTX";
/// A point may be followed by its intensity, a colour and a normal.
const MOST_VALUES: usize = 10;
/// A rotation that is written with four decimals is this close to a true one.
const ROUNDING: f64 = 1e-3;

type Line<'a> = (usize, &'a str);

struct Header {
    columns: u64,
    rows: u64,
    place: Vec3,
    rotation: Matrix3<f64>,
    shift: Vec3,
}

pub fn is_ptx(text: &str) -> bool {
    let mut lines = lines(text).map(|(_, line)| line.trim());
    let are_counts = lines.by_ref().take(2).filter(|line| line.parse::<u64>().is_ok()).count() == 2;
    // Three points in a table would do for the place and two axes, but its rows are all of one length.
    let lengths = lines.take(5).map(|line| line.split_whitespace().take(MOST_VALUES).count());
    are_counts && lengths.eq([3, 3, 3, 3, 4])
}

fn fault((number, line): Line, what: &str) -> ReadError {
    ReadError::malformed(FORMAT, format!("line {number}, {}, is not {what}", quoted(line)))
}

/// Fills `values` with the line's numbers. None if one is no number, or there are too many.
fn split(line: &str, values: &mut Vec<f64>) -> Option<()> {
    values.clear();
    for word in line.split_whitespace().take(MOST_VALUES + 1) {
        values.push(number(word)?);
    }
    (values.len() <= MOST_VALUES).then_some(())
}

impl Header {
    fn read<'a>(first: Line, rest: &mut impl Iterator<Item = Line<'a>>) -> Result<Self, ReadError> {
        let mut next = || rest.next().ok_or_else(|| ReadError::cut_short(FORMAT, "it ends within a scan's header"));
        let count = |line: Line| line.1.trim().parse().map_err(|_| fault(line, "a scan's number of columns or rows"));
        let [columns, rows] = [count(first)?, count(next()?)?];
        let mut numbers = Vec::new();
        for length in [3, 3, 3, 3, 4, 4, 4, 4] {
            let line = next()?;
            let mut values = Vec::new();
            split(line.1, &mut values)
                .filter(|()| values.len() == length)
                .ok_or_else(|| fault(line, "a row of a pose"))?;
            numbers.extend(values);
        }
        // The file's rows are this matrix's columns.
        let matrix = Matrix4::from_column_slice(&numbers[12..]);
        let rotation: Matrix3<f64> = matrix.fixed_view::<3, 3>(0, 0).into();
        let is_turn =
            (rotation.tr_mul(&rotation) - Matrix3::identity()).norm() < ROUNDING && rotation.determinant() > 0.0;
        if !is_turn || matrix.row(3).iter().ne(&[0.0, 0.0, 0.0, 1.0]) {
            let detail = format!("the scan at line {} has no rigid pose with its shift in the last row", first.0);
            return Err(ReadError::malformed(FORMAT, detail));
        }
        Ok(Self {
            columns,
            rows,
            place: Vec3::from_column_slice(&numbers[..3]),
            rotation,
            shift: matrix.column(3).xyz(),
        })
    }

    /// Writers that know no pose put the identity.
    fn stated_place(&self) -> Option<Vec3> {
        let is_default = self.place == Vec3::zeros() && self.shift == Vec3::zeros() && self.rotation.is_identity(0.0);
        let place = if self.place == Vec3::zeros() { self.shift } else { self.place };
        (!is_default && super::builder::is_finite(&place)).then_some(place)
    }
}

pub fn read(text: &str) -> Result<Contents, ReadError> {
    let mut builder = Builder::new("ptx");
    let mut rest = lines(text);
    let mut values = Vec::new();
    let mut is_first = true;
    while let Some(first) = rest.next() {
        let header = Header::read(first, &mut rest)?;
        let count = header.columns.saturating_mul(header.rows);
        limits::check_points(count)?;
        let mut width = None;
        for held in 0..count {
            let cut_short = || ReadError::cut_short(FORMAT, format!("a scan declares {count} points and holds {held}"));
            let line = rest.next().ok_or_else(cut_short)?;
            let is_point = split(line.1, &mut values).is_some() && values.len() >= 3;
            let is_blank = is_point && values[..3] == [0.0; 3];
            // A blank may leave out the colour that other points have.
            if !is_point || !is_blank && *width.get_or_insert(values.len()) != values.len() {
                return Err(if rest.next().is_none() { cut_short() } else { fault(line, "a point like the others") });
            }
            let point = header.rotation * Vec3::from_column_slice(&values[..3]) + header.shift;
            builder.point(if is_blank { Vec3::repeat(f64::NAN) } else { point })?;
        }
        let place = header.stated_place().map(ScannerPlace::At);
        builder.scanner = place.filter(|_| is_first || builder.scanner == place);
        // It is written column by column.
        let grid = Grid { columns: header.rows as usize, rows: header.columns as usize, is_of_heights: false };
        builder.grid = is_first.then_some(grid);
        is_first = false;
    }
    builder.finish()
}
