//! A patch's readings averaged by cell, and by blocks of two by two cells.

use nalgebra::Matrix2;
use rayon::prelude::*;

use super::noise::Noise;
use super::{DeviationMap, Readings};
use crate::geometry::Vec2;
use crate::gp::{Observation, Scatter};
use crate::surface::atlas::Patch;
use crate::surface::grid::Grid;

pub const BLOCK: usize = 2;

pub struct Cells {
    pub grid: Grid,
    /// Each one's count is that of independent readings, of the typical noise, that would be as precise.
    pub fine: Vec<Option<Observation>>,
    /// Each cell's noise over the typical noise.
    pub relative_noise: Vec<f64>,
    /// On `grid.coarser(BLOCK)`.
    pub blocks: Vec<Option<Observation>>,
    /// Whether most of each block's readings are the patch's own, so that none counts twice in the likelihood.
    own: Vec<bool>,
    /// The deviation's slope in each block.
    slopes: Vec<Vec2>,
    pub scatter: Scatter,
}

/// The deviation that a cell's readings are compared with, and the place where it holds.
#[derive(Clone, Copy)]
pub struct Level {
    pub uv: Vec2,
    pub deviation: f64,
}

/// How far a reading lies above its cell's level.
pub struct Residual {
    pub mm: f64,
    /// Whether the reading is the patch's own, and not one that a neighbouring patch shares.
    pub is_own: bool,
}

fn average(parts: impl Iterator<Item = Observation>) -> Option<Observation> {
    let (at, value, count) = parts.fold((Vec2::zeros(), 0.0, 0.0), |(at, value, count), part| {
        (at + part.at * part.count, value + part.value * part.count, count + part.count)
    });
    (count > 0.0).then(|| Observation { at: at / count, value: value / count, count })
}

/// Something for each cell, found in parallel.
pub fn each<T: Send>(grid: Grid, find: impl Fn(usize) -> T + Sync + Send) -> Vec<T> {
    (0..grid.cells()).into_par_iter().with_min_len(512).map(find).collect()
}

impl Cells {
    pub fn new(readings: &Readings, model: &Noise) -> Self {
        let noise = model.sd;
        let (grid, coarse) = (readings.grid, readings.grid.coarser(BLOCK));
        let singles = |cell| readings.in_cell(cell).map(|r| Observation { at: r.uv, value: r.deviation, count: 1.0 });
        let middle = |cell| readings.in_cell(cell).nth(readings.span(cell).len() / 2);
        let relative_noise = each(grid, |cell| middle(cell).map_or(1.0, |reading| model.relative(reading.cosine)));
        let discounted = |cell: usize| {
            let mean = average(singles(cell))?;
            Some(Observation { count: mean.count / (model.inflation * relative_noise[cell].powi(2)), ..mean })
        };
        let fine = each(grid, discounted);
        let children = |block: usize| grid.children(block, BLOCK, 0);
        let blocks: Vec<_> =
            (0..coarse.cells()).map(|block| average(children(block).filter_map(|cell| fine[cell]))).collect();
        let votes = |block| {
            children(block).flat_map(|cell| readings.in_cell(cell)).map(|r| if r.own { 1 } else { -1 }).sum::<i64>()
        };
        let slope = |block| slope_of(coarse.around(block, 1).filter_map(|other| blocks[other]), noise);
        let mut cells = Self {
            own: each(coarse, |block| votes(block) > 0),
            slopes: each(coarse, |block| blocks[block].map_or(Vec2::zeros(), |_| slope(block))),
            scatter: Scatter::default(),
            grid,
            fine,
            relative_noise,
            blocks,
        };
        cells.scatter = cells.scatter_of(readings, noise);
        cells
    }

    pub fn own_blocks(&self) -> Vec<Observation> {
        self.blocks.iter().zip(&self.own).filter_map(|(block, own)| block.filter(|_| *own)).collect()
    }

