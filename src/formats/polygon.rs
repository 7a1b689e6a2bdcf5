//! Splits a polygon into triangles by clipping ears, so that concave faces keep their outline.

use crate::geometry::Vec3;

/// Ear clipping is cubic at worst, so a polygon with more corners than this must be convex.
pub const MOST_CONCAVE_CORNERS: usize = 256;

/// None for a concave polygon with too many corners.
pub fn triangulate(corners: &[u32], vertices: &[Vec3]) -> Option<Vec<[u32; 3]>> {
    let mut ring = corners.to_vec();
    let at = |corner: u32| vertices[corner as usize] - vertices[corners[0] as usize];
    let normal: Vec3 = corners.windows(2).map(|edge| at(edge[0]).cross(&at(edge[1]))).sum();
    let turn = |[a, b, c]: [u32; 3]| (at(b) - at(a)).cross(&(at(c) - at(a))).dot(&normal);
    let ear = |ring: &[u32], first: usize| [0, 1, 2].map(|step| ring[(first + step) % ring.len()]);
    let mut triangles = Vec::new();
    if (0..ring.len()).any(|first| turn(ear(&ring, first)) < -1e-9 * normal.norm_squared()) {
        if ring.len() > MOST_CONCAVE_CORNERS {
            return None;
        }
        while ring.len() > 3 {
            let is_clear = |[a, b, c]: [u32; 3]| {
                let inside = |p: u32| [[a, b, p], [b, c, p], [c, a, p]].into_iter().all(|side| turn(side) >= 0.0);
                turn([a, b, c]) > 0.0 && !ring.iter().any(|&p| ![a, b, c].map(at).contains(&at(p)) && inside(p))
            };
            let Some(first) = (0..ring.len()).find(|&first| is_clear(ear(&ring, first))) else { break };
            triangles.push(ear(&ring, first));
            ring.remove((first + 1) % ring.len());
        }
    }
    triangles.extend(ring.windows(2).skip(1).map(|edge| [ring[0], edge[0], edge[1]]));
    Some(triangles)
}
