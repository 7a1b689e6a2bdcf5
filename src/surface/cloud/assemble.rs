//! Makes one sheet of triangles that their corners do not all agree on.

use std::f64::consts::{PI, TAU};

use super::trim::{circumradius, is_small_enough};
use crate::geometry::{Vec3, tangents};

/// Takes the most agreed and smallest first, and only if it overlaps no other as seen from any of its corners.
pub fn assemble(
    points: &[Vec3],
    normals: &[Vec3],
    candidates: Vec<(usize, [u32; 3])>,
    limits: &[f64],
) -> Vec<[u32; 3]> {
    let small = candidates.into_iter().filter(|(_, triangle)| is_small_enough(points, triangle, limits));
    let mut ranked: Vec<_> = small
        .map(|(votes, triangle)| (3 - votes.min(3), circumradius(points, &triangle).to_bits(), triangle))
        .collect();
    ranked.sort_unstable();
    let frames: Vec<(Vec3, Vec3)> = normals.iter().map(tangents).collect();
    let bearing = |from: u32, to: u32| {
        let ((u, v), offset) = (frames[from as usize], points[to as usize] - points[from as usize]);
        offset.dot(&v).atan2(offset.dot(&u))
    };
    let turn = |from: f64, to: f64| (to - from).rem_euclid(TAU);
    // For each vertex, the bearings between which each of its triangles lies.
    let mut taken: Vec<Vec<(f64, f64)>> = vec![Vec::new(); points.len()];
    let mut triangles = Vec::new();
    for (.., [a, b, c]) in ranked {
        let sectors = [[a, b, c], [b, c, a], [c, a, b]].map(|[at, from, to]| (at, bearing(at, from), bearing(at, to)));
        let is_free = |&(at, from, to): &(u32, f64, f64)| {
            let clear = |&(start, end): &(f64, f64)| {
                turn(from, start) >= turn(from, to) && turn(start, from) >= turn(start, end)
            };
            turn(from, to) > 1e-3 && turn(from, to) < PI && taken[at as usize].iter().all(clear)
        };
        if sectors.iter().all(is_free) {
            sectors.iter().for_each(|&(at, from, to)| taken[at as usize].push((from, to)));
            triangles.push([a, b, c]);
        }
    }
    triangles
}
