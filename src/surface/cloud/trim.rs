//! Tells holes and edges from the gaps between neighbouring points.

use std::collections::HashSet;
use std::f64::consts::{PI, TAU};

use crate::geometry::statistics::quantile;
use crate::geometry::{Mesh, Neighbours, Vec3, evenly_spaced};

/// A triangle on the edge is a sliver across a dip in it if its inner corner is wider than this.
const WIDEST_CORNER: f64 = 0.75 * PI;
/// Loops of up to this many edges are always closed, and up to this many if they are narrow.
const SMALL_LOOPS: [usize; 2] = [5, 16];
const LEAST_TRIANGLES: usize = 10;

pub fn circumradius(points: &[Vec3], triangle: &[u32; 3]) -> f64 {
    let [a, b, c] = triangle.map(|vertex| points[vertex as usize]);
    let squares = (a - b).norm_squared() * (b - c).norm_squared() * (c - a).norm_squared();
    (squares / (4.0 * (b - a).cross(&(c - a)).norm_squared())).sqrt().min(f64::MAX)
}

fn largest(values: &[f64], vertices: &[u32]) -> f64 {
    vertices.iter().map(|&vertex| values[vertex as usize]).fold(0.0, f64::max)
}

pub fn is_small_enough(points: &[Vec3], triangle: &[u32; 3], limits: &[f64]) -> bool {
    circumradius(points, triangle) <= largest(limits, triangle)
}

/// For each point, the radius of an empty circle beyond which it is a hole. That is 1.6 times the usual radius there
/// on a grid, and up to twice as much as the radii vary more: random points leave wide gaps by chance.
pub fn radius_limits(points: &[Vec3], triangles: impl Iterator<Item = [u32; 3]> + Clone) -> Vec<f64> {
    let radii: Vec<([u32; 3], f64)> = triangles.map(|triangle| (triangle, circumradius(points, &triangle))).collect();
    let averaged = |value: &dyn Fn(&[u32; 3], f64) -> f64| {
        let mut sums = vec![(0.0, 0.0); points.len()];
        for (entry, value) in radii.iter().map(|entry| (entry, value(&entry.0, entry.1))) {
            entry.0.iter().for_each(|&vertex| {
                sums[vertex as usize] = (sums[vertex as usize].0 + value, sums[vertex as usize].1 + 1.0)
            });
        }
        sums.into_iter().map(|(sum, count)| sum / f64::max(count, 1.0)).collect::<Vec<f64>>()
    };
    // A harmonic mean, which the huge circles along edges do not inflate.
    let mut inverse = averaged(&|_, radius| 1.0 / radius);
    for _ in 0..2 {
        inverse = averaged(&|triangle, _| triangle.iter().map(|&vertex| inverse[vertex as usize]).sum::<f64>() / 3.0);
    }
    let usual: Vec<f64> = inverse.iter().map(|inverse| if *inverse > 1e-300 { 1.0 / inverse } else { 0.0 }).collect();
    let ratio = |index: usize| radii[index].1 / largest(&usual, &radii[index].0);
    let mut ratios: Vec<f64> = evenly_spaced(radii.len(), 5000).map(ratio).collect();
    let (middle, high) = (quantile(&mut ratios, 0.5), quantile(&mut ratios, 0.85));
    let factor = middle * (1.6 * (high / middle).powf(2.2)).min(3.2);
    usual.iter().map(|usual| factor * usual).collect()
}

/// Closes false holes, takes slivers off the edges and drops scraps. Also returns each vertex's old index.
pub fn tidy(mut mesh: Mesh, normals: &[Vec3], limits: &[f64]) -> (Mesh, Vec<usize>) {
    drop_scraps(&mut mesh);
    close_small_loops(&mut mesh, normals, limits);
    peel(&mut mesh);
    drop_scraps(&mut mesh);
    let (mesh, old) = mesh.unpinched();
    (mesh, old.into_iter().map(|vertex| vertex as usize).collect())
}

fn drop_scraps(mesh: &mut Mesh) {
    let pieces = mesh.pieces().into_iter().filter(|piece| piece.len() >= LEAST_TRIANGLES);
    mesh.triangles = pieces.flatten().map(|triangle| mesh.triangles[triangle]).collect();
}

