//! Ordering, thinning and the local shape of point clouds.

use nalgebra::Matrix3;
use rayon::prelude::*;

use super::{Bounds, DisjointSets, Neighbours, Vec3};

/// The centroid and axes of a cloud, longest first and right-handed.
pub struct PrincipalAxes {
    pub centre: Vec3,
    pub axes: [Vec3; 3],
    /// Standard deviation along each axis.
    pub spread: [f64; 3],
}

impl PrincipalAxes {
    pub fn of<'a>(points: impl Iterator<Item = &'a Vec3> + Clone) -> Self {
        let count = points.clone().count().max(1) as f64;
        let centre = points.clone().sum::<Vec3>() / count;
        let scatter: Matrix3<f64> = points.map(|point| (point - centre) * (point - centre).transpose()).sum();
        let eigen = (scatter / count).symmetric_eigen();
        let mut order = [0, 1, 2];
        order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
        let [long, middle, _] = order.map(|axis| Vec3::from(eigen.eigenvectors.column(axis)));
        let spread = order.map(|axis| eigen.eigenvalues[axis].max(0.0).sqrt());
        Self { centre, axes: [long, middle, long.cross(&middle)], spread }
    }
}

/// About the greatest distance between two of the points: the way from each to the farthest, a few times over.
pub fn length_of(points: &[Vec3]) -> f64 {
    let farthest =
        |from: &Vec3| points.iter().max_by(|a, b| (*a - from).norm_squared().total_cmp(&(*b - from).norm_squared()));
    let way = |from: &Vec3| farthest(from).and_then(|end| Some((farthest(end)? - end).norm()));
    evenly_spaced(points.len(), 4).filter_map(|start| way(&points[start])).fold(0.0, f64::max)
}

/// Likewise without the hundredth that lies farthest out, as things do that are in a plane by chance.
pub fn length_of_most(mut points: Vec<Vec3>) -> f64 {
    let centre = points.iter().sum::<Vec3>() / points.len() as f64;
    points.sort_by(|a, b| (a - centre).norm_squared().total_cmp(&(b - centre).norm_squared()));
    length_of(&points[..points.len() - points.len() / 100])
}

/// The normal at `point`, up to sign, from its `count` nearest neighbours. None where they lie on a line.
pub fn normal_at(point: &Vec3, cloud: &[Vec3], tree: &Neighbours, count: usize) -> Option<Vec3> {
    // Scan lines need a wider look before a second line comes into view.
    [count, 6 * count].into_iter().find_map(|count| {
        let near = tree.nearest(point, count);
        let shape = PrincipalAxes::of(near.iter().map(|(index, _)| &cloud[*index]));
        (shape.spread[1] > 0.3 * shape.spread[0]).then_some(shape.axes[2])
    })
}

/// The points' indices along a Morton curve. The order of the points does not depend on the order given.
pub fn curve_order(points: &[Vec3]) -> Vec<u32> {
    let bounds = points.par_chunks(1 << 14).map(Bounds::of).reduce(|| Bounds::of([]), |a, b| a.join(&b));
    let scale = f64::from((1 << 21) - 1) / bounds.size().max().max(f64::MIN_POSITIVE);
    let key = |at: usize| {
        let cell = ((points[at] - bounds.min) * scale).map(|x| u64::from(x as u32));
        spread_bits(cell.x) | spread_bits(cell.y) << 1 | spread_bits(cell.z) << 2
    };
    // One word sorts fastest, so the index takes the place of the key's last bits, and ties are settled after.
    let mask = points.len().next_power_of_two() as u64 - 1;
    let mut order: Vec<u64> = (0..points.len()).into_par_iter().map(|at| key(at) & !mask | at as u64).collect();
    sort_words(&mut order, 62);
    let in_full =
        |word: &u64| (key((word & mask) as usize), <[f64; 3]>::from(points[(word & mask) as usize]).map(f64::to_bits));
    order
        .par_chunk_by_mut(|a, b| a | mask == b | mask)
        .filter(|tied| tied.len() > 1)
        .for_each(|tied| tied.sort_unstable_by_key(in_full));
    order.par_iter().map(|word| (word & mask) as u32).collect()
}

