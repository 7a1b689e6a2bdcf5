//! The open boundary of a surface.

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
        let segments: Vec<[Vec3; 2]> = open.map(ends).filter(|[from, to]| from != to).collect();
        let boxes: Vec<_> = (0..).zip(segments.iter().map(Bounds::of)).collect();
        Self { tree: (!boxes.is_empty()).then(|| Bvh::new(boxes)), segments }
    }

    pub fn length(&self) -> f64 {
        self.segments.iter().map(|[from, to]| (to - from).norm()).sum()
    }

    pub fn is_within(&self, point: &Vec3, reach: f64) -> bool {
        let mut found = false;
        let visit = |segment: usize| {
            let [from, to] = self.segments[segment];
            let along = ((point - from).dot(&(to - from)) / (to - from).norm_squared()).clamp(0.0, 1.0);
            found |= (from.lerp(&to, along) - point).norm() <= reach;
            if found { -1.0 } else { reach * reach }
        };
        if let Some(tree) = &self.tree {
            tree.search(point, reach * reach, visit);
        }
        found
    }
}
