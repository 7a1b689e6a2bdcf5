//! Marks that are narrower than the map's spacing.
//!
//! A node stands for its whole cell, so it averages such a mark away. Here each cell is searched at the scale of the
//! points themselves, and wherever they leave the nodes around by more than noise would, their own level is reported.
//! A wider mark has its tip between the nodes, and that is found from the map's own curvature.

use serde::{Deserialize, Serialize};

use super::cells::{Cells, each};
use super::noise::Noise;
use super::{DeviationMap, Reading, Readings};
use crate::geometry::Vec2;
use crate::surface::Layout;
use crate::surface::atlas::Patch;

/// A level must leave those nodes by this many of its own sigmas. Noise does so once in 500 million tries.
const SIGNIFICANT: f64 = 6.0;
/// The sharpest marks are read as the third deepest of this many readings, so that two wild ones decide nothing.
const SHARP_READINGS: usize = 9;
const AGREEING: usize = 3;
/// That level's standard deviation over one reading's, allowing for shared noise.
const SHARP_SD: f64 = 0.8;
/// So many of a cell's most extreme readings are tried as a sharp mark's middle.
const TRIES: usize = 3;
/// Shallower marks are sought in ever smaller squares, while those hold this many readings.
const LEAST_IN_SQUARE: usize = 12;
/// A tip between the nodes is reported if it passes its node by this share of the node's standard deviation.
const LEAST_TIP_SDS: f64 = 0.5;
/// A flat top with steep sides has the same curvature as a tip. So a tip's height is only known to this share.
const TIP_DOUBT: f64 = 0.5;
/// A cell and its neighbours, unless it lies at the rim of the grid.
const CELLS_AROUND: usize = 9;

/// A place where the surface leaves the map.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Peak {
    pub at_mm: [f64; 3],
    /// The map's node whose cell holds it.
    pub node: u32,
    /// Its deviation less that node's.
    pub relief_mm: f64,
    pub sd_mm: f64,
}

#[derive(Clone, Copy)]
struct Level {
    uv: Vec2,
    deviation: f64,
    sd: f64,
}

/// The values of a node and its neighbours. A level between them is only the map's own slope.
struct Span {
    lowest: f64,
    highest: f64,
}

impl Span {
    #[inline]
    fn beyond(&self, deviation: f64) -> f64 {
        (deviation - self.highest).max(0.0) + (deviation - self.lowest).min(0.0)
    }
}

pub(super) struct Search<'a> {
    pub patch: &'a Patch,
    pub readings: &'a Readings,
    pub cells: &'a Cells,
    pub noise: Noise,
}

