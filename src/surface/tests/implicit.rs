use std::f64::consts::PI;

use super::*;
use crate::gp::small::Family;

fn mpu() -> MpuOptions {
    MpuOptions { kernels: vec![Family::ThinPlate], model: None, capacity: None, tolerance: None }
}

pub fn both(fill_width: f64) -> [Method; 2] {
    [ImplicitMethod::Rbf(RbfOptions::default()), ImplicitMethod::Mpu(mpu())]
        .map(|method| Method::Implicit(method, fill_width))
}

fn function(shape: &Shape) -> &Function {
    let Shape::Implicit(implicit) = shape else { unreachable!() };
    &implicit.function
}

#[test]
fn closed_surfaces_come_out_watertight_facing_outwards_and_of_the_right_genus() {
    // Truth, points, noise, Euler characteristic, volume, and the RMS error allowed.
    let (ball, ring) = (32_000.0 * PI / 3.0, 2560.0 * PI * PI);
    let cases = [
        (SPHERE, 3000, 0.02, 2, ball, 0.015),
        (SPHERE, 350, 0.0, 2, ball, 0.03),
        (SPHERE, 8000, 0.5, 2, ball, 0.15),
        (TORUS, 4000, 0.02, 0, ring, 0.02),
        (TORUS, 350, 0.0, 0, ring, 0.12),
        (CUBE, 6000, 0.01, 2, 8000.0, 0.04),
    ];
    for (seed, (truth, count, noise, euler, inside, allowed)) in (0..).zip(cases) {
        for method in both(0.0) {
            let mesh = fit(&truth.scan(count, noise, seed), &method).mesh(None);
            assert_eq!(topology(&mesh), (1, 0, euler), "case {seed} {method:?}");
            assert!(
                truth.errors(&mesh.vertices).0 < allowed,
                "case {seed} {method:?}: {:?}",
                truth.errors(&mesh.vertices)
            );
            assert_close(volume(&mesh), inside, 0.015);
        }
    }
}

#[test]
fn a_cubes_edges_are_rounded_by_less_than_the_spacing() {
    let edge: Vec<Vec3> = (-8..=8).map(|step| Vec3::new(10.0, f64::from(step), 10.0)).collect();
    for method in both(0.0) {
        let found = fit(&CUBE.scan(9600, 0.005, 7), &method).project(&edge);
        assert!(found.iter().all(|at| at.distance.abs() < 0.5), "{method:?}: {found:?}");
    }
}

#[test]
fn an_open_scan_stays_open_and_its_hole_is_filled_only_when_asked() {
    let mut points = PIERCED.scan(4000, 0.02, 8);
    points.extend([Vec3::new(20.0, 0.0, 86.0), Vec3::new(0.0, 0.0, 60.0)]);
    for (width, expected) in [(0.0, (1, 2, 0)), (10.0, (1, 2, 0)), (1e6, (1, 1, 1))] {
        for method in both(width) {
            let mesh = fit(&points, &method).mesh(None);
            assert_eq!(topology(&mesh), expected, "{method:?}");
            assert!(mesh.vertices.iter().all(|at| at.xy().amax() < 32.0) && mesh.area_vector(0).z > 0.0);
            assert!(PIERCED.errors(&mesh.vertices).1 < 0.3, "{method:?}: {:?}", PIERCED.errors(&mesh.vertices));
        }
    }
}

#[test]
fn distance_and_gradient_are_right_near_and_far() {
    let places: Vec<Vec3> = SPHERE
        .scan(60, 0.0, 9)
        .iter()
        .zip([0.5, 0.99, 1.001, 1.2, 6.0].iter().cycle())
        .map(|(at, by)| at * *by)
        .collect();
    for method in both(0.0) {
        let shape = fit(&SPHERE.scan(3000, 0.002, 10), &method);
        for (at, found) in places.iter().zip(shape.project(&places)) {
            assert!((found.distance - (SPHERE.distance)(at)).abs() < 0.02, "{method:?} at {at}: {found:?}");
            assert!(found.gradient(at).dot(&at.normalize()) > 0.999);
        }
        assert_close(shape.area(), 1600.0 * PI, 0.001);
    }
}

