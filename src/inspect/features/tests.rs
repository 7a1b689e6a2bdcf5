//! Features of simulated pieces whose sizes and places are known exactly.

use std::f64::consts::{PI, TAU};

use super::*;
use crate::geometry::{Mesh, Vec2, repair};
use crate::inspect::{Conformance, Datum, Drawing, Inspector, ScanSettings, Summary};
use crate::sim::outline::{polygon, slot};
use crate::sim::{Fault, Line, Mark, Process, Relief, Scanner, plate_with, shapes};

/// A block's top, front and left faces as datums, and its bore and boss.
const BLOCK: &str = r#"
    A = { kind = "plane", near_mm = [35, 8, 15] }
    B = { kind = "plane", near_mm = [35, 0, 7] }
    C = { kind = "plane", near_mm = [0, 22, 7] }
    boss = { kind = "cylinder", near_mm = [58, 26, 19] }
    [bore]
    kind = "cylinder"
    near_mm = [26, 20, 7]
    diameter_mm = [11.9, 12.3]
    position_mm = 0.3
    datums = ["A", "B", "C"]
"#;

/// How a piece departs from the block.
#[derive(Clone, Copy, Default)]
struct Errors {
    bore_diameter: f64,
    bore_shift: Vec2,
    height: f64,
    lacks_bore: bool,
    lacks_boss: bool,
}

fn round(x: f64, y: f64, diameter: f64) -> Vec<Vec2> {
    polygon(Vec2::new(x, y), diameter / 2.0, 180)
}

fn block(errors: Errors) -> Mesh {
    let bore = round(20.0 + errors.bore_shift.x, 20.0 + errors.bore_shift.y, 12.0 + errors.bore_diameter);
    let features = [
        (!errors.lacks_bore).then_some((bore, Relief::Hole)),
        (!errors.lacks_boss).then_some((round(52.0, 26.0, 12.0), Relief::Boss(8.0))),
        Some((round(40.0, 34.0, 7.0), Relief::Pocket(6.0))),
    ];
    plate_with(Vec3::new(70.0, 45.0, 15.0 + errors.height), features.into_iter().flatten().collect())
}

fn sheet(diameter: f64, slot_width: f64, length: f64) -> Mesh {
    let openings =
        [round(15.0, 14.0, diameter), round(58.0, 32.0, 7.0), slot(Vec2::new(42.0, 14.0), 20.0, slot_width, 0.4)];
    plate_with(Vec3::new(length, 45.0, 1.5), openings.map(|outline| (outline, Relief::Hole)).into())
}

/// `profile` gives the radius and the height.
fn turned(rows: usize, profile: impl Fn(f64) -> (f64, f64)) -> Mesh {
    shapes::sheet(72, rows, |s, t| {
        let (radius, height) = profile(t);
        Vec3::new(radius * (TAU * s).cos(), radius * (TAU * s).sin(), height)
    })
}

fn nominal(mesh: &Mesh) -> Nominal {
    Nominal::from_mesh(mesh, Some(1.5)).unwrap()
}

fn aligned_inspector(mesh: &Mesh, callouts: &str, datum: Datum) -> Result<Inspector, String> {
    let features: Callouts = toml::from_str(callouts).unwrap();
    features.iter().try_for_each(|(name, callout)| callout.check(name, &features))?;
    let drawing = Drawing { features, datum, ..Drawing::default() };
    let settings = ScanSettings { min_coverage: 0.1, ..ScanSettings::default() };
    Inspector::new(nominal(mesh), drawing, settings).map_err(|error| error.to_string())
}

fn inspector(mesh: &Mesh, callouts: &str) -> Inspector {
    aligned_inspector(mesh, callouts, Datum::BestFit).unwrap()
}

fn line(piece: &Mesh, scanner: Scanner, points: usize) -> Line {
    let process = Process { scanner, points, form_sd: 0.0, play: 0.0, ..Process::default() };
    Line::new(&repair(piece).unwrap().0, process, 5)
}

fn scan(piece: &Mesh, seed: u64) -> Vec<Vec3> {
    line(piece, Scanner::Even, 40_000).scan(seed, &Fault::default())
}

fn measure(inspector: &Inspector, points: Vec<Vec3>) -> Summary {
    inspector.measure_points(points).unwrap().summary
}

