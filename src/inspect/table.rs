//! Finds the planes that a piece rests on or stands against. Any such plane is called a table.
//!
//! A plane of points off the nominal is a table if the nominal lies to one side of it, if it runs on beside the
//! nominal, and if it is not a face of the piece that has moved or runs on too far.

use rayon::prelude::*;

use super::Nominal;
use super::scanner::View;
use crate::geometry::{CurveTree, Pose, PrincipalAxes, Quadric, Ray, Slab, Vec3, evenly_spaced, moved};

/// Tables are sought among this many points.
const SAMPLED_POINTS: usize = 2000;
/// This many planes are tried: enough for a table, a pedestal on it and a backdrop.
const MOST_PLANES: usize = 4;
/// Each plane is the best of this many seeds.
const SEEDS: usize = 16;
/// A seed is the plane through this many neighbours of one point.
const SEED_NEIGHBOURS: usize = 60;
/// A plane's half thickness at first, as a share of the nominal's size.
const FIRST_THICKNESS: f64 = 0.005;
/// A table's fringe reaches this many times its thickness.
const FRINGE: f64 = 3.0;
/// Points form a plane if their thickness is at most this share of their width.
const MOST_THICKNESS: f64 = 0.06;
/// A table is at least this share of the nominal's size wide.
const LEAST_WIDTH: f64 = 0.05;
/// At least this share of a table lies beside the nominal or under its holes.
const LEAST_BESIDE: f64 = 0.4;
/// At most this share of it lies on the nominal's faces.
const MOST_ON_FACES: f64 = 0.3;
/// At most this share of the piece's points are level with a table, as at the tip of a wedge. With more, the plane is a
/// face that runs on.
const MOST_LEVEL: f64 = 0.03;
/// A face is parallel to a table within 45°.
const PARALLEL_COSINE: f64 = 0.7;
/// A table is wide from this share of the nominal's size on.
const WIDE: f64 = 0.3;
/// A wide table may cut this share of the nominal's size into the nominal. The piece is then too low.
const DEEPEST_CUT: f64 = 0.05;
/// The share that lies beside the nominal is taken over this many of a plane's points.
const BESIDE_POINTS: usize = 200;

/// One such plane, in the scan's frame. It may be slightly curved.
#[derive(Clone, Copy)]
pub(super) struct Table {
    /// Its normal points to the piece.
    surface: Quadric,
    /// Its points lie within this distance to each side.
    pub thickness: f64,
    pub width: f64,
    /// How far the nominal reaches below it.
    cut: f64,
}

/// A sampled point, with the normal of the face that it lies on if there is one. Both are in the scan's frame.
struct SampledPoint {
    point: Vec3,
    face: Option<Vec3>,
}

/// The node of the nominal that reaches lowest, in the nominal's frame.
#[derive(Default)]
pub(super) struct LowestNode {
    pub position: Vec3,
    /// How far it lies below the table; negative above it.
    pub depth: f64,
}

