//! Shapes and defects that mislead simple tools.

use super::*;
use crate::inspect::align::FreeMotion;

fn sheet_metal() -> Mesh {
    shapes::block(Vec3::new(80.0, 50.0, 0.5))
}

/// The top face alone, lowered by `drop` at each x.
fn top_face(drop: impl Fn(f64) -> f64) -> Vec<Vec3> {
    plain_scan(&shapes::plate(80.0, 50.0)).into_iter().map(|point| point + Vec3::z() * (0.5 - drop(point.x))).collect()
}

fn assert_fails_at(measurement: Measurement, depth: f64) {
    let verdict = measurement.summary.verdict;
    assert!(
        verdict.conformance == Some(Conformance::Fail) && (verdict.deviation_mm.min + depth).abs() < 0.1 * depth,
        "{verdict:?}"
    );
}

#[test]
fn a_top_face_lower_than_the_sheet_is_thick_does_not_read_from_the_far_face() {
    let fixtured = inspector(&sheet_metal(), Drawing { datum: Datum::Fixture(Pose::identity()), ..within(0.3) });
    assert_fails_at(fixtured.measure_points(top_face(|_| 0.6)).unwrap(), 0.6);

    let shape = RegionShape::Box { min: Vec3::new(0.0, 0.0, 0.4), max: Vec3::new(20.0, 50.0, 0.6) };
    let regions = vec![Region { name: "a".to_owned(), shape, tolerance: None, min_coverage: 0.9, ignore: false }];
    let on_datum =
        inspector(&sheet_metal(), Drawing { datum: Datum::Regions(vec!["a".to_owned()]), regions, ..within(0.3) });
    assert_fails_at(on_datum.measure_points(top_face(|x| 0.6 * ((x - 25.0) / 10.0).clamp(0.0, 1.0))).unwrap(), 0.6);
}

#[test]
fn normals_or_a_stated_view_tell_which_side_was_scanned() {
    let mut inspector = inspector(&sheet_metal(), Drawing { datum: Datum::Fixture(Pose::identity()), ..within(0.3) });
    let mesh = Mesh { vertices: top_face(|_| 0.6), triangles: Vec::new() };
    let from_below =
        Contents { normals: vec![[0.0, 0.0, -1.0]; mesh.vertices.len()], mesh: mesh.clone(), ..Contents::default() };
    let by_normals = inspector.measure_contents(from_below).unwrap();
    inspector.settings.view_from = Some(-Vec3::z());
    for measurement in [by_normals, inspector.measure_points(mesh.vertices).unwrap()] {
        assert!((measurement.summary.verdict.deviation_mm.mean - 0.1).abs() < 0.005);
    }
}

#[test]
fn both_faces_of_a_sheet_keep_their_own_points() {
    let inspector = inspector(&sheet_metal(), Drawing { datum: Datum::Fixture(Pose::identity()), ..within(0.1) });
    let verdict = inspector.measure_points(plain_scan(&sheet_metal())).unwrap().summary.verdict;
    assert!(verdict.conformance == Some(Conformance::Pass) && verdict.coverage > 0.95, "{verdict:?}");
}

#[test]
fn a_dent_through_a_thin_wall_keeps_its_depth() {
    let dent = |point: Vec3| {
        point - Vec3::z() * 1.5 * (-(point.xy() - Vec3::new(40.0, 25.0, 0.0).xy()).norm_squared() / 32.0).exp()
    };
    let points = top_face(|_| 0.0).into_iter().map(dent).collect();
    assert_fails_at(inspector(&sheet_metal(), within(0.3)).measure_points(points).unwrap(), 1.5);
}

#[test]
fn a_plate_and_a_tube_report_their_free_motions_and_slide_only_to_their_outline() {
    let given = Pose::new(Vec3::new(0.0, 0.0, 0.7), Vec3::z() * 0.01);
    for (mesh, slides, kept) in [
        (shapes::plate(80.0, 50.0), 2, given.inverse()),
        (shapes::tube(20.0, 70.0), 1, Pose::translation(0.0, 0.0, -0.7)),
    ] {
        let points = transformed(&plain_scan(&mesh), &given);
        let summary = inspector(&mesh, within(0.1)).measure_points(points.clone()).unwrap().summary;
        let turns: Vec<_> = summary
            .free_motions
            .iter()
            .filter(|motion| matches!(motion, FreeMotion::Turn { axis } if axis[2] > 0.99))
            .collect();
        assert_eq!((summary.free_motions.len(), turns.len()), (slides + 1, 1), "{summary:?}");
        assert!(pose_error(&summary.pose, &kept, &points) < 0.2, "{summary:?}");
    }
}

#[test]
fn a_dent_or_bump_far_beyond_the_stray_limit_is_a_defect_and_not_background() {
    for mesh in [shapes::panel(), shapes::housing()] {
        let (inspector, line) = (inspector(&mesh, within(0.5)), line(&mesh));
        for (piece, height, sd) in [(0, -5.0, 4.0), (1, -5.0, 2.5), (2, 5.0, 3.0)] {
            let fault = Fault { mark: Some(line.mark(piece, height, sd, 0.0)), ..Fault::default() };
            let verdict = inspector.measure_points(line.scan(piece, &fault)).unwrap().summary.verdict;
            let found = if height < 0.0 { verdict.deviation_mm.min } else { verdict.deviation_mm.max };
            assert!(
                verdict.conformance == Some(Conformance::Fail) && (found - height).abs() < 0.6,
                "{piece}: {verdict:?}"
            );
        }
    }
}

/// A plate 4 mm thick with a round hole of radius 5 at the origin.
fn washer() -> Mesh {
    let section = [(5.0, 4.0), (30.0, 4.0), (30.0, 0.0), (5.0, 0.0), (5.0, 4.0)];
    shapes::sheet(4, 90, |s, t| {
        let ((radius, z), angle) = (section[(4.0 * s).round() as usize], std::f64::consts::TAU * t);
        Vec3::new(radius * angle.cos(), radius * angle.sin(), z)
    })
}

#[test]
fn a_missing_hole_fails_and_a_table_seen_through_a_real_one_does_not() {
    let holed = without(&shapes::panel(), |at| (at.xy() - Vec3::new(50.0, 58.0, 0.0).xy()).norm() < 5.0);
    let disc = |z: f64| {
        let plate = transformed(&plain_scan(&shapes::plate(60.0, 60.0)), &Pose::translation(-30.0, -30.0, z));
        plate.into_iter().filter(|point| point.xy().norm() < 5.0)
    };
    let from_above: Vec<Vec3> =
        plain_scan(&washer()).into_iter().filter(|point| point.z > 0.5 && point.xy().norm() > 5.2).collect();
    let cases = [
        (holed.clone(), plain_scan(&shapes::panel()), plain_scan(&holed)),
        (
            washer(),
            from_above.iter().copied().chain(disc(4.0)).collect(),
            from_above.iter().copied().chain(disc(0.0)).collect(),
        ),
    ];
    for (mesh, undrilled, drilled) in cases {
        let inspector = inspector(&mesh, within(0.5));
        let [bad, good] = [undrilled, drilled].map(|points| inspector.measure_points(points).unwrap().summary);
        assert!(
            matches!(bad.particulars.covered_openings[..], [opening] if (opening.width_mm - 9.5).abs() < 1.5),
            "{bad:?}"
        );
        assert_eq!(bad.verdict.conformance, Some(Conformance::Fail));
        assert!(
            good.particulars.covered_openings.is_empty() && good.verdict.conformance == Some(Conformance::Pass),
            "{good:?}"
        );
    }
}
