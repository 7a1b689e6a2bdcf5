//! Moves a best-fitted scan into the frame that the drawing asks for.

use nalgebra::Matrix6;

use super::align::{self, Alignment};
use super::drawing::{Datum, Locator, Marked};
use super::projection::{Placement, project};
use super::{Nominal, Rejection};
use crate::geometry::statistics::{robust_centre_and_sd, rounded};
use crate::geometry::{Hit, Motion, Pose, Vec3, evenly_spaced};

/// Points change areas as the pose moves, so they are chosen again this many times.
const ROUNDS: usize = 3;
/// A locator needs this many points, and this share of what an evenly dense scan would put on it.
const LEAST_SHOWN: (usize, f64) = (3, 0.2);
/// A piece farther than this share of its size from its fixture's place is not in the fixture.
const FARTHEST: f64 = 0.1;

pub(super) fn place(
    nominal: &Nominal,
    marked: &Marked,
    (points, facing): (&[Vec3], Option<&[Vec3]>),
    mut placement: Placement,
) -> Result<Placement, Rejection> {
    let at = |alignment: Alignment| Placement { feet: project(nominal, points, facing, &alignment.pose), alignment };
    if let Datum::Fixture(pose) = marked.drawing.datum {
        check_in_fixture(nominal, points, &placement, &pose)?;
        return Ok(at(Alignment { pose, free_motions: Vec::new(), ..placement.alignment }));
    }
    for _ in 0..if marked.locators.is_empty() { 0 } else { ROUNDS } {
        let members = members(nominal, &marked.locators, &placement)?;
        placement = at(if matches!(marked.drawing.datum, Datum::Targets(_)) {
            onto_targets(nominal, &marked.locators, &members, &placement)
        } else {
            let pick = |all: &[Vec3]| members.iter().flatten().map(|&index| all[index]).collect::<Vec<_>>();
            align::fit_afresh(nominal, &pick(points), facing.map(pick).as_deref(), &placement.alignment)
        });
    }
    Ok(placement)
}

fn check_in_fixture(nominal: &Nominal, points: &[Vec3], fitted: &Placement, pose: &Pose) -> Result<(), Rejection> {
    let sample: Vec<Vec3> = evenly_spaced(points.len(), 500).map(|index| points[index]).collect();
    // A symmetric piece may have been fitted in another of its poses, so distances decide, not the poses.
    let gap = project::<Hit>(nominal, &sample, None, pose).iter().map(|foot| foot.distance.abs()).sum::<f64>()
        / sample.len() as f64;
    if gap <= (FARTHEST * nominal.size).max(fitted.alignment.cutoff) {
        return Ok(());
    }
    Err(Rejection(format!(
        "with alignment = \"none\" the piece lies about {} mm from the nominal; seat it in its fixture, or check fixture_pose",
        rounded(gap, 2)
    )))
}

/// The indices of the points on each locator.
fn members(nominal: &Nominal, locators: &[Locator], placement: &Placement) -> Result<Vec<Vec<usize>>, Rejection> {
    let mut by_node = vec![Vec::new(); nominal.layout().nodes.len()];
    for (index, foot) in
        placement.feet.iter().enumerate().filter(|(_, foot)| foot.edge == crate::geometry::Edge::Smooth)
    {
        nominal.atlas.node_at(foot).into_iter().for_each(|node| by_node[node].push(index));
    }
    let per_node = placement.feet.len() as f64 / by_node.len() as f64;
    let on = |locator: &Locator| {
        let members: Vec<usize> = locator.nodes.iter().flat_map(|&node| &by_node[node]).copied().collect();
        if members.len() < LEAST_SHOWN.0
            || (members.len() as f64) < LEAST_SHOWN.1 * per_node * locator.nodes.len() as f64
        {
            let (name, count) = (&locator.name, members.len());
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
fn onto_targets(nominal: &Nominal, locators: &[Locator], members: &[Vec<usize>], placement: &Placement) -> Alignment {
    let (mut normal, mut pull, mut locks) = (Matrix6::zeros(), Motion::zeros(), 0.0);
    for (locator, members) in locators.iter().zip(members) {
        let distances: Vec<f64> = members.iter().map(|&index| placement.feet[index].distance).collect();
        let (centre, sd) = robust_centre_and_sd(&distances);
        let feet = members
            .iter()
            .map(|&index| &placement.feet[index])
            .filter(|foot| (foot.distance - centre).abs() <= 5.0 * sd);
        for lock in &locator.locks {
            let (mut response, mut offset, mut weight) = (Motion::zeros(), 0.0, f64::MIN_POSITIVE);
            for foot in feet.clone() {
                let direction = nominal.surface.normal(foot.triangle as usize);
                let share = direction.dot(lock);
                response += nominal.frame.response(&nominal.surface.point(foot), &direction) * share;
                (offset, weight) = (offset + foot.distance * share, weight + share * share);
            }
            let (response, offset) = (response / weight, offset / weight);
            (normal, pull, locks) = (normal + response * response.transpose(), pull + response * offset, locks + 1.0);
        }
    }
    let (motion, free_motions) = align::solve_held(&(normal / locks), &(pull / locks));
    Alignment { pose: nominal.frame.pose(&motion) * placement.alignment.pose, free_motions, ..placement.alignment }
}
