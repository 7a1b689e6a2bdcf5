use std::f64::consts::TAU;

use crate::geometry::{Mesh, Repairs, Vec3, repair};
use crate::sim::{Family, Part, seeded};

pub fn volume(mesh: &Mesh) -> f64 {
    (0..mesh.triangles.len()).map(|triangle| mesh.centroid(triangle).dot(&mesh.area_vector(triangle)) / 3.0).sum()
}

#[test]
fn every_part_is_one_closed_solid_that_needs_no_repair() {
    for family in Family::ALL {
        for seed in 0..40 {
            let part = Part::draw(family, seed);
            let mesh = part.body.mesh();
            assert!(part.body.is_closed && mesh.pieces().len() == 1 && volume(mesh) > 0.0, "{family:?} {seed}");
            assert_eq!(repair(mesh).unwrap().1, Repairs::default(), "{family:?} {seed}");
            assert!((0..mesh.triangles.len()).all(|triangle| mesh.triangle_area(triangle) > 1e-6), "{family:?} {seed}");
            assert!((45.0..220.0).contains(&part.body.bounds.size().max()), "{family:?} {seed}");
            assert!(part.blueprint.unwrap().features.len() >= 2, "{family:?} {seed}");
        }
    }
}

#[test]
fn a_face_nominal_is_the_open_top_of_its_piece() {
    for family in [Family::BlankFace, Family::BracketFace] {
        let part = Part::draw(family, 1);
        let thickness = part.blueprint.as_ref().unwrap().thickness;
        assert!(!part.nominal.is_closed);
        for triangle in 0..part.nominal().triangles.len() {
            let centre = part.nominal().centroid(triangle);
            assert!(part.body.distance(&centre).abs() < 1e-9);
            assert!(part.body.contains(&(centre - part.nominal.surface.normal(triangle) * thickness / 2.0)));
        }
    }
}

#[test]
fn a_wedge_has_an_acute_edge() {
    let part = Part::draw(Family::Wedge, 1);
    let surface = &part.body.surface;
    let cosine = |half: usize| surface.normal(half / 3).dot(&surface.normal(surface.twin(half).unwrap() / 3));
    assert!((0..3 * part.nominal().triangles.len()).any(|half| cosine(half) < -0.6));
}

#[test]
fn only_one_small_feature_tells_a_flanges_turns_apart() {
    let part = Part::draw(Family::Flange, 1);
    let features = &part.blueprint.as_ref().unwrap().features;
    let bolts = features.len() - ["hub", "bore", "key"].len();
    let turn = nalgebra::Rotation3::new(Vec3::z() * TAU / bolts as f64);
    let rng = &mut seeded(1);
    let places = (0..10_000).map(|_| part.body.sampler.anywhere(rng).0);
    let misfits = places.filter(|place| part.body.distance(&(turn * place)).abs() > 0.1).count();
    assert!((1..200).contains(&misfits), "{misfits}");
}
