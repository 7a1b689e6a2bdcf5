//! Simulated pieces that several scanners see, each in a frame of its own.

use rand::RngExt;

use super::*;
use crate::formats::ScannerPlace;
use crate::geometry::{Mesh, Ray, Surface, Vec2, Vec3, moved, pose_from_rows, repair};
use crate::inspect::{Conformance, Drawing, Nominal, Summary, Tolerance};
use crate::sim::outline::polygon;
use crate::sim::{Mark, Relief, normal, plate_with, seeded, shapes};

const LIMIT: f64 = 0.15;
const NOISE: f64 = 0.02;
const POINTS_PER_MM2: f64 = 2.5;
/// A scanner sees the faces that it meets at up to about 75°.
const LEAST_COSINE: f64 = 0.25;

#[derive(Clone, Copy)]
struct Camera {
    name: &'static str,
    towards: Vec3,
    noise: f64,
    /// A bulge that this scanner alone adds to the surface.
    error: Option<Mark>,
    sees_table: bool,
}

fn camera(name: &'static str, towards: [f64; 3]) -> Camera {
    Camera { name, towards: Vec3::from(towards).normalize(), noise: NOISE, error: None, sees_table: false }
}

/// Each shares the top and one wall with the next.
fn ring() -> [Camera; 4] {
    [("a", -1.0, -1.0), ("b", 1.0, -1.0), ("c", 1.0, 1.0), ("d", -1.0, 1.0)]
        .map(|(name, x, y)| camera(name, [x, y, 1.0]))
}

impl Camera {
    /// From the piece's frame to its own.
    fn frame(&self) -> Pose {
        Pose::new(300.0 * self.towards.zxy(), 2.0 * self.towards.yzx())
    }

    fn scan(&self, piece: &Mesh, dent: Option<Mark>, seed: u64) -> (String, Contents) {
        let rng = &mut seeded(seed ^ (u64::from(self.name.as_bytes()[0]) << 32));
        let mut piece = piece.clone();
        if self.sees_table {
            let first = piece.vertices.len() as u32;
            piece.vertices.extend(
                [[-35.0, -35.0], [100.0, -35.0], [100.0, 80.0], [-35.0, 80.0]].map(|[x, y]| Vec3::new(x, y, -0.01)),
            );
            piece.triangles.extend([[0, 1, 2], [0, 2, 3]].map(|corners| corners.map(|corner| first + corner)));
        }
        let surface = Surface::new(piece.clone());
        let mut vertices = Vec::new();
        for triangle in 0..piece.triangles.len() {
            let facing = piece.area_vector(triangle).normalize();
            let count = piece.triangle_area(triangle) * POINTS_PER_MM2 + rng.random::<f64>();
            for _ in (0..count as usize).filter(|_| facing.dot(&self.towards) > LEAST_COSINE) {
                let [tip, first, second] = piece.corners(triangle);
                let on_piece = tip.lerp(&first.lerp(&second, rng.random()), rng.random::<f64>().sqrt());
                if surface.cast(&Ray::new(on_piece + 1e-3 * self.towards, self.towards), 1e3).is_some() {
                    continue;
                }
                let height: f64 = dent.iter().chain(&self.error).map(|mark| mark.height_at(&on_piece)).sum();
                vertices.push(moved(&self.frame(), &(on_piece + facing * (height + self.noise * normal(rng)))));
            }
        }
        let scanner = Some(ScannerPlace::Towards(self.frame().rotation * self.towards));
        (
            self.name.to_owned(),
            Contents { mesh: Mesh { vertices, triangles: Vec::new() }, scanner, ..Contents::default() },
        )
    }
}

/// With `is_rig`, every view has a fixed pose beside the first.
fn inspector(mesh: &Mesh, cameras: &[Camera], is_rig: bool) -> Inspector {
    inspector_within(LIMIT, mesh, cameras, is_rig)
}

