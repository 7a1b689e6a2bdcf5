//! Where a scanner's points fall on a mesh.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use serde::Serialize;

use crate::geometry::{Mesh, Vec2, Vec3};

/// Scan lines lie this many times farther apart than the points along them.
const LINE_PITCH: f64 = 6.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Pattern {
    Random,
    /// A camera's pixels.
    Grid,
    /// A laser's profiles.
    Lines,
}

/// A point on a mesh, with its triangle.
pub type Hit = (Vec3, usize);

pub struct Sampler {
    pub mesh: Mesh,
    /// The area up to and including each triangle.
    running_area: Vec<f64>,
}

impl Sampler {
    pub fn new(mesh: Mesh) -> Self {
        let areas = (0..mesh.triangles.len()).map(|triangle| mesh.triangle_area(triangle));
        let running_area = areas.scan(0.0, |sum, area| {
            *sum += area;
            Some(*sum)
        });
        Self { running_area: running_area.collect(), mesh }
    }

    pub fn area(&self) -> f64 {
        self.running_area.last().copied().unwrap_or(0.0)
    }

    pub fn anywhere(&self, rng: &mut ChaCha8Rng) -> Hit {
        let target = rng.random::<f64>() * self.area();
        let triangle = self.running_area.partition_point(|&area| area <= target).min(self.running_area.len() - 1);
        let [a, b, c] = self.mesh.corners(triangle);
        (a.lerp(&b.lerp(&c, rng.random()), rng.random::<f64>().sqrt()), triangle)
    }

    /// About `count` points.
    pub fn sample(&self, pattern: Pattern, count: usize, rng: &mut ChaCha8Rng) -> Vec<Hit> {
        let pitch = match pattern {
            Pattern::Random => return (0..count).map(|_| self.anywhere(rng)).collect(),
            Pattern::Grid => 1.0,
            Pattern::Lines => LINE_PITCH,
        };
        // Each triangle is seen along the axis that it faces most, through a lattice that shifts from piece to piece.
        let triangles = 0..self.mesh.triangles.len();
        let seen_area: f64 = triangles.clone().map(|triangle| self.mesh.area_vector(triangle).amax()).sum();
        let step = Vec2::new(1.0, pitch) * (seen_area / count as f64 / pitch).sqrt();
        let (turn, shift) =
            (nalgebra::Rotation2::new(rng.random_range(-0.03..0.03)), Vec2::new(rng.random(), rng.random()));
        let mut hits = Vec::new();
        for triangle in triangles {
            let (corners, axis) = (self.mesh.corners(triangle), self.mesh.area_vector(triangle).iamax());
            let [a, b, c] = corners
                .map(|at| (turn * Vec2::new(at[(axis + 1) % 3], at[(axis + 2) % 3])).component_div(&step) + shift);
            let span = |along: usize| {
                a[along].min(b[along]).min(c[along]).ceil() as i64..=a[along].max(b[along]).max(c[along]).floor() as i64
            };
            for pixel in span(1).flat_map(|row| span(0).map(move |column| Vec2::new(column as f64, row as f64))) {
                let weights = Vec3::new(
                    (b - pixel).perp(&(c - pixel)),
                    (c - pixel).perp(&(a - pixel)),
                    (a - pixel).perp(&(b - pixel)),
                );
                let weights = weights / weights.sum();
                if weights.iter().all(|&weight| weight >= 0.0) {
                    hits.push(((0..3).map(|corner| corners[corner] * weights[corner]).sum(), triangle));
                }
            }
        }
        hits
    }
}
