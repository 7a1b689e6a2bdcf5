//! Single scenes, each with the remark that it must get.

use std::f64::consts::TAU;

use super::*;
use crate::inspect::drawing::RemarkKind;
use crate::sim::{Family, FaultKind, Part, Scanner, Trial};

fn scan_of(mesh: &Mesh, points: usize, piece: u64) -> Vec<Vec3> {
    let mut line = line(mesh);
    line.process = Process { points, form_sd: 0.0, play: 0.0, noise_sd: 0.01, ..line.process };
    line.scan(piece, &Fault::default())
}

fn verdict(inspector: &Inspector, points: Vec<Vec3>) -> Verdict {
    inspector.measure_points(points).unwrap().summary.verdict
}

fn shifted(points: Vec<Vec3>, x: f64, y: f64, z: f64) -> Vec<Vec3> {
    transformed(&points, &Pose::translation(x, y, z))
}

#[test]
fn a_block_that_is_off_all_over_reads_so_on_every_face() {
    let size = Vec3::new(70.0, 45.0, 25.0);
    let inspector = inspector(&shapes::block(size), within(0.2));
    for (piece, skin) in [(0, -0.6), (1, -0.25), (2, 0.4)] {
        let points = scan_of(&shapes::block(size.add_scalar(2.0 * skin)), 15_000, piece);
        let summary = inspector.measure_points(points).unwrap().summary;
        let found = summary.verdict.deviation_mm;
        assert!((found.min - skin).abs() < 0.1 && (found.max - skin).abs() < 0.1, "{skin}: {found:?}");
        assert!(
            summary.verdict.conformance == Some(Conformance::Fail) && summary.points.off_surface < 300,
            "{summary:?}"
        );
    }
}

#[test]
fn a_dent_narrower_than_the_spacing_gets_the_same_verdict_at_any_spacing() {
    let (mesh, centre) = (shapes::plate(400.0, 300.0), Vec3::new(133.0, 171.0, 0.0));
    let dent = |point: Vec3| point - Vec3::z() * 1.6 * (-(point - centre).norm_squared() / 12.0).exp();
    let points: Vec<Vec3> = scan_of(&mesh, 100_000, 0).into_iter().map(dent).collect();
    for spacing in [2.0, 6.0, 16.0] {
        let nominal = Nominal::from_mesh(&mesh, Some(spacing)).unwrap();
        let found = verdict(&Inspector::new(nominal, within(1.0), ScanSettings::default()).unwrap(), points.clone());
        let remark = &found.remarks[0];
        assert_eq!((remark.kind, remark.conformance), (RemarkKind::Deviation, Conformance::Fail), "{spacing}");
        assert!((remark.value_mm.unwrap() + 1.6).abs() < 0.3, "{spacing}: {remark:?}");
        assert!((Vec3::from(remark.at_mm.unwrap()) - centre).norm() < 3.0, "{spacing}: {remark:?}");
    }
}

#[test]
fn a_dent_that_holds_only_a_few_points_keeps_them() {
    let mesh = shapes::plate(80.0, 50.0);
    let inspector = inspector(&mesh, within(0.2));
    for piece in 0..8 {
        let mut points = scan_of(&mesh, 2500, piece);
        // It is centred on a point, so that its points lie side by side and not round a gap.
        let wanted = Vec3::new(15.0 + 7.0 * piece as f64, 25.0, 0.0);
        let centre = *points.iter().min_by(|a, b| (*a - wanted).norm().total_cmp(&(*b - wanted).norm())).unwrap();
        points.sort_by(|a, b| (a - centre).norm().total_cmp(&(b - centre).norm()));
        points[..5].iter_mut().for_each(|point| point.z -= 0.6);
        let found = verdict(&inspector, points);
        assert_eq!(found.conformance, Some(Conformance::Fail), "piece {piece}: {found:?}");
    }
}