fn inspector_within(limit: f64, mesh: &Mesh, cameras: &[Camera], is_rig: bool) -> Inspector {
    let scan = ScanSettings { min_coverage: 0.1, ..ScanSettings::default() };
    let view = |(rank, camera): (usize, &Camera)| {
        let (rig, pose) =
            if is_rig { (0, cameras[0].frame() * camera.frame().inverse()) } else { (rank, Pose::identity()) };
        View { name: camera.name.to_owned(), scan, rig, pose }
    };
    let views = Views { all: cameras.iter().enumerate().map(view).collect(), may_be_loose: false };
    let drawing = Drawing { tolerance: Tolerance::profile(2.0 * limit, None).ok(), ..Drawing::default() };
    Inspector::new(Nominal::from_mesh(mesh, Some(1.2)).unwrap(), drawing, scan).unwrap().with_views(views)
}

fn measure(inspector: &Inspector, cameras: &[Camera], piece: &Mesh, dent: Option<Mark>, seed: u64) -> Summary {
    let piece = repair(piece).unwrap().0;
    inspector.measure_views(cameras.iter().map(|camera| camera.scan(&piece, dent, seed)).collect()).unwrap().summary
}

#[track_caller]
fn assert_verdict(summary: &Summary, expected: Conformance, words: &str) {
    let said = String::from_iter(summary.verdict.remarks.iter().map(|remark| remark.message.as_str()));
    assert!(summary.verdict.conformance == Some(expected) && said.contains(words), "{summary:#?}");
}

fn round_mark(centre: [f64; 3], height: f64, sd: f64) -> Option<Mark> {
    Some(Mark { centre: centre.into(), height, sd, half_length: Vec3::zeros() })
}

/// Its boss stays where it is, whatever its size. Every view from above sees that, and so is tied to the others.
fn block(length: f64, thickness: f64) -> Mesh {
    let boss = (polygon(Vec2::new(22.0, 30.0), 7.0, 90), Relief::Boss(8.0));
    plate_with(Vec3::new(length, 45.0, thickness), vec![boss])
}

const ON_TOP: [f64; 3] = [48.0, 18.0, 15.0];
const ON_END: [f64; 3] = [0.0, 20.0, 7.5];

#[test]
fn views_in_any_order_make_one_measurement_and_each_keeps_its_pose_and_noise() {
    let mesh = block(70.0, 15.0);
    let mut cameras = ring();
    cameras[2].noise = 2.5 * NOISE;
    let inspector = inspector(&mesh, &cameras, false);
    let summary = measure(&inspector, &cameras, &mesh, None, 1);
    assert_verdict(&summary, Conformance::Pass, "");
    assert!(summary.particulars.disagreement.is_none() && summary.verdict.deviation_mm.rms < NOISE / 2.0);
    for (view, camera) in summary.views.iter().zip(&cameras) {
        let error = pose_from_rows(&view.pose) * camera.frame();
        assert!(mesh.vertices.iter().all(|corner| (moved(&error, corner) - corner).norm() < NOISE), "{view:?}");
        assert!((view.noise_sd_mm / camera.noise - 1.0).abs() < 0.15, "{view:?}");
        assert!(summary.verdict.coverage > view.seen + 0.15);
    }
    cameras.reverse();
    assert_eq!(measure(&inspector, &cameras, &mesh, None, 1), summary);
}

#[test]
fn a_dent_fails_the_piece_whether_one_view_shows_it_or_all_do() {
    let mesh = block(70.0, 15.0);
    let cameras = [ring()[0], ring()[1], ring()[2]];
    let inspector = inspector(&mesh, &cameras, false);
    for centre in [ON_END, ON_TOP] {
        let summary = measure(&inspector, &cameras, &mesh, round_mark(centre, -0.3, 2.5), 2);
        assert_verdict(&summary, Conformance::Fail, "");
        assert!(
            (summary.verdict.deviation_mm.min + 0.3).abs() < 0.04 && summary.particulars.disagreement.is_none(),
            "{summary:#?}"
        );
    }
}

#[test]
fn a_wrong_length_that_each_view_hides_fails_the_piece() {
    let cameras = ring();
    for is_rig in [false, true] {
        let summary = measure(&inspector(&block(70.0, 15.0), &cameras, is_rig), &cameras, &block(70.8, 15.0), None, 3);
        assert_verdict(&summary, Conformance::Fail, "");
        assert!(summary.verdict.deviation_mm.max > 0.3, "{summary:#?}");
    }
}

