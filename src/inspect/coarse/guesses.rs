//! Pose guesses from principal axes, for whole scans and for flat ones, where point pairs say little.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use nalgebra::{Matrix3, Rotation3};

use super::sample::Sample;
use crate::geometry::{Pose, PrincipalAxes, Vec3, evenly_spaced};
use crate::surface::{Layout, Node};

/// How many of the nominal's largest patches a scan is laid on.
const PATCHES: u32 = 6;
/// And how many of its flat areas, if each holds this share of it.
const FLAT_AREAS: usize = 4;
const LEAST_FLAT_AREA: f64 = 0.08;
/// Nodes are in one plane within about 5° and this share of the nominal's size.
const LEVEL_COSINE: f64 = 0.996;
const LEVEL_HEIGHT: f64 = 0.003;

fn principal_frame<'a>(points: impl Iterator<Item = &'a Vec3> + Clone) -> Option<Pose> {
    points.clone().nth(5)?;
    let PrincipalAxes { centre, axes, .. } = PrincipalAxes::of(points);
    Some(Pose::from_parts(centre.into(), Rotation3::from_matrix_unchecked(Matrix3::from_columns(&axes))))
}

/// Turns about z in `steps`, after each of the `tilts`.
fn turns(steps: u32, tilts: &[Vec3]) -> Vec<Pose> {
    let about_z = (0..steps).map(|step| Pose::rotation(Vec3::z() * (TAU * f64::from(step) / f64::from(steps))));
    about_z.flat_map(|turn| tilts.iter().map(move |tilt| turn * Pose::rotation(*tilt))).collect()
}

/// The frames of the largest flat areas that are only a part of their patch, such as one leg of a bent sheet.
pub fn flat_areas(layout: &Layout, size: f64) -> Vec<Pose> {
    let mut free = Vec::from_iter(evenly_spaced(layout.nodes.len(), 2000).map(|node| &layout.nodes[node]));
    let least = (LEAST_FLAT_AREA * free.len() as f64) as usize;
    let is_level = |seed: &Node, node: &Node| {
        seed.normal.dot(&node.normal) > LEVEL_COSINE
            && seed.normal.dot(&(node.position - seed.position)).abs() < LEVEL_HEIGHT * size
    };
    let mut frames = Vec::new();
    for _ in 0..FLAT_AREAS {
        let count = |seed: &&Node| free.iter().filter(|node| is_level(seed, node)).count();
        let Some(seed) = evenly_spaced(free.len(), 40).map(|rank| free[rank]).max_by_key(count) else { break };
        let is_whole_patch = free.iter().all(|node| node.patch != seed.patch || is_level(seed, node));
        let (level, others): (Vec<&Node>, _) = free.into_iter().partition(|node| is_level(seed, node));
        if level.len() > least && !is_whole_patch {
            frames.extend(principal_frame(level.iter().map(|node| &node.position)));
        }
        free = others;
    }
    frames
}

pub fn by_principal_axes(layout: &Layout, flat_areas: &[Pose], sample: &Sample) -> Vec<Pose> {
    let of_scan = |keep: &dyn Fn(Option<usize>) -> bool| {
        principal_frame(sample.spots.iter().filter(|spot| keep(spot.plane)).map(|spot| &spot.point))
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
    lay(&[of_nominal(&|_| true)], &[all, planes[0].and(of_scan(&|on| on != Some(0)))], turns(4, &tilts));
    let patches = (0..PATCHES).map(|patch| of_nominal(&|other| other == patch));
    let patches = Vec::from_iter(patches.chain(flat_areas.iter().copied().map(Some)));
    lay(&patches, &[planes[0].or(all), planes[1]], turns(16, &flips));
    guesses
}