#[test]
fn a_poorly_seen_node_lowers_the_coverage_unless_it_suggests_a_fault() {
    let inspector = inspector(&shapes::plate(80.0, 50.0), within(0.3));
    let measured = inspector.measure_points(plain_scan(&shapes::plate(80.0, 50.0))).unwrap();
    let with_node = |deviation: f64, sd: f64| {
        let mut measurement = measured.clone();
        let value = measurement.map.iter_mut().flatten().nth(500).unwrap();
        (value.deviation, value.sd) = (deviation, sd);
        inspector.judge_again(&measurement.summary, &measurement.map).verdict
    };
    let weak = with_node(0.1, 0.2);
    assert!(weak.conformance == Some(Conformance::Pass) && weak.coverage < measured.summary.verdict.coverage);
    assert_eq!(with_node(0.28, 0.05).remarks[0].conformance, Conformance::Undecided);
    assert_eq!(with_node(-1.0, 0.2).remarks[0].conformance, Conformance::Fail);
}

#[test]
fn faults_of_the_outline_fail_with_an_edge_margin_too_and_each_is_named() {
    use {FaultKind::*, RemarkKind::*};
    let part = Part::draw(Family::BlankFace, 7);
    let inspector = inspector(part.nominal(), Drawing { edge_margin: 4.0, ..within(0.3) });
    for (fault, kind) in [
        (BrokenTab, MissingMaterial),
        (ExtraHole, MissingMaterial),
        (ShortTrim, MissingMaterial),
        (LongTrim, ExtraMaterial),
        (MissingHole, CoveredOpening),
    ] {
        let found = verdict(&inspector, Trial::draw(&part, 1, Scanner::Camera, Some(fault), 0.3).unwrap().scan.points);
        assert!(
            found.remarks.iter().any(|remark| (remark.kind, remark.conformance) == (kind, Conformance::Fail)),
            "{fault:?}: {found:?}"
        );
    }
}

#[test]
fn a_sheet_that_has_slid_is_placed_by_its_outline_and_holes() {
    let is_hole = |at: Vec3| (at.x - 15.0).abs() < 4.0 && (at.y - 40.0).abs() < 4.0;
    for rise in [0.0, 10.0] {
        let channel =
            shapes::sheet(90, 56, |s, t| Vec3::new(90.0 * s, 56.0 * t, rise * (-(8.0 * s - 4.0).powi(4)).exp()));
        let mesh = without(&channel, is_hole);
        let slid = Pose::new(Vec3::new(if rise > 0.0 { 0.0 } else { -3.0 }, 4.0, 0.0), Vec3::z() * 0.02);
        let points = transformed(&scan_of(&mesh, 16_000, 0), &slid);
        let summary = inspector(&mesh, within(0.2)).measure_points(points.clone()).unwrap().summary;
        assert!(pose_error(&summary.pose, &slid.inverse(), &points) < 0.4, "{summary:?}");
        assert_eq!(summary.verdict.conformance, Some(Conformance::Pass));
    }
}

#[test]
fn a_second_piece_is_refused_and_a_clamp_that_touches_is_undecided_until_it_is_ignored() {
    let mesh = shapes::housing();
    let from_above = |mesh: &Mesh, count, piece| {
        Vec::from_iter(scan_of(mesh, count, piece).into_iter().filter(|point| point.z > 0.1))
    };
    let inspector = inspector(&mesh, within(0.2));
    let two = [from_above(&mesh, 15_000, 0), shifted(from_above(&mesh, 15_000, 1), 0.0, 60.0, 0.0)].concat();
    assert!(inspector.measure_points(two).unwrap_err().0.contains("second piece"));

    let arm = shifted(from_above(&shapes::block(Vec3::new(10.0, 30.0, 8.0)), 2000, 2), 20.0, -30.0, 4.0);
    let under_arm =
        |point: &Vec3| point.y.abs() < 0.1 && (20.0..30.0).contains(&point.x) && (4.0..12.0).contains(&point.z);
    let clamped = Vec::from_iter(from_above(&mesh, 15_000, 0).into_iter().chain(arm).filter(|point| !under_arm(point)));
    let found = verdict(&inspector, clamped.clone());
    assert!(
        found.conformance == Some(Conformance::Undecided) && found.remarks[0].message.contains("ignored region"),
        "{found:?}"
    );
    let shape = RegionShape::Sphere { centre: Vec3::new(25.0, 0.0, 8.0), radius: 9.0 };
    let regions = vec![Region { name: "clamp".to_owned(), shape, tolerance: None, min_coverage: 0.9, ignore: true }];
    let ignoring = super::inspector(&mesh, Drawing { regions, ..within(0.2) });
    assert_eq!(verdict(&ignoring, clamped).conformance, Some(Conformance::Pass));
}

