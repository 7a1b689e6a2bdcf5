//! Round holes, slots and trimmed edges, from the loops that bound a face.

use std::collections::BTreeSet;
use std::f64::consts::PI;

use nalgebra::Rotation3;

use super::facets::turns_at;
use super::{Feature, faces, precision};
use crate::geometry::primitive::{Form, Freedom, Primitive};
use crate::geometry::{Edge, Pose, Ray, Vec2, Vec3};
use crate::inspect::Nominal;
use crate::inspect::features::FeatureKind;
use crate::inspect::nominal::RAY_OFFSET;

/// With fewer corners a hole is a polygon.
const LEAST_CIRCLE_CORNERS: usize = 8;
/// A hole's corners lie on its outline within this share of its radius. One in a curved sheet is not quite exact.
const OUTLINE_SLACK: f64 = 0.02;
/// They lie in one plane within this share of its length.
const FLATNESS_SLACK: f64 = 0.1;
/// The face around a hole lies within 37° of the hole's plane.
const LEVEL_COSINE: f64 = 0.8;
/// The sheet's thickness is taken this share of the nominal's size in from a rim.
const INSET: f64 = 1e-3;
/// A curved edge is measured over this share of the nominal's size to each side, or until it has turned by 20°.
const STRETCH: f64 = 0.05;
const STRETCH_COSINE: f64 = 0.94;

/// A vertex of a rim, which has its face on the left.
#[derive(Clone, Copy, Debug)]
pub struct RimPoint {
    pub position: Vec3,
    /// The face's, from here to the next vertex.
    pub normal: Vec3,
}

/// The half-edges around a face or one of its holes, in order.
struct Loop<'a> {
    nominal: &'a Nominal,
    halves: Vec<usize>,
}

fn loops<'a>(nominal: &'a Nominal, face: &[usize]) -> Vec<Loop<'a>> {
    let surface = &nominal.surface;
    let following = |half: usize| half - half % 3 + (half + 1) % 3;
    let is_border = |half: &usize| surface.edge(*half) != Edge::Smooth;
    // It turns about the end of a half-edge until it meets the border again.
    let onwards = |half: usize| {
        std::iter::successors(Some(following(half)), |&at| surface.twin(at).map(following))
            .take(face.len())
            .find(is_border)
    };
    let mut left =
        BTreeSet::from_iter(face.iter().flat_map(|triangle| 3 * triangle..3 * triangle + 3).filter(is_border));
    let mut loops = Vec::new();
    while let Some(start) = left.pop_first() {
        let halves =
            std::iter::successors(Some(start), |&half| onwards(half).filter(|next| left.remove(next))).collect();
        loops.push(Loop { nominal, halves });
    }
    loops
}

