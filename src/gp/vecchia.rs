//! Splits a likelihood into blocks, each conditioned on a few earlier observations (Vecchia, 1988).
//!
//! Observations are ordered from coarse to fine, so the early blocks span the whole piece and pin down the range,
//! and near neighbours share a block, so they share one factorisation (Guinness, 2018).

use rayon::prelude::*;

use crate::geometry::{Neighbours, Vec3, compact_runs, evenly_spaced};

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

/// The blocks of some places. Any number of responses there can share it.
pub struct Plan {
    /// Each block's members, and how many of the first are given.
    pub(super) blocks: Vec<(Vec<u32>, usize)>,
    /// How many blocks each level has.
    levels: Vec<usize>,
}

impl Plan {
    /// A level keeps at most `most` blocks. What is left is a composite likelihood: it still sees every scale.
    pub fn new(places: &[Vec3], solver: Solver, most: usize) -> Self {
        let Solver::Vecchia { neighbours } = solver else {
            return Self { blocks: vec![((0..places.len() as u32).collect(), 0)], levels: vec![1] };
        };
        let (order, ends) = coarse_to_fine(places);
        let mut plan = Self { blocks: vec![(order[..ends[0]].iter().map(|at| at.1).collect(), 0)], levels: vec![1] };
        for level in ends.windows(2) {
            let tree = Neighbours::new(order[..level[1]].iter().map(|at| &at.0));
            let block = |number: usize| {
                let start = level[0] + number * BLOCK_SIZE;
                let own = &order[start..level[1].min(start + BLOCK_SIZE)];
                let centre = own.iter().map(|at| at.0).sum::<Vec3>() / own.len() as f64;
                let gap = |index: usize| {
                    let gaps = own.iter().map(|at| (at.0 - order[index].0).norm_squared());
                    gaps.fold(f64::MAX, |least, gap| if gap < least { gap } else { least })
                };
                let candidates = tree.nearest(&centre, (LEVEL_GROWTH * neighbours + own.len()).min(level[1]));
                let earlier = candidates.into_iter().filter(|(index, _)| *index < start);
                let mut earlier: Vec<(u64, usize)> = earlier.map(|(index, _)| (gap(index).to_bits(), index)).collect();
                earlier.sort_unstable();
                earlier.truncate(neighbours);
                let members = earlier.iter().map(|(_, index)| &order[*index]).chain(own).map(|at| at.1);
                (members.collect(), earlier.len())
            };
            let kept: Vec<usize> = evenly_spaced((level[1] - level[0]).div_ceil(BLOCK_SIZE), most).collect();
            plan.levels.push(kept.len());
            plan.blocks.par_extend(kept.into_par_iter().with_min_len(8).map(block));
        }
        plan
    }

    /// With at most `most` of each level's blocks.
    pub fn thinned(&self, most: usize) -> Self {
        let (mut blocks, mut start) = (Vec::new(), 0);
        for &count in &self.levels {
            blocks.extend(evenly_spaced(count, most).map(|index| self.blocks[start + index].clone()));
            start += count;
        }
        Self { blocks, levels: self.levels.iter().map(|count| most.min(*count)).collect() }
    }
}

/// The reordered places with their indices, and where each level ends.
fn coarse_to_fine(places: &[Vec3]) -> (Vec<(Vec3, u32)>, Vec<usize>) {
    let mut remaining: Vec<(Vec3, u32)> = places.iter().copied().zip(0..).collect();
    compact_runs(&mut remaining, 1);
    let mut finest_first = Vec::new();
    while remaining.len() > 3 * BLOCK_SIZE {
        let pick = |coarse: bool| -> Vec<(Vec3, u32)> {
            let chosen = remaining.iter().enumerate().filter(|(index, _)| (index % LEVEL_GROWTH == 0) == coarse);
            chosen.map(|(_, place)| *place).collect()
        };
        finest_first.push(pick(false));
        remaining = pick(true);
    }
    let mut ends = vec![remaining.len()];
    for mut level in finest_first.into_iter().rev() {
        compact_runs(&mut level, BLOCK_SIZE);
        remaining.extend(level);
        ends.push(remaining.len());
    }
    (remaining, ends)
}
