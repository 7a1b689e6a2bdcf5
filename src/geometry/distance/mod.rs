//! Closest points on a mesh, signed by angle-weighted pseudonormals (Bærentzen and Aanæs, 2005).

mod walk;

use self::walk::Clearing;
use super::bvh::Bvh;
use super::{Bounds, DisjointSets, Mesh, Ray, Vec3};

/// Faces whose normals differ by more than 35° meet at a crease.
const CREASE_COSINE: f64 = 0.819;

/// How the surface goes on past an edge or a vertex.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Edge {
    Smooth,
    Crease,
    Open,
}

/// The closest point of a surface.
#[derive(Clone, Copy, Debug)]
pub struct Foot {
    pub point: Vec3,
    /// Barycentric coordinates in `triangle`.
    pub weights: Vec3,
    /// Positive on the side that the normals point to.
    pub distance: f64,
    pub triangle: u32,
    /// `Smooth` unless the foot lies on a crease or on the boundary.
    pub edge: Edge,
}

/// A [`Foot`] in a third of the room.
#[derive(Clone, Copy, Debug)]
pub struct Hit {
    pub distance: f64,
    weights: [f32; 2],
    pub triangle: u32,
    pub edge: Edge,
}

impl From<Foot> for Hit {
    #[inline]
    fn from(Foot { distance, weights, triangle, edge, .. }: Foot) -> Self {
        Self { distance, weights: [weights.y as f32, weights.z as f32], triangle, edge }
    }
}

impl Hit {
    #[inline]
    pub fn weights(&self) -> Vec3 {
        let [second, third] = self.weights.map(f64::from);
        Vec3::new(1.0 - second - third, second, third)
    }
}

/// A consistently oriented mesh, ready for queries.
pub struct Surface {
    mesh: Mesh,
    /// Zero for a triangle without area.
    normals: Vec<Vec3>,
    twins: Vec<Option<u32>>,
    pseudonormals: Vec<Vec3>,
    vertex_edges: Vec<Edge>,
    /// For each corner, the mean normal of the faces around it that no crease separates from it.
    corner_normals: Vec<[f32; 3]>,
    bvh: Bvh,
    clearings: Vec<Clearing>,
}

impl Surface {
    /// At least one triangle must have an area, as [`super::repair`] ensures.
    pub fn new(mesh: Mesh) -> Self {
        let triangles = 0..mesh.triangles.len();
        let normals: Vec<Vec3> = triangles.clone().map(|triangle| unit_normal(&mesh, triangle)).collect();
        let solid = triangles.filter(|&triangle| normals[triangle] != Vec3::zeros());
        let boxes = solid.map(|triangle| (triangle as u32, Bounds::of(&mesh.corners(triangle))));
        let (bvh, mut twins) = rayon::join(|| Bvh::new(boxes.collect()), || mesh.twins());
        for (half, twin) in twins.iter_mut().enumerate() {
            // A one-sided surface keeps a seam where the winding disagrees; it counts as a boundary.
            *twin = twin.filter(|&twin| mesh.ends(half).0 == mesh.ends(twin as usize).1);
        }
        let mut surface = Self {
            pseudonormals: vec![Vec3::zeros(); mesh.vertices.len()],
            vertex_edges: vec![Edge::Smooth; mesh.vertices.len()],
            corner_normals: Vec::new(),
            clearings: normals.iter().map(|_| Clearing::default()).collect(),
            mesh,
            normals,
            twins,
            bvh,
        };
        surface.describe_vertices();
        surface
    }

