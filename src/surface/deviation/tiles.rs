//! Kriging tile by tile, each from the data around it.

use nalgebra::Vector4;
use rayon::prelude::*;

use super::cells::{BLOCK, Cells, Level, each};
use super::noise::Noise;
use super::{CLIP, Readings};
use crate::geometry::Vec2;
use crate::gp::{self, Conditioned, Estimate, Observation, Parameters, Prior, Scatter, Singular, Solver, Trend};
use crate::surface::atlas::Patch;

/// Cells along a tile's side.
const TILE: usize = 8;
/// Blocks that a tile is predicted from.
const SUPPORT: usize = 100;
/// Cells around a tile that a refit also uses: the first of these that gives it enough data. The last is as wide as the
/// widest support.
const REFIT_MARGINS: [usize; 6] = [2, 4, 7, 12, 24, 64];
const LEAST_REFIT_CELLS: usize = 40;
/// A tile is refitted when its roughness is this many times the expected one, and this much more. That is a sum of χ²
/// variables, and passes the limit by chance in under one tile in ten thousand.
const ROUGHNESS_FACTOR: f64 = 1.5;
const ROUGHNESS_MARGIN: f64 = 18.0;
/// It is also refitted when clipped residuals pass this many sigmas in one cell. A refit follows the points and so
/// undoes the clipping, which is why heavy tails must not call for one.
const CELL_MISFIT_SIGMAS: f64 = 6.0;
/// The same limit for three by three cells together.
const AREA_MISFIT_SIGMAS: f64 = 5.2;
/// It is also refitted when this many points in those cells lie deep to one side: a deep mark in a sparse scan.
const LEAST_DEEP_POINTS: f64 = 3.0;
/// A point lies deep from this many noise sigmas on.
const DEEP_SIGMAS: f64 = 8.0;

/// Estimates at the patch's sites whose nodes are `shown`.
pub fn predict(
    patch: &Patch,
    readings: &Readings,
    cells: &Cells,
    shown: &[bool],
    noise: &Noise,
    parameters: &Parameters,
    trend: &Trend,
) -> Result<Vec<Option<Estimate>>, Singular> {
    let mut tiles = vec![Vec::new(); patch.grid.coarser(TILE).cells()];
    for (index, site) in patch.sites.iter().enumerate().filter(|(_, site)| shown[site.node as usize]) {
        tiles[patch.grid.parent(site.cell as usize, TILE)].push(index);
    }
    let broad = each_tile(patch, &tiles, |tile, targets| {
        let data = support(cells, tile);
        let process = Conditioned::new(&data, parameters, trend)?;
        // One wild point bends the field too, but a dent is still there without its deepest block.
        let has_dent = is_too_rough(&process)
            && is_too_rough(&Conditioned::new(&process.without_worst_fitted(), parameters, trend)?);
        Ok((process.predict(targets), has_dent))
    })?;
    let (broad, too_rough): (Vec<Vec<Estimate>>, Vec<bool>) = broad.into_iter().unzip();
    let mut estimates = vec![None; patch.sites.len()];
    fill(&mut estimates, &tiles, broad);

    let misfits = misfits(patch, readings, cells, &estimates, noise);
    for (tile, sites) in tiles.iter_mut().enumerate() {
        if !too_rough[tile] && !patch.grid.children(tile, TILE, REFIT_MARGINS[0]).any(|cell| misfits[cell]) {
            sites.clear();
        }
    }
    let refitted =
        each_tile(patch, &tiles, |tile, targets| refit(&window(cells, tile), targets, parameters, patch.grid.spacing))?;
    fill(&mut estimates, &tiles, refitted);
    Ok(estimates)
}

/// `work` gets a tile and the places of its sites. A tile without sites gives the default.
fn each_tile<T: Default + Send>(
    patch: &Patch,
    tiles: &[Vec<usize>],
    work: impl Fn(usize, &[Vec2]) -> Result<T, Singular> + Sync,
) -> Result<Vec<T>, Singular> {
    let of_tile = |(tile, sites): (usize, &Vec<usize>)| {
        let targets: Vec<Vec2> = sites.iter().map(|&site| patch.sites[site].uv).collect();
        if targets.is_empty() { Ok(T::default()) } else { work(tile, &targets) }
    };
    tiles.par_iter().enumerate().map(of_tile).collect()
}

fn fill(estimates: &mut [Option<Estimate>], tiles: &[Vec<usize>], by_tile: Vec<Vec<Estimate>>) {
    for (&site, estimate) in tiles.iter().flatten().zip(by_tile.into_iter().flatten()) {
        estimates[site] = Some(estimate);
    }
}

