//! Closes the cracks between faces that were meshed one at a time, each with its own points along a shared edge.

use std::collections::BTreeMap;

use super::{DisjointSets, Mesh, Neighbours, Vec3};

/// A crack is closed only if it is this much narrower than the edges beside it are long.
const SLENDER: f64 = 0.25;

/// The half-edges that no other triangle shares, and the vertices on them.
fn rim(mesh: &Mesh) -> (Vec<usize>, Vec<u32>) {
    let open: Vec<usize> =
        mesh.twins().iter().enumerate().filter(|(_, twin)| twin.is_none()).map(|(half, _)| half).collect();
    let mut vertices: Vec<u32> = open.iter().flat_map(|&half| <[u32; 2]>::from(mesh.ends(half))).collect();
    vertices.sort_unstable();
    vertices.dedup();
    (open, vertices)
}

/// Closes cracks up to `gap` wide. No point of the surface moves farther than that.
pub fn stitch(mesh: &mut Mesh, gap: f64) {
    join_corners(mesh, gap);
    for (triangle, splits) in splits(mesh, gap) {
        split(mesh, triangle, splits);
    }
}

fn join_corners(mesh: &mut Mesh, gap: f64) {
    mesh.triangles.retain(|[a, b, c]| a != b && b != c && a != c);
    let (open, vertices) = rim(mesh);
    let at = |vertex: u32| &mesh.vertices[vertex as usize];
    let mut reach = vec![gap; mesh.vertices.len()];
    for (from, to) in open.into_iter().map(|half| mesh.ends(half)) {
        for end in [from, to] {
            reach[end as usize] = reach[end as usize].min(SLENDER * (at(from) - at(to)).norm()).max(0.01 * gap);
        }
    }
    let (tree, mut same) = (Neighbours::new(vertices.iter().map(|&vertex| at(vertex))), DisjointSets::new(reach.len()));
    for &vertex in &vertices {
        let near = tree
            .within(at(vertex), reach[vertex as usize])
            .into_iter()
            .map(|(rank, apart)| (vertices[rank] as usize, apart));
        near.filter(|(other, apart)| *apart <= reach[*other]).for_each(|(other, _)| same.join(vertex as usize, other));
    }
    mesh.triangles.iter_mut().flatten().for_each(|vertex| *vertex = same.root(*vertex as usize) as u32);
    mesh.triangles.retain(|[a, b, c]| a != b && b != c && a != c);
}

/// For each triangle, the vertices that lie along its open edges, each with its place: the edge's number plus the
/// share of the way along it.
fn splits(mesh: &Mesh, gap: f64) -> BTreeMap<usize, Vec<(f64, u32)>> {
    let (open, vertices) = rim(mesh);
    let at = |vertex: u32| mesh.vertices[vertex as usize];
    let tree = Neighbours::new(vertices.iter().map(|&vertex| &mesh.vertices[vertex as usize]));
    let mut nearest: Vec<Option<(f64, usize, f64)>> = vec![None; vertices.len()];
    for half in open {
        let (from, to) = mesh.ends(half);
        let (start, edge) = (at(from), at(to) - at(from));
        for (rank, _) in tree.within(&(start + edge / 2.0), edge.norm() / 2.0) {
            let offset = at(vertices[rank]) - start;
            let share = offset.dot(&edge) / edge.norm_squared();
            let aside = (offset - edge * share).norm();
            let fits = aside < gap.min(SLENDER * edge.norm()) && !mesh.triangles[half / 3].contains(&vertices[rank]);
            if fits && nearest[rank].is_none_or(|(other, ..)| aside < other) {
                nearest[rank] = Some((aside, half, share));
            }
        }
    }
    let mut splits: BTreeMap<usize, Vec<(f64, u32)>> = BTreeMap::new();
    for (vertex, (_, half, share)) in
        vertices.into_iter().zip(nearest).filter_map(|(vertex, found)| Some((vertex, found?)))
    {
        splits.entry(half / 3).or_default().push(((half % 3) as f64 + share, vertex));
    }
    splits
}

/// Replaces a triangle by a fan about its centroid.
fn split(mesh: &mut Mesh, triangle: usize, mut ring: Vec<(f64, u32)>) {
    ring.extend([0.0, 1.0, 2.0].into_iter().zip(mesh.triangles[triangle]));
    ring.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (centre, hub): (Vec3, u32) = (mesh.centroid(triangle), mesh.vertices.len() as u32);
    mesh.vertices.push(centre);
    mesh.triangles[triangle] = [ring[ring.len() - 1].1, ring[0].1, hub];
    mesh.triangles.extend(ring.windows(2).map(|edge| [edge[0].1, edge[1].1, hub]));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::shapes::sheet;

    #[test]
    fn two_faces_with_different_points_along_a_curved_edge_become_one_surface() {
        let band =
            |steps: usize, base: f64| sheet(steps, 2, |s, t| Vec3::new(20.0 * s.cos(), 20.0 * s.sin(), base + 5.0 * t));
        for (between, joined) in [(1e-5, true), (0.5, false)] {
            let (mut mesh, upper) = (band(20, 0.0), band(27, 5.0 + between));
            let first = mesh.vertices.len() as u32;
            mesh.vertices.extend(upper.vertices);
            mesh.triangles.extend(upper.triangles.iter().map(|triangle| triangle.map(|vertex| vertex + first)));
            let area = mesh.area();
            stitch(&mut mesh, 0.02);
            let inner_rim = if joined { 0 } else { 47 };
            assert_eq!(rim(&mesh).0.len(), 47 + 8 + inner_rim);
            assert!((mesh.area() / area - 1.0).abs() < 1e-3);
        }
    }
}
