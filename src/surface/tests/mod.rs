//! Surfaces from simulated clouds whose truth is known.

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
    Shape::fit(&Cloud::new(&file_of(points), Vec3::z())?, method, &())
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

fn all_methods() -> Vec<Method> {
    [vec![ggp::usual(), Method::Kriging(Default::default())], implicit::both(0.0).to_vec()].concat()
}

#[test]
fn too_few_points_a_line_and_a_fog_are_refused_by_every_method() {
    let mut rng = seeded(1);
    let line =
        |noise: f64| Truth { draw: |[a, ..]| Some(Vec3::new(a, 2.0 * a, -a) * 50.0), ..SPHERE }.scan(500, noise, 2);
    let ring = Truth { draw: |[a, ..]| Some(around(a, 9.0, (TAU * a).sin())), ..SPHERE }.scan(500, 0.0, 3);
    let fog: Vec<Vec3> = (0..3000).map(|_| Vec3::from(rng.random::<[f64; 3]>())).collect();
    for method in all_methods() {
        assert!(matches!(try_fit(&SPHERE.scan(9, 0.0, 1).repeat(30), &method), Err(ShapeError::TooFew(9))));
        for points in [line(0.0), line(0.01), ring.clone()] {
            assert!(matches!(try_fit(&points, &method), Err(ShapeError::Line)), "{method:?}");
        }
        assert!(matches!(try_fit(&fog, &method), Err(ShapeError::NoSurface)), "{method:?}");
    }
}

#[test]
fn order_repeats_and_thread_count_change_nothing() {
    let points = PIERCED.scan(1500, 0.02, 4);
    let shuffled: Vec<Vec3> = points.iter().rev().chain(&points[..300]).copied().collect();
    let alone = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    for method in all_methods() {
        let (first, second) = (fit(&points, &method), alone.install(|| fit(&shuffled, &method)));
        assert_eq!(first.area(), second.area(), "{method:?}");
        assert_eq!(first.mesh(None), alone.install(|| second.mesh(None)), "{method:?}");
    }
}

#[test]
fn an_exact_plane_far_from_the_origin_is_kept_exactly() {
    let points: Vec<Vec3> = (0..400).map(|at| Vec3::new(5e4 + f64::from(at % 20), f64::from(at / 20), 7.0)).collect();
    for method in all_methods() {
        let shape = fit(&points, &method);
        assert_close(shape.area(), 361.0, 1e-5);
        assert!(shape.fitted(&points).iter().all(|at| at.distance.abs() < 1e-5 && at.normal.z > 0.999), "{method:?}");
    }
}

#[test]
fn scan_lines_far_apart_make_one_surface() {
    let lines = Truth {
        draw: |[a, b, _]| Some(around(a / 4.0, 15.0, 2.0 * (12.0 * b).floor()).zyx()),
        distance: |at| at.yz().norm() - 15.0,
    };
    let points: Vec<Vec3> = lines.scan(6000, 0.01, 5);
    for method in [vec![ggp::usual()], implicit::both(0.0).to_vec()].concat() {
        let (shape, length) = (fit(&points, &method), 15.0 * TAU / 4.0);
        let mesh = shape.mesh(None);
        assert_eq!(topology(&mesh), (1, 1, 1), "{method:?}");
        assert!(lines.errors(&mesh.vertices).0 < 0.03, "{method:?} {:?}", lines.errors(&mesh.vertices));
        assert_close(shape.area(), 22.0 * length, 0.03);
    }
}