/// As in "bore.diameter_mm".
fn found<'a>(summary: &'a Summary, number: &str) -> &'a FeatureValue {
    let (feature, measure) = number.split_once('.').unwrap();
    &summary.verdict.features[feature].values[measure]
}

#[track_caller]
fn assert_reads(summary: &Summary, number: &str, truth: f64, slack: f64) {
    let found = found(summary, number);
    assert!(found.value.is_some_and(|value| (value - truth).abs() < slack), "{number} is not {truth}: {found:?}");
}

#[track_caller]
fn assert_remarks(summary: &Summary, conformance: Conformance, words: &str) {
    let verdict = &summary.verdict;
    let says_it = verdict.remarks.iter().any(|remark| remark.message.contains(words));
    assert!(verdict.conformance == Some(conformance) && says_it, "{:?} {:#?}", verdict.conformance, verdict.remarks);
}

fn listed(mesh: &Mesh) -> Vec<String> {
    let curved = nominal(mesh).features().into_iter().filter(|feature| feature.kind != FeatureKind::Plane);
    curved.map(|feature| format!("{}{}", feature.in_words(), if feature.is_hollow { ", hollow" } else { "" })).collect()
}

#[test]
fn the_features_of_a_mesh_are_listed_with_their_exact_sizes() {
    let block = block(Errors::default());
    assert_eq!(
        listed(&block),
        ["a cylinder of diameter 12 mm, hollow", "a cylinder of diameter 12 mm", "a cylinder of diameter 7 mm, hollow"]
    );
    assert_eq!(nominal(&block).features().len(), 3 + 8);
    assert_eq!(
        listed(&sheet(10.0, 8.0, 70.0)),
        [
            "a circle of diameter 10 mm, hollow",
            "a circle of diameter 7 mm, hollow",
            "a slot of width 8 mm and length 20 mm, hollow"
        ]
    );
    assert_eq!(listed(&turned(1, |t| (20.0 * (1.0 - t), 20.0 * t))), ["a cone of cone angle 90°"]);
    assert_eq!(
        listed(&turned(24, |t| (20.0 * (PI * t).sin(), -20.0 * (PI * t).cos()))),
        ["a sphere of diameter 40 mm"]
    );
}

#[test]
fn a_plane_within_a_round_fillet_stays_a_plane_and_free_forms_have_no_curved_features() {
    let with_fillet = turned(13, |t| {
        let angle = PI / 2.0 * (13.0 * t).min(12.0) / 12.0;
        if t < 1.0 { (30.0 + 5.0 * angle.cos(), 5.0 * angle.sin()) } else { (0.0, 5.0) }
    });
    let features = nominal(&with_fillet).features();
    assert_eq!(Vec::from_iter(features.iter().map(Feature::in_words)), ["a plane that faces [0.0, 0.0, 1.0]"]);
    assert_eq!(listed(&shapes::torus(30.0, 8.0)), [""; 0]);
}

#[test]
fn size_and_position_are_told_apart_and_their_sds_are_honest() {
    let inspector = inspector(&block(Errors::default()), BLOCK);
    let mut squares = 0.0;
    for seed in 0..8 {
        let step = seed as f64 / 8.0;
        let bore_shift = Vec2::new((TAU * step).cos(), (TAU * step).sin()) * (0.04 + 0.25 * step);
        let errors = Errors { bore_diameter: 0.25 - 0.3 * step, bore_shift, ..Errors::default() };
        let summary = measure(&inspector, scan(&block(errors), seed));
        let truths = [("bore.diameter_mm", 12.0 + errors.bore_diameter), ("bore.position_mm", 2.0 * bore_shift.norm())];
        for (number, truth) in truths {
            assert_reads(&summary, number, truth, 0.02);
            let FeatureValue { value, sd, .. } = found(&summary, number);
            squares += ((value.unwrap() - truth) / sd.unwrap()).powi(2) / 16.0;
        }
        let displacement = Vec3::from(found(&summary, "bore.position_mm").displacement_mm.unwrap());
        assert!((displacement.xy() - bore_shift).norm() < 0.01, "{displacement}");
        assert_eq!(found(&summary, "bore.diameter_mm").conformance, Some(Conformance::Pass));
        let expected = if bore_shift.norm() > 0.15 { Conformance::Fail } else { Conformance::Pass };
        assert_eq!(summary.verdict.conformance, Some(expected), "{:?}", summary.verdict.remarks);
    }
    assert!((0.15..4.0).contains(&squares), "the mean squared error is {squares} sds");
}

