//! Surfaces from simulated clouds whose truth is known.

mod awkward;
mod ggp;
mod implicit;

use std::f64::consts::TAU;

use rand::RngExt;

use super::*;
use crate::formats::Contents;
use crate::geometry::{Mesh, Vec3};
use crate::sim::{normal, seeded};

/// A true surface: how to draw a point of it from three uniform numbers, and the signed distance to it.
struct Truth {
    draw: fn([f64; 3]) -> Option<Vec3>,
    distance: fn(&Vec3) -> f64,
}

const SPHERE: Truth = Truth {
    draw: |[a, b, _]| Some(20.0 * around(a, (4.0 * b * (1.0 - b)).sqrt(), 2.0 * b - 1.0)),
    distance: |at| at.norm() - 20.0,
};
const TORUS: Truth = Truth {
    draw: |[a, b, keep]| {
        let reach = 20.0 + 8.0 * (TAU * b).cos();
        (28.0 * keep < reach).then(|| around(a, reach, 8.0 * (TAU * b).sin()))
    },
    distance: |at| (at.xy().norm() - 20.0).hypot(at.z) - 8.0,
};
const TUBE: Truth = Truth { draw: |[a, b, _]| Some(around(a, 15.0, 40.0 * b)), distance: |at| at.xy().norm() - 15.0 };
const CUBE: Truth = Truth {
    draw: |[a, b, side]| {
        let mut at = [20.0 * a - 10.0, 20.0 * b - 10.0, if (6.0 * side) as usize & 1 == 0 { 10.0 } else { -10.0 }];
        at.rotate_left((3.0 * side) as usize);
        Some(at.into())
    },
    distance: |at| at.map(|x| (x.abs() - 10.0).max(0.0)).norm() + (at.amax() - 10.0).min(0.0),
};
/// A dome 60 across, with a hole 16 across.
const PIERCED: Truth = Truth {
    draw: |[a, b, _]| {
        let (x, y) = (60.0 * a - 30.0, 60.0 * b - 30.0);
        (x.hypot(y) > 8.0).then(|| Vec3::new(x, y, (6400.0 - x * x - y * y).sqrt()))
    },
    distance: |at| at.norm() - 80.0,
};

fn around(turns: f64, radius: f64, z: f64) -> Vec3 {
    Vec3::new(radius * (TAU * turns).cos(), radius * (TAU * turns).sin(), z)
}

impl Truth {
    fn scan(&self, count: usize, noise: f64, seed: u64) -> Vec<Vec3> {
        let mut rng = seeded(seed);
        let mut draw = || Some((self.draw)(rng.random())? + Vec3::from_fn(|_, _| noise * normal(&mut rng)));
        std::iter::repeat_with(&mut draw).flatten().take(count).collect()
    }

    /// The RMS and the largest distance of some points.
    fn errors(&self, points: &[Vec3]) -> (f64, f64) {
        let distances = points.iter().map(|point| (self.distance)(point).abs());
        ((distances.clone().map(|d| d * d).sum::<f64>() / points.len() as f64).sqrt(), distances.fold(0.0, f64::max))
    }
}

fn try_fit(points: &[Vec3], method: &Method) -> Result<Shape, ShapeError> {
    Shape::fit(&Cloud::new(&file_of(points), Facing::default())?, method, &())
}

fn file_of(points: &[Vec3]) -> Contents {
    Contents { mesh: Mesh { vertices: points.to_vec(), triangles: Vec::new() }, ..Contents::default() }
}

fn fit(points: &[Vec3], method: &Method) -> Shape {
    try_fit(points, method).unwrap()
}

/// The mesh's pieces, its boundary loops and its Euler characteristic. Every edge must run once each way at most.
fn topology(mesh: &Mesh) -> (usize, usize, i64) {
    let mut halves: Vec<(u32, u32)> = (0..3 * mesh.triangles.len()).map(|half| mesh.ends(half)).collect();
    halves.sort_unstable();
    assert!(halves.windows(2).all(|pair| pair[0] != pair[1]));
    let edges = halves.iter().filter(|(from, to)| from < to || halves.binary_search(&(*to, *from)).is_err()).count();
    (
        mesh.pieces().len(),
        mesh.boundary_loops().len(),
        (mesh.vertices.len() + mesh.triangles.len()) as i64 - edges as i64,
    )
}

fn volume(mesh: &Mesh) -> f64 {
    (0..mesh.triangles.len()).map(|triangle| mesh.centroid(triangle).dot(&mesh.area_vector(triangle)) / 3.0).sum()
}

#[track_caller]
fn assert_close(found: f64, expected: f64, share: f64) {
    assert!((found / expected - 1.0).abs() <= share, "{found} is not within {share} of {expected}");
}
