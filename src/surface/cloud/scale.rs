//! The scale at which a cloud looks like a surface.

use rayon::prelude::*;

use crate::geometry::statistics::quantile;
use crate::geometry::{Neighbours, PrincipalAxes, Vec3, evenly_spaced};
use crate::surface::ShapeError;

pub const LEAST: usize = 12;
const COUNTS: [usize; 11] = [LEAST, 20, 32, 48, 80, 128, 200, 320, 512, 1024, 2048];
/// A neighbourhood is a sheet when it is at most this thick for its width, and at least this wide for its length.
const THICKNESS: f64 = 0.3;
const WIDTH: f64 = 0.4;

/// The fewest neighbours that form a sheet around most points or, failing that, those that come nearest to it.
pub fn neighbours_needed(points: &[Vec3], tree: &Neighbours) -> Result<usize, ShapeError> {
    let sample: Vec<usize> = evenly_spaced(points.len(), 200).collect();
    let (mut best, mut widest) = ((f64::INFINITY, LEAST, 1.0), 0.0f64);
    for count in COUNTS.into_iter().take_while(|count| *count <= LEAST.max(points.len() / 3)) {
        let shape = |index: &usize| {
            let near = tree.nearest(&points[*index], count);
            let [long, wide, thick] = PrincipalAxes::of(near.iter().map(|(index, _)| &points[*index])).spread;
            (thick / wide.max(f64::MIN_POSITIVE), wide / long)
        };
        let (mut thicknesses, mut widths): (Vec<f64>, Vec<f64>) = sample.par_iter().map(shape).unzip();
        let (thickness, width) = (quantile(&mut thicknesses, 0.6), quantile(&mut widths, 0.3));
        let badness = (thickness / THICKNESS).max(WIDTH / width);
        widest = widest.max(if thickness < 0.7 { width } else { 0.0 });
        if badness < best.0 {
            best = (badness, count, thickness);
        }
        if badness <= 1.0 {
            break;
        }
    }
    let spread = PrincipalAxes::of(sample.iter().map(|index| &points[*index])).spread;
    // Twice as many neighbours reach √2 times as far on a surface, and twice as far on a curve.
    let growth = |index: &usize| {
        let near = tree.nearest(&points[*index], best.1.min(points.len() / 4).max(LEAST));
        near[near.len() - 1].1 / near[near.len() / 2 - 1].1
    };
    match best {
        _ if points.len() >= 4 * LEAST
            && quantile(&mut Vec::from_iter(sample.iter().step_by(4).map(growth)), 0.5) > 1.85 =>
        {
            Err(ShapeError::Line)
        }
        (..=2.0, count, _) => Ok(count),
        (_, count, ..0.68) if widest > 0.2 => Ok(count),
        _ if spread[1] < 0.1 * spread[0] || (widest > 0.0 && widest < 0.2) => Err(ShapeError::Line),
        _ => Err(ShapeError::NoSurface),
    }
}

/// Indices of points so spaced that about `LEAST` of them stand for any `count` neighbours. Near twins always go.
pub fn thin(points: &[Vec3], tree: &Neighbours, count: usize) -> Vec<usize> {
    let share = 0.43 * (1.0 - 10.5 / count as f64).sqrt();
    let (mut covered, mut kept) = (vec![false; points.len()], Vec::new());
    for (index, point) in points.iter().enumerate() {
        if !covered[index] {
            let near = tree.nearest(point, count);
            let reach = share * near[near.len() - 1].1;
            near.iter().take_while(|(_, distance)| *distance < reach).for_each(|(other, _)| covered[*other] = true);
            kept.push(index);
        }
    }
    kept
}
