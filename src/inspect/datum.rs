//! Moves a best-fitted scan into the frame that the drawing asks for.

use nalgebra::Matrix6;

use super::Rejection;
use super::align::{self, Alignment};
use super::drawing::{AppliedDrawing, Datum, Locator};
use super::placed::PlacedScan;
use super::points::PointClass;
use super::projection::project;
use crate::geometry::statistics::{robust_centre_and_sd, rounded};
use crate::geometry::{Edge, Hit, Motion, Pose};

/// Points change areas as the pose moves, so they are chosen again this many times.
const ROUNDS: usize = 3;
/// A locator needs this many points, and this share of what an evenly dense scan would put on it.
const LEAST_SHOWN: (usize, f64) = (3, 0.2);
/// A piece farther than this share of its size from its fixture's place is not in the fixture.
const FARTHEST: f64 = 0.1;

/// Only the points that `classes` puts on the surface have a say.
pub(super) fn place(
    placed: &mut PlacedScan,
    applied: &AppliedDrawing,
    classes: &[PointClass],
) -> Result<(), Rejection> {
    if let Datum::Fixture(pose) = applied.drawing.datum {
        check_in_fixture(placed, classes, &pose)?;
        placed.move_to(Alignment { pose, free_motions: Vec::new(), ..placed.alignment });
    }
    for _ in 0..if applied.locators.is_empty() { 0 } else { ROUNDS } {
        let members = members(placed, &applied.locators, classes)?;
        placed.move_to(if matches!(applied.drawing.datum, Datum::Targets(_)) {
            onto_targets(placed, &applied.locators, &members)
        } else {
            align::fit_afresh(placed.nominal, &placed.scan.pick(members.into_iter().flatten()), &placed.alignment)
        });
    }
    Ok(())
}

fn check_in_fixture(fitted: &PlacedScan, classes: &[PointClass], pose: &Pose) -> Result<(), Rejection> {
    let sample = fitted.scan.sample_where(500, |index| classes[index].is_surface());
    // A symmetric piece may have been fitted in another of its poses, so distances decide, not the poses.
    let feet: Vec<Hit> = project(fitted.nominal, &sample, pose);
    let gap = feet.iter().map(|foot| foot.distance.abs()).sum::<f64>() / sample.len() as f64;
    if gap <= (FARTHEST * fitted.nominal.size).max(fitted.alignment.cutoff) {
        return Ok(());
    }
    Err(Rejection(format!(
        "with alignment = \"none\" the piece lies about {} mm from the nominal; seat it in its fixture, or check fixture_pose",
        rounded(gap, 2)
    )))
}

/// The indices of the points on each locator.
fn members(placed: &PlacedScan, locators: &[Locator], classes: &[PointClass]) -> Result<Vec<Vec<usize>>, Rejection> {
    let mut by_node = vec![Vec::new(); placed.nominal.layout().nodes.len()];
    let on_surface = placed.feet.iter().enumerate().filter(|(index, _)| classes[*index].is_surface());
    for (index, foot) in on_surface.clone().filter(|(_, foot)| foot.edge == Edge::Smooth) {
        placed.nominal.atlas.node_at(foot).into_iter().for_each(|node| by_node[node].push(index));
    }
    let per_node = on_surface.count() as f64 / by_node.len() as f64;
    let on = |locator: &Locator| {
        let members: Vec<usize> = locator.nodes.iter().flat_map(|&node| &by_node[node]).copied().collect();
        if members.len() < LEAST_SHOWN.0
            || (members.len() as f64) < LEAST_SHOWN.1 * per_node * locator.nodes.len() as f64
        {
            let name = &locator.name;
            let count = members.len();
            return Err(Rejection(format!(
                "the scan has only {count} points on {name}, too few to locate the piece; scan that area too"
            )));
        }
        Ok(members)
    };
    locators.iter().map(on).collect()
}

/// Each lock asks that the surface within its target be offset by nothing along it. With six locks that is met
/// exactly, and with more by least squares; motions that none holds keep their best fit.
fn onto_targets(placed: &PlacedScan, locators: &[Locator], members: &[Vec<usize>]) -> Alignment {
    let nominal = placed.nominal;
    let mut normal = Matrix6::zeros();
    let mut pull = Motion::zeros();
    let mut locks = 0.0;
    for (locator, members) in locators.iter().zip(members) {
        let distances: Vec<f64> = members.iter().map(|&index| placed.feet[index].distance).collect();
        let (centre, sd) = robust_centre_and_sd(&distances);
        let feet =
            members.iter().map(|&index| &placed.feet[index]).filter(|foot| (foot.distance - centre).abs() <= 5.0 * sd);
        for lock in &locator.locks {
            let mut response = Motion::zeros();
            let mut offset = 0.0;
            let mut weight = f64::MIN_POSITIVE;
            for foot in feet.clone() {
                let direction = nominal.surface.normal(foot.triangle as usize);
                let share = direction.dot(lock);
                response += nominal.frame.response(&nominal.surface.point(foot), &direction) * share;
                (offset, weight) = (offset + foot.distance * share, weight + share * share);
            }
            let response = response / weight;
            let offset = offset / weight;
            (normal, pull, locks) = (normal + response * response.transpose(), pull + response * offset, locks + 1.0);
        }
    }
    let (motion, free_motions) = align::solve_held(&(normal / locks), &(pull / locks));
    Alignment { pose: nominal.frame.pose(&motion) * placed.alignment.pose, free_motions, ..placed.alignment }
}
