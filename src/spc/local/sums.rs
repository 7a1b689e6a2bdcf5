//! One scan's changes summed by cell, less what a rigid motion would explain.
//!
//! An alignment shifts with the form and with the area scanned. On a flat face that is a plane, which the filters
//! ignore; along a bend it looks like a ridge beside a groove. So the motion is fitted to the detail that is left in
//! blocks of cells once each has lost its plane, and taken away.
//!
//! That is right to first order. A slide d over a curvature κ leaves about κ d² / 2, which matters where form has pushed
//! a best fit far along a weakly held motion, so such cells count for less.

use faer::Mat;
use nalgebra::{Matrix3, Point3, SMatrix, SVector};

use super::filter::SLOTS;
use crate::geometry::statistics::median;
use crate::geometry::{Motion, Vec3};
use crate::spc::mean_map::Change;
use crate::spc::places::{Level, Window};

/// A motion is taken to be within about this many times the scan's root mean square change.
const LARGEST_MOTION: f64 = 3.0;
/// Neighbouring cells share what a slide leaves, so it weighs like noise this many times its size.
const SHARED: f64 = 3.0;
/// A block's weight in the motion falls beyond this many times the usual misfit.
const ODD_BLOCK: f64 = 4.0;

type Moments = SMatrix<f64, 7, 7>;

/// n and n y for each cell, with a last entry of zeros for empty slots.
pub struct Sums(pub Vec<[f64; 2]>);

/// The slots of some windows, a window to a column.
pub struct Gathered {
    /// n, and n y.
    pub slots: [Mat<f32>; 2],
    /// The count of the cell that a typical point lies in.
    pub crowding: Vec<f64>,
}

impl Sums {
    pub fn new(level: &Level, changes: &[Option<Change>], noise: f64) -> Self {
        let mut sums = vec![[0.0; 2]; level.cells.len() + 1];
        for (change, &cell) in
            changes.iter().zip(&level.cell_of_node).filter_map(|(change, cell)| Some((change.as_ref()?, cell)))
        {
            let sum = &mut sums[cell as usize];
            *sum = [sum[0] + change.weight, sum[1] + change.weight * change.raw];
        }
        let mean_square = changes.iter().flatten().map(|change| change.smooth.powi(2)).sum::<f64>()
            / changes.iter().flatten().count().max(1) as f64;
        let motion =
            fit_motion(level, &sums, noise, (noise / LARGEST_MOTION).powi(2) / mean_square.max(1e-6 * noise * noise));
        let pose = level.frame.pose(&motion);
        for (index, (cell, [count, sum])) in level.cells.iter().zip(&mut sums).enumerate() {
            let slide = (pose * Point3::from(cell.position)).coords - cell.position;
            let left = SHARED * level.curvatures[index] * slide.cross(&cell.normal).norm_squared() / 2.0;
            let trust = 1.0 / (1.0 + *count * (left / noise).powi(2));
            (*count, *sum) = (trust * *count, trust * (*sum - *count * level.responses[index].dot(&motion)));
        }
        Self(sums)
    }

    pub fn gather(&self, windows: &[&Window]) -> Gathered {
        let (mut counts, mut values) = (Mat::zeros(SLOTS, windows.len()), Mat::zeros(SLOTS, windows.len()));
        let mut crowding = Vec::with_capacity(windows.len());
        for (column, window) in windows.iter().enumerate() {
            let slots = window.cells.map(|cell| self.0[(cell as usize).min(self.0.len() - 1)]);
            let totals: Vec3 = slots.iter().map(|[count, value]| Vec3::new(*count, *value, count * count)).sum();
            // The window's mean goes first, so that a large offset costs no precision.
            let means = totals / totals.x.max(f64::MIN_POSITIVE);
            for ((count, value), slot) in
                counts.col_as_slice_mut(column).iter_mut().zip(values.col_as_slice_mut(column)).zip(slots)
            {
                (*count, *value) = (slot[0] as f32, (slot[1] - means.y * slot[0]) as f32);
            }
            crowding.push(means.z);
        }
        Gathered { slots: [counts, values], crowding }
    }
}

/// Of the six responses and the value, once the block has lost its plane; and how many of its cells hold points.
fn moments_in(block: &[usize], level: &Level, sums: &[[f64; 2]]) -> (Moments, f64) {
    let (mut moments, mut cells) = (Moments::zeros(), 0.0);
    let (mut planes, mut crossed) = (Matrix3::identity() * 1e-9, SMatrix::<f64, 3, 7>::zeros());
    for &cell in block.iter().filter(|&&cell| sums[cell][0] > 0.0) {
        let ([count, sum], [u, v]) = (sums[cell], level.cells[cell].cell.map(|at| f64::from(at % 8)));
        let (plane, row): (Vec3, SVector<f64, 7>) = (Vec3::new(1.0, u, v), level.responses[cell].push(sum / count));
        planes += plane * count * plane.transpose();
        crossed += plane * count * row.transpose();
        moments += row * count * row.transpose();
        cells += 1.0;
    }
    (moments - planes.cholesky().map_or(Moments::zeros(), |factor| crossed.tr_mul(&factor.solve(&crossed))), cells)
}

/// Blocks that no motion explains lose their say, so that a deep dent does not print a false one elsewhere.
fn fit_motion(level: &Level, sums: &[[f64; 2]], noise: f64, ridge: f64) -> Motion {
    let blocks: Vec<(Moments, f64)> =
        level.blocks.iter().map(|block| moments_in(block, level, sums)).filter(|(_, cells)| *cells > 0.0).collect();
    let solve = |weights: &[f64]| {
        let weighted = blocks.iter().zip(weights).map(|((moments, _), weight)| moments * *weight);
        let moments = weighted.sum::<Moments>() + Moments::identity() * ridge;
        let factor = moments.fixed_view::<6, 6>(0, 0).into_owned().cholesky();
        factor.map_or(Motion::zeros(), |factor| factor.solve(&moments.fixed_view::<6, 1>(0, 6)))
    };
    (0..2).fold(solve(&vec![1.0; blocks.len()]), |motion, _| {
        let contrast = (-motion).push(1.0);
        let misfits: Vec<f64> =
            blocks.iter().map(|(moments, cells)| contrast.dot(&(moments * contrast)) / cells).collect();
        let bar = ODD_BLOCK * median(&mut misfits.clone()).max(noise * noise);
        solve(&Vec::from_iter(misfits.iter().map(|misfit| (bar / misfit.max(bar)).powi(2))))
    })
}