/// Cuts off the loop's sharpest corner until nothing is left.
fn close_small_loops(mesh: &mut Mesh, normals: &[Vec3], limits: &[f64]) {
    let mut edges: HashSet<(u32, u32)> = (0..3 * mesh.triangles.len()).map(|half| mesh.ends(half)).collect();
    for mut ring in mesh.boundary_loops().into_iter().filter(|ring| ring.len() <= SMALL_LOOPS[1]) {
        let at = |vertex: &u32| mesh.vertices[*vertex as usize];
        let width = ring.iter().flat_map(|a| ring.iter().map(move |b| (at(a) - at(b)).norm())).fold(0.0, f64::max);
        let sides = ring.iter().zip(ring.iter().cycle().skip(1));
        let area: Vec3 = sides.map(|(a, b)| (at(a) - at(&ring[0])).cross(&(at(b) - at(&ring[0]))) / 2.0).sum();
        let normal = ring.iter().map(|&vertex| normals[vertex as usize]).sum::<Vec3>() / ring.len() as f64;
        let (is_outer_edge, limit) = (area.dot(&normal) > 0.2 * width * width, largest(limits, &ring));
        let is_narrow = width <= 2.2 * limit || area.norm() <= 0.25 * width * limit;
        if is_outer_edge || (ring.len() > SMALL_LOOPS[0] && !is_narrow) {
            continue;
        }
        while ring.len() >= 3 {
            let ear = |tip: usize| [1, 0, ring.len() - 1].map(|step| ring[(tip + step) % ring.len()]);
            let opening = |tip: &usize| {
                let [next, here, before] = ear(*tip);
                let (from, to) = (at(&before) - at(&here), at(&next) - at(&here));
                let angle = from.angle(&to);
                if from.cross(&to).dot(&normals[here as usize]) < 0.0 && angle > 0.5 { TAU - angle } else { angle }
            };
            let is_new =
                |[a, _, c]: [u32; 3]| !edges.contains(&(c, a)) && (ring.len() == 3 || !edges.contains(&(a, c)));
            let tips = (0..ring.len()).filter(|tip| is_new(ear(*tip)));
            let Some(tip) = tips.min_by(|a, b| opening(a).total_cmp(&opening(b))) else { break };
            let [a, b, c] = ear(tip);
            edges.extend([(a, b), (b, c), (c, a)]);
            mesh.triangles.push([a, b, c]);
            ring.remove(tip);
        }
    }
}

/// The hull of noisy points bulges out; without its slivers the edge runs through all of the outermost.
pub fn peel(mesh: &mut Mesh) {
    let (twins, mut removed) = (mesh.twins(), vec![false; mesh.triangles.len()]);
    let mut open: Vec<usize> = (0..twins.len()).filter(|&half| twins[half].is_none()).collect();
    let mut on_edge = vec![false; mesh.vertices.len()];
    open.iter().for_each(|&half| on_edge[mesh.ends(half).0 as usize] = true);
    while let Some(half) = open.pop() {
        let (triangle, tip) = (half / 3, (half + 2) % 3);
        let vertex = mesh.triangles[triangle][tip] as usize;
        if !removed[triangle] && !on_edge[vertex] && mesh.corner_angle(triangle, tip) > WIDEST_CORNER {
            (removed[triangle], on_edge[vertex]) = (true, true);
            open.extend(
                [tip, (half + 1) % 3].iter().filter_map(|edge| twins[3 * triangle + edge]).map(|twin| twin as usize),
            );
        }
    }
    let mut removed = removed.into_iter();
    mesh.triangles.retain(|_| removed.next() == Some(false));
}

/// Thinning leaves the edge of a mesh inside that of its points. This moves it back out.
pub fn reach_the_edge(mesh: &mut Mesh, normals: &[Vec3], points: &[Vec3], tree: &Neighbours) {
    for ring in mesh.boundary_loops() {
        let before: Vec<Vec3> = ring.iter().map(|&vertex| mesh.vertices[vertex as usize]).collect();
        for (step, &vertex) in ring.iter().enumerate() {
            let [last, here, next] = [ring.len() - 1, 0, 1].map(|offset| before[(step + offset) % ring.len()]);
            let Some(outwards) = (next - last).cross(&normals[vertex as usize]).try_normalize(0.0) else { continue };
            let reach = 0.7 * (here - last).norm().min((here - next).norm());
            let beyond = tree.within(&here, reach).into_iter().map(|(index, _)| (points[index] - here).dot(&outwards));
            mesh.vertices[vertex as usize] += outwards * beyond.fold(0.0, f64::max);
        }
    }
}
