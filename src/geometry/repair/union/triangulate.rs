//! Fills one triangle with smaller ones that follow its cuts.

use std::collections::{BTreeMap, BTreeSet};

use spade::handles::{FixedDirectedEdgeHandle, FixedVertexHandle};
use spade::{ConstrainedDelaunayTriangulation, Point2, Triangulation, mitigate_underflow};

use crate::geometry::repair::weld::is_collapsed;
use crate::geometry::{Vec3, tangents};

/// In a triangle under this many tolerances wide, the two long sides of the outline may cross. Any filling will do.
const SLIVER_WIDTH: f64 = 4.0;

type Delaunay = ConstrainedDelaunayTriangulation<Point2<f64>>;

/// `outline` runs round the triangle, and `cuts` lie within it. None if the outline crosses itself.
pub fn triangulate(
    points: &[Vec3],
    triangle: [u32; 3],
    outline: &[[u32; 2]],
    cuts: &[[u32; 2]],
    tolerance: f64,
) -> Option<Vec<[u32; 3]>> {
    if outline.len() == 3 && cuts.iter().flatten().all(|point| triangle.contains(point)) {
        return Some(vec![triangle]);
    }
    // Near a sharp corner both sides may take the same step, there and back. It encloses nothing.
    let steps: BTreeSet<[u32; 2]> = outline.iter().copied().collect();
    let outline: Vec<[u32; 2]> = outline.iter().copied().filter(|&[from, to]| !steps.contains(&[to, from])).collect();
    let Some(&[hub, _]) = outline.first() else { return Some(Vec::new()) };
    let [a, b, c] = triangle.map(|corner| points[corner as usize]);
    let across = (b - a).cross(&(c - a));
    let longest = (b - a).norm().max((c - b).norm()).max((a - c).norm());
    let is_sliver = across.norm() < SLIVER_WIDTH * tolerance * longest;
    let fan = || outline.iter().map(|&[from, to]| [hub, from, to]).filter(|blade| !is_collapsed(blade)).collect();
    let filled = across.try_normalize(0.0).and_then(|normal| {
        let (right, up) = tangents(&normal);
        let flatten = |point: u32| {
            let offset = points[point as usize] - a;
            mitigate_underflow(Point2::new(offset.dot(&right), offset.dot(&up)))
        };
        fill(flatten, &outline, cuts)
    });
    filled.or_else(|| is_sliver.then(fan))
}

fn fill(flatten: impl Fn(u32) -> Point2<f64>, outline: &[[u32; 2]], cuts: &[[u32; 2]]) -> Option<Vec<[u32; 3]>> {
    let used: BTreeSet<u32> = outline.iter().chain(cuts).flatten().copied().collect();
    let numbers: Vec<u32> = used.into_iter().collect();
    let mut delaunay = Delaunay::new();
    let mut handles: BTreeMap<u32, FixedVertexHandle> = BTreeMap::new();
    for &number in &numbers {
        handles.insert(number, delaunay.insert(flatten(number)).ok()?);
    }
    if delaunay.num_vertices() < numbers.len() || delaunay.num_inner_faces() == 0 {
        return None;
    }
    // A cut that is blocked is left out. If it mattered, the union will not be closed, and that is checked.
    for [from, to] in outline.iter().chain(cuts) {
        delaunay.try_add_constraint(handles[from], handles[to]);
    }
    let edge_of = |[from, to]: &[u32; 2]| Some(delaunay.get_edge_from_neighbors(handles[from], handles[to])?.fix());
    let border: BTreeSet<FixedDirectedEdgeHandle> = outline.iter().map(edge_of).collect::<Option<_>>()?;

    // The faces that can be reached from the left of the outline without crossing it.
    let mut waiting: Vec<FixedDirectedEdgeHandle> = border.iter().copied().collect();
    let mut reached = vec![false; delaunay.num_all_faces()];
    let mut triangles = Vec::new();
    while let Some(edge) = waiting.pop() {
        let face = delaunay.directed_edge(edge).face().as_inner()?;
        if !std::mem::replace(&mut reached[face.index()], true) {
            triangles.push(face.vertices().map(|vertex| numbers[vertex.index()]));
            let onwards = face.adjacent_edges().into_iter().filter(|edge| !border.contains(&edge.fix()));
            waiting.extend(onwards.map(|edge| edge.rev().fix()));
        }
    }
    Some(triangles)
}
