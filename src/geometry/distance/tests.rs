use rand::RngExt;

use super::*;
use crate::sim::{self, shapes};

#[test]
fn points_off_a_cube_edge_or_corner_are_outside() {
    let distance =
        |side: f64, point: Vec3| Surface::new(shapes::block(Vec3::repeat(side))).closest(&point, None).distance;
    assert!((distance(2.0, Vec3::new(3.0, 2.0, 2.0)) - 1.0).abs() < 1e-12);
    assert!((distance(1.0, Vec3::new(-1.0, -1.0, 0.0)) - 2f64.sqrt()).abs() < 1e-12);
    assert!((distance(2.0, Vec3::new(1.0, 1.0, 1.7)) + 0.3).abs() < 1e-12);
}

#[test]
fn signed_distance_matches_the_formula_for_a_box_whatever_the_hint() {
    let size = Vec3::new(3.0, 2.0, 1.0);
    let (surface, mut rng) = (Surface::new(shapes::block(size)), sim::seeded(1));
    for _ in 0..2000 {
        let point = Vec3::from_fn(|_, _| rng.random_range(-1.0..4.0));
        let past = (point - size / 2.0).abs() - size / 2.0;
        let expected = past.sup(&Vec3::zeros()).norm() + past.max().min(0.0);
        let (cold, hinted) = (surface.closest(&point, None), surface.closest(&point, Some(rng.random_range(0..12))));
        assert!((cold.distance - expected).abs() < 1e-9, "{point}: {} for {expected}", cold.distance);
        assert!((hinted.distance - expected).abs() < 1e-9);
    }
}

#[test]
fn points_above_a_lidless_box_take_the_sign_of_the_nearest_wall() {
    let mut mesh = shapes::block(Vec3::repeat(2.0));
    let vertices = mesh.vertices.clone();
    mesh.triangles.retain(|triangle| triangle.iter().any(|&vertex| vertices[vertex as usize].z < 1.0));
    let surface = Surface::new(mesh);
    let (outside, inside) = (Vec3::new(2.3, 1.0, 2.4), Vec3::new(1.7, 1.0, 2.4));
    assert!((surface.closest(&outside, None).distance - 0.5).abs() < 1e-12);
    assert!((surface.closest(&inside, None).distance + 0.5).abs() < 1e-12);
    assert_eq!(surface.closest(&inside, None).edge, Edge::Open);
}
