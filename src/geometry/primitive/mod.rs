//! Planes, cylinders, cones, spheres and slots: the distance from one, and how that answers to a small change of it.

mod fit;
mod guess;
#[cfg(test)]
mod tests;

use nalgebra::{Rotation3, SVector};

pub use self::fit::{Freedom, Information, NormalEquations};
use super::{Pose, Vec2, Vec3, moved};

/// A small change of a primitive, in its own frame: a shift in mm, a turn in radians, and a change of its two sizes.
pub type Change = SVector<f64, 8>;
/// Where the turn and the sizes begin in a [`Change`].
pub const TURN: usize = 3;
pub const SIZES: usize = 6;

/// Each is given in its own frame, with its axis along z.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// z = 0.
    Plane,
    Cylinder {
        radius: f64,
    },
    /// The radius is that at z = 0, and grows with z if the angle is positive.
    Cone {
        radius: f64,
        half_angle: f64,
    },
    Sphere {
        radius: f64,
    },
    /// A rectangle whose length lies along x. Without a corner radius its ends are half circles.
    Slot {
        half_width: f64,
        half_length: f64,
        corner_radius: Option<f64>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Primitive {
    /// From its own frame to the world's.
    pub frame: Pose,
    pub form: Form,
}

/// A point's place beside a form, in the form's own frame.
pub struct Standoff {
    /// Positive above a plane, and away from any other form's axis or centre.
    pub distance: f64,
    /// The direction in which the distance grows.
    pub normal: Vec3,
    /// How the distance changes with each size.
    by_size: [f64; 2],
}

impl Form {
    #[inline]
    pub fn standoff(&self, local: &Vec3) -> Standoff {
        let radial = || local.xy().try_normalize(0.0).unwrap_or(Vec2::x());
        match *self {
            Self::Plane => Standoff { distance: local.z, normal: Vec3::z(), by_size: [0.0; 2] },
            Self::Cylinder { radius } => {
                Standoff { distance: local.xy().norm() - radius, normal: radial().push(0.0), by_size: [-1.0, 0.0] }
            }
            Self::Cone { radius, half_angle } => {
                let (sine, cosine) = half_angle.sin_cos();
                let outwards = local.xy().norm() - radius;
                Standoff {
                    distance: outwards * cosine - local.z * sine,
                    normal: (radial() * cosine).push(-sine),
                    by_size: [-cosine, -outwards * sine - local.z * cosine],
                }
            }
            Self::Sphere { radius } => {
                let normal = local.try_normalize(0.0).unwrap_or(Vec3::z());
                Standoff { distance: local.norm() - radius, normal, by_size: [-1.0, 0.0] }
            }
            Self::Slot { half_width, half_length, corner_radius } => {
                slot_standoff(local.xy(), Vec2::new(half_length, half_width), corner_radius)
            }
        }
    }

    /// Of the largest circle within it. Zero for a plane.
    pub fn radius(&self) -> f64 {
        match *self {
            Self::Plane => 0.0,
            Self::Cylinder { radius } | Self::Cone { radius, .. } | Self::Sphere { radius } => radius,
            Self::Slot { half_width, .. } => half_width,
        }
    }

    fn resized(self, first: f64, second: f64) -> Self {
        match self {
            Self::Plane => self,
            Self::Cylinder { radius } => Self::Cylinder { radius: radius + first },
            Self::Cone { radius, half_angle } => Self::Cone { radius: radius + first, half_angle: half_angle + second },
            Self::Sphere { radius } => Self::Sphere { radius: radius + first },
            Self::Slot { half_width, half_length, corner_radius } => {
                Self::Slot { half_width: half_width + first, half_length: half_length + second, corner_radius }
            }
        }
    }
}

/// A slot is a smaller rectangle, grown on all sides by the radius of its corners.
fn slot_standoff(point: Vec2, half_size: Vec2, corner_radius: Option<f64>) -> Standoff {
    let radius = corner_radius.unwrap_or(half_size.y);
    let beyond = point.abs() - half_size.add_scalar(-radius);
    let (from_core, way) = if beyond.min() > 0.0 {
        (beyond.norm(), beyond.normalize())
    } else {
        (beyond.max(), Vec2::ith(beyond.imax(), 1.0))
    };
    let by_width = if corner_radius.is_some() { -way.y } else { way.x - 1.0 };
    let normal = Vec3::new(way.x.copysign(point.x), way.y.copysign(point.y), 0.0);
    Standoff { distance: from_core - radius, normal, by_size: [by_width, -way.x] }
}

impl Primitive {
    /// A point in its own frame.
    #[inline]
    pub fn local(&self, point: &Vec3) -> Vec3 {
        self.frame.rotation.inverse_transform_vector(&(point - self.origin()))
    }

    #[inline]
    pub fn world(&self, local: &Vec3) -> Vec3 {
        moved(&self.frame, local)
    }

    #[inline]
    pub fn origin(&self) -> Vec3 {
        self.frame.translation.vector
    }

    /// A plane's normal, or another form's axis.
    pub fn axis(&self) -> Vec3 {
        self.frame.rotation * Vec3::z()
    }

    #[inline]
    pub fn distance(&self, point: &Vec3) -> f64 {
        self.form.standoff(&self.local(point)).distance
    }

    /// The direction in which the distance grows at a point.
    pub fn normal(&self, point: &Vec3) -> Vec3 {
        self.frame.rotation * self.form.standoff(&self.local(point)).normal
    }

    pub fn closest(&self, point: &Vec3) -> Vec3 {
        point - self.normal(point) * self.distance(point)
    }

    /// A point's distance, and its derivatives by a [`Change`].
    #[inline]
    pub fn linearised(&self, point: &Vec3) -> (f64, Change) {
        let local = self.local(point);
        let Standoff { distance, normal, by_size } = self.form.standoff(&local);
        let turn = normal.cross(&local);
        (distance, Change::from([-normal.x, -normal.y, -normal.z, turn.x, turn.y, turn.z, by_size[0], by_size[1]]))
    }

    pub fn changed(&self, change: &Change) -> Self {
        let shift = change.fixed_rows::<3>(0).into_owned();
        let motion = Pose::from_parts(shift.into(), Rotation3::new(change.fixed_rows::<3>(TURN).into_owned()));
        Self { frame: self.frame * motion, form: self.form.resized(change[SIZES], change[SIZES + 1]) }
    }
}
