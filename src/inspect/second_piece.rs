//! Tells a second piece in view from a fixture.

use super::align::{self, Clues};
use super::placed::Placed;
use super::points::Classified;
use super::projection::project;
use crate::geometry::{CurveTree, Hit, Pose, Vec3};

/// A second piece shows at least this share of as many points as the first. Any block fits a corner of another.
const LEAST_SHOWN: f64 = 0.6;
/// And this share of its largest part lies on the nominal, within this many of the first piece's bands.
const LEAST_FITTING: f64 = 0.85;
const BANDS: f64 = 2.0;
const SAMPLED: usize = 1000;

/// Its middle in the nominal's frame.
pub(super) fn find(placed: &Placed, classified: &Classified) -> Option<Vec3> {
    let first = classified.classes.iter().filter(|class| class.is_surface()).count();
    let mut objects = Vec::from_iter(&classified.objects);
    objects.sort_by_key(|object| std::cmp::Reverse(object.len()));
    // Steps in depth can break a piece into several objects.
    let mut indices = Vec::from_iter(objects.iter().copied().flatten().copied());
    if (indices.len() as f64) < LEAST_SHOWN * first as f64 || indices.len() < 2 {
        return None;
    }
    indices.sort_unstable();
    let rest = placed.scan.pick(indices.into_iter());
    let tree = CurveTree::new(&rest.points);
    let clues = Clues {
        scan: &rest,
        tree: &tree,
        grain: placed.limits.grain,
        knows_sides: true,
        view: None,
        given: Pose::identity(),
        hint: None,
    };
    let pose = align::locate(placed.nominal, &clues)?.pose;
    let share_fitting = |scan: &super::scan::Scan| {
        let feet: Vec<Hit> = project(placed.nominal, &scan.sample(SAMPLED), &pose);
        let reach = (BANDS * placed.limits.band).max(placed.limits.edge());
        feet.iter().filter(|foot| foot.distance.abs() <= reach).count() as f64 / feet.len() as f64
    };
    if share_fitting(&rest) * (rest.len() as f64) < LEAST_SHOWN * first as f64 {
        return None;
    }
    let large = objects.into_iter().take_while(|object| 5 * object.len() >= first);
    let fitting = large.filter(|object| share_fitting(&placed.scan.pick(object.iter().copied())) >= LEAST_FITTING);
    fitting.map(|object| object.iter().map(|&index| placed.point(index)).sum::<Vec3>() / object.len() as f64).next()
}
