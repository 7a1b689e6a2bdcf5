//! Gives normals one side, by spreading it along the surest links first (Hoppe et al., 1992).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rayon::prelude::*;

use crate::geometry::{Neighbours, Vec3};

const LINKS: usize = 10;
/// A piece faces a direction if this share of its area shows along it: the second if the user gave the direction.
const OPEN: [f64; 2] = [0.25, 0.04];
/// A file's normals have no side if they turn over between more than this share of the points that lie side by side.
const MOST_TURNS: f64 = 0.001;

/// The side that a surface faces where the file's normals do not say.
#[derive(Clone, Copy, Debug, Default)]
pub struct Facing {
    /// For an open piece; +z if None.
    pub towards: Option<Vec3>,
    /// Whether a closed or tubular piece was scanned from within.
    pub inside: bool,
}

/// `given` is empty or holds the file's normals. Returns whether they keep to one side, and so have decided.
pub fn orient(points: &[Vec3], tree: &Neighbours, normals: &mut [Vec3], given: &[Vec3], facing: Facing) -> bool {
    let near: Vec<Vec<(usize, f64)>> = points.par_iter().map(|point| tree.nearest(point, LINKS + 1)).collect();
    let (links, mut reached) = (links(&near), vec![false; points.len()]);
    let area = |index: usize| near[index][near[index].len() - 1].1.powi(2);
    for seed in 0..points.len() {
        let piece = spread(seed, points, &links, normals, &mut reached);
        let total: f64 = piece.iter().map(|&index| area(index)).sum();
        let mean =
            |value: &dyn Fn(usize) -> f64| piece.iter().map(|&index| area(index) * value(index)).sum::<f64>() / total;
        let agreement = mean(&|index| {
            given.get(index).and_then(|given| given.try_normalize(0.0)).unwrap_or_default().dot(&normals[index])
        });
        let showing = mean(&|index| normals[index].dot(&facing.towards.unwrap_or(Vec3::z())));
        let centre = Vec3::from_fn(|axis, _| mean(&|index| points[index][axis]));
        let vote = match () {
            () if agreement.abs() > 0.5 => agreement,
            () if showing.abs() > OPEN[usize::from(facing.towards.is_some())] => showing,
            () => mean(&|index| normals[index].dot(&(points[index] - centre))) * if facing.inside { -1.0 } else { 1.0 },
        };
        piece.iter().filter(|_| vote < 0.0).for_each(|&index| normals[index] = -normals[index]);
    }
    let opposed = |a: &Vec3, b: &Vec3| a.dot(b) < -0.5 * a.norm() * b.norm();
    let pairs = (0..given.len()).flat_map(|from| links[from].iter().map(move |&to| (from, to)));
    let is_beside = |from: usize, to: usize| normals[from].dot(&(points[to] - points[from]).normalize()).abs() < 0.3;
    let turns = pairs.clone().filter(|&(from, to)| opposed(&given[from], &given[to]) && is_beside(from, to)).count();
    let trusted = (turns as f64) < MOST_TURNS * pairs.count() as f64;
    for (normal, _) in normals.iter_mut().zip(given).filter(|(normal, given)| trusted && opposed(normal, given)) {
        *normal = -*normal;
    }
    trusted
}

/// Between points that are each among the other's neighbours, or nearly so; that leaves strays on their own.
fn links(near: &[Vec<(usize, f64)>]) -> Vec<Vec<usize>> {
    let mut links = vec![Vec::new(); near.len()];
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
