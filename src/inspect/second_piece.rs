//! Tells a second piece in view from a fixture.

use super::align::{self, SearchInput};
use super::placed::PlacedScan;
use super::points::{Classified, Scene};
use super::projection::project;
use super::scan::Scan;
use crate::geometry::{CurveTree, Hit, Pose, Vec3, length_of_most, moved};

/// A second piece shows at least this share of as many points as the first. Any block fits a corner of another.
const LEAST_SHOWN: f64 = 0.6;
/// This share of one large object must also lie on the nominal, in the second piece's pose.
const LEAST_FITTING: f64 = 0.85;
/// A point lies on the nominal within this many of the first piece's bands.
const FITTING_BANDS: f64 = 2.0;
/// An object is large if it has this share of as many points as the first piece.
const LARGE_OBJECT: f64 = 0.2;
/// A plane up to this many times as long as the nominal may be another piece, which the first one lies on.
const LONGEST_PLANE: f64 = 1.05;
/// The second piece is fitted and tested with this many points.
const SAMPLED_POINTS: usize = 1000;

/// The middle of a second piece among the background, in the nominal's frame. None if there is none.
pub(super) fn find(placed: &PlacedScan, classified: &Classified, scene: &Scene) -> Option<Vec3> {
    let first = classified.classes.iter().filter(|class| class.is_surface()).count() as f64;
    // Steps in depth can break a piece into several objects.
    let objects = classified.objects.iter().map(|object| placed.scan.pick(object.iter().copied()).points);
    let objects = Vec::from_iter(objects.chain(small_tables(placed, scene)));
    if (objects.iter().map(Vec::len).sum::<usize>() as f64) < LEAST_SHOWN * first {
        return None;
    }
    let rest = Scan::sorted(objects.concat(), Vec::new());
    let tree = CurveTree::new(&rest.points);
    let input = SearchInput {
        scan: &rest,
        tree: &tree,
        sampling: placed.limits.sampling,
        knows_sides: false,
        view: None,
        given: Pose::identity(),
        hint: None,
    };
    let start = align::locate(placed.nominal, &input)?;
    let pose = align::best_fit(placed.nominal, &rest.sample(SAMPLED_POINTS), &start).pose;
    let share_fitting = |scan: &Scan| {
        let feet: Vec<Hit> = project(placed.nominal, &scan.sample(SAMPLED_POINTS), &pose);
        let reach = (FITTING_BANDS * placed.limits.band).max(placed.limits.edge());
        feet.iter().filter(|foot| foot.distance.abs() <= reach).count() as f64 / feet.len() as f64
    };
    if share_fitting(&rest) * (rest.len() as f64) < LEAST_SHOWN * first {
        return None;
    }
    let mut large =
        objects.into_iter().filter(|points| points.len() as f64 >= LARGE_OBJECT * first).map(Scan::without_sides);
    let second = large.find(|object| share_fitting(object) >= LEAST_FITTING)?;
    Some(moved(&placed.alignment.pose, &(second.points.iter().sum::<Vec3>() / second.len() as f64)))
}

/// The points of each table that is small enough to be a face of another piece.
fn small_tables(placed: &PlacedScan, scene: &Scene) -> Vec<Vec<Vec3>> {
    let longest = LONGEST_PLANE * placed.nominal.length;
    // A single table is what the piece lies on.
    let tables = scene.tables.iter().filter(|table| scene.tables.len() > 1 && table.width <= longest);
    let on = tables.map(|table| {
        Vec::from_iter(scene.table_points.iter().filter(|point| table.height(point).abs() <= table.thickness).copied())
    });
    on.filter(|points| length_of_most(points.clone()) <= longest).collect()
}
