use rand::seq::SliceRandom;

use super::*;
use crate::sim::{normal, seeded};

fn largest_difference(a: &Measurement, b: &Measurement) -> f64 {
    a.map
        .iter()
        .zip(&b.map)
        .filter_map(|(a, b)| Some((a.as_ref()?.deviation - b.as_ref()?.deviation).abs()))
        .fold(0.0, f64::max)
}

fn any_pose(seed: u64) -> Pose {
    let mut rng = seeded(seed);
    Pose::new(Vec3::from_fn(|_, _| 300.0 * normal(&mut rng)), Vec3::from_fn(|_, _| 2.0 * normal(&mut rng)))
}

#[test]
fn point_order_and_thread_count_change_nothing_at_all() {
    for mesh in [shapes::panel(), shapes::housing()] {
        let mut points = transformed(&line(&mesh).scan(0, &Fault::default()), &any_pose(1));
        let mut measure = |threads: usize| {
            points.shuffle(&mut seeded(threads as u64));
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| inspector(&mesh, within(0.5)).measure_points(points.clone()).unwrap())
        };
        assert!(measure(1) == measure(5));
    }
}

#[test]
fn pose_unit_and_a_distant_origin_change_the_map_by_far_less_than_its_own_error() {
    let mesh = shapes::panel();
    let (mut inspector, points) = (inspector(&mesh, within(0.5)), line(&mesh).scan(0, &Fault::default()));
    let plain = inspector.measure_points(points.clone()).unwrap();
    let far = Pose::translation(1e6, -1e6, 1e6);
    for pose in [any_pose(2), far] {
        let moved = inspector.measure_points(transformed(&points, &pose)).unwrap();
        let in_sigmas = plain
            .map
            .iter()
            .zip(&moved.map)
            .filter_map(|(a, b)| Some((a.as_ref()?.deviation - b.as_ref()?.deviation) / a.as_ref()?.sd));
        let largest = in_sigmas.fold(0.0, |largest: f64, difference| largest.max(difference.abs()));
        assert!(largest < 0.5, "{largest}");
    }
    inspector.settings.unit = Unit::In;
    let in_inches = inspector.measure_points(points.iter().map(|point| point / 25.4).collect()).unwrap();
    assert!(largest_difference(&plain, &in_inches) < 1e-6);

    let far_nominal = super::inspector(&Mesh { vertices: transformed(&mesh.vertices, &far), ..mesh }, within(0.5));
    let there = far_nominal.measure_points(transformed(&points, &far)).unwrap().summary.verdict.deviation_mm;
    assert!((there.rms - plain.summary.verdict.deviation_mm.rms).abs() < 1e-4);
}

#[test]
fn whole_and_partial_scans_are_found_from_any_pose() {
    for (name, mesh) in [("panel", shapes::panel()), ("housing", shapes::housing())] {
        let (inspector, line) = (inspector(&mesh, Drawing::default()), line(&mesh));
        for piece in 0..6 {
            let mut points = line.scan(piece, &Fault::default());
            match (piece % 2, name) {
                (0, _) => {}
                (_, "panel") => points.retain(|point| point.x > 45.0),
                _ => points.retain(|point| point.z > 4.0),
            }
            let (points, truth) =
                (transformed(&points, &any_pose(piece)), (any_pose(piece) * line.pose(piece)).inverse());
            let error = pose_error(&inspector.measure_points(points.clone()).unwrap().summary.pose, &truth, &points);
            assert!(error < 0.4, "{name} {piece}: {error} mm");
        }
    }
}

#[test]
fn a_table_and_a_clamp_neither_pull_the_fit_nor_fail_the_part() {
    let mesh = shapes::housing();
    let mut points: Vec<Vec3> = plain_scan(&mesh).into_iter().filter(|point| point.z > 0.2).collect();
    let table = transformed(&plain_scan(&shapes::plate(160.0, 130.0)), &Pose::translation(-50.0, -45.0, 0.0));
    let under_part =
        |point: &Vec3| (0.0..60.0).contains(&point.x) && (0.0..40.0 - point.x * 8.0 / 60.0).contains(&point.y);
    points.extend(table.into_iter().filter(|point| !under_part(point)));
    points.extend(transformed(
        &plain_scan(&shapes::block(Vec3::repeat(12.0)))[..1500],
        &Pose::translation(20.0, -16.0, 0.0),
    ));
    let inspector = inspector(&mesh, within(0.1));
    for pose in [Pose::identity(), any_pose(3), any_pose(4)] {
        let points = transformed(&points, &pose);
        let summary = inspector.measure_points(points.clone()).unwrap().summary;
        assert!(pose_error(&summary.pose, &pose.inverse(), &points) < 0.05, "{summary:?}");
        assert!(
            summary.verdict.conformance == Some(Conformance::Pass) && summary.points.off_surface > 18_000,
            "{summary:?}"
        );
    }
}

#[test]
fn a_table_under_a_rounded_part_is_not_read_as_extra_material() {
    let mesh = shapes::torus(30.0, 6.0);
    let mut points: Vec<Vec3> = plain_scan(&mesh).into_iter().filter(|point| point.z > -1.0).collect();
    let table = transformed(&plain_scan(&shapes::plate(90.0, 90.0)), &Pose::translation(-45.0, -45.0, -6.0));
    points.extend(table.into_iter().filter(|point| (5.0..13.0).contains(&(point.xy().norm() - 30.0).abs())));
    let verdict = inspector(&mesh, within(0.1)).measure_points(points).unwrap().summary.verdict;
    assert_eq!(verdict.conformance, Some(Conformance::Pass), "{verdict:?}");
}
