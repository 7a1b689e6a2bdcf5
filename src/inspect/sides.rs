//! Decides which side of a wall each point is on.
//!
//! Where a face lies deeper than half its wall, the closest place is on the far face, and a dent would read as a bump.
//! Rays or normals settle the side, once the pose has confirmed them. Without them, a scanned sheet still has one side
//! throughout, so the side is handed from point to point.

use rayon::prelude::*;

use super::align::Alignment;
use super::placed::PlacedScan;
use super::projection::{BATCH, FACES_AWAY};
use super::scan::{Scan, Side};
use super::scanner::{Scanner, ScannerSource};
use super::{Nominal, Rejection};
use crate::geometry::{Vec3, evenly_spaced, moved};

/// Shares of the scan are taken over this many points.
const SAMPLED_POINTS: usize = 600;
/// Sides are wrong if more than this share of the points lie on faces that look away, thin walls aside.
const MOST_AWAY: f64 = 0.15;
/// Normals are oriented if this share of them agree with their faces. Unoriented ones give a half.
const ORIENTED: f64 = 0.7;
/// A wall was scanned from both sides if this share of its points have others right across it.
const TWO_SIDED: f64 = 0.3;
/// A sheet that crosses its wall has points this deep in it, as a share of the thickness.
const DEEP: f64 = 0.3;
/// It takes this many deep points to show a crossing.
const LEAST_DEEP: usize = 3;
/// Normals within about 45° of one line belong to one wall.
const PARALLEL_COSINE: f64 = 0.7;
/// The hint decides a sheet's side if the sheet's mean normal has this component along it or against it.
const CLEAR_HINT: f64 = 0.3;

/// How one point's side compares with the face that it lies on.
struct Vote {
    agrees: bool,
    is_on_thin_wall: bool,
}

/// Turns the scan's sides round if they are the wrong way, and drops them if the pose contradicts them.
pub(super) fn check(
    nominal: &Nominal,
    scan: &mut Scan,
    scanner: &mut Scanner,
    fit: &Alignment,
) -> Result<(), Rejection> {
    let on_face = |index: usize| {
        let foot = nominal.foot_within(&moved(&fit.pose, &scan.points[index]), fit.band())?;
        let cosine = nominal.surface.normal(foot.triangle as usize).dot(&(fit.pose.rotation * scan.side(index)));
        (cosine.abs() > -FACES_AWAY)
            .then(|| Vote { agrees: cosine > 0.0, is_on_thin_wall: nominal.wall_at(&foot.into()).is_some() })
    };
    let votes = Vec::from_iter(evenly_spaced(scan.sides.len(), SAMPLED_POINTS).filter_map(on_face));
    if votes.is_empty() {
        return Ok(());
    }
    let share =
        |test: &dyn Fn(&Vote) -> bool| votes.iter().filter(|vote| test(vote)).count() as f64 / votes.len() as f64;
    let has_sure_rays = scanner.view.is_some_and(|view| view.is_signed);
    let agreeing = share(&|vote| vote.agrees || vote.is_on_thin_wall && has_sure_rays);
    // An open nominal can be scanned from its back, and a file's normals can point inwards.
    let is_reversed = agreeing < 0.5 && (!has_sure_rays || nominal.is_open());
    let away = share(&|vote| vote.agrees == is_reversed && !vote.is_on_thin_wall);
    // What is left on the front of a sheet that was scanned from its back is no reason to doubt the rays.
    let away = if is_reversed && has_sure_rays { 0.0 } else { away };
    let is_oriented = scanner.view.is_some() || agreeing.max(1.0 - agreeing) >= ORIENTED;
    if away > MOST_AWAY || !is_oriented {
        if scanner.source == ScannerSource::Setting {
            return Err(Rejection::wrong_scanner_place());
        }
        scan.sides = Vec::new();
        *scanner = Scanner { source: ScannerSource::Unknown, view: None };
    } else if is_reversed {
        scan.sides.iter_mut().for_each(|side| *side = side.reversed());
        scanner.view = scanner.view.map(|view| if view.is_signed { view } else { view.reversed() });
    }
    Ok(())
}

