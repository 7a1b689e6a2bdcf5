use super::{SCANNERS, TOLERANCE, points_from};
use crate::geometry::statistics::{mean_and_sd, median};
use crate::geometry::{Ray, Vec3};
use crate::sim::{
    Family, Fault, FaultKind, Line, Part, Process, Scan, Scanner, Source, Trial, Viewpoint, moved, shapes,
};

const NOISE: f64 = 0.02;

/// A point on the piece, as its ray has it.
struct Sample {
    /// Where the point lies in the raster, before scaling.
    place: [f64; 2],
    /// Along the ray.
    error: f64,
    cosine: f64,
}

fn scan_of(part: &Part, scanner: Scanner, seed: u64) -> Scan {
    let process = Process { scanner, points: 40_000, noise_sd: NOISE, form_sd: 0.0, ..Process::default() };
    Line::making(part.clone(), process, seed).scan_with_truth(1, &Fault::default())
}

/// The ray that gave a point of a scan in its own frame, in the nominal's frame; and the way along it.
fn ray_to(scan: &Scan, point: &Vec3) -> (Ray, f64) {
    let origin =
        if scan.viewpoint == Some(Viewpoint::Eye(Vec3::zeros())) { Vec3::zeros() } else { Vec3::y() * point.y };
    let inverse = scan.pose.inverse();
    let offset = inverse.rotation * (point - origin);
    (Ray::new(moved(&inverse, &origin), offset.normalize()), offset.norm())
}

fn samples(part: &Part, scan: &Scan) -> Vec<Sample> {
    let is_camera = matches!(scan.viewpoint, Some(Viewpoint::Eye(_)));
    let sample = |(point, _): (&Vec3, _)| {
        let (ray, way) = ray_to(scan, point);
        let foot = part.body.surface.cast(&ray, f64::INFINITY).unwrap();
        let cosine = -ray.direction.dot(&part.body.surface.normal(foot.triangle as usize));
        let place = [point.x / point.z, if is_camera { point.y / point.z } else { point.y }];
        Sample { place, error: way - foot.distance, cosine }
    };
    scan.points.iter().zip(&scan.sources).filter(|(_, source)| **source == Source::Piece).map(sample).collect()
}

/// Between neighbours along one axis of the raster.
fn correlation(samples: &[Sample], axis: usize) -> f64 {
    let line_of = |sample: &Sample| (sample.place[1 - axis] * 1e6).round() as i64;
    let mut sorted: Vec<&Sample> = samples.iter().collect();
    sorted.sort_by(|a, b| line_of(a).cmp(&line_of(b)).then(a.place[axis].total_cmp(&b.place[axis])));
    let pairs = sorted.windows(2).filter(|pair| line_of(pair[0]) == line_of(pair[1]));
    let products: Vec<f64> =
        pairs.map(|pair| pair.iter().map(|one| one.error * one.cosine / NOISE).product()).collect();
    let (_, sd) = mean_and_sd(&Vec::from_iter(samples.iter().map(|one| one.error * one.cosine / NOISE)));
    assert!((sd - 1.0).abs() < 0.1, "{sd}");
    mean_and_sd(&products).0 / (sd * sd)
}

#[test]
fn pixels_share_noise_both_ways_and_a_laser_only_along_its_profiles() {
    let part = Part::from_mesh(&shapes::block(Vec3::new(80.0, 70.0, 3.0)));
    for (scanner, expected) in [(Scanner::Camera, [0.7, 0.7]), (Scanner::Laser, [0.76, 0.0])] {
        let samples = samples(&part, &scan_of(&part, scanner, 1));
        for (axis, expected) in expected.into_iter().enumerate() {
            let found = correlation(&samples, axis);
            assert!((found - expected).abs() < 0.07, "{scanner:?} {axis}: {found}");
        }
    }
}

