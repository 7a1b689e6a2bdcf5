//! Finds the normals in a table whose header does not name them.

use super::dialect::value;
use crate::geometry::Vec3;

/// A unit vector written with two decimals is this close to length one.
pub const LENGTH_SLACK: f64 = 0.01;
/// This share of the vectors that are not blank must be of unit length.
const UNIT_SHARE: f64 = 0.95;
/// Pure colours such as 1 0 0 are unit vectors too, but no palette has this many.
const MANY_DIRECTIONS: usize = 8;

/// Three columns side by side, `within` these, that hold unit vectors.
pub fn columns(rows: &[Vec<&str>], within: std::ops::Range<usize>) -> Option<[usize; 3]> {
    let first = within.start;
    let width = rows.iter().map(Vec::len).max().unwrap_or(0).min(within.end);
    let starts: Vec<usize> = (first..width.saturating_sub(2)).filter(|&start| holds_normals(rows, start)).collect();
    // If one part of the normals is always zero, a column of zeros beside them fits too. Colours come in threes.
    let start = match starts[..] {
        [only] => only,
        _ => starts.into_iter().find(|start| (start - first).is_multiple_of(3))?,
    };
    Some([start, start + 1, start + 2])
}

/// Whether the three columns from `start` hold unit vectors, blanks aside.
pub fn are_unit(rows: &[Vec<&str>], start: usize) -> bool {
    unit_vectors(rows, start).is_some()
}

fn holds_normals(rows: &[Vec<&str>], start: usize) -> bool {
    let Some(vectors) = unit_vectors(rows, start) else { return false };
    let has_negative = vectors.iter().any(|vector| vector.min() < 0.0);
    let mut directions: Vec<[u64; 3]> = vectors.iter().map(|vector| vector.map(f64::to_bits).into()).collect();
    directions.sort_unstable();
    directions.dedup();
    has_negative || directions.len() >= MANY_DIRECTIONS
}

fn unit_vectors(rows: &[Vec<&str>], start: usize) -> Option<Vec<Vec3>> {
    let vector = |row: &Vec<&str>| {
        let [x, y, z] = [0, 1, 2].map(|axis| value(row.get(start + axis)?));
        Some(Vec3::new(x?, y?, z?))
    };
    let mut vectors: Vec<Vec3> = rows.iter().filter_map(vector).collect();
    vectors.retain(|vector| vector.norm().is_normal());
    let filled = vectors.len();
    vectors.retain(|vector| (vector.norm() - 1.0).abs() <= LENGTH_SLACK);
    (filled > 0 && vectors.len() as f64 >= UNIT_SHARE * filled as f64).then_some(vectors)
}
