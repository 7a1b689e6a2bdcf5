//! The planes that a piece rests on or stands against.
//!
//! A plane of points off the nominal is a table if the nominal lies to one side of it, if it runs on beside the
//! nominal, and if it is not a face of the piece that has moved or runs on too far.

use rayon::prelude::*;

use super::Nominal;
use super::align::Alignment;
use crate::geometry::statistics::{SD_PER_MAD, median};
use crate::geometry::{CurveTree, Pose, PrincipalAxes, Quadric, Ray, Vec3, evenly_spaced, moved};

const SAMPLED: usize = 2000;
const LEAST_POINTS: usize = 20;
/// A table, a pedestal on it and a backdrop.
const MOST_PLANES: usize = 4;
/// Each try starts from the plane through one point's neighbours.
const TRIES: usize = 16;
const SEED_NEIGHBOURS: usize = 60;
/// A plane's half thickness at first, as a share of the nominal's size; and in the end, in its own sigmas.
const FIRST_THICKNESS: f64 = 0.01;
const THICKNESS: f64 = 4.5;
/// Its fringe reaches this many times as far.
const FRINGE: f64 = 3.0;
/// Points are a plane if they are this thin for their width, and this wide for the nominal's size.
const FLAT: f64 = 0.05;
const LEAST_WIDTH: f64 = 0.015;
/// At least this share of a table lies beside the nominal or under its holes, and at most this share on its faces.
const LEAST_BESIDE: f64 = 0.4;
const MOST_ON_FACES: f64 = 0.3;
/// A table this wide may cut this deep into the nominal, both as shares of its size: the piece is then too low.
const WIDE: f64 = 0.15;
const DEEPEST_CUT: f64 = 0.05;

/// In the scan's frame.
#[derive(Clone, Copy)]
pub(super) struct Table {
    /// Real tables, and real scanners, are a little warped. Its normal points to the piece.
    surface: Quadric,
    pub thickness: f64,
    /// How far the nominal reaches below it.
    cut: f64,
}

/// A sampled point with the normal of the face that it lies on, both in the scan's frame.
struct Sampled {
    point: Vec3,
    face: Option<Vec3>,
}

impl Table {
    pub fn find(nominal: &Nominal, tree: &CurveTree, alignment: &Alignment) -> Vec<Self> {
        let pose = &alignment.pose;
        let sampled = |index: usize| {
            let point = tree.points[index];
            let foot = nominal.surface.closest_where(&moved(pose, &point), None, alignment.band(), |_| true);
            let normal = foot.map(|foot| nominal.surface.normal(foot.triangle as usize));
            Sampled { point, face: normal.map(|normal| pose.rotation.inverse_transform_vector(&normal)) }
        };
        let indices = Vec::from_iter(evenly_spaced(tree.points.len(), SAMPLED));
        let sample: Vec<Sampled> = indices.into_par_iter().with_min_len(128).map(sampled).collect();
        let mut loose = Vec::from_iter(sample.iter().filter(|at| at.face.is_none()).map(|at| at.point));
        let mut tables = Vec::new();
        for _ in 0..MOST_PLANES {
            let Some((plane, spread)) = largest_plane(&loose, tree, nominal.size) else { break };
            loose.retain(|point| plane.height(point).abs() > plane.thickness);
            tables.extend(plane.as_support(nominal, alignment, &sample, spread));
        }
        tables
    }

    #[inline]
    pub fn height(&self, point: &Vec3) -> f64 {
        self.surface.height(point)
    }

    pub fn up(&self) -> Vec3 {
        self.surface.normal()
    }

    /// Whether a point is on it, or below both it and the nominal.
    #[inline]
    pub fn holds(&self, point: &Vec3) -> bool {
        let height = self.height(point);
        height.abs() <= self.thickness || height < -self.cut - self.thickness
    }

    /// Whether a point just above it, where a real table is dirty or its scan curls, is still its own. The point lies
    /// `distance` from the nominal.
    pub fn claims(&self, point: &Vec3, distance: f64) -> bool {
        self.height(point).abs() < (FRINGE * self.thickness).min(distance / 2.0)
    }

