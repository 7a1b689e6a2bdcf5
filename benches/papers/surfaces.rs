//! The paper's test surfaces, and its noise.

use std::f64::consts::PI;

use nalgebra::{DMatrix, DVector};
use rand::{RngExt, SeedableRng};

use crate::Vec3;

/// In each coordinate: `field` · exp(−`decay` · geodesic distance), plus `nugget`.
#[derive(Clone, Copy)]
pub struct Noise {
    pub field: f64,
    pub nugget: f64,
    pub decay: f64,
}

pub struct Patch {
    pub points: Vec<Vec3>,
    /// Laid flat, so that distances are geodesic.
    pub flat: Vec<Vec3>,
}

impl Patch {
    fn grid(side: usize, place: impl Fn(f64, f64) -> Option<(Vec3, f64)>) -> Self {
        let steps = (0..side * side).map(|at| [at % side, at / side].map(|step| step as f64 / (side - 1) as f64));
        let (points, flat) = steps.filter_map(|[s, t]| place(s, t).map(|(at, u)| (at, Vec3::new(u, t, 0.0)))).unzip();
        Self { points, flat }
    }

    pub fn cylinder(side: usize) -> Self {
        Self::grid(side, |s, t| Some((Vec3::new((PI * s).cos() / 2.0, t, (PI * s).sin() / 2.0), PI * s / 2.0)))
    }

    /// Two periods of amplitude 0.1 over the unit square. The paper gives only the amplitude.
    pub fn sinusoid(side: usize) -> Self {
        let stretch = |x: f64| (0.4 * PI * (4.0 * PI * x).cos()).hypot(1.0);
        let length = |to: f64| (0..400).map(|step| stretch(to * (f64::from(step) + 0.5) / 400.0) * to / 400.0).sum();
        Self::grid(side, |s, t| Some((Vec3::new(s, t, 0.1 * (4.0 * PI * s).sin()), length(s))))
    }

    /// The bilinear patch of example 3, less the middle 6 by 6 of its grid. It is not laid flat.
    pub fn pierced_saddle() -> Self {
        let is_kept = |s: f64, t: f64| (s - 0.5).abs().max((t - 0.5).abs()) > 0.15;
        Self::grid(20, |s, t| is_kept(s, t).then(|| (Vec3::new(s, t, 2.0 * (s - 0.5) * (t - 0.5)), s)))
    }

    pub fn scans(&self, Noise { field, nugget, decay }: Noise, count: usize) -> Vec<Vec<Vec3>> {
        let (size, mut rng) = (self.points.len(), rand_chacha::ChaCha8Rng::seed_from_u64(1));
        let entry = |a: usize, b: usize| {
            field * (-decay * (self.flat[a] - self.flat[b]).norm()).exp() + nugget * f64::from(a == b)
        };
        let factor = DMatrix::from_fn(size, size, entry).cholesky().unwrap().unpack();
        let scan = |_| {
            let errors = [0; 3]
                .map(|_| &factor * DVector::from_fn(size, |_, _| rng.sample::<f64, _>(rand_distr::StandardNormal)));
            (0..size).map(|at| self.points[at] + Vec3::from_fn(|axis, _| errors[axis][at])).collect()
        };
        (0..count).map(scan).collect()
    }
}
