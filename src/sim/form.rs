//! How one simulated piece differs from its nominal.

use std::f64::consts::TAU;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::normal;
use crate::geometry::{Bounds, Vec3};

const WAVES: usize = 48;

/// A dent, a bump or a scratch, with a Gaussian section.
#[derive(Clone, Copy, Debug)]
pub struct Mark {
    pub centre: Vec3,
    /// Negative for a dent.
    pub height: f64,
    pub sd: f64,
    /// From the centre to one end of a scratch; zero for a round mark.
    pub half_length: Vec3,
}

impl Mark {
    pub fn distance(&self, point: &Vec3) -> f64 {
        let offset = point - self.centre;
        let along = offset.dot(&self.half_length) / self.half_length.norm_squared().max(f64::MIN_POSITIVE);
        (offset - self.half_length * along.clamp(-1.0, 1.0)).norm()
    }

    pub fn height_at(&self, point: &Vec3) -> f64 {
        self.height * (-0.5 * (self.distance(point) / self.sd).powi(2)).exp()
    }
}

pub struct Form {
    bounds: Bounds,
    /// The bounding box's axes, longest first.
    axes: [usize; 3],
    /// Springback, twist and bow.
    modes: [f64; 3],
    /// Each has a wave vector and a phase. Together they are close to a Matérn 3/2 field.
    waves: Vec<(Vec3, f64)>,
    amplitude: f64,
    mark: Option<Mark>,
}

impl Form {
    pub fn draw(
        bounds: Bounds,
        modes: [f64; 3],
        (sd, range): (f64, f64),
        mark: Option<Mark>,
        rng: &mut ChaCha8Rng,
    ) -> Self {
        // That field's spectrum is a t distribution with three degrees of freedom.
        let wave = |_| {
            let spread = (0..3).map(|_| normal(rng).powi(2)).sum::<f64>() / 3.0;
            (Vec3::from_fn(|_, _| normal(rng)) / (range * spread.sqrt()), rng.random_range(0.0..TAU))
        };
        let mut axes = [0, 1, 2];
        axes.sort_by(|&a, &b| bounds.size()[b].total_cmp(&bounds.size()[a]));
        Self {
            bounds,
            axes,
            modes,
            waves: (0..WAVES).map(wave).collect(),
            amplitude: sd * (2.0 / WAVES as f64).sqrt(),
            mark,
        }
    }

    /// The same shape, `factor` times as high.
    #[cfg(test)]
    pub fn scaled(self, factor: f64) -> Self {
        Self { modes: self.modes.map(|mode| mode * factor), amplitude: self.amplitude * factor, ..self }
    }

    /// The true deviation along the normal.
    pub fn at(&self, point: &Vec3) -> f64 {
        let [s, t] = [0, 1]
            .map(|rank| 2.0 * (point - self.bounds.centre())[self.axes[rank]] / self.bounds.size()[self.axes[rank]]);
        let shapes = [3.35 * (s * s - 1.0 / 3.0), 3.0 * s * t, 3.35 * (t * t - 1.0 / 3.0)];
        let offset = point - self.bounds.centre();
        let texture: f32 = self.waves.iter().map(|(wave, phase)| ((wave.dot(&offset) + phase) as f32).cos()).sum();
        let mark = self.mark.map_or(0.0, |mark| mark.height_at(point));
        shapes.iter().zip(self.modes).map(|(shape, size)| shape * size).sum::<f64>()
            + self.amplitude * f64::from(texture)
            + mark
    }
}
