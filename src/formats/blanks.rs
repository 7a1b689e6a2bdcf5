//! Finds the value with which a scanner has marked its blank pixels, such as −99999.9999.
//!
//! A mark is the least or the greatest value along an axis, and stands apart from all others. A real face can do so
//! too, if the walls below it are not seen. So a mark must be all nines, or repeat exactly and lie very far off.

use rayon::prelude::*;

use crate::geometry::{Bounds, Vec3};

/// A repeated value is a mark from this many times the diagonal of the other points away.
const FAR: f64 = 10.0;
/// Fewer other points than this may be a few probed places, whose diagonal says little.
const LEAST_OTHERS: usize = 20;
/// A mark of nines lies within this share below a power of ten, since its last digit can be a code, as in −99.9997.
const NINES: f64 = 1e-5;
/// A file may use this many marks.
const MOST_MARKS: usize = 4;
/// Zero marks blank depths if the nearest real one is this many times as far off as they are deep.
const FAR_ZERO: f64 = 2.0;

fn is_nines(value: f64) -> bool {
    let power = 10f64.powf(value.abs().log10().ceil());
    let shortfall = power - value.abs();
    power >= 100.0 && shortfall > 0.0 && (shortfall <= NINES * power || shortfall == 1.0 && power >= 1000.0)
}

/// One end of the values along an axis.
#[derive(Clone, Copy)]
struct End {
    value: f64,
    /// Other values within this distance are the same mark.
    slack: f64,
}

impl End {
    /// The ends that have no other value in their half of the range. On ordinary data this is settled at once.
    fn lonely([low, high]: [f64; 2], values: impl Iterator<Item = f64> + Clone) -> impl Iterator<Item = Self> {
        let ends =
            [low, high].map(|value| Self { value, slack: if is_nines(value) { NINES * value.abs() } else { 0.0 } });
        let is_lonely = move |end: &Self| {
            let is_near = |value: f64| !end.holds(value) && (value - end.value).abs() < (high - low) / 2.0;
            high - low > end.slack && !values.clone().any(is_near)
        };
        ends.into_iter().filter(is_lonely)
    }

    fn holds(self, value: f64) -> bool {
        (value - self.value).abs() <= self.slack
    }

    fn is_nines(self) -> bool {
        self.slack > 0.0
    }
}

/// Makes the marked points NaN, and returns whether there were any. All must be finite before.
pub fn clear_marked_points(points: &mut [Vec3]) -> bool {
    for cleared in 0..MOST_MARKS {
        let Some((axis, end)) = find_mark(points) else { return cleared > 0 };
        points.iter_mut().filter(|point| end.holds(point[axis])).for_each(|point| point.fill(f64::NAN));
    }
    true
}

fn find_mark(points: &[Vec3]) -> Option<(usize, End)> {
    let of_run = |run: &[Vec3]| Bounds::of(run.iter().filter(|point| !point.x.is_nan()));
    let bounds = points.par_chunks(1 << 15).map(of_run).reduce(|| Bounds::of([]), |a, b| a.join(&b));
    let is_mark = |axis: usize, end: End| {
        let others = || points.iter().filter(|point| !point.x.is_nan() && !end.holds(point[axis]));
        let rest = Bounds::of(others());
        let gap = (end.value - rest.max[axis]).max(rest.min[axis] - end.value);
        let is_repeated = points.iter().filter(|point| end.holds(point[axis])).nth(1).is_some();
        let is_far = gap > FAR * rest.diagonal();
        let has_enough_others = others().count() >= LEAST_OTHERS;
        if end.is_nines() {
            is_far || is_repeated && has_enough_others
        } else {
            is_far && is_repeated && has_enough_others
        }
    };
    (0..3).find_map(|axis| {
        let mut ends = End::lonely([bounds.min[axis], bounds.max[axis]], points.iter().map(|point| point[axis]));
        ends.find(|end| is_mark(axis, *end)).map(|end| (axis, end))
    })
}

/// Makes the marks that only a grid has NaN: nines in the sensor's own steps, and a zero among far depths.
pub fn clear_marks(heights: &mut [f64]) {
    for _ in 0..MOST_MARKS {
        let finite = || heights.iter().copied().filter(|height| height.is_finite());
        let range = |values: &mut dyn Iterator<Item = f64>| {
            values.fold([f64::MAX, f64::MIN], |[low, high], value| [low.min(value), high.max(value)])
        };
        let is_far_zero = |end: &End| {
            let [low, high] = range(&mut finite().filter(|height| *height != 0.0));
            // Noise tells measured depths from the exact top of a drawn block on an exact table.
            end.value == 0.0 && low < high && low.max(-high) > FAR_ZERO * (high - low)
        };
        let mark = End::lonely(range(&mut finite()), finite()).find(|end| end.is_nines() || is_far_zero(end));
        let Some(mark) = mark else { return };
        heights.iter_mut().filter(|height| mark.holds(**height)).for_each(|height| *height = f64::NAN);
    }
}

/// Makes a gauge's mark for no reading NaN: nines that are many times as large as every other value.
pub fn clear_far_nines(values: &mut [f64]) {
    let largest = values.iter().filter(|value| !is_nines(**value)).map(|value| value.abs()).reduce(f64::max);
    let is_mark = |value: &&mut f64| is_nines(**value) && largest.is_some_and(|largest| value.abs() > FAR * largest);
    values.iter_mut().filter(is_mark).for_each(|value| *value = f64::NAN);
}
