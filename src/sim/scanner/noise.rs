//! Noise that neighbouring rays share: a first-order autoregression along each of the raster's axes.

use rand_chacha::ChaCha8Rng;

use super::view::{Optics, Raster};
use crate::sim::line::Process;
use crate::sim::normal;

/// Between neighbouring pixels, since a sensor finds depth from a window of them.
const CORRELATION: f64 = 0.7;
/// The share of a laser's variance that a whole profile has in common, as when its carriage shakes.
const PROFILE_SHARE: f64 = 0.2;

/// One value of variance 1 for each ray, row by row.
pub fn field(raster: &Raster, rng: &mut ChaCha8Rng) -> Vec<f64> {
    let mut field: Vec<f64> = Vec::with_capacity(raster.rays());
    for row in 0..raster.rows {
        let fresh = correlated_row(raster.columns, rng);
        match raster.optics {
            Optics::Camera if row == 0 => field.extend(fresh),
            Optics::Camera => {
                for value in fresh {
                    field.push(mix(field[field.len() - raster.columns], CORRELATION, value));
                }
            }
            Optics::Laser => {
                let shared = normal(rng);
                field.extend(fresh.into_iter().map(|value| mix(shared, PROFILE_SHARE.sqrt(), value)));
            }
        }
    }
    field
}

/// Turns normal noise into Student's t with four degrees of freedom and the same variance, if the process asks.
pub fn tail_factor(process: &Process, rng: &mut ChaCha8Rng) -> f64 {
    if process.heavy_tails { (2.0 / (0..4).map(|_| normal(rng).powi(2)).sum::<f64>()).sqrt() } else { 1.0 }
}

fn correlated_row(length: usize, rng: &mut ChaCha8Rng) -> Vec<f64> {
    let mut value = normal(rng);
    let next = |_| {
        value = mix(value, CORRELATION, normal(rng));
        value
    };
    (0..length).map(next).collect()
}

/// A value of variance 1 that has this `correlation` with `shared`.
fn mix(shared: f64, correlation: f64, fresh: f64) -> f64 {
    correlation * shared + (1.0 - correlation * correlation).sqrt() * fresh
}
