use crate::geometry::statistics::quantile;
use crate::geometry::{Vec2, evenly_spaced};
use crate::surface::grid::Grid;

/// One scan point on one patch.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reading {
    pub uv: Vec2,
    pub deviation: f64,
    /// False in the patch's margin.
    pub own: bool,
}

/// A patch's readings, sorted by cell.
pub struct Readings {
    pub(super) grid: Grid,
    pub(super) sorted: Vec<Reading>,
    starts: Vec<u32>,
}

impl Readings {
    /// Readings outside the grid are left out.
    pub fn new(grid: Grid, readings: &[Reading]) -> Self {
        let mut starts = vec![0u32; grid.cells() + 1];
        readings.iter().filter_map(|reading| grid.cell_at(&reading.uv)).for_each(|cell| starts[cell + 1] += 1);
        (0..grid.cells()).for_each(|cell| starts[cell + 1] += starts[cell]);
        let (mut sorted, mut next) = (vec![Reading::default(); starts[grid.cells()] as usize], starts.clone());
        for reading in readings {
            if let Some(cell) = grid.cell_at(&reading.uv) {
                sorted[next[cell] as usize] = *reading;
                next[cell] += 1;
            }
        }
        Self { grid, sorted, starts }
    }

    pub(super) fn count(&self) -> usize {
        self.sorted.len()
    }

    #[inline]
    pub(super) fn span(&self, cell: usize) -> std::ops::Range<usize> {
        self.starts[cell] as usize..self.starts[cell + 1] as usize
    }

    #[inline]
    pub(super) fn in_cell(&self, cell: usize) -> &[Reading] {
        &self.sorted[self.span(cell)]
    }

    /// `indices` must be in ascending order.
    pub(super) fn remove(&mut self, indices: &[usize]) {
        self.starts
            .iter_mut()
            .for_each(|start| *start -= indices.partition_point(|&index| index < *start as usize) as u32);
        let (mut index, mut doomed) = (0, indices.iter().peekable());
        self.sorted.retain(|_| {
            index += 1;
            doomed.next_if_eq(&&(index - 1)).is_none()
        });
    }
}

/// A first, robust estimate of the noise, from differences between neighbouring readings.
pub(super) fn rough_noise(patches: &[Readings]) -> f64 {
    let total = patches.iter().map(Readings::count).sum::<usize>().max(1);
    let mut steps = Vec::new();
    for Readings { sorted, .. } in patches {
        let pairs = evenly_spaced(sorted.len().saturating_sub(1), sorted.len() * 50_000 / total);
        steps.extend(pairs.map(|at| (sorted[at + 1].deviation - sorted[at].deviation).abs()));
    }
    // The 80% point, not the median: on a coarsely rounded scan most differences are exactly zero.
    quantile(&mut steps, 0.8) / (1.2816 * 2f64.sqrt())
}