#[test]
fn a_nominal_that_is_only_part_of_the_piece_passes_once_the_settings_say_so() {
    let whole = shapes::panel();
    let mut inspector = inspector(&without(&whole, |at| at.x > 88.0), within(0.3));
    let found = verdict(&inspector, plain_scan(&whole));
    assert!(found.remarks[0].message.contains("partial_nominal"), "{found:?}");
    inspector.settings.partial_nominal = true;
    assert_eq!(verdict(&inspector, plain_scan(&whole)).conformance, Some(Conformance::Pass));
}

#[test]
fn a_piece_that_is_too_low_for_its_table_does_not_pass() {
    let mesh = shapes::housing();
    let inspector = inspector(&mesh, within(0.3));
    for (table_height, conformance) in [(0.0, Conformance::Pass), (2.0, Conformance::Undecided)] {
        let table = shifted(scan_of(&shapes::plate(120.0, 100.0), 20_000, 1), -30.0, -30.0, table_height);
        let beside = table
            .into_iter()
            .filter(|point| !(0.0..60.0).contains(&point.x) || !(0.0..40.0 - point.x * 8.0 / 60.0).contains(&point.y));
        let piece = scan_of(&mesh, 15_000, 0).into_iter().filter(|point| point.z > table_height + 0.1);
        let found = verdict(&inspector, piece.chain(beside).collect());
        assert_eq!(found.conformance, Some(conformance), "{found:?}");
    }
}

#[test]
fn a_tolerance_that_is_absurd_for_the_size_is_refused_with_the_likely_unit() {
    let refusal = |factor: f64, limit: f64| {
        let mesh = shapes::housing();
        let mesh = Mesh { vertices: mesh.vertices.iter().map(|vertex| vertex * factor).collect(), ..mesh };
        Inspector::new(Nominal::from_mesh(&mesh, None).unwrap(), within(limit), ScanSettings::default()).err()
    };
    assert!(refusal(0.001, 0.5).unwrap().contains("nominal_unit = \"m\""));
    assert!(refusal(0.1, 1.0).unwrap().contains("nominal_unit = \"cm\""));
    assert!(refusal(1000.0, 0.2).unwrap().contains("nominal_unit = \"um\""));
    assert_eq!(refusal(1.0, 5.0), None);
}

#[test]
fn a_summary_comes_back_from_json_whole_and_an_older_one_without_evidence_reads_too() {
    let part = Part::draw(Family::Block, 2);
    let points = Trial::draw(&part, 1, Scanner::Camera, Some(FaultKind::Chip), 0.3).unwrap().scan.points;
    let summary = inspector(part.nominal(), within(0.3)).measure_points(points).unwrap().summary;
    let mut json = serde_json::to_value(&summary).unwrap();
    assert!(!summary.verdict.remarks.is_empty() && serde_json::from_value::<Summary>(json.clone()).unwrap() == summary);
    json.as_object_mut().unwrap().retain(|key, _| {
        !["remarks", "flaws", "peaks", "scanner", "places", "noise", "resolution_mm"].contains(&key.as_str())
    });
    json["points"]
        .as_object_mut()
        .unwrap()
        .retain(|key, _| ["valid", "invalid", "off_surface", "stray"].contains(&key.as_str()));
    let older: Summary = serde_json::from_value(json).unwrap();
    assert_eq!(
        (older.evidence, older.points.classes, older.verdict.conformance),
        (None, None, Some(Conformance::Fail))
    );
}

