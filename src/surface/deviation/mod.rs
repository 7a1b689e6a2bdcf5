//! The geodesic Gaussian process of a scan's deviation from the nominal (del Castillo, Colosimo and Tajbakhsh,
//! section 3): deviation(u,v) = the patch's linear trend + a Matérn field + noise.
//!
//! Readings are averaged into cells, so the cost follows the map's size and not the scan's. The field is taken as
//! stationary, except in tiles whose residuals show that it is not; those get parameters of their own.

mod cells;
mod coverage;
mod noise;
mod peaks;
mod readings;
mod strays;
mod tiles;

use rayon::prelude::*;

use self::cells::Cells;
pub use self::noise::Noise;
pub use self::peaks::Peak;
pub use self::readings::{Filed, Reading, Readings};
use super::{Atlas, DeviationMap, NodeValue};
use crate::gp::{self, Estimate, Fit, Kernel, Observation, Parameters, Prior, Scatter, Singular, Solver, Trend};

/// Residuals are clipped at this many noise sigmas, so that heavy tails do not look like dents.
const CLIP: f64 = 2.5;
/// Noise is never taken as less than this share of the node spacing, about what single precision resolves.
const LEAST_NOISE: f64 = 1e-5;
/// How steep a trend may be in a direction that the data do not span.
const SLOPE_SD: f64 = 0.05;
/// Shared noise is measured by its variogram. It counts for this many readings, so that the blocks cannot move it: each
/// is taken to hold all the noise that it shares with its neighbours, and so scatters less than that.
const VARIOGRAM_FREEDOM: f64 = 100_000.0;
/// A prior this narrow, on a logarithm, holds its parameter where it is.
const HELD: f64 = 0.01;

pub struct Reconstruction {
    pub map: DeviationMap,
    pub peaks: Vec<Peak>,
    pub parameters: Parameters,
    pub noise: Noise,
    /// Standard errors of the logs of the variance, the range and the nugget.
    pub log_errors: [f64; 3],
    /// For each patch that the scan shows.
    pub trends: Vec<Option<Trend>>,
    pub strays: usize,
}

/// From the readings alone. The field's fit refines its standard deviation.
pub fn estimate_noise(atlas: &Atlas, readings: &[Readings], has_rays: bool) -> Noise {
    let rough = readings::rough_noise(readings).max(LEAST_NOISE * atlas.layout.spacing);
    Noise::estimate(readings, rough, has_rays)
}

/// None if no patch has enough readings to say anything.
pub fn reconstruct(
    atlas: &Atlas,
    mut readings: Vec<Readings>,
    has_rays: bool,
) -> Result<Option<Reconstruction>, Singular> {
    let spacing = atlas.layout.spacing;
    let noise = estimate_noise(atlas, &readings, has_rays);
    let density = readings.iter().map(Readings::count).sum::<usize>() as f64 / atlas.layout.area();
    let strays = readings.par_iter_mut().map(|patch| strays::remove(patch, &noise, density)).sum();
    let cells: Vec<Cells> = readings.par_iter().map(|patch| Cells::new(patch, &noise)).collect();

    let own: Vec<Vec<Observation>> = cells.iter().map(Cells::own_blocks).collect();
    let pieces: Vec<&[Observation]> = own.iter().map(Vec::as_slice).filter(|piece| !piece.is_empty()).collect();
    if pieces.is_empty() {
        return Ok(None);
    }
    let (fit, shown) = rayon::join(
        || fit_field(&pieces, scatter(&cells, &noise), prior(&pieces, noise.sd, spacing)),
        || coverage::shown_nodes(atlas, &cells),
    );
    let (fit, fitted) = fit?;
    let noise = Noise { sd: fit.parameters.nugget.sqrt(), ..noise };
    let mut fitted = fitted.into_iter();
    let trends: Vec<Option<Trend>> =
        own.iter().map(|piece| if piece.is_empty() { None } else { fitted.next() }).collect();

    let predict = |index: usize| match &trends[index] {
        Some(trend) => tiles::predict(
            &atlas.patches[index],
            &readings[index],
            &cells[index],
            &shown,
            &noise,
            &fit.parameters,
            trend,
        ),
        None => Ok(Vec::new()),
    };
    let estimates: Vec<Vec<Option<Estimate>>> =
        (0..cells.len()).into_par_iter().map(predict).collect::<Result<_, _>>()?;
    let mut map = blend(atlas, &estimates);
    // A steep slope at the edge of what was seen would run on to a deviation that no point has.
    let (lowest, highest) = readings::span(&readings);
    map.iter_mut().flatten().for_each(|value| value.deviation = value.deviation.max(lowest).min(highest));
    for (index, patch) in atlas.patches.iter().enumerate() {
        cells[index].add_residuals(patch, &readings[index], CLIP * noise.sd, &mut map);
    }
    let peaks_of = |index: usize| {
        let search =
            peaks::Search { patch: &atlas.patches[index], readings: &readings[index], cells: &cells[index], noise };
        search.peaks(&atlas.layout, &map)
    };
    let peaks = (0..cells.len()).into_par_iter().flat_map_iter(peaks_of).collect();
    Ok(Some(Reconstruction {
        map,
        peaks,
        parameters: fit.parameters,
        noise,
        log_errors: fit.log_errors,
        trends,
        strays,
    }))
}

