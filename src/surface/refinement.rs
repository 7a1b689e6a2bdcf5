//! How fine the mesh of a reconstructed surface is made.

use crate::geometry::Mesh;

/// A mesh is made no finer than this unless the user asks.
pub const MOST_TRIANGLES: usize = 2_000_000;

/// How often to split a mesh's triangles in four, for it to have more vertices than the scan had points.
pub fn refinements(mesh: &Mesh, points: usize) -> usize {
    let is_coarse = |times: &usize| mesh.vertices.len() << (2 * times) < (2 * points).max(5000);
    (0..8).take_while(|times| is_coarse(times) && mesh.triangles.len() << (2 * times + 2) <= MOST_TRIANGLES).count()
}
