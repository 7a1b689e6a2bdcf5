use std::f64::consts::PI;

use super::*;
use crate::geometry::Pose;
use crate::gp::Choice;
use crate::surface::validation::{held_out_distances, paired_excess};

const OPTIONS: GgpOptions = GgpOptions { flattener: Flattener::Arap, most_stretch: 1.4, most_rounds: 4 };

pub fn usual() -> Method {
    Method::Ggp(OPTIONS, Choice::default())
}

/// A grid on three quarters of a cylinder of radius 10, which is no height field; with each point's true (u,v).
fn scroll(noise: f64) -> (Vec<Vec3>, Vec<Vec3>) {
    let mut rng = seeded(7);
    let place = |at: u32| {
        let (turns, z) = (0.75 * f64::from(at % 40) / 39.0, f64::from(at / 40));
        (around(turns, 10.0, z) + Vec3::from_fn(|_, _| noise * normal(&mut rng)), Vec3::new(10.0 * TAU * turns, z, 0.0))
    };
    (0..1000).map(place).unzip()
}

#[test]
fn an_overhanging_patch_is_unrolled_filtered_and_measured() {
    let ((points, flat), truth) = (scroll(0.05), Truth { distance: |at| at.xy().norm() - 10.0, ..TUBE });
    for flattener in [Flattener::Arap, Flattener::Isomap] {
        let shape = fit(&points, &Method::Ggp(GgpOptions { flattener, ..OPTIONS }, Choice::default()));
        let fitted = shape.fitted(&points);
        assert_eq!(shape.sheets().len(), 1);
        assert_close(shape.area(), 15.0 * PI * 24.0, 0.005);
        assert_close(shape.noise(), 0.05, 0.15);
        for (a, b) in [(0, 999), (39, 960), (400, 439), (20, 980)] {
            assert_close(
                (fitted[a].place.unwrap().1 - fitted[b].place.unwrap().1).norm(),
                (flat[a] - flat[b]).norm(),
                0.02,
            );
        }
        let error = truth.errors(&Vec::from_iter(fitted.iter().map(|at| at.point))).0;
        assert!(error < 0.25 * 0.05, "{flattener:?}: {error}");
    }
    assert!(matches!(
        try_fit(&TUBE.scan(2000, 0.02, 1), &Method::Kriging(Choice::default())),
        Err(ShapeError::NotHeights)
    ));
}

#[test]
fn new_points_get_their_distance_normal_and_curvature_and_bands_that_cover() {
    let (shape, fresh) = (fit(&PIERCED.scan(4000, 0.05, 8), &usual()), PIERCED.scan(500, 0.0, 9));
    let found = shape.project(&Vec::from_iter(fresh.iter().map(|at| at * 1.01)));
    let (sds, curvatures) = (shape.sds(&found).unwrap(), shape.curvatures(&found));
    assert!(
        found.iter().zip(&fresh).all(|(at, truth)| (at.distance - 0.8).abs() < 0.05 && at.normal.dot(truth) > 79.99)
    );
    let covered =
        found.iter().zip(sds).filter(|(at, sd)| (at.distance - 0.8).abs() < 1.96 * sd.unwrap() && sd.unwrap() < 0.04);
    assert!(covered.count() > 440);
    assert_close(curvatures.iter().map(|at| at[0]).sum::<f64>() / 500.0, 1.0 / 80.0, 0.02);
    assert_close(curvatures.iter().map(|at| at[1]).sum::<f64>() / 500.0, 1.0 / 6400.0, 0.05);
}

#[test]
fn a_hole_stays_a_hole_in_the_mesh_the_area_and_the_spline() {
    let points = PIERCED.scan(4000, 0.02, 10);
    for method in [usual(), Method::Kriging(Choice::default())] {
        let shape = fit(&points, &method);
        let mesh = shape.mesh(None);
        assert_eq!(topology(&mesh), (1, 2, 0), "{method:?}");
        assert!(mesh.vertices.iter().all(|at| at.xy().norm() > 7.0));
        assert_close(shape.area(), mesh.area(), 0.001);
        if let Shape::Ggp(ggp) = shape {
            let SplineFit { spline, max_error, .. } = ggp.spline(0.005).unwrap();
            let outline: Vec<Vec3> = spline.outlines[1].iter().map(|at| spline.at(at)).collect();
            assert!(max_error <= 0.005 && PIERCED.errors(&outline).1 < 0.02);
            assert!(outline.iter().all(|at| (7.9..10.5).contains(&at.xy().norm())));
        }
    }
}

