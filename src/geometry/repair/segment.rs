//! Straight lines between two points, and how near things come to them.

use crate::geometry::{Bounds, Mesh, Vec3};

#[derive(Clone, Copy)]
pub struct Segment {
    pub from: Vec3,
    pub to: Vec3,
}

impl Segment {
    pub fn between(points: &[Vec3], [from, to]: [u32; 2]) -> Self {
        Self { from: points[from as usize], to: points[to as usize] }
    }

    pub fn of_half_edge(mesh: &Mesh, half_edge: usize) -> Self {
        Self::between(&mesh.vertices, mesh.ends(half_edge).into())
    }

    pub fn vector(&self) -> Vec3 {
        self.to - self.from
    }

    pub fn length(&self) -> f64 {
        self.vector().norm()
    }

    pub fn bounds(&self) -> Bounds {
        Bounds::of([&self.from, &self.to])
    }

    pub fn at(&self, share: f64) -> Vec3 {
        self.from + self.vector() * share
    }

    /// How far along the line a point lies: 0 at the start and 1 at the end.
    pub fn share(&self, point: &Vec3) -> f64 {
        (point - self.from).dot(&self.vector()) / self.vector().norm_squared()
    }

    pub fn distance(&self, point: &Vec3) -> f64 {
        (self.at(self.share(point).clamp(0.0, 1.0)) - point).norm()
    }

    /// Where the two pass within `tolerance` of each other. None if an end of either lies on the other.
    pub fn crossing(&self, other: &Self, tolerance: f64) -> Option<Vec3> {
        let across = self.vector().cross(&other.vector());
        let offset = other.from - self.from;
        let own_share = offset.cross(&other.vector()).dot(&across) / across.norm_squared();
        let other_share = offset.cross(&self.vector()).dot(&across) / across.norm_squared();
        if !(0.0..=1.0).contains(&own_share) || !(0.0..=1.0).contains(&other_share) {
            return None;
        }
        let own_point = self.at(own_share);
        let other_point = other.at(other_share);
        let crosses = (own_point - other_point).norm() <= tolerance
            && !self.holds_an_end_of(other, tolerance)
            && !other.holds_an_end_of(self, tolerance);
        crosses.then(|| (own_point + other_point) / 2.0)
    }

    pub fn holds_an_end_of(&self, other: &Self, tolerance: f64) -> bool {
        self.distance(&other.from) <= tolerance || self.distance(&other.to) <= tolerance
    }
}

/// Zero if the boxes come within `margin` of each other, and otherwise infinite. It suits `Bvh::search_by`.
pub fn apart(first: &Bounds, second: &Bounds, margin: f64) -> f64 {
    let near =
        |axis: usize| first.min[axis] <= second.max[axis] + margin && second.min[axis] <= first.max[axis] + margin;
    if (0..3).all(near) { 0.0 } else { f64::INFINITY }
}
