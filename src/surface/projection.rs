//! Where a point lands on a reconstructed surface.

use super::sheet::Jet;
use crate::geometry::{Vec2, Vec3};

/// The point of a surface that stands for some other point.
#[derive(Clone, Copy, Debug)]
pub struct Projection {
    pub point: Vec3,
    pub normal: Vec3,
    /// From the surface to the other point; positive on the side of the normal.
    pub distance: f64,
    /// The main patch there, and the (u,v) in it.
    pub place: Option<(usize, Vec2)>,
}

impl Projection {
    pub fn new(of: &Vec3, point: Vec3, normal: Vec3) -> Self {
        let distance = (of - point).norm().copysign(normal.dot(&(of - point)));
        Self { point, normal: normal.try_normalize(0.0).unwrap_or(Vec3::z()), distance, place: None }
    }

    pub(super) fn on_sheet(of: &Vec3, patch: usize, jet: Jet) -> Self {
        Self { place: Some((patch, jet.uv)), ..Self::new(of, jet.point, jet.normal()) }
    }

    /// Of the distance, at the point that was projected.
    pub fn gradient(&self, of: &Vec3) -> Vec3 {
        let away = (of - self.point) / self.distance;
        if self.distance.abs() > 1e-9 * of.amax() && away.norm() > 0.5 { away } else { self.normal }
    }
}
