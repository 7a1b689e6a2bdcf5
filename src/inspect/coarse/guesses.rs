//! Guesses poses from principal axes, for whole scans and for flat ones, where point pairs say little.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use nalgebra::{Matrix3, Rotation3};

use super::sample::Sample;
use crate::geometry::{Pose, PrincipalAxes, Vec3, evenly_spaced};
use crate::surface::{Layout, Node};

/// A flat scan is laid on this many of the nominal's largest patches.
const PATCHES: u32 = 6;
/// It is also laid on up to this many flat areas.
const FLAT_AREAS: usize = 4;
/// A flat area must hold this share of the nominal.
const LEAST_FLAT_AREA: f64 = 0.08;
/// Nodes are in one plane if their normals are within about 5°.
const LEVEL_COSINE: f64 = 0.996;
/// They must also be level to within this share of the nominal's size.
const LEVEL_HEIGHT: f64 = 0.003;
/// Flat areas are sought among this many nodes.
const FLAT_AREA_NODES: usize = 2000;
/// Each is the largest of the planes through this many of them.
const FLAT_AREA_SEEDS: usize = 40;
/// Principal axes need this many points.
const LEAST_FRAME_POINTS: usize = 6;
/// A whole scan is tried in this many turns about each axis, since its axes may come in any order.
const WHOLE_TURNS: u32 = 4;
/// A flat one is tried in this many turns, since its axes within the plane say little.
const FLAT_TURNS: u32 = 16;

fn principal_frame<'a>(points: impl Iterator<Item = &'a Vec3> + Clone) -> Option<Pose> {
    points.clone().nth(LEAST_FRAME_POINTS - 1)?;
    let PrincipalAxes { centre, axes, .. } = PrincipalAxes::of(points);
    Some(Pose::from_parts(centre.into(), Rotation3::from_matrix_unchecked(Matrix3::from_columns(&axes))))
}

/// Rotations about z in `steps` equal steps, after each of the `tilts`.
fn turns(steps: u32, tilts: &[Vec3]) -> Vec<Pose> {
    let about_z = (0..steps).map(|step| Pose::rotation(Vec3::z() * (TAU * f64::from(step) / f64::from(steps))));
    about_z.flat_map(|turn| tilts.iter().map(move |tilt| turn * Pose::rotation(*tilt))).collect()
}

/// The frames of the largest flat areas that are only a part of their patch, such as one leg of a bent sheet.
pub fn flat_areas(layout: &Layout, size: f64) -> Vec<Pose> {
    let mut free = Vec::from_iter(evenly_spaced(layout.nodes.len(), FLAT_AREA_NODES).map(|node| &layout.nodes[node]));
    let least = (LEAST_FLAT_AREA * free.len() as f64) as usize;
    let is_level = |seed: &Node, node: &Node| {
        seed.normal.dot(&node.normal) > LEVEL_COSINE
            && seed.normal.dot(&(node.position - seed.position)).abs() < LEVEL_HEIGHT * size
    };
    let mut frames = Vec::new();
    for _ in 0..FLAT_AREAS {
        let count = |seed: &&Node| free.iter().filter(|node| is_level(seed, node)).count();
        let Some(seed) = evenly_spaced(free.len(), FLAT_AREA_SEEDS).map(|rank| free[rank]).max_by_key(count) else {
            break;
        };
        let is_whole_patch = free.iter().all(|node| node.patch != seed.patch || is_level(seed, node));
        let (level, others): (Vec<&Node>, _) = free.into_iter().partition(|node| is_level(seed, node));
        if level.len() > least && !is_whole_patch {
            frames.extend(principal_frame(level.iter().map(|node| &node.position)));
        }
        free = others;
    }
    frames
}

/// Poses that lay the scan's principal axes on the nominal's, and its planes on the nominal's patches and flat areas.
pub fn by_principal_axes(layout: &Layout, flat_areas: &[Pose], sample: &Sample) -> Vec<Pose> {
    let of_scan = |keep: &dyn Fn(Option<usize>) -> bool| {
        principal_frame(sample.points.iter().filter(|point| keep(point.plane)).map(|point| &point.position))
    };
    let of_nominal = |keep: &dyn Fn(u32) -> bool| {
        principal_frame(layout.nodes.iter().filter(|node| keep(node.patch)).map(|node| &node.position))
    };
    let mut guesses = Vec::new();
    let mut lay = |nominals: &[Option<Pose>], scans: &[Option<Pose>], turns: Vec<Pose>| {
        for (nominal, scan) in
            nominals.iter().flatten().flat_map(|nominal| scans.iter().flatten().map(move |scan| (nominal, scan)))
        {
            guesses.extend(turns.iter().map(|turn| nominal * turn * scan.inverse()));
        }
    };
    let all = of_scan(&|_| true);
    let flips = [Vec3::zeros(), Vec3::x() * PI];
    let tilts = [
        flips[0],
        flips[1],
        Vec3::x() * FRAC_PI_2,
        Vec3::x() * -FRAC_PI_2,
        Vec3::y() * FRAC_PI_2,
        Vec3::y() * -FRAC_PI_2,
    ];
    let planes = [0, 1].map(|plane| of_scan(&|on| on == Some(plane)));
    // The largest plane may be a table, so the scan is also tried without it.
    lay(&[of_nominal(&|_| true)], &[all, planes[0].and(of_scan(&|on| on != Some(0)))], turns(WHOLE_TURNS, &tilts));
    let patches = (0..PATCHES).map(|patch| of_nominal(&|other| other == patch));
    let patches = Vec::from_iter(patches.chain(flat_areas.iter().copied().map(Some)));
    lay(&patches, &[planes[0].or(all), planes[1]], turns(FLAT_TURNS, &flips));
    guesses
}
