//! Reconstructs one feature's surface, so that its form is that of the piece and not that of the noise.
//!
//! The points' distances from the fitted shape are averaged into about 110 cells, and smoothed by a Gaussian process
//! that is fitted to this feature alone. So a true face comes out flat beside one that is warped. The cells are then
//! halved again and again, and where the points in one clearly leave the smooth surface, as in a dent, their own level
//! is added.

use std::collections::HashSet;

use crate::geometry::primitive::{Form, Primitive};
use crate::geometry::statistics::median;
use crate::geometry::{Vec2, Vec3};
use crate::gp::{self, Conditioned, Estimate, Kernel, Observation, Parameters, Prior, Scatter, Solver};

/// A denser scan is thinned to this many points.
pub const MOST_READINGS: usize = 16_000;
/// The feature's box is cut into about this many cells.
const CELLS: f64 = 110.0;
/// They hold this many points or more on average.
const LEAST_PER_CELL: f64 = 2.0;
/// A cell is halved at most this many times.
const HALVINGS: u32 = 4;
/// A part of a cell has a level of its own only if it holds this many points.
const LEAST_FOR_LEVEL: usize = 5;
/// At most one in this many of them may be doubtful, which cannot move their median.
const POINTS_PER_DOUBTFUL: usize = 5;
/// That level must leave the smooth surface by this many of its standard deviations.
const SIGNIFICANT: f64 = 5.5;
/// At most this many levels are tested against it, the furthest from their cells' means first.
const MOST_TESTED: usize = 64;
/// A median's standard deviation over a mean's.
const MEDIAN_SD: f64 = 1.25;
/// A point counts as at most this many sigmas from its cell's median.
const CLIP: f64 = 4.0;
/// How steep the smooth surface's trend may be where the points do not tell.
const SLOPE_SD: f64 = 0.05;

/// A scan point on a feature.
#[derive(Clone, Copy)]
pub struct Reading {
    pub position: Vec3,
    pub sd: f64,
    /// It may be a neighbouring face's, or an artefact.
    pub is_doubtful: bool,
}

/// A point of the reconstructed surface.
#[derive(Clone, Copy, Debug)]
pub struct FormPoint {
    /// In the fitted shape's frame.
    pub local: Vec3,
    pub sd: f64,
    /// Its row of cells, which for a round feature is a cross section.
    pub section: u32,
}

/// A reading on the unrolled feature.
#[derive(Clone, Copy)]
struct Unrolled {
    reading: Reading,
    uv: Vec2,
    height: f64,
    /// The cell's number, and then two bits for each halving.
    key: u64,
}

/// Square cells over the unrolled feature.
struct Cells {
    low: Vec2,
    side: f64,
    columns: u64,
}

impl Cells {
    fn over(places: &[Vec2]) -> Self {
        let low = places.iter().fold(places[0], |low, at| low.inf(at));
        let size = places.iter().fold(places[0], |high, at| high.sup(at)) - low;
        let count = CELLS.min(places.len() as f64 / LEAST_PER_CELL);
        let side = (size.product() / count).sqrt().max(size.max() / count).max(f64::MIN_POSITIVE);
        Self { low, side, columns: (size.x / side) as u64 + 1 }
    }

    fn key(&self, uv: &Vec2) -> u64 {
        let [column, row] = ((uv - self.low) * f64::from(1 << HALVINGS) / self.side).map(|at| at as u64).into();
        let quarter = |key: u64, bit: u32| key << 2 | (column >> bit & 1) << 1 | (row >> bit & 1);
        (0..HALVINGS).rev().fold((row >> HALVINGS) * self.columns + (column >> HALVINGS), quarter)
    }
}

fn cell_of(point: &Unrolled) -> u64 {
    point.key >> (2 * HALVINGS)
}

/// A round feature is cut open opposite the middle of what was seen.
fn unroll(shape: &Primitive, readings: &[Reading]) -> Vec<Vec2> {
    let locals = Vec::from_iter(readings.iter().map(|reading| shape.local(&reading.position)));
    if shape.form == Form::Plane {
        return locals.iter().map(Vec3::xy).collect();
    }
    let middle = locals.iter().map(Vec3::xy).sum::<Vec2>().try_normalize(0.0).unwrap_or(Vec2::x());
    let angle = |local: &Vec3| middle.perp(&local.xy()).atan2(middle.dot(&local.xy()));
    locals.iter().map(|local| Vec2::new(shape.form.radius() * angle(local), local.z)).collect()
}

/// The median height.
fn level_of(points: &[Unrolled]) -> f64 {
    let mut heights = Vec::from_iter(points.iter().map(|point| point.height));
    let upper = median(&mut heights);
    let lower = *heights.select_nth_unstable_by((points.len() - 1) / 2, f64::total_cmp).1;
    lower.midpoint(upper)
}

/// On the unrolled feature, and in space.
fn middle_of(points: &[Unrolled]) -> (Vec2, Vec3) {
    let count = points.len() as f64;
    (
        points.iter().map(|at| at.uv).sum::<Vec2>() / count,
        points.iter().map(|at| at.reading.position).sum::<Vec3>() / count,
    )
}