/// Neighbours that share their noise scatter less about their own mean than the noise is large.
fn scatter(cells: &[Cells], noise: &Noise) -> Scatter {
    if noise.is_shared() {
        return Scatter { squares: VARIOGRAM_FREEDOM * noise.sd * noise.sd, freedom: VARIOGRAM_FREEDOM };
    }
    cells.iter().fold(Scatter::default(), |all, patch| Scatter {
        squares: all.squares + patch.scatter.squares,
        freedom: all.freedom + patch.scatter.freedom,
    })
}

/// A scan fixes a smooth field's variance / range³, but hardly either alone (Zhang, 2004), and both can run off
/// together. A field taller than all the deviations is no physical answer, so it is taken back along that ridge.
fn fit_field(pieces: &[&[Observation]], scatter: Scatter, prior: Prior) -> Result<(Fit, Vec<Trend>), Singular> {
    let (free, trends) = gp::fit_linear(pieces, scatter, (prior, SLOPE_SD), Solver::for_size)?;
    let values = pieces.iter().copied().flatten().map(|block| block.value);
    let span = values.clone().fold(f64::MIN, f64::max) - values.fold(f64::MAX, f64::min);
    let variance = (span * span).max(prior.centre.variance);
    if free.parameters.variance <= variance {
        return Ok((free, trends));
    }
    let range = free.parameters.range * (variance / free.parameters.variance).cbrt();
    let centre = Parameters { variance, range, ..free.parameters };
    let held = Prior { centre, log_sd: [HELD, prior.log_sd[1], prior.log_sd[2]] };
    let (mut fit, trends) = gp::fit_linear(pieces, scatter, (held, SLOPE_SD), Solver::for_size)?;
    // Holding the variance makes it no better known.
    fit.log_errors = free.log_errors;
    Ok((fit, trends))
}

fn prior(pieces: &[&[Observation]], noise: f64, spacing: f64) -> Prior {
    let (nugget, count) = (noise * noise, pieces.iter().map(|piece| piece.len()).sum::<usize>() as f64);
    let excess =
        pieces.iter().copied().flatten().map(|cell| cell.value.powi(2) - nugget / cell.count).sum::<f64>() / count;
    let variance = excess.max(0.01 * nugget);
    Prior {
        centre: Parameters { kernel: Kernel::Matern32, variance, range: 20.0 * spacing, nugget },
        log_sd: [2.0, 1.5, 2.0],
    }
}

/// Overlapping patches predict from the same points, so their standard deviations are averaged, not combined.
fn blend(atlas: &Atlas, estimates: &[Vec<Option<Estimate>>]) -> DeviationMap {
    let mut sums = vec![(0.0, 0.0, 0.0); atlas.layout.nodes.len()];
    for (site, estimate) in
        atlas.patches.iter().zip(estimates).flat_map(|(patch, values)| patch.sites.iter().zip(values))
    {
        if let Some(Estimate { value, sd }) = estimate {
            let (sum, weight) = (&mut sums[site.node as usize], site.weight / (sd * sd).max(1e-30));
            *sum = (sum.0 + weight, sum.1 + weight * value, sum.2 + weight * sd);
        }
    }
    let value = |(weight, value, sd): (f64, f64, f64)| {
        (weight > 0.0).then(|| NodeValue { deviation: value / weight, sd: sd / weight, points: 0, residual: 0.0 })
    };
    sums.into_iter().map(value).collect()
}
