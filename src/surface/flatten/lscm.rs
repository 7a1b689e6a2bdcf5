//! Least squares conformal maps (Lévy, Petitjean, Ray and Maillot, 2002).

use faer::Mat;

use super::element::{Element, quarter_turn};
use crate::geometry::{Mesh, Vec2};
use crate::surface::sparse::PinnedSystem;

/// Minimises Σ area · |∇v − ∇u turned a quarter|², with two distant vertices pinned.
pub fn conformal_map(mesh: &Mesh, elements: &[Element]) -> Option<Vec<Vec2>> {
    let gap = |a: usize, b: usize| (mesh.vertices[a] - mesh.vertices[b]).norm();
    let farthest = |from: usize| (0..mesh.vertices.len()).max_by(|&a, &b| gap(from, a).total_cmp(&gap(from, b)));
    let first = farthest(0)?;
    let second = farthest(first)?;
    let pins = [(2 * first, 0.0), (2 * first + 1, 0.0), (2 * second, gap(first, second)), (2 * second + 1, 0.0)];

    let entries = elements.iter().flat_map(|element| {
        element.corner_pairs().flat_map(|[(i, at_i), (j, at_j)]| {
            let (same, crossed) = (element.area * at_i.dot(&at_j), -element.area * at_i.dot(&quarter_turn(&at_j)));
            [
                (2 * i, 2 * j, same),
                (2 * i + 1, 2 * j + 1, same),
                (2 * i + 1, 2 * j, crossed),
                (2 * j, 2 * i + 1, crossed),
            ]
        })
    });
    let size = 2 * mesh.vertices.len();
    let solution = PinnedSystem::new(size, entries, &pins)?.solve(Mat::zeros(size, 1))?;
    Some(solution.col_as_slice(0).chunks_exact(2).map(Vec2::from_column_slice).collect())
}
