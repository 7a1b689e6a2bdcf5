//! Tells a table or a fixture from the part.
//!
//! Depth alone cannot, since a defect may be deep. So points far from the nominal are grouped by contact, and a
//! group is background only on evidence: it reaches past the part's edges, stands across its surface, hovers
//! over surface that the scan also shows, or is a table that runs on past a rounded edge.
//! A group without such evidence is a defect and stays.

mod survey;

use rayon::prelude::*;

use self::survey::{Clue, Survey};
use super::Nominal;
use super::projection::{BATCH, Placement};
use super::table::Table;
use crate::geometry::{Bounds, Bvh, DisjointSets, Neighbours, PrincipalAxes, Vec3, evenly_spaced, remove_all};

/// A point is far beyond this many fit sigmas and this share of the nominal's size.
const FAR: (f64, f64) = (6.0, 0.003);
/// Surfaces whose normals differ by over 70° stand across each other.
const ACROSS_COSINE: f64 = 0.34;
/// Far points beyond this many follow their nearest examined neighbour.
const MOST_EXAMINED: usize = 30_000;
const RUN: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Part,
    Background,
    /// Background on the plane that the piece rests on.
    Table,
    /// A face of the piece that runs on past the nominal's sharp edge.
    Overrun,
}

pub(super) struct Scene {
    pub roles: Vec<Role>,
}

impl Scene {
    /// The share of the scan, any table aside, that is not the part.
    pub fn clutter(&self) -> f64 {
        let count = |wanted: Role| self.roles.iter().filter(|role| **role == wanted).count() as f64;
        1.0 - count(Role::Part) / (self.roles.len() as f64 - count(Role::Table)).max(1.0)
    }

    /// Drops the background and the points on `ignored` nodes, with their feet. Returns how many were background, and
    /// whether any to speak of had a say in the fit.
    pub fn keep_measured(
        &self,
        points: &mut Vec<Vec3>,
        placement: &mut Placement,
        nominal: &Nominal,
        ignored: &[bool],
    ) -> (usize, bool) {
        let (any_ignored, feet) = (ignored.contains(&true), &mut placement.feet);
        let goes = |index: &usize| {
            self.roles[*index] != Role::Part
                || any_ignored && nominal.atlas.node_at(&feet[*index]).is_some_and(|node| ignored[node])
        };
        let gone: Vec<usize> = (0..points.len()).into_par_iter().with_min_len(BATCH).filter(goes).collect();
        let heeded = gone.iter().filter(|&&index| feet[index].distance.abs() < placement.alignment.cutoff).count();
        let background = gone.iter().filter(|&&index| self.roles[index] != Role::Part).count();
        rayon::join(|| remove_all(points, &gone), || remove_all(feet, &gone));
        let kept = points.len();
        (background, heeded > kept / 5000 || self.roles.len() - kept > kept / 200)
    }
}

pub(super) fn separate(nominal: &Nominal, points: &[Vec3], placement: &Placement) -> Scene {
    let survey =
        Survey { nominal, points, placement, far: (FAR.0 * placement.alignment.scale).max(FAR.1 * nominal.size) };
    let far: Vec<usize> =
        (0..points.len()).into_par_iter().with_min_len(BATCH).filter(|&index| survey.is_far(index)).collect();
    let examined: Vec<usize> = evenly_spaced(far.len(), MOST_EXAMINED).map(|rank| far[rank]).collect();
    let cloud: Vec<Vec3> = examined.iter().map(|&index| placement.moved(&points[index])).collect();
    let tree = Neighbours::new(&cloud);
    let shown = survey.shown_faces();
    let clues: Vec<Clue> = examined.par_iter().map(|&index| survey.clue(index, &cloud, &tree, &shown)).collect();

    let mut groups = DisjointSets::new(clues.len());
    for (rank, clue) in clues.iter().enumerate() {
        let touching = clue.links.iter().filter(|(other, gap)| *gap <= 3.0 * clue.spacing.min(clues[*other].spacing));
        touching.for_each(|(other, _)| groups.join(rank, *other));
    }
    let (mut verdicts, mut near_feet, mut tables) = (vec![Role::Part; clues.len()], None, Vec::new());
    for group in groups.groups() {
        let members: Vec<&Clue> = group.iter().map(|&rank| &clues[rank]).collect();
        let table = Table::through(group.iter().map(|&rank| &cloud[rank]), nominal, survey.far);
        let crowded =
            || group.iter().filter(|&&rank| is_crowded(&clues, &cloud, rank, &survey)).count() * 3 > group.len();
        let background = survey.is_background(&members, &mut near_feet) || table.is_some() && crowded();
        tables.extend(table.filter(|_| background));
        for rank in group {
            verdicts[rank] = match (clues[rank].overrun, background || clues[rank].distant) {
                (true, _) => Role::Overrun,
                (false, true) => Role::Background,
                (false, false) => Role::Part,
            };
        }
    }
    if verdicts.iter().all(|role| *role == Role::Part) {
        return Scene { roles: vec![Role::Part; points.len()] };
    }
    // A near point can only follow a far one that is close by, and most runs of points have none.
    let leaders = (0..clues.len()).filter(|&rank| verdicts[rank] != Role::Part && clues[rank].normal.is_some());
    let around = |rank: usize| {
        let reach = survey.reach(&clues[rank]);
        (0, Bounds { min: cloud[rank].add_scalar(-reach), max: cloud[rank].add_scalar(reach) })
    };
    let leaders = Some(Vec::from_iter(leaders.map(around))).filter(|boxes| !boxes.is_empty()).map(Bvh::new);
    let mut roles = vec![Role::Part; points.len()];
    roles.par_chunks_mut(RUN).zip(points.par_chunks(RUN)).enumerate().for_each(|(run, (roles, points))| {
        let mut is_led = false;
        if let Some(leaders) = &leaders {
            let bounds = Bounds::of(points);
            leaders.search(&placement.moved(&bounds.centre()), (bounds.diagonal() / 2.0).powi(2), |_| {
                is_led = true;
                -1.0
            });
        }
        for ((role, point), index) in roles.iter_mut().zip(points).zip(run * RUN..) {
            let point = placement.moved(point);
            if tables.iter().any(|table| table.holds(&point, placement.feet[index].distance)) {
                *role = Role::Table;
            } else if is_led || survey.is_far(index) {
                let (rank, gap) = tree.nearest(&point, 1)[0];
                if survey.is_far(index) || survey.continues(index, &clues[rank], &(point - cloud[rank]), gap) {
                    *role = verdicts[rank];
                }
            }
        }
    });
    Scene { roles }
}

/// Whether a point's neighbourhood shrinks on the nominal as much as one that stands across it would.
fn is_crowded(clues: &[Clue], cloud: &[Vec3], rank: usize, survey: &Survey) -> bool {
    let (links, area) = (&clues[rank].links, |shape: PrincipalAxes| shape.spread[0] * shape.spread[1]);
    let feet: Vec<Vec3> = links.iter().map(|(other, _)| survey.foot(clues[*other].index)).collect();
    area(PrincipalAxes::of(feet.iter()))
        < ACROSS_COSINE * area(PrincipalAxes::of(links.iter().map(|(other, _)| &cloud[*other])))
}
