use super::*;
use crate::inspect::drawing::RegionShape;

fn region(name: &str, shape: RegionShape, limit: Option<f64>) -> Region {
    let tolerance = limit.and_then(|limit| within(limit).tolerance);
    Region { name: name.to_owned(), shape, tolerance, min_coverage: 0.9, ignore: false }
}

fn ball(x: f64, y: f64, z: f64) -> RegionShape {
    RegionShape::Sphere { centre: Vec3::new(x, y, z), radius: 8.0 }
}

fn block() -> Mesh {
    shapes::block(Vec3::new(60.0, 40.0, 20.0))
}

/// A block with a bump 0.3 mm high in the middle of its top.
fn bumped() -> Vec<Vec3> {
    let lift = |point: Vec3| 0.3 * (-(point - Vec3::new(30.0, 20.0, 20.0)).norm_squared() / 12.0).exp();
    plain_scan(&block()).into_iter().map(|point| point + Vec3::z() * lift(point)).collect()
}

fn conformance(drawing: Drawing, points: Vec<Vec3>) -> Option<Conformance> {
    inspector(&block(), drawing).measure_points(points).unwrap().summary.verdict.conformance
}

#[test]
fn a_region_of_any_shape_has_its_own_tolerance_whether_tighter_or_looser() {
    let (min, max) = (Vec3::new(22.0, 12.0, 18.0), Vec3::new(38.0, 28.0, 20.0));
    let moved = |mesh: Mesh, to: Vec3| {
        RegionShape::Mesh(Mesh { vertices: mesh.vertices.iter().map(|at| at + to).collect(), ..mesh })
    };
    let (solid, face) = (moved(shapes::block(max - min), min), moved(shapes::plate(16.0, 16.0), min + Vec3::z() * 2.0));
    for shape in [ball(30.0, 20.0, 20.0), RegionShape::Box { min, max }, solid, face] {
        let with = |general: f64, own: f64| Drawing {
            regions: vec![region("seat", shape.clone(), Some(own))],
            ..within(general)
        };
        assert_eq!(conformance(with(0.5, 0.1), bumped()), Some(Conformance::Fail));
        assert_eq!(conformance(with(0.1, 0.5), bumped()), Some(Conformance::Pass));
    }
}

#[test]
fn a_toleranced_region_that_was_not_scanned_never_passes() {
    let drawing = Drawing { regions: vec![region("foot", ball(30.0, 20.0, 0.0), Some(0.5))], ..within(0.5) };
    for hidden in [|point: &Vec3| point.z < 1.0, |point: &Vec3| point.z < 1.0 && point.x > 30.0] {
        let points = plain_scan(&block()).into_iter().filter(|point| !hidden(point)).collect();
        assert_eq!(conformance(drawing.clone(), points), Some(Conformance::Undecided));
    }
}

#[test]
fn ignored_regions_and_edge_margins_are_left_out_of_the_verdict_and_the_coverage() {
    let ignoring = Drawing {
        regions: vec![Region { ignore: true, ..region("label", ball(30.0, 20.0, 20.0), None) }],
        ..within(0.1)
    };
    let verdict = inspector(&block(), ignoring).measure_points(bumped()).unwrap().summary.verdict;
    assert!(verdict.conformance == Some(Conformance::Pass) && verdict.coverage > 0.985, "{verdict:?}");

    let burr =
        |point: Vec3| point + Vec3::z() * if point.z > 19.5 && (0.3..1.5).contains(&point.x) { 0.4 } else { 0.0 };
    let burred: Vec<Vec3> = plain_scan(&block()).into_iter().map(burr).collect();
    assert_eq!(conformance(within(0.1), burred.clone()), Some(Conformance::Fail));
    assert_eq!(conformance(Drawing { edge_margin: 2.5, ..within(0.1) }, burred), Some(Conformance::Pass));
}

fn targets() -> Datum {
    let spots =
        [[8.0, 8.0, 0.0], [52.0, 8.0, 0.0], [30.0, 32.0, 0.0], [8.0, 0.0, 10.0], [52.0, 0.0, 10.0], [0.0, 20.0, 10.0]];
    Datum::Targets(spots.map(|at| Target { at: at.into(), radius: 4.0, locks: Vec::new() }).to_vec())
}

