mod sheets;
mod solids;

use std::f64::consts::TAU;

use nalgebra::Rotation3;

use super::*;
use crate::sim::{normal, seeded, shapes};

fn block(min: [f64; 3], max: [f64; 3]) -> Mesh {
    moved(shapes::block(Vec3::from(max) - Vec3::from(min)), |point| point + Vec3::from(min))
}

fn moved(mut mesh: Mesh, place: impl Fn(Vec3) -> Vec3) -> Mesh {
    mesh.vertices.iter_mut().for_each(|vertex| *vertex = place(*vertex));
    mesh
}

fn reversed(mut mesh: Mesh) -> Mesh {
    mesh.triangles.iter_mut().for_each(|triangle| triangle.swap(1, 2));
    mesh
}

fn together(meshes: &[Mesh]) -> Mesh {
    let mut all = Mesh::default();
    meshes.iter().for_each(|mesh| append(&mut all, mesh));
    all
}

/// Turned and shifted at random and rounded to single precision, as in an STL file. Seed 0 leaves it as it is.
fn posed(mesh: &Mesh, seed: u64) -> Mesh {
    if seed == 0 {
        return mesh.clone();
    }
    let mut rng = seeded(seed);
    let rotation = Rotation3::new(Vec3::from_fn(|_, _| normal(&mut rng)));
    let shift = Vec3::from_fn(|_, _| 100.0 * normal(&mut rng));
    moved(mesh.clone(), |point| (rotation * point + shift).cast::<f32>().cast())
}

/// A profile of radii and heights, turned about the z axis in `facets` steps.
fn turned(profile: &[[f64; 2]], facets: usize, phase: f64) -> Mesh {
    let steps = profile.len() - 1;
    shapes::sheet(facets, steps, |s, t| {
        let [radius, z] = profile[(t * steps as f64).round() as usize];
        Vec3::new(radius * (TAU * s + phase).cos(), radius * (TAU * s + phase).sin(), z)
    })
}

fn cylinder(radius: f64, [low, high]: [f64; 2], facets: usize, phase: f64) -> Mesh {
    turned(&[[0.0, low], [radius, low], [radius, high], [0.0, high]], facets, phase)
}

fn whole_volume(mesh: &Mesh) -> f64 {
    volume(mesh, &Vec::from_iter(0..mesh.triangles.len()))
}

fn is_closed(mesh: &Mesh) -> bool {
    let is_opposed = |half: usize, twin: u32| mesh.ends(half).0 == mesh.ends(twin as usize).1;
    mesh.twins().into_iter().enumerate().all(|(half, twin)| twin.is_some_and(|twin| is_opposed(half, twin)))
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-4 * expected.abs(), "{found} is not {expected}");
}

#[track_caller]
fn assert_left_alone(mesh: &Mesh) {
    let draft = Draft::new(mesh).unwrap();
    assert_eq!(repair(mesh).unwrap(), (draft.mesh, draft.repairs));
}

fn faces_outwards(mesh: &Mesh) -> bool {
    let centre = Bounds::of(&mesh.vertices).centre();
    (0..mesh.triangles.len()).all(|triangle| (mesh.centroid(triangle) - centre).dot(&mesh.area_vector(triangle)) > 0.0)
}

#[test]
fn a_jittered_soup_with_flipped_and_repeated_triangles_becomes_a_closed_solid() {
    let cube = shapes::block(Vec3::repeat(10.0));
    let mut soup = Mesh::default();
    for triangle in (0..12).chain([3]) {
        let first = soup.vertices.len() as u32;
        soup.vertices.extend(cube.corners(triangle).map(|corner| corner.add_scalar(1e-7 * triangle as f64)));
        soup.triangles.push(if triangle % 4 == 0 {
            [first, first + 2, first + 1]
        } else {
            [first, first + 1, first + 2]
        });
    }
    let (mesh, repairs) = repair(&soup).unwrap();
    assert_eq!(repairs, Repairs { removed_triangles: 1, flipped_triangles: 3, ..Repairs::default() });
    assert_eq!(mesh.vertices.len(), 8);
    assert!(faces_outwards(&mesh) && mesh.twins().iter().all(Option::is_some));
}

#[test]
fn an_inside_out_solid_is_turned() {
    let mut cube = shapes::block(Vec3::repeat(1.0));
    cube.triangles.iter_mut().for_each(|triangle| triangle.swap(0, 1));
    assert!(faces_outwards(&repair(&cube).unwrap().0));
}

#[test]
fn an_open_sheet_with_no_clear_outside_is_refused() {
    let mut plate = shapes::plate(10.0, 10.0);
    plate.triangles.iter_mut().step_by(2).for_each(|triangle| triangle.swap(0, 1));
    assert!(matches!(repair(&plate), Err(RepairError::NoOutside)));
}