impl Search<'_> {
    /// At most the highest and the lowest for each cell.
    pub fn peaks(&self, layout: &Layout, map: &DeviationMap) -> Vec<Peak> {
        let in_cell = |cell: usize| {
            let site = &self.patch.sites[self.patch.site_of_cell[cell]? as usize];
            let (node, value) = (&layout.nodes[site.node as usize], map[site.node as usize]?);
            let sd = self.noise.sd * self.cells.relative_noise[cell];
            let mapped = self.mapped_around(cell, map);
            let mut levels = self.sharp_levels(cell, &mapped, sd);
            levels.extend(self.square_levels(cell, &mapped, sd));
            levels.extend(self.tip(cell, &mapped, map));
            levels.sort_by(|a, b| a.deviation.total_cmp(&b.deviation));
            let lowest = levels.first().filter(|level| level.deviation < value.deviation);
            let highest = levels.last().filter(|level| level.deviation > value.deviation);
            let peak = |level: &Level| {
                let offset = level.uv - site.uv;
                let at = node.position + node.along * offset.x + node.normal.cross(&node.along) * offset.y;
                Peak {
                    at_mm: at.into(),
                    node: site.node,
                    relief_mm: level.deviation - value.deviation,
                    sd_mm: level.sd,
                }
            };
            Some(Vec::from_iter(lowest.into_iter().chain(highest).map(peak)))
        };
        each(self.patch.grid, in_cell).into_iter().flatten().flatten().collect()
    }

    fn mapped_around(&self, cell: usize, map: &DeviationMap) -> Span {
        let sites = self.patch.grid.around(cell, 1).filter_map(|cell| self.patch.site_of_cell[cell]);
        let values = sites.filter_map(|site| Some(map[self.patch.sites[site as usize].node as usize]?.deviation));
        Span { lowest: values.clone().fold(f64::MAX, f64::min), highest: values.fold(f64::MIN, f64::max) }
    }

    /// The vertex of a parabola along each axis, if the cell's node is the highest or the lowest of those around.
    fn tip(&self, cell: usize, mapped: &Span, map: &DeviationMap) -> Option<Level> {
        let grid = self.patch.grid;
        let node_in = |cell: usize| {
            let site = &self.patch.sites[self.patch.site_of_cell[cell]? as usize];
            Some((site.uv, map[site.node as usize].filter(|_| site.cell as usize == cell)?))
        };
        let (uv, value) = node_in(cell)?;
        let is_extreme = value.deviation == mapped.lowest || value.deviation == mapped.highest;
        if !is_extreme || grid.around(cell, 1).count() < CELLS_AROUND {
            return None;
        }
        let mut tip = Level { uv, deviation: value.deviation, sd: value.sd };
        for (axis, step) in [1, grid.columns].into_iter().enumerate() {
            let Some(((_, before), (_, after))) = node_in(cell - step).zip(node_in(cell + step)) else { continue };
            let slope = (after.deviation - before.deviation) / 2.0;
            let curvature = after.deviation + before.deviation - 2.0 * value.deviation;
            if curvature != 0.0 {
                tip.uv[axis] -= grid.spacing * slope / curvature;
                // The second term is what the mean over a cell takes off a parabola.
                tip.deviation -= slope * slope / (2.0 * curvature) + curvature / 24.0;
            }
        }
        // It lies no farther out than a point does.
        let points = grid.around(cell, 1).flat_map(|cell| self.readings.in_cell(cell)).map(|reading| reading.deviation);
        let lowest = points.clone().fold(value.deviation, f64::min);
        let deviation = tip.deviation.max(lowest).min(points.fold(value.deviation, f64::max));
        let relief = (deviation - value.deviation).abs();
        (relief > LEAST_TIP_SDS * value.sd).then(|| Level {
            uv: tip.uv,
            deviation,
            sd: value.sd.hypot(TIP_DOUBT * relief),
        })
    }

    fn sharp_levels(&self, cell: usize, mapped: &Span, noise: f64) -> Vec<Level> {
        let sd = SHARP_SD * noise;
        let relief = |index: usize| mapped.beyond(self.readings.get(index).deviation);
        let is_far = |index: &usize| relief(*index).abs() > SIGNIFICANT * sd && self.readings.get(*index).own;
        let mut far: Vec<usize> = self.readings.span(cell).filter(is_far).collect();
        far.sort_by(|a, b| relief(*a).total_cmp(&relief(*b)));
        if far.len() > 2 * TRIES {
            far.drain(TRIES..far.len() - TRIES);
        }
        let level_at = |index: usize| {
            let middle = self.readings.get(index);
            let around = self.readings.nearest(index, SHARP_READINGS - 1);
            let mut deviations = Vec::from_iter(around.iter().chain([&middle]).map(|reading| reading.deviation));
            let way = relief(index).signum();
            deviations.sort_by(|a, b| (way * b).total_cmp(&(way * a)));
            let deviation = *deviations.get(AGREEING - 1)?;
            (way * mapped.beyond(deviation) > SIGNIFICANT * sd).then_some(Level { uv: middle.uv, deviation, sd })
        };
        far.into_iter().filter_map(level_at).collect()
    }

    fn square_levels(&self, cell: usize, mapped: &Span, noise: f64) -> Vec<Level> {
        let (grid, count) = (self.patch.grid, self.readings.span(cell).len());
        let corner = grid.centre(cell).add_scalar(-grid.spacing / 2.0);
        let mut levels = Vec::new();
        for side in (1..).map(|halvings| 1usize << halvings).take_while(|side| side * side * LEAST_IN_SQUARE <= count) {
            let mut squares = vec![(Vec2::zeros(), 0.0, 0.0); side * side];
            for Reading { uv, deviation, .. } in self.readings.in_cell(cell).filter(|reading| reading.own) {
                let place = ((uv - corner) * (side as f64 / grid.spacing)).map(|at| (at as usize).min(side - 1));
                let (places, deviations, count) = &mut squares[place.x + side * place.y];
                *places += uv;
                *deviations += deviation;
                *count += 1.0;
            }
            let filled = squares.into_iter().filter(|(.., count)| 2.0 * count >= LEAST_IN_SQUARE as f64);
            let means = filled.map(|(places, deviations, count)| Level {
                uv: places / count,
                deviation: deviations / count,
                sd: noise * (self.noise.inflation_of(count) / count).sqrt(),
            });
            levels.extend(means.filter(|level| mapped.beyond(level.deviation).abs() > SIGNIFICANT * level.sd));
        }
        levels
    }
}