impl Loop<'_> {
    /// Counted round and round.
    fn point(&self, rank: usize) -> RimPoint {
        let half = self.halves[rank % self.halves.len()];
        let mesh = self.nominal.mesh();
        RimPoint { position: mesh.vertices[mesh.ends(half).0 as usize], normal: self.nominal.surface.normal(half / 3) }
    }

    fn step(&self, rank: usize) -> Vec3 {
        self.point(rank + 1).position - self.point(rank).position
    }

    fn corners(&self) -> Vec<Vec3> {
        let threes = (0..self.halves.len()).map(|rank| [0, 1, 2].map(|ahead| self.point(rank + ahead).position));
        threes.filter(|three| turns_at(*three, precision(self.nominal))).map(|three| three[1]).collect()
    }

    /// The triangle across an edge, if there is one.
    fn wall(&self, rank: usize) -> Option<usize> {
        Some(self.nominal.surface.twin(self.halves[rank % self.halves.len()])? / 3)
    }

    /// Whether the surface ends or falls away at an edge. At the foot of a boss it rises.
    fn falls_away(&self, rank: usize) -> bool {
        let RimPoint { position, normal } = self.point(rank);
        self.wall(rank).is_none_or(|wall| (self.nominal.mesh().centroid(wall) - position).dot(&normal) < 0.0)
    }

    /// The thickness behind an edge: zero if it is open, and none if the material is too thick to be a sheet.
    fn thickness(&self, rank: usize) -> Option<f64> {
        let nominal = self.nominal;
        if self.wall(rank).is_none() {
            return Some(0.0);
        }
        let RimPoint { position, normal } = self.point(rank);
        let inwards = normal.cross(&self.step(rank)).try_normalize(0.0)?;
        let start = position + self.step(rank) / 2.0 + (inwards * INSET - normal * INSET) * nominal.size;
        Some(INSET * nominal.size + nominal.surface.cast(&Ray::new(start, -normal), nominal.thin_wall())?.distance)
    }

    fn as_hole(&self) -> Option<Feature> {
        let ranks = 0..self.halves.len();
        let origin = self.point(0).position;
        let swept = |rank: usize| (self.point(rank).position - origin).cross(&self.step(rank)) / 2.0;
        // With its face on the left, a hole's rim runs clockwise.
        let area_vector = -ranks.clone().map(swept).sum::<Vec3>();
        let axis = area_vector.try_normalize(0.0)?;
        if !ranks.clone().all(|rank| self.point(rank).normal.dot(&axis) > LEVEL_COSINE && self.falls_away(rank)) {
            return None;
        }
        let corners = self.corners();
        let (kind, shape) = circle(&corners, &axis)
            .map(|shape| (FeatureKind::Circle, shape))
            .or_else(|| Some((FeatureKind::Slot, slot(&corners, &axis, area_vector.norm())?)))?;
        let mut triangles = Vec::from_iter(ranks.clone().filter_map(|rank| self.wall(rank)));
        triangles.sort_unstable();
        Some(Feature {
            kind,
            shape,
            is_hollow: true,
            length: self.thickness(0).unwrap_or(0.0),
            place: origin,
            area: area_vector.norm(),
            triangles,
            outline: (0..=self.halves.len()).map(|rank| self.point(rank)).collect(),
        })
    }

    /// The place on an edge that is nearest to `near`.
    fn foot(&self, rank: usize, near: &Vec3) -> Vec3 {
        let start = self.point(rank).position;
        let step = self.step(rank);
        start + step * ((near - start).dot(&step) / step.norm_squared().max(f64::MIN_POSITIVE)).clamp(0.0, 1.0)
    }

    /// The whole straight run that an edge is in, or else a stretch of the curve about `foot`.
    fn as_edge(&self, rank: usize, foot: Vec3, thickness: f64) -> Option<Feature> {
        let count = self.halves.len();
        let along = self.step(rank).try_normalize(0.0)?;
        let stretch = STRETCH * self.nominal.size;
        let run_while = |goes_on: &dyn Fn(usize) -> bool| {
            let back = (1..count).take_while(|back| goes_on(rank + count - back)).count();
            let ahead = (1..count - back).take_while(|ahead| goes_on(rank + ahead)).count();
            Vec::from_iter((rank + count - back..=rank + count + ahead + 1).map(|at| self.point(at)))
        };
        let is_on_line = |at: usize| (self.point(at).position - foot).cross(&along).norm() <= precision(self.nominal);
        let straight = run_while(&|at| is_on_line(at) && is_on_line(at + 1));
        let is_straight = (straight[straight.len() - 1].position - straight[0].position).norm() >= 2.0 * stretch;
        let is_near = |at: usize| {
            (self.foot(at, &foot) - foot).norm() < stretch && self.step(at).normalize().dot(&along) > STRETCH_COSINE
        };
        let outwards = along.cross(&self.point(rank).normal);
        let turn = Rotation3::from_basis_unchecked(&[along, outwards.cross(&along), outwards]);
        Some(Feature {
            kind: FeatureKind::Edge,
            shape: Primitive { frame: Pose::from_parts(foot.into(), turn), form: Form::Plane },
            is_hollow: false,
            length: thickness,
            place: foot,
            area: 0.0,
            triangles: Vec::new(),
            outline: if is_straight { straight } else { run_while(&is_near) },
        })
    }
}

fn holds(shape: &Primitive, corners: &[Vec3]) -> bool {
    let is_on = |corner: &Vec3| {
        let local = shape.local(corner);
        shape.distance(corner).abs() <= OUTLINE_SLACK * shape.form.radius()
            && local.z.abs() <= 2.0 * FLATNESS_SLACK * local.xy().norm()
    };
    corners.iter().all(is_on)
}