impl Table {
    /// The tables that show when the scan is in `pose`, where points within `band` of the nominal are the piece's.
    ///
    /// `view` must be None unless it is known at which end of its rays the scanner stood.
    pub fn find(nominal: &Nominal, tree: &CurveTree, view: Option<&View>, pose: &Pose, band: f64) -> Vec<Self> {
        let sampled = |index: usize| {
            let point = tree.points[index];
            let foot = nominal.foot_within(&moved(pose, &point), band);
            let normal = foot.map(|foot| nominal.surface.normal(foot.triangle as usize));
            SampledPoint { point, face: normal.map(|normal| pose.rotation.inverse_transform_vector(&normal)) }
        };
        let indices = Vec::from_iter(evenly_spaced(tree.points.len(), SAMPLED_POINTS));
        let sample: Vec<SampledPoint> = indices.into_par_iter().with_min_len(128).map(sampled).collect();
        let mut loose = Vec::from_iter(sample.iter().filter(|at| at.face.is_none()).map(|at| at.point));
        let mut tables = Vec::new();
        for _ in 0..MOST_PLANES {
            let Some(slab) = largest_plane(&loose, tree, nominal.size) else { break };
            loose.retain(|point| !slab.holds(point));
            // The piece is on the side of a table that the scanner sees.
            let is_behind =
                |table: &Self| view.is_none_or(|view| view.towards(&table.surface.origin).dot(&table.up()) > 0.0);
            tables.extend(Self::supporting(slab, nominal, pose, band, &sample).filter(is_behind));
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

    /// Whether a point just above the table still belongs to it, as where it is dirty or its scan curls. The point lies
    /// `distance` from the nominal.
    pub fn claims(&self, point: &Vec3, distance: f64) -> bool {
        self.height(point).abs() < (FRINGE * self.thickness).min(distance / 2.0)
    }

    pub fn deepest(&self, nominal: &Nominal, pose: &Pose) -> LowestNode {
        let into_scan = pose.inverse();
        let with_depth = |position: Vec3| LowestNode { position, depth: -self.height(&moved(&into_scan, &position)) };
        let nodes = nominal.layout().nodes.iter().map(|node| with_depth(node.position));
        nodes.max_by(|a, b| a.depth.total_cmp(&b.depth)).unwrap_or_default()
    }

    /// The slab as a table, with its normal towards the piece. None if it is no table.
    fn supporting(slab: Slab, nominal: &Nominal, pose: &Pose, band: f64, sample: &[SampledPoint]) -> Option<Self> {
        if slab.thickness > MOST_THICKNESS * slab.width || slab.width < LEAST_WIDTH * nominal.size {
            return None;
        }
        let on_piece = sample.iter().filter(|at| at.face.is_some());
        let is_above = on_piece.clone().map(|at| slab.surface.height(&at.point)).sum::<f64>() >= 0.0;
        let surface = if is_above { slab.surface } else { slab.surface.turned_over() };
        let mut table = Self { surface, thickness: slab.thickness, width: slab.width, cut: 0.0 };
        table.cut = table.deepest(nominal, pose).depth.max(0.0);
        let slack = table.thickness + band;
        let allowed_cut = if slab.width > WIDE * nominal.size { DEEPEST_CUT * nominal.size } else { 0.0 };

        let members = Vec::from_iter(sample.iter().filter(|at| slab.holds(&at.point)));
        let facing = members.iter().filter_map(|at| Some(at.face?.dot(&table.up())));
        let on_faces = facing.clone().filter(|cosine| cosine.abs() > PARALLEL_COSINE).count();
        let level =
            if nominal.is_open() { on_faces } else { facing.filter(|cosine| *cosine > PARALLEL_COSINE).count() };
        let is_beside = |rank: &usize| {
            let below = members[*rank].point - table.up() * (table.cut + slack);
            let upwards = Ray::new(moved(pose, &below), pose.rotation * table.up());
            nominal.surface.cast(&upwards, f64::INFINITY).is_none()
        };
        let tried = evenly_spaced(members.len(), BESIDE_POINTS);
        let is_table = table.cut <= allowed_cut.max(slack)
            && level as f64 <= MOST_LEVEL * on_piece.count() as f64
            && on_faces as f64 <= MOST_ON_FACES * members.len() as f64
            && tried.clone().filter(is_beside).count() as f64 >= LEAST_BESIDE * tried.count() as f64;
        is_table.then_some(table)
    }
}

/// The plane that holds most of `loose`.
fn largest_plane(loose: &[Vec3], tree: &CurveTree, size: f64) -> Option<Slab> {
    let from_seed = |rank: usize| {
        let near = tree.nearest(&loose[rank], SEED_NEIGHBOURS);
        let principal = PrincipalAxes::of(near.iter().map(|(index, _)| &tree.points[*index]));
        Slab::flat(principal.centre, principal.axes[2], FIRST_THICKNESS * size)
    };
    let seeds = evenly_spaced(loose.len(), SEEDS).map(from_seed);
    seeds.max_by_key(|slab| loose.iter().filter(|point| slab.holds(point)).count())?.settled(loose, WIDE * size)
}
