//! Keeps points from snapping to the far side of a thin wall.
//!
//! Where a face lies deeper than half its wall's thickness, the closest point is on the other face. But a scanned
//! sheet has one side throughout: so neighbouring points are joined into sheets, and each sheet is matched to the
//! side that the scanner saw or, if that is unknown, to the side that most of its points took.

use rayon::prelude::*;

use super::Nominal;
use super::drawing::{Datum, Marked};
use super::projection::{BATCH, Placement};
use crate::formats::Contents;
use crate::geometry::statistics::quantile;
use crate::geometry::{DisjointSets, Hit, Neighbours, Vec3, evenly_spaced};

const LINKS: usize = 8;
/// Normals within about 45° of the same line belong to one wall.
const PARALLEL: f64 = 0.7;
/// A sheet is really two, both faces of a wall, if this share of its dissenters lie right behind other points.
const TWO_SIDED: f64 = 0.3;
/// A wall is thin up to this share of the nominal's size; up to the second if the scanner's side is only assumed.
const THIN: (f64, f64) = (0.03, 0.01);
const SAMPLED: usize = 500;

/// What is known of the side that the scanner saw.
pub(super) enum Side {
    Unknown,
    /// Towards the scanner, in the nominal's frame.
    Stated(Vec3),
    /// Some of the file's points with their normals, in the scan's frame.
    Normals(Vec<(Vec3, Vec3)>),
    /// The side that the datums face, or else up.
    Assumed(Vec3),
}

impl Side {
    pub fn new(file: &Contents, view_from: Option<Vec3>, nominal: &Nominal, marked: &Marked) -> Self {
        let mesh = &file.mesh;
        let of_point = |at: usize| (mesh.vertices[at], nalgebra::Vector3::from(file.normals[at]).cast());
        let of_triangle = |at: usize| (mesh.centroid(at), mesh.area_vector(at));
        let given = evenly_spaced(file.normals.len(), 10 * SAMPLED).map(of_point);
        let both = given.chain(evenly_spaced(mesh.triangles.len(), 10 * SAMPLED).map(of_triangle));
        let normals: Vec<_> = both
            .filter_map(|(at, normal): (Vec3, Vec3)| Some((at, normal.try_normalize(0.0).filter(|n| n.x.is_finite())?)))
            .collect();
        let datums =
            marked.locators.iter().flat_map(|locator| &locator.nodes).map(|&node| nominal.layout().nodes[node].normal);
        match view_from {
            Some(towards) => Self::Stated(towards.normalize()),
            None if !normals.is_empty() => Self::Normals(normals),
            None if matches!(marked.drawing.datum, Datum::BestFit) => Self::Unknown,
            None => Self::Assumed(
                datums.clone().sum::<Vec3>().try_normalize(0.3 * datums.count() as f64).unwrap_or(Vec3::z()),
            ),
        }
    }
}

struct Walls<'a> {
    nominal: &'a Nominal,
    points: &'a [Vec3],
    placement: &'a Placement,
    side: &'a Side,
    /// Over the points of `Side::Normals`.
    tree: Neighbours,
}

/// Which way each point's surface faces, in the nominal's frame; None if no point needs matching again.
pub(super) fn facing(nominal: &Nominal, points: &[Vec3], placement: &Placement, side: &Side) -> Option<Vec<Vec3>> {
    let with_normals = if let Side::Normals(normals) = side { normals.as_slice() } else { &[] };
    let walls =
        Walls { nominal, points, placement, side, tree: Neighbours::new(with_normals.iter().map(|(at, _)| at)) };
    let faces_away =
        evenly_spaced(points.len(), SAMPLED).filter(|&index| walls.agreement(index) < -0.5 && walls.is_thin(index));
    if faces_away.take(3).count() < 3 && !walls.deviates_like_a_wall_is_thick() {
        return None;
    }
    let turned = walls.to_turn();
    let mut facing: Vec<Vec3> = (0..points.len()).map(|index| walls.normal(index)).collect();
    turned.iter().for_each(|&index| facing[index] = -facing[index]);
    (!turned.is_empty()).then_some(facing)
}

