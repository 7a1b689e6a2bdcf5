//! Clouds that are degenerate, damaged or oddly sampled.

use super::*;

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

#[test]
fn far_strays_and_a_second_rounded_copy_change_next_to_nothing() {
    let points = PIERCED.scan(1000, 0.02, 6);
    let strays = [Vec3::new(20.0, 0.0, 120.0), Vec3::repeat(999_999.0), Vec3::repeat(-1e9)];
    let spoilt: Vec<Vec3> = points.iter().flat_map(|at| [*at, at.cast::<f32>().cast()]).chain(strays).collect();
    assert_eq!(Cloud::new(&file_of(&spoilt), Facing::default()).unwrap().strays, 3);
    for method in all_methods() {
        let (clean, shape) = (fit(&points, &method), fit(&spoilt, &method));
        assert_close(shape.noise(), clean.noise(), 0.03);
        assert_close(shape.area(), clean.area(), 0.005);
    }
}

#[test]
fn sixteen_probe_points_are_enough() {
    let points: Vec<Vec3> = (0..16).map(|at| Vec3::new(f64::from(at % 4), f64::from(at / 4), 0.0)).collect();
    all_methods().iter().for_each(|method| assert_close(fit(&points, method).area(), 9.0, 1e-4));
}

#[test]
fn normals_with_no_side_are_not_believed() {
    let points = SPHERE.scan(1000, 0.01, 7);
    let sides: [fn(usize, &Vec3) -> bool; 3] = [|at, _| at % 2 == 0, |at, _| at % 10 == 0, |_, point| point.z < 0.0];
    for (is_turned, method) in sides.into_iter().zip([vec![ggp::usual()], implicit::both(0.0).to_vec()].concat()) {
        let normal =
            |(at, point): (usize, &Vec3)| (point / if is_turned(at, point) { -20.0 } else { 20.0 }).cast().into();
        let file = Contents { normals: points.iter().enumerate().map(normal).collect(), ..file_of(&points) };
        let mesh = Shape::fit(&Cloud::new(&file, Facing::default()).unwrap(), &method, &()).unwrap().mesh(None);
        assert_eq!(topology(&mesh), (1, 0, 2));
        assert_close(volume(&mesh), 16_000.0 * TAU / 3.0, 0.005);
    }
}

#[test]
fn a_deep_cup_and_a_bore_face_the_way_that_the_user_says() {
    let cup: Vec<Vec3> = CUBE.scan(3000, 0.01, 8).into_iter().filter(|at| at.z < 9.9).collect();
    let cases = [
        (&cup, Facing::default(), true),
        (&cup, Facing { towards: Some(Vec3::z()), inside: false }, false),
        (&TUBE.scan(1000, 0.01, 9), Facing { towards: None, inside: true }, false),
    ];
    for (points, facing, outwards) in cases {
        let skeleton = Cloud::new(&file_of(points), facing).unwrap().skeleton(10_000).unwrap();
        assert_eq!(volume(&skeleton.mesh) > 0.0, outwards, "{facing:?}");
    }
}

#[test]
fn a_point_far_under_a_rippled_height_field_finds_the_nearest_trough() {
    let ripples = Truth { draw: |[a, b, _]| Some(Vec3::new(20.0 * a, 10.0 * b, (10.0 * a).sin())), ..TUBE };
    let shape = fit(&ripples.scan(600, 0.001, 10), &Method::Kriging(Default::default()));
    let found = shape.project(&[Vec3::new(4.0, 5.0, -30.0)])[0];
    let distances = (0..2000).map(|step| f64::from(step) / 100.0).map(|x| (x - 4.0).hypot((x / 2.0).sin() + 30.0));
    assert_close(-found.distance, distances.fold(f64::MAX, f64::min), 1e-3);
}