    fn describe_vertices(&mut self) {
        let corners = self.twins.len();
        let mut fans = DisjointSets::new(corners);
        for half in 0..corners {
            let ((from, to), edge) = (self.mesh.ends(half), self.edge(half));
            for vertex in [from, to] {
                self.vertex_edges[vertex as usize] = edge.max(self.vertex_edges[vertex as usize]);
            }
            if let (Edge::Smooth, Some(twin)) = (edge, self.twins[half]) {
                Mesh::meeting_corners(half, twin as usize).into_iter().for_each(|(a, b)| fans.join(a, b));
            }
        }
        let fan_of = fans.labels();
        let mut fan_normals = vec![Vec3::zeros(); fan_of.iter().max().map_or(0, |last| *last as usize + 1)];
        for corner in 0..corners {
            let weighted = self.normals[corner / 3] * self.mesh.corner_angle(corner / 3, corner % 3);
            self.pseudonormals[self.mesh.ends(corner).0 as usize] += weighted;
            fan_normals[fan_of[corner] as usize] += weighted;
        }
        let unit = |fan: &u32| fan_normals[*fan as usize].try_normalize(0.0).unwrap_or_default().cast().into();
        self.corner_normals = fan_of.iter().map(unit).collect();
    }

    pub fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    #[inline]
    pub fn normal(&self, triangle: usize) -> Vec3 {
        self.normals[triangle]
    }

    /// The normal of the smooth surface that the facets stand for.
    pub fn smooth_normal(&self, triangle: usize, weights: &Vec3) -> Vec3 {
        let corner = |k: usize| nalgebra::Vector3::from(self.corner_normals[3 * triangle + k]).cast::<f64>();
        (0..3).map(|k| corner(k) * weights[k]).sum::<Vec3>().try_normalize(1e-9).unwrap_or(self.normals[triangle])
    }

    pub fn twin(&self, half_edge: usize) -> Option<usize> {
        self.twins[half_edge].map(|twin| twin as usize)
    }

    pub fn edge(&self, half_edge: usize) -> Edge {
        match self.twin(half_edge) {
            None => Edge::Open,
            Some(twin) if self.normals[half_edge / 3].dot(&self.normals[twin / 3]) < CREASE_COSINE => Edge::Crease,
            Some(_) => Edge::Smooth,
        }
    }

    /// The closest point. A `hint`, a triangle thought to be near, changes only the speed.
    #[inline]
    pub fn closest(&self, point: &Vec3, hint: Option<u32>) -> Foot {
        match hint.map(|hint| self.walk(point, hint)) {
            Some(Ok(foot)) => foot,
            walked => self.search(point, walked.and_then(Result::err)),
        }
    }

    #[inline(never)]
    fn search(&self, point: &Vec3, hint: Option<u32>) -> Foot {
        self.closest_where(point, hint, f64::INFINITY, |_| true).expect("a surface has a triangle with an area")
    }

    #[inline]
    pub fn point(&self, hit: &Hit) -> Vec3 {
        let ([a, b, c], weights) = (self.mesh.corners(hit.triangle as usize), hit.weights());
        a + (b - a) * weights.y + (c - a) * weights.z
    }

    /// The closest point within `reach` on a triangle that is `allowed`.
    #[inline]
    pub fn closest_where(
        &self,
        point: &Vec3,
        hint: Option<u32>,
        reach: f64,
        allowed: impl Fn(usize) -> bool,
    ) -> Option<Foot> {
        const TIE: f64 = 1e-9;
        let mut best: Option<(usize, Vec3, Vec3)> = None;
        let (mut nearest, mut best_height) = (reach * reach, 0.0);
        let mut visit = |triangle: usize| {
            let [a, b, c] = self.mesh.corners(triangle);
            let height = self.normals[triangle].dot(&(point - a)).powi(2);
            if height <= nearest * (1.0 + TIE) && allowed(triangle) {
                let weights = closest_weights(point, &a, &b, &c);
                let foot = a + (b - a) * weights.y + (c - a) * weights.z;
                let squared = (point - foot).norm_squared();
                // Faces that share the closest edge tie: take the one that the point stands over most squarely.
                let wins_tie = || best.is_none_or(|(other, ..)| (height, other) > (best_height, triangle));
                if squared < nearest * (1.0 - TIE) || (squared <= nearest * (1.0 + TIE) && wins_tie()) {
                    (nearest, best_height, best) = (squared, height, Some((triangle, weights, foot)));
                }
            }
            nearest * (1.0 + TIE)
        };
        let bound = hint.map_or(reach * reach, |hint| visit(hint as usize));
        self.bvh.search(point, bound, visit);
        best.map(|(triangle, weights, foot)| {
            let (normal, edge) = self.pseudonormal(triangle, &weights);
            let distance = nearest.sqrt().copysign(normal.dot(&(point - foot)));
            Foot { point: foot, weights, distance, triangle: triangle as u32, edge }
        })
    }