    /// The nominal's lowest node, and how far that lies below the table.
    pub fn deepest(&self, nominal: &Nominal, pose: &Pose) -> (Vec3, f64) {
        let into_scan = pose.inverse();
        let depths =
            nominal.layout().nodes.iter().map(|node| (node.position, -self.height(&moved(&into_scan, &node.position))));
        depths.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
    }

    fn as_support(
        mut self,
        nominal: &Nominal,
        alignment: &Alignment,
        sample: &[Sampled],
        spread: [f64; 3],
    ) -> Option<Self> {
        let pose = &alignment.pose;
        let on_piece = sample.iter().filter(|at| at.face.is_some());
        if on_piece.map(|at| self.height(&at.point)).sum::<f64>() < 0.0 {
            self.surface = self.surface.turned_over();
        }
        self.cut = self.deepest(nominal, pose).1.max(0.0);
        let allowed = if spread[0] > WIDE * nominal.size { DEEPEST_CUT * nominal.size } else { 0.0 };
        let is_beside = |at: &Sampled| {
            let below = at.point - self.up() * (self.cut + self.thickness + alignment.band());
            nominal.surface.cast(&Ray::new(moved(pose, &below), pose.rotation * self.up()), f64::INFINITY).is_none()
        };
        let is_on_face = |at: &Sampled| at.face.is_some_and(|normal| normal.dot(&self.up()).abs() > 0.7);
        let members = Vec::from_iter(sample.iter().filter(|at| self.height(&at.point).abs() <= self.thickness));
        let share = |test: &dyn Fn(&Sampled) -> bool| {
            let some = evenly_spaced(members.len(), 200);
            some.clone().filter(|&rank| test(members[rank])).count() as f64 / some.count() as f64
        };
        let supports = self.cut <= allowed.max(self.thickness + alignment.band());
        (supports && share(&is_on_face) <= MOST_ON_FACES && share(&is_beside) >= LEAST_BESIDE).then_some(self)
    }
}

/// The plane that holds most of `loose`, and how widely those points spread.
fn largest_plane(loose: &[Vec3], tree: &CurveTree, size: f64) -> Option<(Table, [f64; 3])> {
    loose.get(LEAST_POINTS)?;
    let within = |surface: &Quadric, thickness: f64| {
        Vec::from_iter(loose.iter().filter(|point| surface.height(point).abs() <= thickness).copied())
    };
    let from_seed = |rank: usize| {
        let near = tree.nearest(&loose[rank], SEED_NEIGHBOURS);
        let shape = PrincipalAxes::of(near.iter().map(|(index, _)| &tree.points[*index]));
        within(&Quadric::fit(shape.centre, shape.axes[2], size, std::iter::empty()), FIRST_THICKNESS * size)
    };
    let mut members = evenly_spaced(loose.len(), TRIES).map(from_seed).max_by_key(Vec::len)?;
    let (mut found, mut thickness) = (None, FIRST_THICKNESS * size);
    for round in 0..8 {
        members.get(LEAST_POINTS)?;
        let PrincipalAxes { centre, axes, spread } = PrincipalAxes::of(members.iter());
        // A curved surface could bend to take in two levels, so it is fitted only once they have come apart.
        let is_warped = round >= 5 && spread[1] > WIDE * size / 2.0;
        let fitted = members.iter().filter(|_| is_warped).map(|point| (*point, 1.0));
        let surface = Quadric::fit(centre, axes[2], spread[0], fitted);
        let sd = SD_PER_MAD * median(&mut Vec::from_iter(members.iter().map(|point| surface.height(point).abs())));
        let sigmas = if round < 4 { THICKNESS / 2.0 } else { THICKNESS };
        thickness = (sigmas * sd).clamp(1e-6 * size, 2.0 * thickness);
        members = within(&surface, thickness);
        found = Some((Table { surface, thickness, cut: 0.0 }, spread, sd));
    }
    found
        .filter(|(_, spread, sd)| *sd < FLAT * spread[1] && spread[1] > LEAST_WIDTH * size)
        .map(|(table, spread, _)| (table, spread))
}