#[test]
fn a_larger_bore_earns_its_position_a_bonus_at_maximum_material() {
    let at_maximum = inspector(&block(Errors::default()), &format!("{BLOCK}maximum_material = true"));
    let piece = |bore_diameter| Errors { bore_diameter, bore_shift: Vec2::new(0.22, 0.0), ..Errors::default() };
    let large = measure(&at_maximum, scan(&block(piece(0.2)), 1));
    assert!((found(&large, "bore.position_mm").bonus_mm.unwrap() - 0.3).abs() < 0.01);
    assert_eq!(large.verdict.conformance, Some(Conformance::Pass));
    let small = measure(&at_maximum, scan(&block(piece(-0.05)), 1));
    assert_remarks(&small, Conformance::Fail, "with its bonus");
}

#[test]
fn a_value_at_its_limit_is_undecided_and_is_judged_again_without_the_points() {
    let nominal = block(Errors::default());
    let piece = block(Errors { bore_diameter: 0.3, ..Errors::default() });
    let measured = inspector(&nominal, BLOCK).measure_points(scan(&piece, 2)).unwrap();
    let diameter = found(&measured.summary, "bore.diameter_mm").value.unwrap();
    let under = |upper: f64| {
        inspector(&nominal, &BLOCK.replace("12.3]", &format!("{upper}]"))).judge_again(&measured.summary, &measured.map)
    };
    assert_remarks(&under(diameter + 1e-4), Conformance::Undecided, "too close to the limit");
    assert_remarks(&under(12.25), Conformance::Fail, "the diameter of feature bore is 12.");
    assert_eq!(under(12.35).verdict.conformance, Some(Conformance::Pass));
}

