//! Each point's Delaunay triangles in its own tangent plane.

use rayon::prelude::*;

use crate::geometry::{Neighbours, Vec2, Vec3, tangents};

const NEIGHBOURS: usize = 28;

/// Of a Voronoi cell, with the neighbour whose edge starts there.
type Corner = (Vec2, Option<u32>);

/// Each triangle that any corner proposes, with how many do. Triangles are counter-clockwise about the normals.
pub fn candidates(points: &[Vec3], normals: &[Vec3], tree: &Neighbours) -> Vec<(usize, [u32; 3])> {
    let mut proposed: Vec<[u32; 3]> =
        (0..points.len()).into_par_iter().flat_map_iter(|centre| star(centre, points, normals, tree)).collect();
    proposed.par_sort_unstable();
    proposed.chunk_by(|a, b| a == b).map(|same| (same.len(), same[0])).collect()
}

/// Cuts the point's Voronoi cell out of a square. Each corner between two neighbours' edges is a triangle.
fn star(centre: usize, points: &[Vec3], normals: &[Vec3], tree: &Neighbours) -> Vec<[u32; 3]> {
    let (near, (u, v)) = (tree.nearest(&points[centre], NEIGHBOURS), tangents(&normals[centre]));
    let size = 2.0 * near[near.len() - 1].1;
    let mut cell: Vec<Corner> =
        [(-size, -size), (size, -size), (size, size), (-size, size)].map(|(x, y)| (Vec2::new(x, y), None)).to_vec();
    for (other, distance) in near {
        let offset = points[other] - points[centre];
        let flat = Vec2::new(offset.dot(&u), offset.dot(&v));
        // A point far above the plane, or facing away, is on another sheet.
        if flat.norm() <= 0.5 * distance || normals[other].dot(&normals[centre]) < -0.3 {
            continue;
        }
        let beyond = |corner: &Vec2| corner.dot(&flat) / flat.norm() - distance / 2.0;
        if cell.iter().all(|(corner, _)| beyond(corner) <= 0.0) {
            continue;
        }
        let mut cut = Vec::with_capacity(cell.len() + 1);
        for (&(from, edge), (to, _)) in cell.iter().zip(cell.iter().cycle().skip(1)) {
            let (start, end) = (beyond(&from), beyond(to));
            cut.extend((start <= 0.0).then_some((from, edge)));
            if (start <= 0.0) != (end <= 0.0) {
                cut.push((from.lerp(to, start / (start - end)), if start <= 0.0 { Some(other as u32) } else { edge }));
            }
        }
        cell = cut;
    }
    let triangle = |((_, first), (_, second)): (&Corner, &Corner)| {
        let mut corners = [centre as u32, (*first)?, (*second)?];
        let lowest = (0..3).min_by_key(|corner| corners[*corner])?;
        corners.rotate_left(lowest);
        Some(corners)
    };
    cell.iter().zip(cell.iter().cycle().skip(1)).filter_map(triangle).collect()
}