impl Walls<'_> {
    fn foot(&self, index: usize) -> Vec3 {
        self.nominal.surface.point(&self.placement.feet[index])
    }

    fn normal(&self, index: usize) -> Vec3 {
        self.nominal.surface.normal(self.placement.feet[index].triangle as usize)
    }

    /// From 1 if the matched face looks towards the scanner to −1 if it looks away; 0 if nothing is known.
    fn agreement(&self, index: usize) -> f64 {
        self.normal(index).dot(&match self.side {
            Side::Unknown => Vec3::zeros(),
            Side::Stated(towards) | Side::Assumed(towards) => *towards,
            Side::Normals(normals) => {
                self.placement.alignment.pose.rotation * normals[self.tree.nearest(&self.points[index], 1)[0].0].1
            }
        })
    }

    fn has_far_side(&self, foot: &Hit, within: f64) -> bool {
        let (surface, normal) = (&self.nominal.surface, self.nominal.surface.normal(foot.triangle as usize));
        let far_side = surface.closest_where(&surface.point(foot), None, within, |triangle| {
            surface.normal(triangle).dot(&normal) < -PARALLEL
        });
        far_side.is_some_and(|far_side| (far_side.point - surface.point(foot)).dot(&normal) < 0.0)
    }

    fn is_thin(&self, index: usize) -> bool {
        let share = if matches!(self.side, Side::Assumed(_)) { THIN.1 } else { THIN.0 };
        self.has_far_side(&self.placement.feet[index], share * self.nominal.size)
    }

    /// Whether some of the largest deviations come to a good part of the wall's thickness there.
    fn deviates_like_a_wall_is_thick(&self) -> bool {
        let feet = &self.placement.feet;
        let large =
            quantile(&mut Vec::from_iter(evenly_spaced(feet.len(), 20_000).map(|at| feet[at].distance.abs())), 0.98);
        let largest: Vec<_> = feet.par_iter().with_min_len(BATCH).filter(|foot| foot.distance.abs() >= large).collect();
        let some: Vec<&Hit> = evenly_spaced(largest.len(), 2000).map(|rank| largest[rank]).collect();
        let is_thin =
            |foot: &&Hit| self.has_far_side(foot, (6.0 * foot.distance.abs()).min(THIN.0 * self.nominal.size));
        some.into_par_iter().with_min_len(64).filter(is_thin).take_any(3).count() == 3
    }

    /// Each sheet as its points that took one side, the larger group first, and those that took the other.
    fn sheets(&self) -> Vec<[Vec<usize>; 2]> {
        let (points, tree) = (self.points, Neighbours::new(self.points));
        let links: Vec<Vec<(usize, f64)>> = points.par_iter().map(|point| tree.nearest(point, LINKS + 1)).collect();
        // Member 2i stands for point i facing as matched, 2i + 1 for it facing the other way.
        let mut sides = DisjointSets::new(2 * points.len());
        for (index, other) in
            links.iter().enumerate().flat_map(|(index, links)| links.iter().map(move |link| (index, link.0)))
        {
            let agreement = self.normal(index).dot(&self.normal(other));
            let (same, opposite) =
                (2 * other + usize::from(agreement < 0.0), 2 * other + usize::from(agreement >= 0.0));
            if agreement.abs() > PARALLEL && sides.root(2 * index) != sides.root(opposite) {
                sides.join(2 * index, same);
                sides.join(2 * index + 1, opposite);
            }
        }
        let mut sheets = vec![[Vec::new(), Vec::new()]; points.len()];
        for index in 0..points.len() {
            let root = sides.root(2 * index);
            sheets[root / 2][root % 2].push(index);
        }
        sheets.retain(|[first, _]| !first.is_empty());
        sheets.iter_mut().for_each(|groups| groups.sort_by_key(|group| std::cmp::Reverse(group.len())));
        sheets
    }

    fn to_turn(&self) -> Vec<usize> {
        let share = |group: &[usize], test: &dyn Fn(usize) -> f64| {
            let sample = evenly_spaced(group.len(), SAMPLED);
            sample.clone().map(|rank| test(group[rank])).sum::<f64>() / sample.count().max(1) as f64
        };
        let (mut kept, mut doubted) = (Vec::new(), Vec::new());
        for [most, fewer] in self.sheets() {
            let faces_away = share(&most, &|index| self.agreement(index)) < -0.5
                && share(&most, &|index| self.is_thin(index).into()) > 0.5;
            let (right, wrong) = if faces_away { (fewer, most) } else { (most, fewer) };
            kept.extend(right);
            doubted.push(wrong);
        }
        let across = Neighbours::new(&Vec::from_iter(kept.iter().map(|&index| self.foot(index))));
        doubted.retain(|group| share(group, &|index| self.is_backed(index, &kept, &across).into()) <= TWO_SIDED);
        doubted.concat()
    }

    /// Whether a kept point lies across the wall from this one, which makes this a scanned face of its own.
    fn is_backed(&self, index: usize, kept: &[usize], across: &Neighbours) -> bool {
        let normal = self.normal(index);
        across.nearest(&self.foot(index), 1).first().is_some_and(|&(rank, _)| {
            let offset = self.foot(kept[rank]) - self.foot(index);
            let (thickness, aside) = (offset.dot(&normal).abs(), offset.cross(&normal).norm());
            let spacing = across.nearest(&self.foot(kept[rank]), 4).last().map_or(0.0, |(_, gap)| *gap);
            let apart = (self.placement.alignment.pose.rotation * (self.points[kept[rank]] - self.points[index]))
                .dot(&normal)
                .abs();
            aside < spacing && (apart - thickness).abs() < 0.5 * thickness
        })
    }
}