#[test]
fn views_that_nothing_ties_together_pass_no_piece_until_they_have_a_fixed_pose() {
    let mesh = shapes::housing();
    // They share only the top, along which they could slide.
    let cameras = [ring()[0], ring()[2]];
    assert_verdict(
        &measure(&inspector(&mesh, &cameras, false), &cameras, &mesh, None, 4),
        Conformance::Undecided,
        "pose",
    );
    let rig = inspector(&mesh, &cameras, true);
    assert_verdict(&measure(&rig, &cameras, &mesh, None, 4), Conformance::Pass, "");
    let mut longer = mesh.clone();
    longer.vertices.iter_mut().for_each(|corner| corner.x *= 1.015);
    assert_verdict(&measure(&rig, &cameras, &longer, None, 4), Conformance::Fail, "");
}

#[test]
fn an_outline_against_the_table_stands_in_for_a_tie_where_the_tolerance_is_wide_enough() {
    let mesh = shapes::housing();
    let blind = [ring()[0], ring()[2]];
    let cameras = blind.map(|camera| Camera { sees_table: true, ..camera });
    let wide = inspector_within(0.75, &mesh, &cameras, false);
    assert_verdict(&measure(&wide, &cameras, &mesh, None, 8), Conformance::Pass, "");
    assert_verdict(&measure(&wide, &blind, &mesh, None, 8), Conformance::Undecided, "pose");
    assert_verdict(
        &measure(&inspector(&mesh, &cameras, false), &cameras, &mesh, None, 8),
        Conformance::Undecided,
        "pose",
    );
    for extra in [-2.0, 2.0] {
        let mut piece = mesh.clone();
        piece.vertices.iter_mut().for_each(|corner| corner.x *= 1.0 + extra / 60.0);
        assert_verdict(&measure(&wide, &cameras, &piece, None, 8), Conformance::Fail, "material");
    }
}

#[test]
fn a_plain_view_with_a_fixed_pose_shows_the_thickness_and_its_own_dents() {
    let plate = |thickness| block(70.0, thickness);
    let cameras = [ring()[0], camera("under", [0.0, 0.0, -1.0])];
    let inspector = inspector(&plate(12.0), &cameras, true);
    assert_verdict(&measure(&inspector, &cameras, &plate(12.0), None, 5), Conformance::Pass, "");
    assert_verdict(&measure(&inspector, &cameras, &plate(12.5), None, 5), Conformance::Fail, "");
    let dented = measure(&inspector, &cameras, &plate(12.0), round_mark([20.0, 12.0, 0.0], -0.3, 3.0), 5);
    assert_verdict(&dented, Conformance::Fail, "");
    let place = Vec3::from(dented.verdict.remarks[0].at_mm.unwrap());
    assert!((place - Vec3::new(20.0, 12.0, 0.0)).norm() < 2.0, "{place}");
}

#[test]
fn a_scanner_that_bends_its_view_is_named() {
    let mesh = block(70.0, 15.0);
    let inspector = inspector(&mesh, &ring(), false);
    for faulty in 0..4 {
        let mut cameras = ring();
        cameras[faulty].error = round_mark(ON_TOP, 0.13, 5.0);
        let found = measure(&inspector, &cameras, &mesh, None, 6).particulars.disagreement.unwrap();
        assert_eq!(found.view, cameras[faulty].name);
        assert!((Vec3::from(found.at_mm) - Vec3::from(ON_TOP)).norm() < 4.0, "{found:?}");
    }
}

#[test]
fn a_piece_that_lacks_a_view_never_passes_and_can_still_fail() {
    let mesh = block(70.0, 15.0);
    let inspector = inspector(&mesh, &ring(), false);
    assert_verdict(&measure(&inspector, &ring()[..3], &mesh, None, 7), Conformance::Undecided, "without view d");
    let dent = round_mark(ON_END, -0.3, 2.5);
    assert_verdict(&measure(&inspector, &ring()[..3], &mesh, dent, 7), Conformance::Fail, "without view d");
}
