//! Gives normals one side, by spreading it along the surest links first (Hoppe et al., 1992).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rayon::prelude::*;

use crate::geometry::{Neighbours, Vec3};

const LINKS: usize = 10;
/// A piece is open when its normals add up to more than this share of their number.
const OPEN: f64 = 0.25;

/// `given` is empty or holds the file's normals, which decide where they are clear. Otherwise a closed piece faces
/// outwards, and an open one along `facing`.
pub fn orient(points: &[Vec3], tree: &Neighbours, normals: &mut [Vec3], given: &[Vec3], facing: &Vec3) {
    let links = links(points, tree);
    let mut reached = vec![false; points.len()];
    for seed in 0..points.len() {
        let piece = spread(seed, points, &links, normals, &mut reached);
        let centre = piece.iter().map(|&index| points[index]).sum::<Vec3>() / piece.len() as f64;
        let mean = piece.iter().map(|&index| normals[index]).sum::<Vec3>() / piece.len() as f64;
        let vote = if !given.is_empty() {
            piece.iter().map(|&index| normals[index].dot(&given[index])).sum()
        } else if mean.dot(facing).abs() > OPEN {
            mean.dot(facing)
        } else {
            piece.iter().map(|&index| normals[index].dot(&(points[index] - centre))).sum()
        };
        piece.iter().filter(|_| vote < 0.0).for_each(|&index| normals[index] = -normals[index]);
    }
    let opposed = normals.iter_mut().zip(given).filter(|(normal, given)| normal.dot(given) < -0.5 * given.norm());
    opposed.for_each(|(normal, _)| *normal = -*normal);
}

/// Between points that are each among the other's neighbours, or nearly so; that leaves strays on their own.
fn links(points: &[Vec3], tree: &Neighbours) -> Vec<Vec<usize>> {
    let near: Vec<Vec<(usize, f64)>> = points.par_iter().map(|point| tree.nearest(point, LINKS + 1)).collect();
    let mut links = vec![Vec::new(); points.len()];
    for (from, around) in near.iter().enumerate() {
        for &(to, distance) in around.iter().filter(|(to, _)| *to != from) {
            if distance <= 1.5 * near[to][near[to].len() - 1].1 && !links[from].contains(&to) {
                links[from].push(to);
                links[to].push(from);
            }
        }
    }
    links
}

/// Prim's walk from `seed`, turning normals to agree. Returns the points that it newly reached.
fn spread(
    seed: usize,
    points: &[Vec3],
    links: &[Vec<usize>],
    normals: &mut [Vec3],
    reached: &mut [bool],
) -> Vec<usize> {
    let (mut piece, mut queue) = (Vec::new(), BinaryHeap::from([Reverse((0, seed, false))]));
    while let Some(Reverse((_, here, flipped))) = queue.pop() {
        if std::mem::replace(&mut reached[here], true) {
            continue;
        }
        normals[here] *= if flipped { -1.0 } else { 1.0 };
        piece.push(here);
        for &next in links[here].iter().filter(|next| !reached[**next]) {
            let along = (points[next] - points[here]).try_normalize(0.0).unwrap_or_default();
            let rises = [here, next].map(|end| normals[end].dot(&along));
            // An arc between the points mirrors the normal (Xie et al., 2003), which carries it round a sharp edge.
            let agreement = normals[here].dot(&normals[next]) - 2.0 * rises[0] * rises[1];
            let doubt = (1.0 - agreement.abs()).abs() + rises[0].abs().max(rises[1].abs());
            queue.push(Reverse((doubt.to_bits(), next, agreement < 0.0)));
        }
    }
    piece
}