/// The score test for a field of more variance. It sees a whole dent, where the residuals show only its flattened tip.
fn is_too_rough(process: &Conditioned) -> bool {
    let roughness = process.roughness();
    roughness > ROUGHNESS_MARGIN && roughness > ROUGHNESS_MARGIN + ROUGHNESS_FACTOR * process.expected_roughness()
}

/// The cells that a tile is refitted from.
fn window(cells: &Cells, tile: usize) -> Vec<Observation> {
    let within = |margin: usize| cells.grid.children(tile, TILE, margin).filter_map(|cell| cells.fine[cell]);
    let widest = REFIT_MARGINS[REFIT_MARGINS.len() - 1];
    let margin =
        REFIT_MARGINS.into_iter().find(|&margin| within(margin).count() >= LEAST_REFIT_CELLS).unwrap_or(widest);
    within(margin).collect()
}

/// The blocks nearest a tile.
fn support(cells: &Cells, tile: usize) -> Vec<Observation> {
    let (coarse, centre) = (cells.grid.coarser(BLOCK), cells.grid.coarser(TILE).centre(tile));
    let within = |margin: usize| coarse.children(tile, TILE / BLOCK, margin).filter_map(|block| cells.blocks[block]);
    let margin = [4, 6, 9, 14, 21].into_iter().find(|&margin| within(margin).count() >= SUPPORT).unwrap_or(32);
    let mut data: Vec<Observation> = within(margin).collect();
    if data.len() > SUPPORT {
        let gap = |block: &Observation| (block.at - centre).norm_squared();
        data.select_nth_unstable_by(SUPPORT, |a, b| gap(a).total_cmp(&gap(b)));
        data.truncate(SUPPORT);
    }
    data
}

/// The cells where the data leave the estimates by more than noise would.
fn misfits(
    patch: &Patch,
    readings: &Readings,
    cells: &Cells,
    estimates: &[Option<Estimate>],
    noise: &Noise,
) -> Vec<bool> {
    let mut levels = vec![None; patch.grid.cells()];
    for (site, estimate) in patch.sites.iter().zip(estimates).filter_map(|(site, found)| Some((site, (*found)?))) {
        levels[site.cell as usize] = Some(Level { uv: site.uv, deviation: estimate.value });
    }
    // Each cell's sum of clipped residuals, its count, and its points far below and far above.
    let terms = |sigmas: f64| {
        Vector4::new(sigmas.clamp(-CLIP, CLIP), 1.0, f64::from(sigmas < -DEEP_SIGMAS), f64::from(sigmas > DEEP_SIGMAS))
    };
    let sum_of = |cell: usize| {
        let per_mm = (noise.sd * cells.relative_noise[cell]).recip();
        levels[cell]
            .map(|level| cells.residuals(readings, cell, level).map(|residual| terms(residual.mm * per_mm)).sum())
    };
    let sums: Vec<Vector4<f64>> = each(patch.grid, |cell| sum_of(cell).unwrap_or_default());
    let passes = |sum: Vector4<f64>, limit: f64| {
        sum.x * sum.x > limit * limit * sum.y * noise.inflation_of(sum.y) || sum.z.max(sum.w) >= LEAST_DEEP_POINTS
    };
    let together = |cell: usize| patch.grid.around(cell, 1).map(|other| sums[other]).sum();
    each(patch.grid, |cell| {
        sums[cell].y > 0.0 && (passes(sums[cell], CELL_MISFIT_SIGMAS) || passes(together(cell), AREA_MISFIT_SIGMAS))
    })
}

/// Predicts with a variance and range fitted to `data` alone; the noise stays the scan's.
fn refit(data: &[Observation], targets: &[Vec2], broad: &Parameters, spacing: f64) -> Result<Vec<Estimate>, Singular> {
    let mean = data.iter().map(|cell| cell.value).sum::<f64>() / data.len() as f64;
    let variance = data.iter().map(|cell| (cell.value - mean).powi(2)).sum::<f64>() / data.len() as f64;
    let centre = Parameters { variance: variance.max(0.01 * broad.nugget), range: 4.0 * spacing, ..*broad };
    let prior = (Prior { centre, log_sd: [2.0, 1.0, 0.01] }, super::SLOPE_SD);
    let (fit, trends) = gp::fit_linear(&[data], Scatter::default(), prior, |_| Solver::Vecchia { neighbours: 16 })?;
    gp::krige(data, targets, &fit.parameters, &trends[0])
}
