mod drawing;
mod geometry;
mod invariance;
mod scanners;
mod scenes;
mod verdicts;

use super::*;
use crate::geometry::{Pose, PoseRows, moved};
use crate::sim::{Fault, Line, Process, shapes};

fn inspector(mesh: &Mesh, drawing: Drawing) -> Inspector {
    let settings = ScanSettings { min_coverage: 0.1, ..ScanSettings::default() };
    Inspector::new(Nominal::from_mesh(mesh, None).unwrap(), drawing, settings).unwrap()
}

fn within(limit: f64) -> Drawing {
    Drawing { tolerance: Tolerance::profile(2.0 * limit, None).ok(), ..Drawing::default() }
}

fn line(mesh: &Mesh) -> Line {
    Line::new(&crate::geometry::repair(mesh).unwrap().0, Process::default(), 1)
}

/// A noisy scan of exactly this shape, where it stands.
fn plain_scan(mesh: &Mesh) -> Vec<Vec3> {
    let mut line = line(mesh);
    line.process = Process { form_sd: 0.0, play: 0.0, ..line.process };
    line.scan(0, &Fault::default())
}

fn transformed(points: &[Vec3], pose: &Pose) -> Vec<Vec3> {
    points.iter().map(|point| moved(pose, point)).collect()
}

/// How far a reported pose puts points from where the true one does, at most.
fn pose_error(rows: &PoseRows, truth: &Pose, points: &[Vec3]) -> f64 {
    let difference = nalgebra::Matrix4::from(*rows).transpose() - truth.to_homogeneous();
    points.iter().map(|point| (difference * point.push(1.0)).norm()).fold(0.0, f64::max)
}

fn without(mesh: &Mesh, removed: impl Fn(Vec3) -> bool) -> Mesh {
    let kept = (0..mesh.triangles.len()).filter(|&triangle| !removed(mesh.centroid(triangle)));
    Mesh { vertices: mesh.vertices.clone(), triangles: kept.map(|triangle| mesh.triangles[triangle]).collect() }
}

#[test]
fn the_map_is_far_closer_to_the_truth_than_the_noise_and_its_bands_are_honest() {
    for mesh in [shapes::panel(), shapes::housing(), shapes::tube(20.0, 70.0)] {
        let (mut line, fixture) =
            (line(&mesh), Drawing { datum: Datum::Fixture(Pose::identity()), ..Drawing::default() });
        line.process.play = 0.0;
        let inspector = inspector(&mesh, fixture);
        let (mut squares, mut covered, mut count) = (0.0, 0.0, 0.0);
        for piece in 0..3 {
            let Measurement { summary, map } = inspector.measure_points(line.scan(piece, &Fault::default())).unwrap();
            assert!((summary.noise_sd_mm / 0.02 - 1.0).abs() < 0.03 && summary.verdict.coverage > 0.98, "{summary:?}");
            let form = line.form(piece, &Fault::default());
            for (node, value) in
                inspector.nominal.layout().nodes.iter().zip(map).filter_map(|(node, value)| Some((node, value?)))
            {
                let error = value.deviation - form.at(&node.position);
                (squares, covered, count) =
                    (squares + error * error, covered + f64::from(error.abs() < 1.96 * value.sd), count + 1.0);
            }
        }
        let (error, covered) = (f64::sqrt(squares / count) / 0.02, covered / count);
        assert!(error < 0.15 && (0.9..0.99).contains(&covered), "error {error} of the noise, {covered} covered");
    }
}

#[test]
fn heavy_tailed_noise_does_not_make_the_map_follow_single_points() {
    let mesh = shapes::panel();
    let inspector = inspector(&mesh, Drawing::default());
    let refitted_pieces = |heavy_tails: bool| {
        let line = Line::new(&mesh, Process { heavy_tails, ..Process::default() }, 11);
        let has_refitted_tile = |piece: &u64| {
            let map = inspector.measure_points(line.scan(*piece, &Fault::default())).unwrap().map;
            let mut sds: Vec<f64> = map.iter().flatten().map(|value| value.sd).collect();
            // A tile that is fitted on its own has 64 nodes, all far less certain than the rest.
            let usual = crate::geometry::statistics::median(&mut sds);
            sds.iter().filter(|sd| **sd > 2.2 * usual).count() >= 40
        };
        Vec::from_iter((0..40).filter(has_refitted_tile))
    };
    // A piece's own form can call for a refit, and heavy tails make that likelier. But every piece has wild points.
    let [normal, heavy] = [false, true].map(refitted_pieces);
    assert!(normal.len() <= 4 && heavy.len() <= 8, "pieces {heavy:?}, and with normal noise {normal:?}");
}

