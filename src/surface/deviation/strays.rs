//! Drops isolated strays. A reading that two of its nearest neighbours back up stays, however deep it lies.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::Readings;
use super::noise::Noise;
use crate::geometry::statistics::median;

const NEIGHBOURS: usize = 8;
/// Readings within this many sigmas of the median around them need no closer look.
const PLAIN: f64 = 3.5;
/// Up to this many readings of each cell give that median.
const MEDIAN_OF: usize = 16;
/// With the neighbours' own spread, this puts the limit near five sigmas on a smooth surface.
const ALLOWANCE: f64 = 2.5;

/// Returns how many of the patch's own readings went. `density` is the scan's readings per mm² of the nominal.
pub fn remove(readings: &mut Readings, noise: &Noise, density: f64) -> usize {
    // One stray can shelter another, so the blocks around those that go get a second look.
    let blocks = readings.grid.coarser(2);
    let (first, emptied) = sweep(readings, (0..blocks.cells()).collect(), noise, density);
    let around: BTreeSet<usize> = emptied.into_iter().flat_map(|block| blocks.around(block, 2)).collect();
    first + sweep(readings, around.into_iter().collect(), noise, density).0
}

/// Also returns the blocks that lost readings.
fn sweep(readings: &mut Readings, blocks: Vec<usize>, noise: &Noise, density: f64) -> (usize, Vec<usize>) {
    let (grid, view) = (readings.grid, &*readings);
    let most_steps = ((3.0 / density.sqrt() / grid.spacing).ceil() as usize).max(3);
    let strays_in = |values: &mut Vec<f64>, block: usize| {
        let spans = grid.children(block, 2, 0).map(|cell| (cell, view.span(cell)));
        values.clear();
        for (_, span) in spans.clone() {
            values.extend(span.clone().step_by(1 + span.len() / MEDIAN_OF).map(|index| view.get(index).deviation));
        }
        let (middle, mut strays) = ((values.len() >= 5).then(|| median(values)), Vec::new());
        for (cell, span) in spans.filter(|(_, span)| !span.is_empty()) {
            let noise = noise.sd * noise.relative(view.get(span.start).cosine);
            let suspects =
                span.filter(|&index| middle.is_none_or(|m| (view.get(index).deviation - m).abs() > PLAIN * noise));
            strays.extend(suspects.filter(|&index| is_stray(view, cell, index, noise, most_steps)));
        }
        strays
    };
    let mut strays: Vec<usize> = blocks.into_par_iter().map_init(Vec::new, strays_in).flatten_iter().collect();
    strays.sort_unstable();
    let own = strays.iter().filter(|&&index| readings.get(index).own).count();
    let emptied = strays.iter().filter_map(|&index| grid.coarser(2).cell_at(&readings.get(index).uv)).collect();
    readings.remove(&strays);
    (own, emptied)
}

fn is_stray(readings: &Readings, cell: usize, index: usize, noise: f64, most_steps: usize) -> bool {
    let here = readings.get(index);
    let within = |steps: usize| readings.grid.around(cell, steps).flat_map(|cell| readings.span(cell));
    let steps = (1..most_steps)
        .find(|&steps| {
            readings.grid.around(cell, steps).map(|cell| readings.span(cell).len()).sum::<usize>() > NEIGHBOURS
        })
        .unwrap_or(most_steps);
    // The nearest so far, in order.
    let mut near: Vec<(f64, f64)> = Vec::with_capacity(NEIGHBOURS + 1);
    within(steps).filter(|&other| other != index).map(|other| readings.get(other)).for_each(|other| {
        let squared = (other.uv - here.uv).norm_squared();
        if near.len() < NEIGHBOURS || squared < near[NEIGHBOURS - 1].0 {
            near.insert(near.partition_point(|(nearer, _)| *nearer <= squared), (squared, other.deviation));
            near.truncate(NEIGHBOURS);
        }
    });
    if near.len() < 3 {
        return true;
    }
    near.sort_unstable_by(|a, b| a.1.total_cmp(&b.1));
    let (low, high) = (near[1].1, near[near.len() - 2].1);
    let slack = ALLOWANCE * noise + (high - low);
    !(low - slack..=high + slack).contains(&here.deviation)
}
