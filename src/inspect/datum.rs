//! Moves a best-fitted scan into the frame that the drawing asks for.

use nalgebra::Matrix6;

use super::align::{self, Alignment};
use super::drawing::{AppliedDrawing, Datum, Locator};
use super::features::Scene;
use super::placed::PlacedScan;
use super::points::PointClass;
use super::projection::project;
use super::{Rejection, readings};
use crate::geometry::statistics::{robust_centre_and_sd, rounded};
use crate::geometry::{Edge, Hit, Motion, Pose};
use crate::surface;

/// Points enter and leave the datum areas as the pose moves, so they are chosen again this many times.
const ROUNDS: usize = 3;
/// A piece that lies farther than this share of the nominal's size from its place is not in the fixture.
const FARTHEST: f64 = 0.1;
/// That distance is the mean over this many points.
const FIXTURE_POINTS: usize = 500;
/// A locator needs this many points.
const LEAST_LOCATOR_POINTS: usize = 3;
/// It also needs this share of the points that an evenly dense scan would put on it.
const LEAST_LOCATOR_SHARE: f64 = 0.2;
/// Points on a target that lie more than this many robust sigmas from its median are left out.
const OUTLIER_SIGMAS: f64 = 5.0;

/// Moves the scan to its fixture's pose, or onto its datum features, regions or targets. Only points on the surface are
/// used.
pub(super) fn place(
    placed: &mut PlacedScan,
    applied: &AppliedDrawing,
    classes: &[PointClass],
) -> Result<(), Rejection> {
    if let Datum::Fixture(pose) = applied.drawing.datum {
        check_in_fixture(placed, classes, &pose)?;
        placed.move_to(Alignment { pose, free_motions: Vec::new(), ..placed.alignment });
    }
    if let Datum::Features(_) = applied.drawing.datum {
        let noise = surface::estimate_noise(
            &placed.nominal.atlas,
            &readings::by_patch(placed, classes, &applied.ignored),
            placed.view.is_some(),
        );
        let onto_datums =
            applied.features.onto_datums(&[Scene { placed, classes, ignored: &applied.in_ignored_region, noise }])?;
        placed.move_to(Alignment { pose: onto_datums * placed.alignment.pose, ..placed.alignment.clone() });
    }
    if applied.locators.is_empty() {
        return Ok(());
    }
    for _ in 0..ROUNDS {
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
    let sample = fitted.scan.sample_where(FIXTURE_POINTS, |index| classes[index].is_surface());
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
        if members.len() < LEAST_LOCATOR_POINTS
            || (members.len() as f64) < LEAST_LOCATOR_SHARE * per_node * locator.nodes.len() as f64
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

/// The pose in which the surface within each target has no mean offset along the directions that the target locks.
///
/// Six locks are met exactly, and more by least squares. Motions that no lock holds keep their best fit.
fn onto_targets(placed: &PlacedScan, locators: &[Locator], members: &[Vec<usize>]) -> Alignment {
    let nominal = placed.nominal;
    let mut information = Matrix6::zeros();
    let mut gradient = Motion::zeros();
    let mut locks = 0.0;
    for (locator, members) in locators.iter().zip(members) {
        let distances: Vec<f64> = members.iter().map(|&index| placed.feet[index].distance).collect();
        let (centre, sd) = robust_centre_and_sd(&distances);
        let feet = members
            .iter()
            .map(|&index| &placed.feet[index])
            .filter(|foot| (foot.distance - centre).abs() <= OUTLIER_SIGMAS * sd);
        for lock in &locator.locks {
            let mut response = Motion::zeros();
            let mut offset = 0.0;
            let mut weight = f64::MIN_POSITIVE;
            for foot in feet.clone() {
                let direction = nominal.surface.normal(foot.triangle as usize);
                let share = direction.dot(lock);
                response += nominal.frame.response(&nominal.surface.point(foot), &direction) * share;
                offset += foot.distance * share;
                weight += share * share;
            }
            let response = response / weight;
            let offset = offset / weight;
            information += response * response.transpose();
            gradient += response * offset;
            locks += 1.0;
        }
    }
    let (motion, free_motions) = align::solve_held(&(information / locks), &(gradient / locks));
    Alignment { pose: nominal.frame.pose(&motion) * placed.alignment.pose, free_motions, ..placed.alignment }
}