/// `sharing` says how many times more the mean of so many neighbours varies than that of independent points.
pub fn reconstruct(shape: &Primitive, readings: &[Reading], sharing: impl Fn(f64) -> f64) -> Option<Vec<FormPoint>> {
    if readings.is_empty() {
        return None;
    }
    let places = unroll(shape, readings);
    let cells = Cells::over(&places);
    let unrolled = |(reading, uv): (&Reading, Vec2)| Unrolled {
        reading: *reading,
        uv,
        height: shape.distance(&reading.position),
        key: cells.key(&uv),
    };
    let mut points = Vec::from_iter(readings.iter().zip(places).map(unrolled));
    points.sort_unstable_by_key(|point| point.key);
    let by_cell = Vec::from_iter(points.chunk_by(|a, b| cell_of(a) == cell_of(b)));
    let variance_of_mean = |points: &[Unrolled]| {
        let count = points.len() as f64;
        sharing(count) * points.iter().map(|point| point.reading.sd.powi(2)).sum::<f64>() / (count * count)
    };

    let nugget = readings[0].sd.powi(2);
    let mean_of = |points: &&[Unrolled]| {
        let level = level_of(points);
        let clipped =
            points.iter().map(|point| (point.height - level).clamp(-CLIP * point.reading.sd, CLIP * point.reading.sd));
        let value = level + clipped.sum::<f64>() / points.len() as f64;
        Observation { at: middle_of(points).0, value, count: nugget / variance_of_mean(points) }
    };
    let means = Vec::from_iter(by_cell.iter().map(mean_of));
    let (fit, trends) =
        gp::fit_linear(&[&means], Scatter::default(), (prior(&means, nugget, &cells), SLOPE_SD), |_| Solver::Vecchia {
            neighbours: 12,
        })
        .ok()?;
    let smooth = Conditioned::new(&means, &fit.parameters, &trends[0]).ok()?;
    let form_point = |position: &Vec3, cell: u64, Estimate { value, sd }: Estimate| {
        let on_surface = shape.closest(position) + shape.normal(position) * value;
        FormPoint { local: shape.local(&on_surface), sd, section: (cell / cells.columns) as u32 }
    };

    let targets = targets(&by_cell, &cells);
    let estimates = smooth.predict(&Vec::from_iter(targets.iter().map(|target| target.uv)));
    let mut surface = Vec::from_iter(
        targets.iter().zip(estimates).map(|(at, estimate)| form_point(&at.reading.position, cell_of(at), estimate)),
    );

    let mut suspects = Vec::new();
    for (points, mean) in by_cell.iter().zip(&means) {
        for part in parts(points) {
            let sd = MEDIAN_SD * variance_of_mean(part).sqrt();
            let height = part.iter().map(|point| point.height).sum::<f64>() / part.len() as f64;
            // A whole cell cannot stand out from its own mean, and is held against the shape.
            let usual = if part.len() == points.len() { 0.0 } else { mean.value };
            let standing_out = (height - usual).abs() / sd;
            suspects.extend((2.0 * standing_out > SIGNIFICANT).then_some((standing_out, part, sd)));
        }
    }
    suspects.sort_by(|a, b| b.0.total_cmp(&a.0));
    suspects.truncate(MOST_TESTED);
    let estimates = smooth.predict(&Vec::from_iter(suspects.iter().map(|(_, part, _)| middle_of(part).0)));
    for ((_, part, sd), estimate) in suspects.into_iter().zip(estimates) {
        let value = level_of(part);
        if (value - estimate.value).abs() > SIGNIFICANT * sd {
            surface.push(form_point(&middle_of(part).1, cell_of(&part[0]), Estimate { value, sd }));
        }
    }
    Some(surface)
}

/// The noise is known. The field starts from what the cells vary by beyond it.
fn prior(means: &[Observation], nugget: f64, cells: &Cells) -> Prior {
    /// The least variance to start from, as a share of a point's noise; and the range, in cells.
    const LEAST_VARIANCE: f64 = 1e-3;
    const RANGE: f64 = 6.0;
    let excess = means.iter().map(|mean| mean.value.powi(2) - nugget / mean.count).sum::<f64>() / means.len() as f64;
    let variance = excess.max(LEAST_VARIANCE * nugget);
    Prior {
        centre: Parameters { kernel: Kernel::Matern32, variance, range: RANGE * cells.side, nugget },
        log_sd: [2.0, 1.0, 0.01],
    }
}

/// Where the smooth surface is read: in the middle of each cell, and at the outermost points of those on the border,
/// since a bow is deepest there.
fn targets(by_cell: &[&[Unrolled]], cells: &Cells) -> Vec<Unrolled> {
    let filled: HashSet<u64> = by_cell.iter().map(|points| cell_of(&points[0])).collect();
    let mut targets = Vec::new();
    for points in by_cell {
        let cell = cell_of(&points[0]);
        let (uv, position) = middle_of(points);
        targets.push(Unrolled { uv, reading: Reading { position, ..points[0].reading }, ..points[0] });
        let lacks = |neighbour: Option<u64>| f64::from(neighbour.is_none_or(|neighbour| !filled.contains(&neighbour)));
        let column = cell % cells.columns;
        let outwards = Vec2::new(
            lacks((column + 1 < cells.columns).then_some(cell + 1)) - lacks((column > 0).then(|| cell - 1)),
            lacks(Some(cell + cells.columns)) - lacks(cell.checked_sub(cells.columns)),
        );
        let outermost = points.iter().max_by(|a, b| a.uv.dot(&outwards).total_cmp(&b.uv.dot(&outwards)));
        targets.extend(outermost.filter(|_| outwards != Vec2::zeros()));
    }
    targets
}

/// A cell and its halves, quarters and so on, as far as they hold enough points that are surely the feature's own.
fn parts(points: &[Unrolled]) -> impl Iterator<Item = &[Unrolled]> {
    let at_depth = move |left: u32| points.chunk_by(move |a, b| a.key >> (2 * left) == b.key >> (2 * left));
    let is_sure = |part: &&[Unrolled]| {
        let doubtful = part.iter().filter(|point| point.reading.is_doubtful).count();
        part.len() >= LEAST_FOR_LEVEL && doubtful * POINTS_PER_DOUBTFUL <= part.len()
    };
    (0..=HALVINGS).flat_map(at_depth).filter(is_sure)
}
