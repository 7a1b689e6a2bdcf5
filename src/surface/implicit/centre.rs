//! One centre of the RBF method: a quadric that holds within a ball.

use serde::{Deserialize, Serialize};

use super::unity::Local;
use crate::geometry::{Quadric, Vec3};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Centre {
    pub quadric: Quadric,
    pub support: f64,
    /// λ.
    pub offset: f64,
}

impl Local for Centre {
    #[inline]
    fn ball(&self) -> (Vec3, f64) {
        (self.quadric.origin, self.support)
    }

    /// Wendland's function.
    #[inline]
    fn weight(share: f64) -> (f64, f64) {
        let cubed = (1.0 - share).powi(3);
        (cubed * (1.0 - share) * (4.0 * share + 1.0), -20.0 * share * cubed)
    }

    #[inline]
    fn at(&self, point: &Vec3) -> (f64, Vec3) {
        (self.quadric.height(point) + self.offset, self.quadric.gradient(point))
    }
}