    /// Each of a cell's readings less the plane that has the local slope and passes through `level`.
    #[inline]
    pub fn residuals<'a>(
        &self,
        readings: &'a Readings,
        cell: usize,
        level: Level,
    ) -> impl Iterator<Item = Residual> + use<'a> {
        let slope = self.slopes[self.grid.parent(cell, BLOCK)];
        readings.in_cell(cell).map(move |reading| Residual {
            mm: reading.deviation - level.deviation - slope.dot(&(reading.uv - level.uv)),
            is_own: reading.own,
        })
    }

    fn scatter_of(&self, readings: &Readings, noise: f64) -> Scatter {
        let of_cell = |cell: usize| {
            let mean = self.fine[cell].filter(|_| self.own[self.grid.parent(cell, BLOCK)])?;
            let level = Level { uv: mean.at, deviation: mean.value };
            let squares = self.residuals(readings, cell, level).map(|residual| residual.mm * residual.mm);
            // A defect's steep wall is not noise, so no cell may give more than noise plausibly could.
            let freedom = readings.span(cell).len() as f64 - 1.0;
            Some(Vec2::new(
                (squares.sum::<f64>() / self.relative_noise[cell].powi(2))
                    .min((2.0 * freedom + 8.0 * (2.0 * freedom).sqrt()) * noise * noise),
                freedom,
            ))
        };
        let sums: Vec2 = each(self.grid, of_cell).into_iter().flatten().sum();
        let mut scatter = Scatter { squares: sums.x, freedom: sums.y };
        // Perfect data would otherwise drive the nugget to zero.
        scatter.squares = scatter.squares.max(0.01 * scatter.freedom * noise * noise);
        scatter
    }

    /// Fills in each own node's point count and mean clipped residual.
    ///
    /// Clipping about the map would flatten a dent that the map has smoothed away. So each residual is clipped about
    /// the level of the other readings in the cells around it, which a lone wild point cannot move.
    pub fn add_residuals(&self, patch: &Patch, readings: &Readings, clip: f64, map: &mut DeviationMap) {
        let site_of = |cell: usize| patch.site_of_cell[cell].map(|site| &patch.sites[site as usize]);
        let residuals = |cell: usize| {
            let site = site_of(cell)?;
            let level = Level { uv: site.uv, deviation: map[site.node as usize]?.deviation };
            Some(self.residuals(readings, cell, level).filter(|residual| residual.is_own).map(|residual| residual.mm))
        };
        let sum_of = |cell: usize| {
            let clip = clip * self.relative_noise[cell];
            Some(residuals(cell)?.map(|residual| Vec2::new(residual.clamp(-clip, clip), 1.0)).sum())
        };
        let sums: Vec<Vec2> = each(self.grid, |cell| sum_of(cell).unwrap_or_default());
        let clipped = |cell: usize| {
            let residuals = residuals(cell).filter(|_| sums[cell].y > 0.0)?;
            let around: Vec2 = self.grid.around(cell, 1).map(|other| sums[other]).sum();
            let clip = clip * self.relative_noise[cell];
            let share = 1.0 / (around.y + 1.0);
            let about_level = |residual: f64| {
                let level = (around.x - residual.clamp(-clip, clip)) * share;
                residual.clamp(level - clip, level + clip)
            };
            Some((site_of(cell)?.node as usize, residuals.map(about_level).sum::<f64>(), sums[cell].y as u32))
        };
        for (node, sum, count) in each(self.grid, clipped).into_iter().flatten() {
            let Some(node) = &mut map[node] else { continue };
            node.residual = (node.residual * f64::from(node.points) + sum) / f64::from(node.points + count);
            node.points += count;
        }
    }
}

/// Weighted least squares, drawn towards zero where the means leave a direction open.
fn slope_of(means: impl Iterator<Item = Observation> + Clone, noise: f64) -> Vec2 {
    let Some(centre) = average(means.clone()) else { return Vec2::zeros() };
    let (mut moments, mut products) = (Matrix2::zeros(), Vec2::zeros());
    for mean in means {
        let offset = mean.at - centre.at;
        moments += offset * offset.transpose() * mean.count;
        products += offset * (mean.value - centre.value) * mean.count;
    }
    let ridge = Matrix2::identity() * ((noise / super::SLOPE_SD).powi(2) + 1e-3 * moments.trace());
    (moments + ridge).try_inverse().map_or(Vec2::zeros(), |inverse| inverse * products)
}
