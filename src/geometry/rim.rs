//! The open boundary of a surface, or any other set of edges.

use super::{Bounds, Bvh, Edge, Surface, Vec3};

pub struct Rim {
    segments: Vec<[Vec3; 2]>,
    /// None for a closed surface.
    tree: Option<Bvh>,
}

impl Rim {
    pub fn of(surface: &Surface) -> Self {
        let mesh = surface.mesh();
        let open = (0..3 * mesh.triangles.len()).filter(|&half| surface.edge(half) == Edge::Open);
        let ends = |half: usize| <[u32; 2]>::from(mesh.ends(half)).map(|vertex| mesh.vertices[vertex as usize]);
        Self::new(open.map(ends).collect())
    }

    pub fn new(mut segments: Vec<[Vec3; 2]>) -> Self {
        segments.retain(|[from, to]| from != to);
        let boxes: Vec<_> = (0..).zip(segments.iter().map(Bounds::of)).collect();
        Self { tree: (!boxes.is_empty()).then(|| Bvh::new(boxes)), segments }
    }

    pub fn length(&self) -> f64 {
        self.segments.iter().map(|[from, to]| (to - from).norm()).sum()
    }

    pub fn is_within(&self, point: &Vec3, reach: f64) -> bool {
        let mut found = false;
        let visit = |segment: usize| {
            found |= self.distance_to(segment, point) <= reach;
            if found { -1.0 } else { reach * reach }
        };
        if let Some(tree) = &self.tree {
            tree.search(point, reach * reach, visit);
        }
        found
    }

    /// A point's distance from it, or `reach` if that is less.
    pub fn distance(&self, point: &Vec3, reach: f64) -> f64 {
        let mut nearest = reach;
        let visit = |segment: usize| {
            nearest = nearest.min(self.distance_to(segment, point));
            nearest * nearest
        };
        if let Some(tree) = &self.tree {
            tree.search(point, reach * reach, visit);
        }
        nearest
    }

    fn distance_to(&self, segment: usize, point: &Vec3) -> f64 {
        let [from, to] = self.segments[segment];
        let along = ((point - from).dot(&(to - from)) / (to - from).norm_squared()).clamp(0.0, 1.0);
        (from.lerp(&to, along) - point).norm()
    }
}
