use rayon::prelude::*;

use crate::geometry::statistics::quantile;
use crate::geometry::{Vec2, evenly_spaced, remove_all};
use crate::surface::Atlas;
use crate::surface::grid::Grid;

/// One scan point on one patch.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reading {
    pub uv: Vec2,
    pub deviation: f64,
    /// Of its ray's incidence; one where the scanner's place is not known.
    pub cosine: f64,
    /// False in the patch's margin.
    pub own: bool,
}

/// A [`Reading`] in half the room. Single precision is far finer than any scanner.
#[derive(Clone, Copy, Default)]
struct Stored {
    uv: [f32; 2],
    deviation: f32,
    /// In steps of 1/255.
    cosine: u8,
    own: bool,
}

impl Stored {
    #[inline]
    fn read(&self) -> Reading {
        let cosine = f64::from(self.cosine) * (1.0 / 255.0);
        Reading { uv: self.uv.map(f64::from).into(), deviation: self.deviation.into(), cosine, own: self.own }
    }
}

/// A reading with its patch. Its cell is found again when it is needed, which saves room.
pub struct Filed(u32, Stored);

impl Filed {
    /// None if it lies outside the patch's grid.
    #[inline]
    pub fn new(atlas: &Atlas, patch: usize, Reading { uv, deviation, cosine, own }: Reading) -> Option<Self> {
        let stored = Stored {
            uv: [uv.x as f32, uv.y as f32],
            deviation: deviation as f32,
            cosine: (255.0 * cosine + 0.5) as u8,
            own,
        };
        atlas.patches[patch].grid.cell_at(&stored.read().uv).map(|_| Self(patch as u32, stored))
    }

    #[inline]
    fn cell(&self, grid: &Grid) -> usize {
        grid.cell_at(&self.1.read().uv).unwrap_or_default()
    }
}

/// A patch's readings, sorted by cell.
pub struct Readings {
    pub(super) grid: Grid,
    sorted: Vec<Stored>,
    starts: Vec<u32>,
}

impl Readings {
    /// One for each patch.
    pub fn sort(atlas: &Atlas, batches: Vec<Vec<Filed>>) -> Vec<Self> {
        let empty = |grid: Grid| Self { grid, sorted: Vec::new(), starts: vec![0; grid.cells() + 1] };
        let mut patches: Vec<Self> = atlas.patches.iter().map(|patch| empty(patch.grid)).collect();
        for filed in batches.iter().flatten() {
            let Self { grid, starts, .. } = &mut patches[filed.0 as usize];
            starts[filed.cell(grid)] += 1;
        }
        for Self { grid, sorted, starts } in &mut patches {
            (0..grid.cells()).for_each(|cell| starts[cell + 1] += starts[cell]);
            sorted.par_extend(
                rayon::iter::repeat_n(Stored::default(), starts[grid.cells()] as usize).with_min_len(1 << 15),
            );
        }
        // Each cell fills from its end, which leaves its counter at its start.
        for filed in batches.into_iter().flatten().rev() {
            let Self { grid, sorted, starts } = &mut patches[filed.0 as usize];
            let start = &mut starts[filed.cell(grid)];
            *start -= 1;
            sorted[*start as usize] = filed.1;
        }
        patches
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> Reading {
        self.sorted[index].read()
    }

    pub(super) fn count(&self) -> usize {
        self.sorted.len()
    }

    #[inline]
    pub(super) fn span(&self, cell: usize) -> std::ops::Range<usize> {
        self.starts[cell] as usize..self.starts[cell + 1] as usize
    }

    #[inline]
    pub(super) fn in_cell(&self, cell: usize) -> impl Iterator<Item = Reading> + Clone + '_ {
        self.sorted[self.span(cell)].iter().map(Stored::read)
    }

    /// Up to `count` others, nearest first. Fewer where the scan is much sparser than the grid.
    pub(super) fn nearest(&self, index: usize, count: usize) -> Vec<Reading> {
        const MOST_STEPS: usize = 12;
        let (here, cell) = (self.get(index).uv, self.starts.partition_point(|start| *start as usize <= index) - 1);
        let held = |steps: usize| self.grid.around(cell, steps).map(|cell| self.span(cell).len()).sum::<usize>();
        // A square with twice as many holds nearly all of the disc.
        let steps = (1..MOST_STEPS).find(|&steps| held(steps) > 2 * count).unwrap_or(MOST_STEPS);
        let others = self.grid.around(cell, steps).flat_map(|cell| self.span(cell)).filter(|&other| other != index);
        let mut near = Vec::from_iter(others.map(|other| ((self.get(other).uv - here).norm_squared(), other)));
        if near.len() > count {
            near.select_nth_unstable_by(count, |a, b| a.0.total_cmp(&b.0));
            near.truncate(count);
        }
        near.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        near.into_iter().map(|(_, other)| self.get(other)).collect()
    }

    /// `indices` must be in ascending order.
    pub(super) fn remove(&mut self, indices: &[usize]) {
        self.starts
            .iter_mut()
            .for_each(|start| *start -= indices.partition_point(|&index| index < *start as usize) as u32);
        remove_all(&mut self.sorted, indices);
    }
}

/// The lowest and the highest deviation.
pub(super) fn span(patches: &[Readings]) -> (f64, f64) {
    let deviations = patches.iter().flat_map(|patch| &patch.sorted).map(|stored| stored.deviation);
    let (lowest, highest) =
        deviations.fold((f32::MAX, f32::MIN), |(lowest, highest), at| (lowest.min(at), highest.max(at)));
    (lowest.into(), highest.into())
}

/// A first, robust estimate of the noise, from differences between neighbouring readings.
pub(super) fn rough_noise(patches: &[Readings]) -> f64 {
    let total = patches.iter().map(Readings::count).sum::<usize>().max(1);
    let mut steps = Vec::new();
    for Readings { sorted, .. } in patches {
        let pairs = evenly_spaced(sorted.len().saturating_sub(1), sorted.len() * 50_000 / total);
        steps.extend(pairs.map(|at| f64::from(sorted[at + 1].deviation - sorted[at].deviation).abs()));
    }
    // The 80% point, not the median: on a coarsely rounded scan most differences are exactly zero.
    quantile(&mut steps, 0.8) / (1.2816 * 2f64.sqrt())
}