#[test]
fn noise_grows_on_slopes_until_they_go_blank() {
    let part = Part::from_mesh(&crate::geometry::repair(&shapes::torus(20.0, 10.0)).unwrap().0);
    for scanner in [Scanner::Camera, Scanner::Laser] {
        let samples = samples(&part, &scan_of(&part, scanner, 2));
        let sd_within = |cosines: std::ops::Range<f64>| {
            let chosen = samples.iter().filter(|sample| cosines.contains(&sample.cosine));
            mean_and_sd(&Vec::from_iter(chosen.map(|sample| sample.error))).1 / NOISE
        };
        assert!((sd_within(0.95..1.0) - 1.0).abs() < 0.15, "{}", sd_within(0.95..1.0));
        assert!((sd_within(0.45..0.55) - 2.0).abs() < 0.3, "{}", sd_within(0.45..0.55));
        assert!(samples.iter().all(|sample| sample.cosine > 0.17));
    }
}

#[test]
fn flying_pixels_hang_between_the_piece_and_the_table() {
    let part = Part::from_mesh(&shapes::block(Vec3::new(80.0, 60.0, 10.0)));
    for scanner in [Scanner::Camera, Scanner::Laser] {
        let scan = scan_of(&part, scanner, 3);
        let table = median(&mut Vec::from_iter(points_from(&scan, Source::Table).iter().map(|point| point.z)));
        let flying = points_from(&scan, Source::Flying);
        let in_the_air = flying.iter().filter(|point| part.body.distance(point).abs() > 0.1 && point.z > table + 0.1);
        assert!(flying.len() > 30 && in_the_air.count() > flying.len() * 3 / 4, "{scanner:?} {}", flying.len());
        assert!(flying.iter().all(|point| (table - 0.5..10.5).contains(&point.z)));
        assert!((10..100).contains(&points_from(&scan, Source::Stray).len()));
    }
}

#[test]
fn a_piece_lies_on_its_table_or_is_held_above_and_casts_a_shadow() {
    let part = Part::draw(Family::Block, 1);
    let mut heights = Vec::new();
    for seed in 0..8 {
        let scan = scan_of(&part, Scanner::Camera, seed);
        heights.push(median(&mut Vec::from_iter(points_from(&scan, Source::Table).iter().map(|point| point.z))));
        assert!((30_000..39_800).contains(&scan.points.len()), "{}", scan.points.len());
    }
    assert!(heights.iter().any(|height| height.abs() < 0.01) && heights.iter().any(|height| *height < -2.0));
}

#[test]
fn shuffling_and_another_frame_keep_the_truth() {
    let part = Part::draw(Family::Bracket, 1);
    let plain = Trial::process(Scanner::Camera, TOLERANCE);
    let [own, other] = [plain, Process { shuffled: true, any_frame: true, ..plain }]
        .map(|process| Trial::draw_with(&part, 1, &process, None, TOLERANCE).unwrap().scan);
    let [own_points, other_points] = [&own, &other].map(|scan| points_from(scan, Source::Piece));
    assert!((own_points[0] - other_points[0]).norm() > 1.0);
    assert!((own_points.iter().sum::<Vec3>() - other_points.iter().sum::<Vec3>()).norm() < 1e-4);
    let Some(Viewpoint::Eye(eye)) = other.viewpoint else { panic!("a camera has an eye") };
    assert!(eye.norm() > 1.0 && (moved(&(own.pose * other.pose.inverse()), &eye)).norm() < 1e-9);
}

#[test]
fn the_same_seed_gives_the_same_scan_on_any_number_of_threads() {
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    for scanner in SCANNERS {
        let scan = |seed| {
            Trial::draw(&Part::draw(Family::Wedge, 5), seed, scanner, Some(FaultKind::Chip), TOLERANCE).unwrap().scan
        };
        assert!(scan(1) == one_thread.install(|| scan(1)) && scan(1) != scan(2));
    }
}

#[test]
fn a_lines_marks_are_placed_in_view() {
    let part = Part::draw(Family::Block, 2);
    let line = Line::making(part.clone(), Process { scanner: Scanner::Camera, ..Process::default() }, 1);
    for piece in 0..8 {
        let fault = Fault { mark: Some(line.mark(piece, -0.5, 2.0, 0.0)), ..Fault::default() };
        let points = points_from(&line.scan_with_truth(piece, &fault), Source::Piece);
        let deepest = points.iter().map(|point| part.body.distance(point)).fold(0.0, f64::min);
        assert!((-0.7..-0.3).contains(&deepest), "{piece}: {deepest}");
    }
}
