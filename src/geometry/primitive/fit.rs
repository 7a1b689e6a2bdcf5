//! Orthogonal least squares for a primitive, by Gauss-Newton.

use nalgebra::SMatrix;

use super::{Change, Form, Primitive};
use crate::geometry::Vec3;

/// The most rounds of a plain fit. A short arc needs many.
const MOST_ROUNDS: usize = 30;
/// A step that makes the fit worse is halved at most this many times.
const MOST_HALVINGS: usize = 6;
/// The fit ends when a round takes less than this share off the squares.
const LEAST_GAIN: f64 = 1e-3;
/// This share of the diagonal is added to it, so that points that leave a parameter open still give a step.
const DAMPING: f64 = 1e-13;

pub type Information = SMatrix<f64, 8, 8>;

/// Which entries of a [`Change`] a fit may make.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Freedom([bool; 8]);

impl Freedom {
    pub const PLANE: Self = Self([false, false, true, true, true, false, false, false]);
    /// A plane that may turn about its y axis only: a straight edge along x.
    pub const LINE: Self = Self([false, false, true, false, true, false, false, false]);
    /// A plane that may only shift.
    pub const LEVEL: Self = Self([false, false, true, false, false, false, false, false]);
    pub const CYLINDER: Self = Self([true, true, false, true, true, false, true, false]);
    /// A cylinder whose axis keeps its direction.
    pub const CIRCLE: Self = Self([true, true, false, false, false, false, true, false]);
    pub const CONE: Self = Self([true, true, false, true, true, false, true, true]);
    pub const SPHERE: Self = Self([true, true, true, false, false, false, true, false]);
    pub const SLOT: Self = Self([true, true, false, false, false, true, true, true]);

    /// All that changes the form's surface. A slot stays in its plane.
    pub fn of(form: Form) -> Self {
        match form {
            Form::Plane => Self::PLANE,
            Form::Cylinder { .. } => Self::CYLINDER,
            Form::Cone { .. } => Self::CONE,
            Form::Sphere { .. } => Self::SPHERE,
            Form::Slot { .. } => Self::SLOT,
        }
    }

    /// One for each free entry, and zero for the others.
    pub fn mask(self) -> Change {
        Change::from(self.0.map(f64::from))
    }
}

pub struct NormalEquations {
    /// It is zero in the rows and columns of the entries that are not free.
    pub information: Information,
    gradient: Change,
    freedom: Freedom,
}

impl NormalEquations {
    /// Each point comes with something that `weight` takes beside its distance.
    pub fn new<T>(
        shape: &Primitive,
        freedom: Freedom,
        points: impl Iterator<Item = (Vec3, T)>,
        weight: impl Fn(f64, T) -> f64,
    ) -> Self {
        let mut information = Information::zeros();
        let mut gradient = Change::zeros();
        for (point, detail) in points {
            let (distance, row) = shape.linearised(&point);
            let weighted = row * weight(distance, detail);
            information += weighted * row.transpose();
            gradient += weighted * distance;
        }
        let mask = freedom.mask();
        let information = information.component_mul(&(mask * mask.transpose()));
        Self { information, gradient: gradient.component_mul(&mask), freedom }
    }

    /// Adds a precision for each free entry. It shortens steps, and bounds the covariance.
    pub fn with_prior(mut self, sds: &Change) -> Self {
        self.information += Information::from_diagonal(&self.freedom.mask().component_div(&sds.component_mul(sds)));
        self
    }

    /// The inverse of the information among the free entries.
    pub fn covariance(&self) -> Option<Information> {
        let held = Information::from_diagonal(&self.freedom.mask().map(|free| 1.0 - free));
        let damping = Information::from_diagonal(&(self.information.diagonal() * DAMPING));
        Some((self.information + damping + held).cholesky()?.inverse() - held)
    }

    pub fn step(&self) -> Option<Change> {
        Some(-self.covariance()? * self.gradient)
    }
}

impl Primitive {
    /// The primitive near this one that fits the points best. None if they leave it open.
    pub fn fitted(mut self, freedom: Freedom, points: &[Vec3]) -> Option<Self> {
        let squares_of = |shape: &Self| points.iter().map(|point| shape.distance(point).powi(2)).sum::<f64>();
        let mut squares = squares_of(&self);
        for _ in 0..MOST_ROUNDS {
            let unweighted = points.iter().map(|point| (*point, ()));
            let step = NormalEquations::new(&self, freedom, unweighted, |_, ()| 1.0).step()?;
            let steps = std::iter::successors(Some(step), |step| Some(step / 2.0)).take(MOST_HALVINGS);
            let mut tried = steps.map(|step| self.changed(&step)).map(|shape| (shape, squares_of(&shape)));
            let Some((better, left)) = tried.find(|(_, left)| *left < squares) else { break };
            self = better;
            if left > (1.0 - LEAST_GAIN) * std::mem::replace(&mut squares, left) {
                break;
            }
        }
        Some(self)
    }
}