#[test]
fn datums_put_the_whole_error_where_best_fit_would_share_it_out() {
    let face = |name: &str, max: [f64; 3]| region(name, RegionShape::Box { min: Vec3::zeros(), max: max.into() }, None);
    let top = region("top", ball(30.0, 20.0, 20.0), None);
    let regions = vec![face("a", [60.0, 40.0, 0.0]), face("b", [60.0, 0.0, 20.0]), face("c", [0.0, 40.0, 20.0]), top];
    let (too_tall, held) = (
        plain_scan(&shapes::block(Vec3::new(60.0, 40.0, 20.4))),
        Pose::new(Vec3::new(1.0, -0.5, 0.8), Vec3::y() * 0.01),
    );
    let cases = [
        (Datum::BestFit, AlignmentKind::BestFit, 0.2),
        (Datum::Regions(["a", "b", "c"].map(str::to_owned).to_vec()), AlignmentKind::DatumRegions, 0.4),
        (targets(), AlignmentKind::DatumTargets, 0.4),
        (Datum::Fixture(Pose::translation(0.0, 0.0, 0.3) * held.inverse()), AlignmentKind::None, 0.7),
    ];
    for (datum, kind, expected) in cases {
        let inspector = inspector(&block(), Drawing { datum, regions: regions.clone(), ..Drawing::default() });
        let summary = inspector.measure_points(transformed(&too_tall, &held)).unwrap().summary;
        assert_eq!((summary.alignment, summary.free_motions.len()), (kind, 0));
        assert!((summary.numbers()["top.mean_mm"] - expected).abs() < 0.015, "{kind:?}: {:?}", summary.numbers());
    }
}

#[test]
fn a_hidden_datum_or_an_empty_fixture_is_refused() {
    let refusal = |datum, points| {
        inspector(&block(), Drawing { datum, ..Drawing::default() }).measure_points(points).unwrap_err().0
    };
    let from_above = plain_scan(&block()).into_iter().filter(|point| point.z > 1.0).collect();
    assert!(refusal(targets(), from_above).contains("datum target 1"));
    let elsewhere = transformed(&plain_scan(&block()), &Pose::translation(0.0, 200.0, 0.0));
    assert!(refusal(Datum::Fixture(Pose::identity()), elsewhere).contains("fixture_pose"));
}

#[test]
fn only_settings_that_change_the_map_start_a_new_revision() {
    let key = |drawing: Drawing| inspector(&block(), drawing).revision_key("source");
    let plain = key(Drawing::default());
    assert_eq!(plain, key(Drawing { regions: vec![region("seat", ball(30.0, 20.0, 20.0), Some(0.1))], ..within(0.2) }));
    assert_ne!(plain, key(Drawing { edge_margin: 2.0, ..Drawing::default() }));
    assert_ne!(plain, key(Drawing { datum: targets(), ..Drawing::default() }));
}

#[test]
fn a_small_flaw_in_a_tight_region_is_kept_among_many_larger_ones_that_pass() {
    use crate::inspect::drawing::AppliedDrawing;
    use crate::inspect::flaw::Flaw;

    let nominal = Nominal::from_mesh(&shapes::panel(), Some(2.5)).unwrap();
    let nodes = &nominal.layout().nodes;
    let tight = nodes[0].position;
    let loose = nodes.iter().map(|node| node.position).find(|at| (at - tight).norm() > 30.0).unwrap();
    let seat = Region {
        name: "seat".to_owned(),
        shape: RegionShape::Sphere { centre: tight, radius: 6.0 },
        tolerance: Tolerance::profile(0.2, None).ok(),
        min_coverage: 0.0,
        ignore: false,
    };
    let drawing = Drawing { tolerance: Tolerance::profile(10.0, None).ok(), regions: vec![seat], ..Drawing::default() };
    let flaw = |at: Vec3, value_mm| Flaw { at_mm: at.into(), value_mm, sd_mm: 0.01, size_mm: [2.0; 2], doubt: None };
    let flaws = (0..60).map(|_| flaw(loose, 2.0)).chain([flaw(tight, 0.5)]).collect();
    let kept = AppliedDrawing::new(drawing, &nominal).unwrap().deciding_flaws(nominal.layout(), flaws);
    assert_eq!((kept.len(), kept[0].value_mm), (50, 0.5));
}