#[test]
fn a_tube_is_turned_to_its_one_hole_but_a_missing_hole_is_not_turned_out_of_sight() {
    let whole = shapes::sheet(160, 90, |s, t| Vec3::new(16.0 * (TAU * s).cos(), 16.0 * (TAU * s).sin(), 70.0 * t));
    let holed = without(&whole, |at| (at - Vec3::new(16.0, 0.0, 20.0)).norm() < 4.0);
    let inspector = inspector(&holed, within(0.3));
    let turned = transformed(&scan_of(&holed, 25_000, 0), &Pose::rotation(Vec3::z() * 2.0));
    assert_eq!(verdict(&inspector, turned).conformance, Some(Conformance::Pass));
    let facing_side = scan_of(&whole, 25_000, 1).into_iter().filter(|point| point.x > 4.0).collect();
    assert_eq!(verdict(&inspector, facing_side).remarks[0].kind, RemarkKind::CoveredOpening);
}

#[test]
fn a_blank_that_lies_on_another_is_refused() {
    let is_hole = |at: Vec3| (at.x - 15.0).abs() < 5.0 && (at.y - 35.0).abs() < 5.0;
    let mesh = without(&shapes::sheet(80, 50, |s, t| Vec3::new(80.0 * s, 50.0 * t, 0.0)), is_hole);
    let is_under = |point: &Vec3, y: f64| (0.0..80.0).contains(&point.x) && (y..y + 50.0).contains(&point.y);
    let lower = shifted(scan_of(&mesh, 12_000, 1), 0.0, 40.0, -1.5).into_iter().filter(|point| !is_under(point, 0.0));
    let table = shifted(scan_of(&shapes::plate(130.0, 140.0), 40_000, 2), -25.0, -25.0, -3.0);
    let table = table.into_iter().filter(|point| !is_under(point, 0.0) && !is_under(point, 40.0));
    let scene = scan_of(&mesh, 12_000, 0).into_iter().chain(lower).chain(table).collect();
    assert!(inspector(&mesh, within(0.3)).measure_points(scene).unwrap_err().0.contains("second piece"));
}

#[test]
fn a_narrow_pit_or_pin_in_a_height_image_fails_however_deep_it_is() {
    let level = |x: f64, y: f64| 2.0 * (x / 7.0).sin() * (y / 9.0).cos() + 0.001 * x * y;
    let mesh = shapes::sheet(100, 80, |s, t| Vec3::new(50.0 * s, 40.0 * t, level(50.0 * s, 40.0 * t)));
    let inspector = inspector(&mesh, within(0.2));
    for (height, expected) in
        [(0.0, Conformance::Pass), (-1.5, Conformance::Fail), (-3.0, Conformance::Fail), (3.0, Conformance::Fail)]
    {
        let rng = &mut crate::sim::seeded(1);
        let mut pixel = |at: usize| {
            let [x, y] = [at % 100, at / 100].map(|step| 0.5 * step as f64);
            let mark = if (x - 33.0).hypot(y - 14.0) < 1.1 { height } else { 0.0 };
            Vec3::new(x, y, level(x, y) + mark + 0.005 * crate::sim::normal(rng))
        };
        let mesh = Mesh { vertices: (0..8000).map(&mut pixel).collect(), triangles: Vec::new() };
        let scanner = Some(crate::formats::ScannerPlace::Towards(Vec3::z()));
        let file = crate::formats::Contents { mesh, scanner, ..Default::default() };
        assert_eq!(inspector.measure_contents(file).unwrap().summary.verdict.conformance, Some(expected), "{height}");
    }
}
