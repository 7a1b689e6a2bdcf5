//! A mesh that is ready to be sampled and looked at.

use std::sync::OnceLock;

use super::pattern::Sampler;
use crate::geometry::{Bounds, Edge, Mesh, Surface, Vec3};

/// A crease or an open edge, as one of its triangles has it.
#[derive(Clone, Copy, Debug)]
pub struct SharpEdge {
    pub from: Vec3,
    pub to: Vec3,
    /// Of the triangle, which lies to the edge's left.
    pub normal: Vec3,
    /// False at the bottom of a corner, where nothing can chip.
    pub is_exposed: bool,
}

impl SharpEdge {
    pub fn length(&self) -> f64 {
        (self.to - self.from).norm()
    }

    pub fn distance(&self, point: &Vec3) -> f64 {
        let along = self.to - self.from;
        let share = (point - self.from).dot(&along) / along.norm_squared();
        (self.from + along * share.clamp(0.0, 1.0) - point).norm()
    }
}

pub struct Body {
    pub sampler: Sampler,
    pub surface: Surface,
    pub bounds: Bounds,
    /// An open mesh stands for a sheet with no thickness.
    pub is_closed: bool,
    sharp_edges: OnceLock<Vec<SharpEdge>>,
}

impl Body {
    /// `mesh` must be welded and face outwards.
    pub fn new(mesh: Mesh) -> Self {
        let bounds = Bounds::of(&mesh.vertices);
        let half_edges = 3 * mesh.triangles.len();
        let surface = Surface::new(mesh.clone());
        let is_closed = (0..half_edges).all(|half| surface.twin(half).is_some());
        Self { sampler: Sampler::new(mesh), surface, bounds, is_closed, sharp_edges: OnceLock::new() }
    }

    pub fn mesh(&self) -> &Mesh {
        self.surface.mesh()
    }

    /// Positive outside.
    pub fn distance(&self, point: &Vec3) -> f64 {
        self.surface.closest(point, None).distance
    }

    pub fn contains(&self, point: &Vec3) -> bool {
        self.is_closed && self.bounds.squared_distance(point) == 0.0 && self.distance(point) < 0.0
    }

    pub fn sharp_edges(&self) -> &[SharpEdge] {
        self.sharp_edges.get_or_init(|| {
            let half_edges = 0..3 * self.mesh().triangles.len();
            half_edges.filter_map(|half| self.sharp_edge(half)).collect()
        })
    }

    fn sharp_edge(&self, half_edge: usize) -> Option<SharpEdge> {
        let normal = self.surface.normal(half_edge / 3);
        if self.surface.edge(half_edge) == Edge::Smooth || normal == Vec3::zeros() {
            return None;
        }
        let corners = self.mesh().corners(half_edge / 3);
        let from = corners[half_edge % 3];
        let to = corners[(half_edge + 1) % 3];
        let falls_away = |twin: usize| normal.dot(&(self.mesh().centroid(twin / 3) - from)) < 0.0;
        Some(SharpEdge { from, to, normal, is_exposed: self.surface.twin(half_edge).is_none_or(falls_away) })
    }
}
