//! Cross-validation: how far points that a method has not seen lie from its surface.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::{Cloud, Method, Progress, Shape, ShapeError};

/// Each point's distance from the surface of the other folds. Every method gets the same folds.
pub fn held_out_distances(
    cloud: &Cloud,
    method: &Method,
    folds: usize,
    progress: &dyn Progress,
) -> Result<Vec<f64>, ShapeError> {
    let mut fold_of: Vec<usize> = (0..cloud.points.len()).map(|index| index % folds).collect();
    fold_of.shuffle(&mut ChaCha8Rng::seed_from_u64(0));
    let mut distances = vec![0.0; fold_of.len()];
    for fold in 0..folds {
        let shape = Shape::fit(&cloud.part(|index| fold_of[index] != fold), method, &())?;
        let found = shape.project(&cloud.part(|index| fold_of[index] == fold).points);
        let slots = distances.iter_mut().zip(&fold_of).filter(|(_, own)| **own == fold);
        slots.zip(found).for_each(|((distance, _), found)| *distance = found.distance.abs());
        progress.advance(1);
    }
    Ok(distances)
}

/// The mean of `distances` less `best`, and its standard error. Neighbours err alike, so the error is taken from runs
/// of points, which are compact.
pub fn paired_excess(distances: &[f64], best: &[f64]) -> (f64, f64) {
    let excess: Vec<f64> = distances.iter().zip(best).map(|(own, best)| own - best).collect();
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    let runs: Vec<f64> = excess.chunks(excess.len().div_ceil(40)).map(mean).collect();
    (mean(&excess), crate::geometry::statistics::mean_and_sd(&runs).1 / (runs.len() as f64).sqrt())
}
