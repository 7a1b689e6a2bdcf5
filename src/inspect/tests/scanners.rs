//! The scanner's place, and its noise.

use super::*;
use crate::formats::ScannerPlace;
use crate::inspect::scanner::ScannerSource;
use crate::sim::{Family, Part, Scanner, Source, Trial, Viewpoint};

const TOLERANCE: f64 = 0.3;

fn good_piece(part: &Part, scanner: Scanner, seed: u64, any_frame: bool) -> Trial {
    let process = Process { shuffled: true, any_frame, ..Trial::process(scanner, TOLERANCE) };
    Trial::draw_with(part, seed, &process, None, TOLERANCE).unwrap()
}

fn eye(trial: &Trial) -> Vec3 {
    let Some(Viewpoint::Eye(eye)) = trial.scan.viewpoint else { panic!("a camera has one eye") };
    eye
}

#[test]
fn a_camera_is_found_from_its_points_in_any_frame_and_order() {
    for (seed, family) in [(1, Family::Block), (2, Family::Blank)] {
        let part = Part::draw(family, seed);
        let inspector = inspector(part.nominal(), within(TOLERANCE));
        for any_frame in [false, true] {
            let trial = good_piece(&part, Scanner::Camera, seed, any_frame);
            let found = inspector.measure_points(trial.scan.points.clone()).unwrap().summary.evidence.unwrap().scanner;
            let truth = moved(&trial.scan.pose.inverse(), &eye(&trial));
            assert_eq!(found.source, ScannerSource::Raster);
            assert!(
                found.at_mm.is_some_and(|at| (Vec3::from(at) - truth).norm() < 0.02 * truth.norm()),
                "{found:?} {truth}"
            );
        }
    }
}

#[test]
fn a_laser_has_a_direction_but_no_eye_and_an_even_scan_has_neither() {
    let part = Part::draw(Family::Block, 3);
    let inspector = inspector(part.nominal(), within(TOLERANCE));
    let found =
        |trial: &Trial| inspector.measure_points(trial.scan.points.clone()).unwrap().summary.evidence.unwrap().scanner;
    let trial = good_piece(&part, Scanner::Laser, 1, true);
    let Some(Viewpoint::Sweep { from, to }) = trial.scan.viewpoint else { panic!("a laser sweeps") };
    let (laser, sweep) = (found(&trial), trial.scan.pose.rotation.inverse() * (to - from).normalize());
    let towards = Vec3::from(laser.towards.unwrap());
    assert!(laser.source == ScannerSource::Raster && laser.at_mm.is_none(), "{laser:?}");
    assert!(towards.z > 0.5 && towards.dot(&sweep).abs() < 0.03, "{laser:?}");
    let even = found(&good_piece(&part, Scanner::Even, 1, true));
    assert_eq!((even.source, even.towards), (ScannerSource::Unknown, None));
}

/// The flange's bolt holes pull its axis aside, and the wedge's two large faces suit a second set of rays.
#[test]
fn good_pieces_pass_under_a_laser_whose_scans_suggest_a_wrong_axis_or_wrong_rays() {
    for (family, seed) in [(Family::Flange, 7), (Family::Wedge, 105)] {
        let process = Process { scanner: Scanner::Laser, points: 40_000, ..Process::default() };
        let line = Line::making(Part::draw(family, seed), process, seed);
        let inspector = inspector(line.nominal(), within(TOLERANCE));
        for piece in 0..10 {
            let verdict = inspector.measure_points(line.scan(piece, &Fault::default())).unwrap().summary.verdict;
            assert_eq!(verdict.remarks, [], "{family:?}, piece {piece}");
        }
    }
}

#[test]
fn a_stated_place_is_used_a_wrong_one_in_the_file_is_passed_over_and_a_wrong_setting_is_refused() {
    let part = Part::draw(Family::Block, 4);
    let (mut inspector, trial) =
        (inspector(part.nominal(), within(TOLERANCE)), good_piece(&part, Scanner::Camera, 1, true));
    let beneath = moved(&trial.scan.pose, &Vec3::new(400.0, 0.0, -100.0));
    let mut source = |by_file: Option<Vec3>, by_setting: Option<Vec3>| {
        inspector.settings.scanner_at = by_setting;
        let mesh = Mesh { vertices: trial.scan.points.clone(), triangles: Vec::new() };
        let summary = inspector
            .measure_contents(Contents { mesh, scanner: by_file.map(ScannerPlace::At), ..Contents::default() })?
            .summary;
        assert_eq!(summary.verdict.conformance, Some(Conformance::Pass));
        Ok::<_, Rejection>(summary.evidence.unwrap().scanner.source)
    };
    assert_eq!(source(Some(eye(&trial)), None), Ok(ScannerSource::File));
    assert_eq!(source(None, Some(eye(&trial))), Ok(ScannerSource::Setting));
    assert_eq!(source(Some(beneath), None), Ok(ScannerSource::Raster));
    assert!(source(None, Some(beneath)).unwrap_err().0.contains("scanner_at"));
}