#[test]
fn closed_clouds_become_one_watertight_blend_of_patches() {
    let cases = [
        (SPHERE, 2500, (1, 0, 2), 1600.0 * PI),
        (TORUS, 3000, (1, 0, 0), 640.0 * PI * PI),
        (TUBE, 3000, (1, 2, 0), 1170.0 * PI),
    ];
    for (truth, count, expected, area) in cases {
        let shape = fit(&truth.scan(count, 0.03, 11), &usual());
        let mesh = shape.mesh(None);
        assert!(shape.sheets().len() > 1 && volume(&mesh) > 0.0);
        assert_eq!(topology(&mesh), expected);
        assert!(
            truth.errors(&mesh.vertices).0 < 0.015 && truth.errors(&mesh.vertices).1 < 0.1,
            "{:?}",
            truth.errors(&mesh.vertices)
        );
        assert_close(shape.area(), area, if expected.1 == 0 { 0.002 } else { 0.015 });
    }
}

#[test]
fn a_sparse_torus_is_cut_finely_enough_to_stay_a_torus() {
    let mesh = fit(&TORUS.scan(350, 0.0, 12), &usual()).mesh(None);
    assert!(TORUS.errors(&mesh.vertices).0 < 0.15, "{:?}", TORUS.errors(&mesh.vertices));
}

#[test]
fn a_turned_cube_keeps_its_sharp_edges() {
    let pose = Pose::new(Vec3::new(30.0, 0.0, -8.0), Vec3::new(0.4, -0.7, 0.2));
    let points: Vec<Vec3> =
        CUBE.scan(6000, 0.01, 13).iter().map(|at| pose.transform_point(&(*at).into()).coords).collect();
    let shape = fit(&points, &usual());
    let mut mesh = shape.mesh(None);
    mesh.vertices.iter_mut().for_each(|at| *at = pose.inverse_transform_point(&(*at).into()).coords);
    assert_eq!(topology(&mesh), (1, 0, 2));
    assert_close(shape.area(), 2400.0, 0.003);
    assert_close(volume(&mesh), 8000.0, 0.001);
    assert!(
        mesh.vertices.iter().filter(|at| at.iter().filter(|x| (x.abs() - 10.0).abs() < 0.02).count() >= 2).count()
            > 500
    );
}

#[test]
fn separate_pieces_stay_separate_and_strays_are_left_out() {
    let mut points = PIERCED.scan(1500, 0.02, 14);
    points.extend(SPHERE.scan(1200, 0.02, 15));
    points.extend([Vec3::new(0.0, 15.0, 95.0), Vec3::new(50.0, 0.0, 0.0)]);
    let mesh = fit(&points, &usual()).mesh(None);
    assert_eq!(topology(&mesh), (2, 2, 2));
    assert!(mesh.vertices.iter().all(|at| (SPHERE.distance)(at).abs().min((PIERCED.distance)(at).abs()) < 0.08));
}

#[test]
fn iteration_goes_on_while_it_helps_and_keeps_the_best_round() {
    let (points, fresh) = (TORUS.scan(350, 0.0, 16), TORUS.scan(1000, 0.0, 18));
    let [once, often] =
        [1, 8].map(|most_rounds| fit(&points, &Method::Ggp(GgpOptions { most_rounds, ..OPTIONS }, Choice::default())));
    let error = |shape: &Shape| shape.project(&fresh).iter().map(|at| at.distance.abs()).sum::<f64>();
    let Shape::Ggp(ggp) = &often else { unreachable!() };
    let gains: Vec<f64> = ggp.errors.windows(2).map(|pair| 1.0 - pair[1] / pair[0]).collect();
    let (last, earlier) = gains.split_last().unwrap();
    assert!(*last < 0.01 && !earlier.is_empty() && earlier.iter().all(|gain| *gain >= 0.01), "{:?}", ggp.errors);
    assert!(error(&often) < error(&once), "{} and {}", error(&often), error(&once));
}

#[test]
fn cross_validation_prefers_ggp_on_steep_walls_and_not_on_a_gentle_dome() {
    let trough = Truth { draw: |[a, b, _]| Some(around(a / 2.0, 15.0, 40.0 * b).xzy()), ..TUBE };
    for (truth, ggp_wins) in [(trough, true), (PIERCED, false)] {
        let cloud = Cloud::new(&file_of(&truth.scan(1200, 0.05, 17)), Facing::default()).unwrap();
        let [ggp, kriging] = [usual(), Method::Kriging(Choice::default())]
            .map(|method| held_out_distances(&cloud, &method, 3, &()).unwrap());
        let (excess, error) = paired_excess(&kriging, &ggp);
        assert_eq!(excess > 2.0 * error, ggp_wins, "{excess} ± {error}");
        assert_close(ggp.iter().sum::<f64>() / 1200.0, 0.8 * 0.05, 0.1);
    }
}
