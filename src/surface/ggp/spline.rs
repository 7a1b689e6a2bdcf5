//! A single patch as a trimmed B-spline surface over the same (u,v), by penalised least squares.

use std::collections::HashMap;

use faer::Mat;
use rayon::prelude::*;

use super::Ggp;
use crate::geometry::{Bounds, Mesh, Spline, Vec2, Vec3};
use crate::surface::ShapeError;
use crate::surface::sparse::PinnedSystem;

/// Spans along the longer side, tried in turn.
const SPANS: [usize; 11] = [2, 4, 6, 9, 13, 19, 28, 40, 58, 84, 120];
/// The weight of the control net's second differences. It only has to settle the net outside the outline.
const SMOOTHING: f64 = 1e-5;

pub struct SplineFit {
    pub spline: Spline,
    /// Of its distance from the reconstruction, at places that it was not fitted to.
    pub rms_error: f64,
    pub max_error: f64,
}

impl Ggp {
    /// With the fewest spans that keep within `tolerance`, or else with the most.
    pub fn spline(&self, tolerance: f64) -> Result<SplineFit, ShapeError> {
        let ([chart], [sheet]) = (&self.patchwork.charts[..], &self.sheets[..]) else {
            return Err(ShapeError::ManyPatches(self.sheets.len()));
        };
        let mut flat =
            Mesh { vertices: chart.uv.iter().map(|at| at.push(0.0)).collect(), triangles: chart.triangles.clone() };
        let (outlines, bounds) = (outlines(&flat), Bounds::of(&flat.vertices));
        let mut best: Option<SplineFit> = None;
        for spans in SPANS {
            while flat.vertices.len() < 6 * spans * spans {
                flat = flat.subdivided().0;
            }
            let samples: Vec<(Vec2, Vec3)> =
                flat.vertices.par_iter().map(|at| (at.xy(), sheet.at(&at.xy()).point)).collect();
            let mut spline = Spline { knots: knots(&bounds, spans), controls: Vec::new(), outlines: outlines.clone() };
            spline.controls = controls(&spline, &samples).ok_or(ShapeError::NoSurface)?;
            let error = |triangle: usize| {
                let jet = sheet.at(&flat.centroid(triangle).xy());
                jet.normal().dot(&(spline.at(&jet.uv) - jet.point)).abs()
            };
            let errors: Vec<f64> = (0..flat.triangles.len()).into_par_iter().map(error).collect();
            let rms_error = (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt();
            let max_error = errors.into_iter().fold(0.0, f64::max);
            best = Some(SplineFit { spline, rms_error, max_error });
            if max_error <= tolerance {
                break;
            }
        }
        best.ok_or(ShapeError::NoSurface)
    }
}

/// The outer edge first.
fn outlines(flat: &Mesh) -> Vec<Vec<Vec2>> {
    let polygon = |ring: Vec<u32>| ring.iter().map(|&vertex| flat.vertices[vertex as usize].xy()).collect();
    let mut outlines: Vec<Vec<Vec2>> = flat.boundary_loops().into_iter().map(polygon).collect();
    let area = |ring: &Vec<Vec2>| ring.iter().zip(ring.iter().cycle().skip(1)).map(|(a, b)| a.perp(b)).sum::<f64>();
    outlines.sort_by(|a, b| area(b).total_cmp(&area(a)));
    outlines
}

fn knots(bounds: &Bounds, spans: usize) -> [Vec<f64>; 2] {
    let (longest, margin) = (bounds.size().max(), 0.01 * bounds.size().max());
    [0, 1].map(|axis| {
        let count = (spans as f64 * bounds.size()[axis] / longest).ceil().max(1.0) as usize;
        let step = (bounds.size()[axis] + 2.0 * margin) / count as f64;
        let knot =
            |index: usize| bounds.min[axis] - margin + step * index.saturating_sub(Spline::DEGREE).min(count) as f64;
        (0..=count + 2 * Spline::DEGREE).map(knot).collect()
    })
}

fn controls(spline: &Spline, samples: &[(Vec2, Vec3)]) -> Option<Vec<Vec3>> {
    let [across, down] = spline.counts();
    let centre = samples.iter().map(|sample| sample.1).sum::<Vec3>() / samples.len() as f64;
    let (mut load, mut entries) = (Mat::zeros(across * down, 3), Vec::new());
    // Samples in one span share their sixteen control points.
    let mut spans: HashMap<usize, (Vec<usize>, [[f64; 16]; 16])> = HashMap::new();
    for (at, point) in samples {
        let shares = spline.shares(at);
        let new = || (shares.iter().map(|share| share.0).collect(), [[0.0; 16]; 16]);
        let (_, sums) = spans.entry(shares[0].0).or_insert_with(new);
        for (row, &(index, share)) in sums.iter_mut().zip(&shares) {
            row.iter_mut().zip(&shares).for_each(|(sum, other)| *sum += share * other.1);
            (0..3).for_each(|axis| load[(index, axis)] += share * (point - centre)[axis]);
        }
    }
    for index in 0..across * down {
        if let Some((indices, sums)) = spans.get(&index) {
            entries.extend((0..256).map(|at| (indices[at / 16], indices[at % 16], sums[at / 16][at % 16])));
        }
        for (step, fits) in [(1, index % across + 2 < across), (across, index / across + 2 < down)] {
            let (stencil, pairs) = ([1.0, -2.0, 1.0], if fits { 0..9 } else { 0..0 });
            let entry = |at: usize| {
                (index + at / 3 * step, index + at % 3 * step, SMOOTHING * stencil[at / 3] * stencil[at % 3])
            };
            entries.extend(pairs.map(entry));
        }
    }
    let solved = PinnedSystem::new(across * down, entries.into_iter(), &[])?.solve(load)?;
    Some((0..across * down).map(|index| centre + Vec3::from_fn(|axis, _| solved[(index, axis)])).collect())
}