#[test]
fn flatness_is_that_of_the_surface_and_not_of_the_noise() {
    let nominal = block(Errors::default());
    let inspector = inspector(&nominal, r#"A = { kind = "plane", near_mm = [35, 8, 0], flatness_mm = 0.1 }"#);
    let points = scan(&nominal, 3);
    assert_reads(&measure(&inspector, points.clone()), "A.flatness_mm", 0.0, 0.01);

    let bowed = points.iter().map(|at| at + Vec3::z() * 0.15 * (at.x / 35.0 - 1.0).powi(2)).collect();
    let summary = measure(&inspector, bowed);
    assert_reads(&summary, "A.flatness_mm", 0.15, 0.015);
    assert_remarks(&summary, Conformance::Fail, "flatness of feature A");

    let dent = Mark { centre: Vec3::new(45.0, 12.0, 0.0), height: -0.2, sd: 2.5, half_length: Vec3::zeros() };
    let dented = line(&nominal, Scanner::Even, 40_000).scan(3, &Fault { mark: Some(dent), ..Fault::default() });
    assert_reads(&measure(&inspector, dented), "A.flatness_mm", 0.2, 0.04);
}

#[test]
fn an_oval_tube_is_not_round_and_a_tapered_one_is_round_but_no_cylinder() {
    let tube = shapes::tube(20.0, 50.0);
    let inspector =
        inspector(&tube, r#"T = { kind = "cylinder", near_mm = [20, 0, 25], roundness_mm = 1, cylindricity_mm = 1 }"#);
    let bent = |bend: fn(Vec3) -> Vec3| measure(&inspector, scan(&tube, 4).into_iter().map(bend).collect());
    let oval = bent(|at| Vec3::new(1.005 * at.x, at.y, at.z));
    assert_reads(&oval, "T.roundness_mm", 0.1, 0.012);
    assert_reads(&oval, "T.cylindricity_mm", 0.1, 0.012);
    let tapered = bent(|at| (at.xy() * (1.0 + 1e-4 * at.z)).push(at.z));
    assert_reads(&tapered, "T.roundness_mm", 0.0, 0.015);
    assert_reads(&tapered, "T.cylindricity_mm", 0.1, 0.012);
}

#[test]
fn the_order_of_the_datums_decides_and_orientations_follow_a_shear() {
    const SHEAR: f64 = 0.01;
    let nominal = block(Errors::default());
    let callouts = r#"
        A = { kind = "plane", near_mm = [35, 8, 0] }
        B = { kind = "plane", near_mm = [35, 0, 7], perpendicularity_mm = 1, datums = ["A"], to = "A", angle_deg = [89, 91] }
        C = { kind = "plane", near_mm = [0, 22, 7] }
        top = { kind = "plane", near_mm = [35, 8, 15], parallelism_mm = 1, datums = ["A"] }
        on_A = { kind = "cylinder", near_mm = [26, 20, 7], position_mm = 1, datums = ["A", "B", "C"] }
        on_B = { kind = "cylinder", near_mm = [26, 20, 7], position_mm = 1, datums = ["B", "A", "C"] }
    "#;
    let sheared = scan(&nominal, 5).iter().map(|at| at + Vec3::y() * SHEAR * at.z).collect();
    let summary = measure(&inspector(&nominal, callouts), sheared);
    assert_reads(&summary, "B.perpendicularity_mm", 15.0 * SHEAR, 0.015);
    assert_reads(&summary, "B.angle_deg", 90.0 - SHEAR.to_degrees(), 0.03);
    assert_reads(&summary, "top.parallelism_mm", 0.0, 0.015);
    // The bore leans with B. On A it starts at its true position, and its top is off by the whole lean.
    assert_reads(&summary, "on_A.position_mm", 2.0 * 15.0 * SHEAR, 0.03);
    assert_reads(&summary, "on_B.position_mm", 0.0, 0.03);
}

#[test]
fn a_part_on_its_datum_features_shows_all_of_an_error_at_the_far_side() {
    let nominal = block(Errors::default());
    let datums = Datum::Features(["A", "B", "C"].map(str::to_owned).into());
    let inspector = aligned_inspector(&nominal, BLOCK, datums).unwrap();
    let summary = measure(&inspector, scan(&block(Errors { height: 0.3, ..Errors::default() }), 6));
    assert!((summary.verdict.deviation_mm.max - 0.3).abs() < 0.03, "{:?}", summary.verdict.deviation_mm);

    let without_left_face = scan(&nominal, 6).into_iter().filter(|at| at.x > 1.0).collect();
    let rejection = inspector.measure_points(without_left_face).err().unwrap();
    assert!(rejection.0.contains("too little of datum feature C"), "{rejection}");
}

#[test]
fn a_missing_feature_fails_and_one_that_is_not_seen_is_undecided() {
    let nominal = block(Errors::default());
    let inspector = inspector(&nominal, BLOCK);
    let undrilled = measure(&inspector, scan(&block(Errors { lacks_bore: true, ..Errors::default() }), 7));
    assert_remarks(&undrilled, Conformance::Fail, "feature bore, a cylinder of diameter 12 mm, is missing");
    let broken = measure(&inspector, scan(&block(Errors { lacks_boss: true, ..Errors::default() }), 7));
    assert_remarks(&broken, Conformance::Fail, "feature boss, a cylinder of diameter 12 mm, is missing");

    let only =
        |is_kept: fn(&Vec3) -> bool| measure(&inspector, scan(&nominal, 7).into_iter().filter(is_kept).collect());
    let dark_bore = only(|at| (at.xy() - Vec2::new(20.0, 20.0)).norm() > 6.3);
    assert_remarks(&dark_bore, Conformance::Undecided, "0% of feature bore");
    assert!(!dark_bore.numbers().contains_key("bore.diameter_mm"));
    let hidden_datum = only(|at| at.x > 1.0);
    assert_remarks(&hidden_datum, Conformance::Undecided, "rests on feature C");
    assert_eq!(found(&hidden_datum, "bore.diameter_mm").conformance, Some(Conformance::Pass));
}

#[test]
fn a_bore_with_a_step_or_a_floor_fails_though_most_of_its_wall_is_right() {
    let nominal = block(Errors::default());
    let inspector = inspector(&nominal, BLOCK);
    // A narrower hole, and then none, goes on from the floor of a pocket.
    for (depth, rest, words) in
        [(11.0, Some(round(20.0, 20.0, 10.0)), "off the rest"), (9.0, None, "wholly or in part")]
    {
        let mut features = vec![
            (round(20.0, 20.0, 12.0), Relief::Pocket(depth)),
            (round(52.0, 26.0, 12.0), Relief::Boss(8.0)),
            (round(40.0, 34.0, 7.0), Relief::Pocket(6.0)),
        ];
        features.extend(rest.map(|outline| (outline, Relief::Hole)));
        let piece = plate_with(Vec3::new(70.0, 45.0, 15.0), features);
        assert_remarks(&measure(&inspector, scan(&piece, 9)), Conformance::Fail, words);
    }
}

#[test]
fn a_bore_that_has_moved_far_leaves_its_face_flat() {
    let callouts = BLOCK.replace("[35, 8, 15]", "[35, 8, 15], flatness_mm = 0.1");
    let piece = block(Errors { bore_shift: Vec2::new(3.0, 0.0), ..Errors::default() });
    let summary = measure(&inspector(&block(Errors::default()), &callouts), scan(&piece, 10));
    assert_reads(&summary, "bore.position_mm", 6.0, 0.03);
    assert_reads(&summary, "A.flatness_mm", 0.0, 0.02);
    assert!(!summary.verdict.features["bore"].missing);
}

#[test]
fn a_ball_with_no_crease_is_seen() {
    let ball = |radius: f64| turned(48, |t| (radius * (PI * t).sin(), -radius * (PI * t).cos()));
    let inspector =
        inspector(&ball(20.0), r#"ball = { kind = "sphere", near_mm = [20, 0, 0], diameter_mm = [39.9, 40.1] }"#);
    assert_remarks(&measure(&inspector, scan(&ball(20.2), 11)), Conformance::Fail, "is 40.3");
}

#[test]
fn a_slot_that_has_turned_is_out_of_position_and_a_hole_that_is_not_punched_is_missing() {
    let callouts = r#"
        hole = { kind = "circle", near_mm = [20, 14, 1.5] }
        slot = { kind = "slot", near_mm = [40.44, 17.68, 1.5], position_mm = 0.5 }
    "#;
    let openings = [round(58.0, 32.0, 7.0), slot(Vec2::new(42.0, 14.0), 20.0, 8.0, 0.5)];
    let piece = plate_with(Vec3::new(70.0, 45.0, 1.5), openings.map(|outline| (outline, Relief::Hole)).into());
    let summary = measure(&inspector(&sheet(10.0, 8.0, 70.0), callouts), scan(&piece, 12));
    assert_reads(&summary, "slot.position_mm", 20.0 * 0.1, 0.2);
    assert_remarks(&summary, Conformance::Fail, "feature hole, a circle of diameter 10 mm, is missing");
}

#[test]
fn holes_slots_and_edges_of_a_sheet_are_measured_behind_a_camera() {
    let callouts = r#"
        A = { kind = "plane", near_mm = [30, 35, 1.5] }
        B = { kind = "circle", near_mm = [20, 14, 1.5], to = "C", distance_mm = [46, 47] }
        C = { kind = "circle", near_mm = [61.5, 32, 1.5] }
        slot = { kind = "slot", near_mm = [40.44, 17.68, 1.5], position_mm = 0.5, datums = ["A", "B", "C"] }
        end = { kind = "edge", near_mm = [70, 15, 1.5], offset_mm = [-0.2, 0.2], datums = ["A", "B", "C"] }
    "#;
    let points = line(&sheet(10.3, 7.7, 70.5), Scanner::Camera, 150_000).scan(1, &Fault::default());
    let summary = measure(&inspector(&sheet(10.0, 8.0, 70.0), callouts), points);
    let truths = [
        ("B.diameter_mm", 10.3),
        ("C.diameter_mm", 7.0),
        ("B.distance_mm", 43f64.hypot(18.0)),
        ("slot.width_mm", 7.7),
        ("slot.length_mm", 20.0),
        ("slot.position_mm", 0.0),
        ("end.offset_mm", 0.5),
    ];
    truths.into_iter().for_each(|(number, truth)| assert_reads(&summary, number, truth, 0.15));
    assert_remarks(&summary, Conformance::Fail, "offset of feature end");
}

#[test]
fn a_wall_has_a_thickness_only_where_both_sides_are_seen() {
    let nominal = block(Errors::default());
    let inspector =
        inspector(&nominal, r#"wall = { kind = "plane", near_mm = [35, 8, 15], thickness_mm = [14.9, 15.1] }"#);
    let points = scan(&block(Errors { height: -0.2, ..Errors::default() }), 8);
    let summary = measure(&inspector, points.clone());
    assert_reads(&summary, "wall.thickness_mm", 14.8, 0.01);
    assert_reads(&summary, "wall.thickness_min_mm", 14.8, 0.04);
    assert_remarks(&summary, Conformance::Fail, "thickness of feature wall");
    let from_above = measure(&inspector, points.into_iter().filter(|at| at.z > 1.0).collect());
    assert_remarks(&from_above, Conformance::Undecided, "from both sides");
}

#[test]
fn a_callout_that_makes_no_sense_is_refused_with_the_remedy() {
    let cases = [
        ("[26, 20, 7]", "[35, 8, 15]", "meets no cylinder; the nearest: a cylinder of diameter 12 mm with near_mm"),
        ("[11.9, 12.3]", "[-0.1, 0.3]", "give the limits themselves"),
        ("[0, 22, 7]", r#"[0, 22, 7], offset_mm = [-1, 1], datums = ["A"]"#, "leave it free to move"),
        (r#"["A", "B", "C"]"#, r#"["A", "B", "D"]"#, "D"),
        ("position_mm", "flatness_mm", "has no flatness_mm"),
        ("position_mm", "parallelism_mm", "use angularity_mm"),
        ("[35, 0, 7]", "[35, 0, 15]", "lies between two features"),
    ];
    let nominal = block(Errors::default());
    for (right, wrong, words) in cases {
        let error = aligned_inspector(&nominal, &BLOCK.replace(right, wrong), Datum::BestFit).err();
        assert!(error.as_ref().is_some_and(|error| error.contains(words)), "{wrong}: {error:?}");
    }
}

/// Prints the figures of docs/performance.md.
#[test]
fn behind_a_camera_sizes_are_within_their_sds() {
    const PIECES: u64 = 10;
    let of_block = r#"
        top = { kind = "plane", near_mm = [35, 8, 15], flatness_mm = 1 }
        bore = { kind = "cylinder", near_mm = [26, 20, 7], to = "boss", distance_mm = [32, 33] }
        boss = { kind = "cylinder", near_mm = [58, 26, 19] }
    "#;
    let of_sheet = r#"
        hole = { kind = "circle", near_mm = [20, 14, 1.5] }
        slot = { kind = "slot", near_mm = [40.44, 17.68, 1.5] }
    "#;
    let inspectors = [inspector(&block(Errors::default()), of_block), inspector(&sheet(10.0, 8.0, 70.0), of_sheet)];
    let mut errors: BTreeMap<&str, Vec<(f64, f64)>> = BTreeMap::new();
    for piece in 0..PIECES {
        let error = 0.5 * piece as f64 / PIECES as f64 - 0.25;
        let bore = Errors { bore_diameter: error, bore_shift: Vec2::new(-error, 0.0), ..Errors::default() };
        let in_block = [
            ("top.flatness_mm", 0.0),
            ("bore.diameter_mm", 12.0 + error),
            ("boss.diameter_mm", 12.0),
            ("bore.distance_mm", (32.0 + error).hypot(6.0)),
        ];
        let in_sheet = [("hole.diameter_mm", 10.0 + error), ("slot.width_mm", 8.0 - error)];
        let made = [(block(bore), &in_block[..]), (sheet(10.0 + error, 8.0 - error, 70.0), &in_sheet[..])];
        for (inspector, (mesh, truths)) in inspectors.iter().zip(made) {
            let process = Process { scanner: Scanner::Camera, points: 100_000, form_sd: 0.0, ..Process::default() };
            let line = Line::new(&repair(&mesh).unwrap().0, process, 900 + piece);
            let summary = measure(inspector, line.scan(0, &Fault::default()));
            for (number, truth) in truths {
                let found = Some(found(&summary, number)).filter(|found| !found.too_little_seen);
                errors
                    .entry(number)
                    .or_default()
                    .extend(found.and_then(|found| Some((found.value? - truth, found.sd?))));
            }
        }
    }
    for (number, errors) in &errors {
        let rms = (errors.iter().map(|(error, _)| error * error).sum::<f64>() / errors.len() as f64).sqrt();
        let within = errors.iter().filter(|(error, sd)| error.abs() < 2.0 * sd).count();
        eprintln!("{number}: {} measured, RMS error {rms:.3}, {within} within two sds", errors.len());
    }
    let all = Vec::from_iter(errors.values().flatten());
    let within = all.iter().filter(|(error, sd)| error.abs() < 2.0 * sd).count();
    assert!(all.len() >= 45 && 10 * within >= 8 * all.len(), "{errors:?}");
}
