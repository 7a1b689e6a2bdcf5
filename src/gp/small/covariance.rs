//! The thesis's kernels (table 3.1), with their derivatives.

use serde::{Deserialize, Serialize};

use crate::geometry::Vec3;

pub const PARAMETERS: usize = 4;
/// With R as the ball's diameter, as the thesis has it, the thin-plate kernel is positive definite only on a line.
const LEAST_REACH: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Family {
    /// 2r³ − 3Rr² + R³
    ThinPlate,
    /// exp(−Σ wᵢ (xᵢ − yᵢ)² / 2) + b
    Rbf,
    /// (α x·y + 1)ᵈ. Only a whole degree is positive definite.
    Polynomial(i32),
}

/// The thesis's factor A, and with it the polynomial's c, is the amplitude that each process fits for itself.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Covariance {
    pub family: Family,
    /// R − 4; or w₁, w₂, w₃ and b; or α. All are positive.
    pub parameters: [f64; PARAMETERS],
    /// A variance.
    pub noise: f64,
}

impl Covariance {
    pub fn new(family: Family) -> Self {
        Self { family, parameters: [if family == Family::Rbf { 2.0 } else { 1.0 }; PARAMETERS], noise: 1.0 }
    }

    /// Each parameter's name in the thesis, and its value.
    pub fn named(&self) -> Vec<(&'static str, f64)> {
        match self.family {
            Family::ThinPlate => vec![("R", LEAST_REACH + self.parameters[0])],
            Family::Rbf => ["w1", "w2", "w3", "b"].into_iter().zip(self.parameters).collect(),
            Family::Polynomial(degree) => vec![("alpha", self.parameters[0]), ("degree", f64::from(degree))],
        }
    }

    #[inline]
    pub fn between(&self, a: &Vec3, b: &Vec3) -> f64 {
        self.with_gradient(a, b).0
    }

    /// The gradient is by `a`.
    #[inline]
    pub fn with_gradient(&self, a: &Vec3, b: &Vec3) -> (f64, Vec3) {
        let ([first, second, third, bias], offset) = (self.parameters, a - b);
        match self.family {
            Family::ThinPlate => {
                let (r, reach) = (offset.norm(), LEAST_REACH + first);
                (r * r * (2.0 * r - 3.0 * reach) + reach.powi(3), offset * (6.0 * (r - reach)))
            }
            Family::Rbf => {
                let weighted = offset.component_mul(&Vec3::new(first, second, third));
                let decay = (-weighted.dot(&offset) / 2.0).exp();
                (decay + bias, weighted * -decay)
            }
            Family::Polynomial(degree) => {
                let base = first * a.dot(b) + 1.0;
                let lower = base.powi(degree - 1);
                (base * lower, b * (first * f64::from(degree) * lower))
            }
        }
    }

    /// By the log of each parameter. The thesis's (3.5) gives the derivative by b as 0, and by A as 1.
    pub fn slopes(&self, a: &Vec3, b: &Vec3) -> [f64; PARAMETERS] {
        let ([first, second, third, bias], squares) = (self.parameters, (a - b).map(|x| x * x));
        match self.family {
            Family::ThinPlate => [3.0 * first * ((LEAST_REACH + first).powi(2) - squares.sum()), 0.0, 0.0, 0.0],
            Family::Rbf => {
                let exponents = squares.component_mul(&Vec3::new(first, second, third)) / -2.0;
                (exponents * exponents.sum().exp()).push(bias).into()
            }
            Family::Polynomial(degree) => {
                let product = first * a.dot(b);
                [f64::from(degree) * (product + 1.0).powi(degree - 1) * product, 0.0, 0.0, 0.0]
            }
        }
    }
}
