//! Splits a likelihood into blocks, each conditioned on a few earlier observations (Vecchia, 1988).
//!
//! Observations are ordered from coarse to fine, so the early blocks span the whole piece and pin down the range,
//! and near neighbours share a block, so they share one factorisation (Guinness, 2018).

use std::ops::Range;

use super::Observation;
use crate::geometry::{Neighbours, Vec3};

/// Up to this many observations one dense factorisation is as cheap as the blocks.
const DENSE_UP_TO: usize = 160;
const BLOCK_SIZE: usize = 16;
/// Each level of the order has this many times the observations of those before it.
const LEVEL_GROWTH: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Solver {
    Dense,
    Vecchia { neighbours: usize },
}

impl Solver {
    pub fn for_size(observations: usize) -> Self {
        if observations <= DENSE_UP_TO { Self::Dense } else { Self::Vecchia { neighbours: 32 } }
    }
}

/// One factor p(the rest of `data` | its first `given` observations).
pub(super) struct Block {
    pub data: Vec<Observation>,
    pub given: usize,
}

pub(super) fn blocks(data: &[Observation], solver: Solver) -> Vec<Block> {
    let Solver::Vecchia { neighbours } = solver else {
        return vec![Block { data: data.to_vec(), given: 0 }];
    };
    let (ordered, levels) = coarse_to_fine(data);
    let places: Vec<Vec3> = ordered.iter().map(|observation| observation.at.push(0.0)).collect();
    let mut blocks = Vec::new();
    for level in levels {
        let tree = Neighbours::new(&places[..level.iter().map(|block| block.end).max().unwrap_or(0)]);
        for members in level {
            let own = &places[members.clone()];
            let centre = own.iter().sum::<Vec3>() / own.len() as f64;
            let gap =
                |index: usize| own.iter().map(|place| (place - places[index]).norm_squared()).fold(f64::MAX, f64::min);
            let candidates = tree.nearest(&centre, (LEVEL_GROWTH * neighbours + own.len()).min(places.len()));
            let mut earlier: Vec<(f64, usize)> = candidates
                .into_iter()
                .filter(|(index, _)| *index < members.start)
                .map(|(index, _)| (gap(index), index))
                .collect();
            earlier.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
            earlier.truncate(neighbours);
            let data = earlier.iter().map(|(_, index)| *index).chain(members).map(|index| ordered[index]).collect();
            blocks.push(Block { data, given: earlier.len() });
        }
    }
    blocks
}

/// The reordered observations, and each level's blocks as ranges of them.
fn coarse_to_fine(data: &[Observation]) -> (Vec<Observation>, Vec<Vec<Range<usize>>>) {
    let mut remaining = data.to_vec();
    bisect(&mut remaining, 0, 1, &mut Vec::new());
    let mut finest_first = Vec::new();
    while remaining.len() > 3 * BLOCK_SIZE {
        let pick = |coarse: bool| -> Vec<Observation> {
            let chosen = remaining.iter().enumerate().filter(|(index, _)| (index % LEVEL_GROWTH == 0) == coarse);
            chosen.map(|(_, observation)| *observation).collect()
        };
        finest_first.push(pick(false));
        remaining = pick(true);
    }
    let mut levels = vec![vec![Range { start: 0, end: remaining.len() }]];
    for mut level in finest_first.into_iter().rev() {
        let mut ranges = Vec::new();
        bisect(&mut level, remaining.len(), BLOCK_SIZE, &mut ranges);
        levels.push(ranges);
        remaining.extend(level);
    }
    (remaining, levels)
}

/// Halves along the wider axis until each run holds at most `size`, so that every run is compact.
fn bisect(data: &mut [Observation], offset: usize, size: usize, runs: &mut Vec<Range<usize>>) {
    if data.len() <= size {
        return runs.push(offset..offset + data.len());
    }
    let (low, high) = data.iter().fold((data[0].at, data[0].at), |(low, high), o| (low.inf(&o.at), high.sup(&o.at)));
    let (axis, middle) = ((high - low).imax(), data.len().div_ceil(size) / 2 * size);
    data.select_nth_unstable_by(middle, |a, b| a.at[axis].total_cmp(&b.at[axis]));
    let (first, second) = data.split_at_mut(middle);
    bisect(first, offset, size, runs);
    bisect(second, offset + middle, size, runs);
}
