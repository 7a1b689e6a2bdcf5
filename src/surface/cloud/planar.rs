use spade::{DelaunayTriangulation, Point2, Triangulation, mitigate_underflow};

use super::trim::{is_small_enough, peel, radius_limits};
use crate::geometry::{Mesh, Vec2, Vec3};

/// The region that some places cover, holes left out, as a mesh at z = 0. It is empty if they cover none.
pub fn triangulate_plane(places: impl Iterator<Item = Vec2>) -> Mesh {
    let places = places.map(|at| mitigate_underflow(Point2::new(at.x, at.y))).collect();
    let Ok(delaunay) = DelaunayTriangulation::<Point2<f64>>::bulk_load(places) else { return Mesh::default() };
    let vertices: Vec<Vec3> = delaunay.vertices().map(|at| Vec3::new(at.position().x, at.position().y, 0.0)).collect();
    let mut triangles: Vec<[u32; 3]> =
        delaunay.inner_faces().map(|face| face.vertices().map(|vertex| vertex.fix().index() as u32)).collect();
    let limits = radius_limits(&vertices, triangles.iter().copied());
    triangles.retain(|triangle| is_small_enough(&vertices, triangle, &limits));
    let mut mesh = Mesh { vertices, triangles };
    peel(&mut mesh);
    mesh
}