fn circle(corners: &[Vec3], axis: &Vec3) -> Option<Primitive> {
    let guess = Primitive::cylinder_along(corners, axis).filter(|_| corners.len() >= LEAST_CIRCLE_CORNERS)?;
    guess.fitted(Freedom::CIRCLE, corners).filter(|shape| holds(shape, corners))
}

/// With round ends, or a rectangle with any radius at its corners. `area` tells it from a polygon with the same
/// corners.
fn slot(corners: &[Vec3], axis: &Vec3, area: f64) -> Option<Primitive> {
    const AREA_SLACK: f64 = 0.1;
    let sides = corners.iter().zip(corners.iter().cycle().skip(1)).map(|(from, to)| to - from);
    let longest = sides.max_by(|a, b| a.norm().total_cmp(&b.norm()))?;
    let across = axis.cross(&longest).try_normalize(0.0)?;
    let turn = Rotation3::from_basis_unchecked(&[across.cross(axis), across, *axis]);
    let turned = Vec::from_iter(corners.iter().map(|corner| turn.inverse_transform_vector(corner)));
    let low = turned.iter().fold(turned[0], |low, at| low.inf(at));
    let high = turned.iter().fold(turned[0], |high, at| high.sup(at));
    let middle = (low + high) / 2.0;
    let half_size: Vec2 = (high - middle).xy();

    // A corner of this radius passes through the vertex that lies furthest from both sides.
    let gaps = turned.iter().map(|at| half_size - (at - middle).xy().abs());
    let gap = gaps.max_by(|a, b| a.min().total_cmp(&b.min()))?.map(|gap| gap.max(0.0));
    let radius = gap.sum() + (2.0 * gap.product()).sqrt();
    let fitting = |corner_radius: Option<f64>| {
        let form = Form::Slot { half_width: half_size.y, half_length: half_size.x, corner_radius };
        let guess = Primitive { frame: Pose::from_parts((turn * middle).into(), turn), form };
        let own_area = 4.0 * half_size.product() - (4.0 - PI) * corner_radius.unwrap_or(half_size.y).powi(2);
        // Round ends may have no vertex at their tips.
        let shape = if corner_radius.is_none() { guess.fitted(Freedom::SLOT, corners)? } else { guess };
        (holds(&shape, corners) && (area / own_area - 1.0).abs() < AREA_SLACK).then_some(shape)
    };
    fitting(None).or_else(|| fitting(Some(radius)))
}

/// The rims of a face's round holes and slots.
pub fn holes(nominal: &Nominal, face: &[usize]) -> Vec<Feature> {
    loops(nominal, face).iter().filter_map(Loop::as_hole).collect()
}

/// Whether a hole goes right through a sheet.
pub fn is_in_sheet(nominal: &Nominal, hole: &Feature) -> bool {
    let down = Ray::new(hole.shape.origin() - hole.shape.axis() * RAY_OFFSET * nominal.size, -hole.shape.axis());
    hole.triangles.is_empty() || (hole.length > 0.0 && nominal.surface.cast(&down, hole.length).is_none())
}

pub fn are_of_one_hole(first: &Feature, second: &Feature) -> bool {
    let beneath = first.shape.origin() - first.shape.axis() * first.length;
    first.length > 0.0 && (beneath - second.shape.origin()).norm() < first.length.min(first.shape.form.radius()) / 2.0
}

/// The edge of a sheet that is nearest to a place.
pub fn trimmed_edge(nominal: &Nominal, near: &Vec3) -> Option<Feature> {
    let all = Vec::from_iter(faces(nominal).iter().flat_map(|face| loops(nominal, face)));
    let edges = all.iter().flat_map(|border| (0..border.halves.len()).map(move |rank| (border, rank)));
    let mut by_distance = Vec::from_iter(edges.map(|(border, rank)| (border.foot(rank, near), border, rank)));
    by_distance.sort_by(|a, b| (a.0 - near).norm().total_cmp(&(b.0 - near).norm()));
    let mut falling = by_distance.into_iter().filter(|(_, border, rank)| border.falls_away(*rank));
    falling.find_map(|(foot, border, rank)| border.as_edge(rank, foot, border.thickness(rank)?))
}