/// Splits on one bit after another, without branches, until there is enough to share between threads.
fn sort_words(words: &mut [u64], bit: u32) {
    if words.len() < 1 << 13 || bit < 58 {
        return words.sort_unstable();
    }
    let mut low = 0;
    for at in 0..words.len() {
        words.swap(low, at);
        low += usize::from(words[low] >> bit & 1 == 0);
    }
    let (first, second) = words.split_at_mut(low);
    rayon::join(|| sort_words(first, bit - 1), || sort_words(second, bit - 1));
}

/// Sorts along a Morton curve and drops exact repeats.
pub fn sort_along_curve(points: &mut Vec<Vec3>) {
    *points = curve_order(points).par_iter().map(|at| points[*at as usize]).collect();
    if points.par_windows(2).with_min_len(1 << 14).any(|pair| pair[0] == pair[1]) {
        points.dedup();
    }
}

/// Maps the points in parallel and along the curve, which keeps each thread's data in its cache.
pub fn map_along_curve<T: Send>(points: &[Vec3], map: impl Fn(&Vec3) -> T + Sync) -> Vec<T> {
    let order = curve_order(points);
    let mut found: Vec<Option<T>> = order.par_iter().map(|at| Some(map(&points[*at as usize]))).collect();
    let mut ranks = vec![0; points.len()];
    order.iter().enumerate().for_each(|(rank, at)| ranks[*at as usize] = rank);
    ranks.into_iter().filter_map(|rank| found[rank].take()).collect()
}

/// Halves along the widest axis until every run of `size` items is compact.
pub fn compact_runs<T: Send>(items: &mut [(Vec3, T)], size: usize) {
    if items.len() <= size {
        return;
    }
    let axis = Bounds::of(items.iter().map(|item| &item.0)).size().imax();
    let middle = items.len().div_ceil(size) / 2 * size;
    items.select_nth_unstable_by(middle, |a, b| a.0[axis].total_cmp(&b.0[axis]));
    let (first, second) = items.split_at_mut(middle);
    if middle > 1000 {
        rayon::join(|| compact_runs(first, size), || compact_runs(second, size));
    } else {
        compact_runs(first, size);
        compact_runs(second, size);
    }
}

/// Puts two zero bits after each of the low 21.
fn spread_bits(value: u64) -> u64 {
    let steps = [
        (32, 0x001f_0000_0000_ffff),
        (16, 0x001f_0000_ff00_00ff),
        (8, 0x100f_00f0_0f00_f00f),
        (4, 0x10c3_0c30_c30c_30c3),
        (2, 0x1249_2492_4924_9249),
    ];
    steps.into_iter().fold(value & 0x1f_ffff, |bits, (shift, mask)| (bits | bits << shift) & mask)
}

/// `indices` must be in ascending order.
pub fn remove_all<T: Copy>(items: &mut Vec<T>, indices: &[usize]) {
    for (gone, &index) in indices.iter().enumerate() {
        let end = indices.get(gone + 1).copied().unwrap_or(items.len());
        items.copy_within(index + 1..end, index - gone);
    }
    items.truncate(items.len() - indices.len());
}

/// At most `count` indices, evenly spaced over `0..len`.
pub fn evenly_spaced(len: usize, count: usize) -> impl Iterator<Item = usize> + Clone {
    let count = count.min(len);
    (0..count).map(move |step| (2 * step + 1) * len / (2 * count))
}

/// The indices of each set of points that hang together by steps of at most `link`.
pub fn clusters(points: &[Vec3], link: f64) -> Vec<Vec<usize>> {
    // Enough to reach from one scan line to the next.
    const LINKS: usize = 24;
    let (tree, mut sets) = (Neighbours::new(points), DisjointSets::new(points.len()));
    for (index, point) in points.iter().enumerate() {
        let near = tree.nearest(point, LINKS).into_iter().filter(|(_, distance)| *distance <= link);
        near.for_each(|(other, _)| sets.join(index, other));
    }
    sets.groups()
}

/// Indices of points at least `distance` apart, counting only pairs that are `alike`.
pub fn thin_by_distance(
    points: &[Vec3],
    tree: &Neighbours,
    distance: f64,
    alike: impl Fn(usize, usize) -> bool,
) -> Vec<usize> {
    let mut covered = vec![false; points.len()];
    let mut kept = Vec::new();
    for (index, point) in points.iter().enumerate() {
        if !covered[index] {
            kept.push(index);
            for (other, _) in tree.within(point, distance) {
                covered[other] |= alike(index, other);
            }
        }
    }
    kept
}
