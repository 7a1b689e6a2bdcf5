//! Notices a second x, y and z in a table, as where each row has a nominal and a measured point, or two points.

use super::dialect::value;
use super::normals;
use crate::geometry::statistics::{median, quantile};

/// Two columns are alike if their middles and their ranges differ by under this share of the points' diagonal.
const ALIKE: f64 = 0.15;
/// Two columns repeat each other if their rows typically differ by under this share of the diagonal.
const REPEATING: f64 = 0.05;
/// One column follows another if its rows typically differ by under this share of that one's own range.
const FOLLOWING: f64 = 0.03;
/// Other columns are compared up to this one.
const MOST_COLUMNS: usize = 64;

/// Where a column's values lie, without the wildest.
struct Column {
    values: Vec<f64>,
    low: f64,
    high: f64,
    is_whole: bool,
}

impl Column {
    fn new(rows: &[Vec<&str>], at: usize) -> Option<Self> {
        let cell = |row: &Vec<&str>| row.get(at).and_then(|cell| value(cell)).unwrap_or(f64::NAN);
        let values = Vec::from_iter(rows.iter().map(cell));
        let mut filled = Vec::from_iter(values.iter().copied().filter(|value| value.is_finite()));
        (2 * filled.len() > rows.len()).then(|| Self {
            low: quantile(&mut filled, 0.05),
            high: quantile(&mut filled, 0.95),
            is_whole: filled.iter().all(|value| value.fract() == 0.0),
            values,
        })
    }

    fn is_like(&self, other: &Self, diagonal: f64) -> bool {
        let is_near = |own: f64, others: f64| (own - others).abs() < ALIKE * diagonal;
        is_near(self.low, other.low) && is_near(self.high, other.high)
    }

    /// As a measured z follows the nominal one. An exact copy is harmless.
    fn follows(&self, other: &Self) -> bool {
        let gaps = self.values.iter().zip(&other.values).map(|(own, others)| (own - others).abs());
        let mut gaps = Vec::from_iter(gaps.filter(|gap| gap.is_finite()));
        !self.is_whole && gaps.iter().any(|gap| *gap > 0.0) && median(&mut gaps) < FOLLOWING * (other.high - other.low)
    }

    fn repeats(&self, other: &Self, diagonal: f64) -> bool {
        let gaps = self.values.iter().zip(&other.values).map(|(own, others)| (own - others).abs());
        self.is_like(other, diagonal)
            && median(&mut Vec::from_iter(gaps.filter(|gap| gap.is_finite()))) < REPEATING * diagonal
    }
}

/// Whether other columns could be x, y and z as well as those at `position`. `has_names` says that a header names those.
pub fn exist(rows: &[Vec<&str>], position: [usize; 3], has_names: bool) -> bool {
    let width = rows.iter().map(Vec::len).max().unwrap_or(0).min(MOST_COLUMNS);
    let [Some(x), Some(y), Some(z)] = position.map(|at| Column::new(rows, at)) else { return false };
    let own = [x, y, z];
    let diagonal = own.iter().map(|column| (column.high - column.low).powi(2)).sum::<f64>().sqrt();
    // On a ball around the origin, the normals repeat the points.
    let normal = normals::columns(rows, 0..width).filter(|normal| *normal != position);
    let is_other = |at: &usize| !position.contains(at) && normal.is_none_or(|normal| !normal.contains(at));
    let others = Vec::from_iter((0..width).filter(is_other).filter_map(|at| Column::new(rows, at)));

    // Constant columns and counts of pixels or colours resemble a coordinate too easily.
    let is_coordinate =
        |trio: &[Column]| trio.iter().any(|column| !column.is_whole) || own.iter().all(|own| own.is_whole);
    let is_second_point =
        |trio: &[Column]| is_coordinate(trio) && trio.iter().zip(&own).all(|(other, own)| other.is_like(own, diagonal));
    let is_repeated = |own: &Column| others.iter().any(|other| !other.is_whole && other.repeats(own, diagonal));
    let is_interleaved = !has_names && others.len() >= 3 && own[0].repeats(&own[1], diagonal);
    let has_second_value = own.iter().any(|own| others.iter().any(|other| other.follows(own)));
    has_second_value
        || others.windows(3).any(is_second_point)
        || others.len() >= 3 && own.iter().all(is_repeated)
        || is_interleaved
}