#[test]
fn the_counts_of_points_and_the_shares_of_places_follow_the_truth() {
    let part = Part::draw(Family::Block, 5);
    let trial = good_piece(&part, Scanner::Camera, 2, false);
    let summary =
        inspector(part.nominal(), within(TOLERANCE)).measure_points(trial.scan.points.clone()).unwrap().summary;
    let truly = |source: Source| trial.scan.sources.iter().filter(|other| **other == source).count() as f64;
    let (points, places) = (summary.points.classes.unwrap(), summary.evidence.unwrap().places);
    assert!((points.surface as f64 / truly(Source::Piece) - 1.0).abs() < 0.02, "{points:?}");
    assert!((points.background as f64 / truly(Source::Table) - 1.0).abs() < 0.02, "{points:?}");
    assert!(points.artefact as f64 > 0.7 * (truly(Source::Flying) + truly(Source::Stray)), "{points:?}");
    assert!((places.seen + places.hidden + places.blank + places.contradicted - 1.0).abs() < 1e-9);
    assert!(places.hidden > 0.4 && places.contradicted == 0.0, "{places:?}");
}

#[test]
fn bands_are_honest_behind_a_camera() {
    for (seed, family) in [(1, Family::Block), (2, Family::Bracket), (3, Family::Wedge)] {
        let part = Part::draw(family, seed);
        let mut inspector = inspector(part.nominal(), Drawing::default());
        let (mut covered, mut count) = (0.0, 0.0);
        for piece in 0..4 {
            let trial = good_piece(&part, Scanner::Camera, piece, false);
            inspector.applied.drawing.datum = Datum::Fixture(trial.scan.pose.inverse());
            let Measurement { summary, map } = inspector.measure_points(trial.scan.points.clone()).unwrap();
            assert!(summary.evidence.unwrap().noise.correlation > 0.4, "{summary:?}");
            for (node, value) in
                inspector.nominal.layout().nodes.iter().zip(map).filter_map(|(node, value)| Some((node, value?)))
            {
                covered += f64::from((value.deviation - trial.deviation(&node.position)).abs() < 1.96 * value.sd);
                count += 1.0;
            }
        }
        eprintln!("{family:?}: 95% bands cover {:.3}", covered / count);
        assert!((0.9..0.99).contains(&(covered / count)));
    }
}

#[test]
fn a_large_dent_in_a_sparse_scan_is_not_taken_for_shared_noise() {
    let mesh = shapes::panel();
    let (inspector, line) =
        (inspector(&mesh, Drawing::default()), Line::new(&mesh, Process { points: 4000, ..Process::default() }, 3));
    for piece in 0..12 {
        let fault = Fault { mark: Some(line.mark(piece, -1.0, 3.0 + 0.4 * piece as f64, 0.0)), ..Fault::default() };
        let summary = inspector.measure_points(line.scan(piece, &fault)).unwrap().summary;
        assert_eq!(summary.evidence.unwrap().noise.correlation, 0.0, "piece {piece}");
    }
}

#[test]
fn the_field_is_no_taller_than_the_deviations() {
    let bowed = |point: Vec3| point + Vec3::z() * 0.001 * ((point.x - 40.0).powi(2) - 530.0);
    let mesh = shapes::plate(80.0, 50.0);
    let points = plain_scan(&mesh).into_iter().map(bowed).collect();
    let summary = inspector(&mesh, Drawing::default()).measure_points(points).unwrap().summary;
    let span = summary.verdict.deviation_mm.max - summary.verdict.deviation_mm.min;
    assert!(span > 1.4 && summary.parameters.field_sd_mm < 1.1 * span, "{summary:?}");
}
