use nalgebra::{Matrix6, Vector6};
use serde::{Deserialize, Serialize};

use super::{Vec3, add_to_lower_triangle, tangents};

/// Heights w = h(u,v) of second degree over a plane.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Quadric {
    pub origin: Vec3,
    /// u and v in units of the fit's radius, then the unit normal.
    axes: [Vec3; 3],
    /// Of 1, u, v, u², uv and v².
    coefficients: Vector6<f64>,
}

impl Quadric {
    /// By weighted least squares, to points within about `radius` of `origin`. Terms that they do not fix stay flat.
    pub fn fit(origin: Vec3, normal: Vec3, radius: f64, points: impl Iterator<Item = (Vec3, f64)>) -> Self {
        let (u, v) = tangents(&normal);
        let mut quadric = Self { origin, axes: [u / radius, v / radius, normal], coefficients: Vector6::zeros() };
        let (mut gram, mut moments) = (Matrix6::<f64>::zeros(), Vector6::zeros());
        for (point, weight) in points {
            let (terms, height) = quadric.terms(&point);
            let weighted = terms * weight;
            add_to_lower_triangle(&mut gram, &weighted, &terms);
            moments += weighted * height;
        }
        let ridge = gram[(0, 0)] * Vector6::new(0.0, 1e-7, 1e-7, 1e-6, 1e-6, 1e-6);
        if let Some(factor) = (gram + Matrix6::from_diagonal(&ridge)).cholesky() {
            quadric.coefficients = factor.solve(&moments);
        }
        quadric
    }

    #[inline]
    fn terms(&self, point: &Vec3) -> (Vector6<f64>, f64) {
        let [u, v, w] = self.axes.map(|axis| axis.dot(&(point - self.origin)));
        (Vector6::new(1.0, u, v, u * u, u * v, v * v), w)
    }

    pub fn normal(&self) -> Vec3 {
        self.axes[2]
    }

    /// The same surface, with heights counted the other way.
    pub fn turned_over(&self) -> Self {
        Self {
            origin: self.origin,
            axes: [self.axes[0], self.axes[1], -self.axes[2]],
            coefficients: -self.coefficients,
        }
    }

    /// g = w − h(u,v).
    #[inline]
    pub fn height(&self, point: &Vec3) -> f64 {
        let (terms, w) = self.terms(point);
        w - terms.dot(&self.coefficients)
    }

    #[inline]
    pub fn gradient(&self, point: &Vec3) -> Vec3 {
        let (t, c) = (self.terms(point).0, &self.coefficients);
        self.axes[2]
            - self.axes[0] * (c[1] + 2.0 * c[3] * t[1] + c[4] * t[2])
            - self.axes[1] * (c[2] + c[4] * t[1] + 2.0 * c[5] * t[2])
    }

    /// Taubin's distance g / |∇g|, squared.
    #[inline]
    pub fn squared_distance(&self, point: &Vec3) -> f64 {
        let ((t, w), c) = (self.terms(point), &self.coefficients);
        let slopes = [c[1] + 2.0 * c[3] * t[1] + c[4] * t[2], c[2] + c[4] * t[1] + 2.0 * c[5] * t[2]];
        (w - t.dot(c)).powi(2) / (1.0 + (slopes[0].powi(2) + slopes[1].powi(2)) * self.axes[0].norm_squared())
    }
}
