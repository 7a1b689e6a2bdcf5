//! A patch's readings averaged by cell, and by blocks of two by two cells.

use nalgebra::Matrix2;

use super::{DeviationMap, Readings};
use crate::geometry::Vec2;
use crate::gp::{Observation, Scatter};
use crate::surface::atlas::{Patch, Site};
use crate::surface::grid::Grid;

pub const BLOCK: usize = 2;

pub struct Cells {
    pub grid: Grid,
    pub fine: Vec<Option<Observation>>,
    /// On `grid.coarser(BLOCK)`.
    pub blocks: Vec<Option<Observation>>,
    /// Whether most of each block's readings are the patch's own, so that none counts twice in the likelihood.
    own: Vec<bool>,
    /// The deviation's slope in each block.
    slopes: Vec<Vec2>,
    pub scatter: Scatter,
}

fn average(parts: impl Iterator<Item = Observation>) -> Option<Observation> {
    let (at, value, count) = parts.fold((Vec2::zeros(), 0.0, 0.0), |(at, value, count), part| {
        (at + part.at * part.count, value + part.value * part.count, count + part.count)
    });
    (count > 0.0).then(|| Observation { at: at / count, value: value / count, count })
}

impl Cells {
    pub fn new(readings: &Readings, noise: f64) -> Self {
        let (grid, coarse) = (readings.grid, readings.grid.coarser(BLOCK));
        let singles =
            |cell| readings.in_cell(cell).iter().map(|r| Observation { at: r.uv, value: r.deviation, count: 1.0 });
        let fine: Vec<_> = (0..grid.cells()).map(|cell| average(singles(cell))).collect();
        let children = |block: usize| grid.children(block, BLOCK, 0);
        let blocks: Vec<_> =
            (0..coarse.cells()).map(|block| average(children(block).filter_map(|cell| fine[cell]))).collect();
        let votes = |block| {
            children(block).flat_map(|cell| readings.in_cell(cell)).map(|r| if r.own { 1 } else { -1 }).sum::<i64>()
        };
        let slope = |block| slope_of(coarse.around(block, 1).filter_map(|other| blocks[other]), noise);
        let mut cells = Self {
            own: (0..coarse.cells()).map(|block| votes(block) > 0).collect(),
            slopes: (0..coarse.cells()).map(|block| blocks[block].map_or(Vec2::zeros(), |_| slope(block))).collect(),
            scatter: Scatter::default(),
            grid,
            fine,
            blocks,
        };
        cells.scatter = cells.scatter_of(readings, noise);
        cells
    }

    pub fn own_blocks(&self) -> Vec<Observation> {
        self.blocks.iter().zip(&self.own).filter_map(|(block, own)| block.filter(|_| *own)).collect()
    }

    #[inline]
    pub fn slope(&self, cell: usize) -> Vec2 {
        self.slopes[self.grid.parent(cell, BLOCK)]
    }

    fn scatter_of(&self, readings: &Readings, noise: f64) -> Scatter {
        let mut scatter = Scatter::default();
        for (cell, mean) in self.fine.iter().enumerate().filter(|(cell, _)| self.own[self.grid.parent(*cell, BLOCK)]) {
            let Some(mean) = mean else { continue };
            let (slope, freedom) = (self.slope(cell), mean.count - 1.0);
            let squares = readings
                .in_cell(cell)
                .iter()
                .map(|r| (r.deviation - mean.value - slope.dot(&(r.uv - mean.at))).powi(2));
            // A defect's steep wall is not noise, so no cell may give more than noise plausibly could.
            let most = (2.0 * freedom + 8.0 * (2.0 * freedom).sqrt()) * noise * noise;
            scatter.squares += squares.sum::<f64>().min(most);
            scatter.freedom += freedom;
        }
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
        let residuals = |cell: usize, deviation: f64, site: &Site| {
            let (slope, uv) = (self.slope(cell), site.uv);
            readings
                .in_cell(cell)
                .iter()
                .filter(|r| r.own)
                .map(move |r| r.deviation - deviation - slope.dot(&(r.uv - uv)))
        };
        let sum_of = |cell: usize| {
            let site = site_of(cell)?;
            Some(
                residuals(cell, map[site.node as usize]?.deviation, site)
                    .map(|r| Vec2::new(r.clamp(-clip, clip), 1.0))
                    .sum(),
            )
        };
        let sums: Vec<Vec2> = (0..self.grid.cells()).map(|cell| sum_of(cell).unwrap_or_default()).collect();
        for (cell, site) in
            (0..sums.len()).filter(|&cell| sums[cell].y > 0.0).filter_map(|cell| Some((cell, site_of(cell)?)))
        {
            let Some(node) = &mut map[site.node as usize] else { continue };
            let around: Vec2 = self.grid.around(cell, 1).map(|other| sums[other]).sum();
            let clipped = residuals(cell, node.deviation, site).map(|residual| {
                let level = (around.x - residual.clamp(-clip, clip)) / (around.y + 1.0);
                residual.clamp(level - clip, level + clip)
            });
            let (sum, points) =
                (node.residual * f64::from(node.points) + clipped.sum::<f64>(), node.points + sums[cell].y as u32);
            (node.residual, node.points) = (sum / f64::from(points), points);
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