#[test]
fn a_dent_keeps_its_depth_in_a_sparse_scan_and_between_the_nodes() {
    const DEPTH: f64 = 0.45;
    let mesh = shapes::panel();
    for (points, spacing, dent_sd) in
        [(4000, None, 3.0), (20_000, None, 3.0), (20_000, Some(2.0), 3.0), (60_000, None, 1.5)]
    {
        let drawing = Drawing { datum: Datum::Fixture(Pose::identity()), ..within(DEPTH) };
        let nominal = Nominal::from_mesh(&mesh, spacing).unwrap();
        let inspector = Inspector::new(nominal, drawing, ScanSettings::default()).unwrap();
        let line = Line::new(&mesh, Process { points, form_sd: 0.0, play: 0.0, ..Process::default() }, 41);
        let verdict = |piece: u64| {
            let fault = Fault { mark: Some(line.mark(piece, -DEPTH, dent_sd, 0.0)), ..Fault::default() };
            inspector.measure_points(line.scan(piece, &fault)).unwrap().summary.verdict
        };
        let verdicts = Vec::from_iter((0..12).map(verdict));
        let mut shares = Vec::from_iter(verdicts.iter().map(|verdict| -verdict.deviation_mm.min / DEPTH));
        let share = crate::geometry::statistics::median(&mut shares);
        let passed = verdicts.iter().filter(|verdict| verdict.conformance == Some(Conformance::Pass)).count();
        eprintln!(
            "{points} points, spacing {spacing:?}, sd {dent_sd}: {share:.3} of the depth; {passed} of 12 at the limit pass"
        );
        assert!((0.95..1.03).contains(&share) && passed <= 3, "{points} points: {shares:?}, {passed} passed");
    }
}

#[test]
fn an_unscanned_area_is_unknown_and_not_zero() {
    let mesh = shapes::panel();
    let (inspector, centre) = (inspector(&mesh, Drawing::default()), Vec3::new(50.0, 55.0, 15.0));
    let points = plain_scan(&mesh).into_iter().filter(|point| (point - centre).norm() > 12.0).collect();
    let map = inspector.measure_points(points).unwrap().map;
    for (node, value) in inspector.nominal.layout().nodes.iter().zip(map) {
        let distance = (node.position - centre).norm();
        assert!(if value.is_some() { distance >= 9.0 } else { !(13.0..20.0).contains(&distance) }, "at {distance}");
    }
}

#[test]
fn other_parts_and_other_units_are_refused_with_the_cause() {
    let mesh = shapes::panel();
    let (inspector, points) = (inspector(&mesh, Drawing::default()), plain_scan(&mesh));
    let scaled = |factor: f64| points.iter().map(|point| point * factor).collect();
    let cases: [(Vec<Vec3>, &str); 10] = [
        (scaled(0.001), "scan_unit = \"m\""),
        (scaled(1.0 / 25.4), "scan_unit = \"in\""),
        (scaled(0.1), "scan_unit = \"cm\""),
        (scaled(1000.0), "scan_unit = \"um\""),
        (points[..3].to_vec(), "3 distinct valid points"),
        ((0..5000).map(|step| Vec3::new(1.0, 2.0, 3.0) * 0.01 * f64::from(step)).collect(), "one line"),
        (plain_scan(&shapes::housing()), "same part"),
        (plain_scan(&shapes::torus(30.0, 10.0)), "same part"),
        (plain_scan(&shapes::tube(25.0, 75.0)), "same part"),
        (plain_scan(&shapes::plate(110.0, 75.0)), "same part"),
    ];
    for (index, (points, words)) in cases.into_iter().enumerate() {
        let outcome = inspector.measure_points(points).map(|measurement| measurement.summary);
        assert!(outcome.as_ref().is_err_and(|rejection| rejection.0.contains(words)), "case {index}: {outcome:?}");
    }
}

#[test]
fn a_cached_nominal_measures_the_same_and_a_damaged_cache_is_not_used() {
    let mesh = shapes::housing();
    let (fresh, points) = (inspector(&mesh, Drawing::default()), line(&mesh).scan(0, &Fault::default()));
    let mut bytes = fresh.nominal.to_cache();
    let cached =
        Inspector::new(Nominal::from_cache(&bytes).unwrap(), Drawing::default(), ScanSettings::default()).unwrap();
    assert!(cached.measure_points(points.clone()).unwrap() == fresh.measure_points(points).unwrap());
    bytes[1000] ^= 1;
    assert!(Nominal::from_cache(&bytes).is_none());
}