    /// Where a ray first meets the surface within `reach`, from either side. The foot's `distance` is the way there.
    pub fn cast(&self, ray: &Ray, reach: f64) -> Option<Foot> {
        let mut first: Option<Foot> = None;
        let mut nearest = reach.min(f64::MAX);
        let bound = nearest;
        let visit = |triangle: usize| {
            if let Some((distance, weights)) = ray.meets(&self.mesh.corners(triangle))
                && distance < nearest
            {
                nearest = distance;
                let point = ray.at(distance);
                first = Some(Foot { point, weights, distance, triangle: triangle as u32, edge: Edge::Smooth });
            }
            nearest
        };
        self.bvh.search_by(|bounds| ray.enters(bounds, 0.0), bound, visit);
        first
    }

    #[inline]
    fn pseudonormal(&self, triangle: usize, weights: &Vec3) -> (Vec3, Edge) {
        if let Some(corner) = weights.iter().position(|&weight| weight == 1.0) {
            let vertex = self.mesh.triangles[triangle][corner] as usize;
            (self.pseudonormals[vertex], self.vertex_edges[vertex])
        } else if let Some(opposite) = weights.iter().position(|&weight| weight == 0.0) {
            let half = 3 * triangle + (opposite + 1) % 3;
            let across = self.twin(half).map_or(Vec3::zeros(), |twin| self.normals[twin / 3]);
            (self.normals[triangle] + across, self.edge(half))
        } else {
            (self.normals[triangle], Edge::Smooth)
        }
    }
}

pub(super) fn unit_normal(mesh: &Mesh, triangle: usize) -> Vec3 {
    let [a, b, c] = mesh.corners(triangle);
    let size = (b - a).norm_squared().max((c - a).norm_squared());
    mesh.area_vector(triangle).try_normalize(1e-10 * size).unwrap_or_default()
}

/// Barycentric coordinates in a triangle's plane, times a factor; and that factor. All is measured from one corner.
#[inline]
fn scaled_weights(ab: &Vec3, ac: &Vec3, ap: &Vec3) -> (Vec3, f64) {
    // Cross products, since dot products alone would cancel on a sliver.
    let normal = ab.cross(ac);
    let (at_b, at_c, whole) = (ap.cross(ac).dot(&normal), ab.cross(ap).dot(&normal), normal.norm_squared());
    (Vec3::new(whole - at_b - at_c, at_b, at_c), whole)
}

/// Barycentric coordinates of a triangle's closest point, with exact zeros on its edges.
#[inline]
fn closest_weights(point: &Vec3, a: &Vec3, b: &Vec3, c: &Vec3) -> Vec3 {
    let (ab, ac, ap) = (b - a, c - a, point - a);
    let (scaled, whole) = scaled_weights(&ab, &ac, &ap);
    if scaled.x > 0.0 && scaled.y > 0.0 && scaled.z > 0.0 {
        return scaled / whole;
    }
    let (bb, bc, cc, pb, pc) = (ab.dot(&ab), ab.dot(&ac), ac.dot(&ac), ap.dot(&ab), ap.dot(&ac));
    // On each edge: the best step along it, and the squared distance there less |ap|².
    let along = |reach: f64, length: f64, start: f64| {
        let step = (reach / length).clamp(0.0, 1.0);
        (step, start + step * (step * length - 2.0 * reach))
    };
    let (s, on_ab) = along(pb, bb, 0.0);
    let (t, on_ac) = along(pc, cc, 0.0);
    let (u, on_bc) = along(pc - pb - bc + bb, bb + cc - 2.0 * bc, bb - 2.0 * pb);
    if on_ab <= on_ac && on_ab <= on_bc {
        Vec3::new(1.0 - s, s, 0.0)
    } else if on_ac <= on_bc {
        Vec3::new(1.0 - t, 0.0, t)
    } else {
        Vec3::new(0.0, 1.0 - u, u)
    }
}

#[cfg(test)]
mod tests;