/// A copy of the scan with sides, if it shows thin walls from one side only. None if it has sides already, shows no
/// thin wall, or shows both faces.
///
/// `hint` points to the scanner, in the nominal's frame. A best fit needs no sides unless points cross a wall or the
/// hint disagrees. Otherwise they are found only if `will_move` says that datums come next.
pub(super) fn follow_sheets(placed: &PlacedScan, hint: Option<Vec3>, will_move: bool) -> Option<Scan> {
    if !placed.scan.sides.is_empty() {
        return None;
    }
    let wall = |index: usize| placed.nominal.wall_at(&placed.feet[index]);
    let on_walls = Vec::from_iter(
        evenly_spaced(placed.scan.len(), SAMPLED_POINTS).filter_map(|index| Some((index, wall(index)?))),
    );
    let backed = on_walls.iter().filter(|(index, thickness)| is_backed(placed, *index, *thickness)).count();
    if on_walls.is_empty() || backed as f64 > TWO_SIDED * on_walls.len() as f64 {
        return None;
    }
    let is_deep = |index: &usize| {
        let distance = placed.feet[*index].distance;
        distance < -placed.limits.noise && wall(*index).is_some_and(|thickness| distance < -DEEP * thickness)
    };
    let all = || (0..placed.scan.len()).into_par_iter().with_min_len(BATCH);
    let crosses = all().filter(is_deep).count() >= LEAST_DEEP;
    let defies_hint =
        |hint: Vec3| on_walls.iter().map(|(index, _)| placed.face_normal(*index).dot(&hint)).sum::<f64>() < 0.0;
    let mut normals: Vec<Vec3> = Vec::new();
    if crosses || hint.is_some_and(defies_hint) {
        normals = oriented_normals(placed, hint);
    } else if !will_move {
        return None;
    }
    let side = |index: usize| {
        let normal = normals.get(index).copied().unwrap_or_else(|| placed.face_normal(index));
        let is_known = wall(index).is_some();
        Side::new(&(placed.alignment.pose.rotation.inverse_transform_vector(&normal) * f64::from(is_known)))
    };
    Some(Scan { points: placed.scan.points.clone(), sides: all().map(side).collect() })
}

/// Whether the scan has a point on the far face of the wall, right behind this one.
fn is_backed(placed: &PlacedScan, index: usize, thickness: f64) -> bool {
    let normal = placed.face_normal(index);
    let behind = placed.in_scan(&(placed.point(index) - normal * thickness));
    let is_across = |(other, distance): &(usize, f64)| {
        let depth = (placed.point(index) - placed.point(*other)).dot(&normal);
        *distance < placed.limits.sampling.reach
            && placed.face_normal(*other).dot(&normal) < -PARALLEL_COSINE
            && depth > thickness / 2.0
    };
    placed.tree.nearest(&behind, placed.limits.sampling.neighbours / 2).iter().any(is_across)
}

/// Each point's face normal, turned to agree along each sheet, and then with the hint or with most of that sheet.
fn oriented_normals(placed: &PlacedScan, hint: Option<Vec3>) -> Vec<Vec3> {
    let count = placed.scan.len();
    let mut normals = Vec::from_iter((0..count).map(|index| placed.face_normal(index)));
    let mut waiting = Vec::from_iter((0..count).map(|index| placed.nominal.wall_at(&placed.feet[index]).is_some()));
    for seed in 0..count {
        if !std::mem::take(&mut waiting[seed]) {
            continue;
        }
        let mut sheet = vec![seed];
        let mut done = 0;
        while done < sheet.len() {
            let around =
                |index: &usize| placed.tree.nearest(&placed.scan.points[*index], placed.limits.sampling.neighbours);
            let front: Vec<Vec<(usize, f64)>> = sheet[done..].par_iter().with_min_len(64).map(around).collect();
            for near in front {
                let normal = normals[sheet[done]];
                for (other, _) in near {
                    let agreement = normals[other].dot(&normal);
                    if agreement.abs() > PARALLEL_COSINE && std::mem::take(&mut waiting[other]) {
                        normals[other] *= agreement.signum();
                        sheet.push(other);
                    }
                }
                done += 1;
            }
        }
        let mean = |of: &dyn Fn(usize) -> f64| sheet.iter().map(|&index| of(index)).sum::<f64>() / sheet.len() as f64;
        let by_hint =
            hint.map(|hint| mean(&|index| normals[index].dot(&hint))).filter(|cosine| cosine.abs() > CLEAR_HINT);
        if by_hint.unwrap_or_else(|| mean(&|index| normals[index].dot(&placed.face_normal(index)))) < 0.0 {
            sheet.iter().for_each(|&index| normals[index] = -normals[index]);
        }
    }
    normals
}