#[test]
fn the_files_normals_decide_the_side_and_its_confidences_the_weight() {
    // A second, doubtful sweep lies 0.1 outside the first.
    let points: Vec<Vec3> =
        (0..).zip(SPHERE.scan(6000, 0.0, 11)).map(|(index, at)| at * (1.0 + 0.005 * f64::from(index % 2))).collect();
    let normals = points.iter().map(|at| (-at.normalize()).cast().into()).collect();
    let file = Contents { normals, confidences: [1.0, 0.05].repeat(3000), ..file_of(&points) };
    let mesh = Shape::fit(&Cloud::new(&file, Facing::default()).unwrap(), &both(0.0)[0], &()).unwrap().mesh(None);
    assert!(volume(&mesh) < 0.0 && SPHERE.errors(&mesh.vertices).0 < 0.02, "{:?}", SPHERE.errors(&mesh.vertices));
}

#[test]
fn supports_shrink_at_edges_and_grow_with_smoothing_and_the_rbf_layer_helps() {
    let points = CUBE.scan(6000, 0.01, 12);
    let with = |options| fit(&points, &Method::Implicit(ImplicitMethod::Rbf(options), 0.0));
    let shapes = [(None, None), (Some(1e-3), None), (None, Some(3.0))]
        .map(|(smoothing, least_support)| with(RbfOptions { smoothing, least_support }));
    let [Function::Rbf(usual), Function::Rbf(smooth), Function::Rbf(wide)] = shapes.each_ref().map(function) else {
        unreachable!()
    };
    let mean_support = |at_edge: bool| {
        let is_at_edge = |at: &Vec3| at.iter().filter(|x| x.abs() > 9.0).count() > 1;
        let some = usual.unity.locals.iter().filter(|centre| is_at_edge(&centre.quadric.origin) == at_edge);
        some.clone().map(|centre| centre.support).sum::<f64>() / some.count() as f64
    };
    assert!(mean_support(false) > 1.3 * mean_support(true));
    assert!(2 * smooth.unity.locals.len() < usual.unity.locals.len());
    assert!(wide.unity.locals.iter().all(|centre| centre.support >= 3.0));
    assert!(wide.errors[1] < 0.97 * wide.errors[0], "{:?}", wide.errors);
}

#[test]
fn every_kernel_local_model_and_solver_of_mpu_fits_a_torus() {
    let points = TORUS.scan(2500, 0.02, 13);
    for kernels in [vec![Family::ThinPlate], vec![Family::Rbf], vec![Family::Polynomial(3), Family::Polynomial(4)]] {
        for (model, capacity) in
            [(LocalModel::Heights, None), (LocalModel::Offsets, None), (LocalModel::Heights, Some(20))]
        {
            let options = MpuOptions { kernels: kernels.clone(), model: Some(model), capacity, ..mpu() };
            let shape = fit(&points, &Method::Implicit(ImplicitMethod::Mpu(options.clone()), 0.0));
            let Function::Mpu(found) = function(&shape) else { unreachable!() };
            assert!(found.unity.locals.iter().all(|leaf| leaf.mean.0.len() <= capacity.unwrap_or(usize::MAX)));
            let error =
                TORUS.errors(&Vec::from_iter(shape.project(&TORUS.scan(500, 0.0, 14)).iter().map(|at| at.point))).0;
            assert!(error < 0.04, "{options:?}: {error}");
        }
    }
}

#[test]
fn a_large_capacity_with_little_noise_still_fits() {
    let method = Method::Implicit(ImplicitMethod::Mpu(MpuOptions { capacity: Some(200), ..mpu() }), 0.0);
    assert!(SPHERE.errors(&fit(&SPHERE.scan(800, 0.002, 16), &method).mesh(None).vertices).0 < 0.05);
}

#[test]
fn a_tighter_error_limit_divides_the_octree_further() {
    let leaves = [1.0, 0.001].map(|limit| {
        let method = Method::Implicit(ImplicitMethod::Mpu(MpuOptions { tolerance: Some(limit), ..mpu() }), 0.0);
        let shape = fit(&SPHERE.scan(4000, 0.02, 15), &method);
        let Function::Mpu(found) = function(&shape) else { unreachable!() };
        found.unity.locals.len()
    });
    assert!(leaves[1] > 2 * leaves[0], "{leaves:?}");
}
