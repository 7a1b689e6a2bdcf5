//! A partition of unity: local functions, each trusted within a ball.

use serde::{Deserialize, Serialize};

use crate::geometry::{Bounds, Bvh, Vec3};

pub trait Local {
    /// Its centre and radius.
    fn ball(&self) -> (Vec3, f64);
    /// The weight at a share of the radius, and its derivative.
    fn weight(share: f64) -> (f64, f64);
    /// The value and its gradient.
    fn at(&self, point: &Vec3) -> (f64, Vec3);
}

/// A function that is zero on the surface, and close to the signed distance near it.
#[derive(Clone, Copy, Debug)]
pub struct Level {
    pub value: f64,
    pub gradient: Vec3,
    /// The sum of the weights.
    pub support: f64,
}

#[derive(Serialize, Deserialize)]
#[serde(from = "Vec<L>", bound(deserialize = "L: Local + Deserialize<'de>"))]
pub struct Unity<L> {
    pub locals: Vec<L>,
    #[serde(skip)]
    balls: Option<Bvh>,
}

impl<L: Local> From<Vec<L>> for Unity<L> {
    fn from(locals: Vec<L>) -> Self {
        let bounds =
            |(centre, radius): (Vec3, f64)| Bounds { min: centre.add_scalar(-radius), max: centre.add_scalar(radius) };
        let boxes: Vec<(u32, Bounds)> = (0..).zip(locals.iter().map(|local| bounds(local.ball()))).collect();
        Self { balls: (!boxes.is_empty()).then(|| Bvh::new(boxes)), locals }
    }
}

impl<L: Local> Unity<L> {
    /// None outside all the balls.
    pub fn at(&self, point: &Vec3) -> Option<Level> {
        let (mut support, mut sum, mut slope, mut support_slope) = (0.0, 0.0, Vec3::zeros(), Vec3::zeros());
        self.balls.as_ref()?.search(point, 0.0, |index| {
            let (centre, radius) = self.locals[index].ball();
            let squared = (point - centre).norm_squared();
            if squared < radius * radius {
                let ((weight, falling), (value, gradient)) =
                    (L::weight(squared.sqrt() / radius), self.locals[index].at(point));
                let weight_slope = (point - centre) * (falling / (radius * squared.sqrt()).max(f64::MIN_POSITIVE));
                (support, support_slope) = (support + weight, support_slope + weight_slope);
                (sum, slope) = (sum + weight * value, slope + gradient * weight + weight_slope * value);
            }
            0.0
        });
        let value = sum / support;
        (support > 1e-12).then(|| Level { value, gradient: (slope - support_slope * value) / support, support })
    }
}
