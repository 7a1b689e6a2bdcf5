//! The rays along which a scanner saw its points. Everything is in the scan's frame.

use nalgebra::Matrix2;

use crate::geometry::{Pose, Vec2, Vec3};

/// The rays meet in one eye if the vergence differs from a multiple of the identity by less than this share.
const ONE_EYE: f64 = 0.1;

#[derive(Clone, Copy, Debug)]
pub enum Optics {
    /// Every ray starts at `eye`, which is about `range` from the points.
    Pinhole { eye: Vec3, range: f64 },
    /// In `frame`, z points to the scanner, and the ray through (u, v, 0) is at (I − z K)(u, v) at height z.
    ///
    /// K is the `vergence`. It is zero for parallel rays, I / distance for a camera, and of rank one for the fan of a
    /// laser line that is swept along the piece.
    Converging { frame: Pose, vergence: Matrix2<f64> },
}

/// The rays of one scan, and how well they are known.
#[derive(Clone, Copy, Debug)]
pub struct View {
    pub optics: Optics,
    /// How far a ray's direction may be wrong, in radians.
    pub slack: f64,
    /// Whether it is known at which end of the rays the scanner stood. Parallel rays do not show that.
    pub is_signed: bool,
}

impl Optics {
    /// Parallel rays, from far off in the direction `towards`.
    pub fn parallel(middle: &Vec3, towards: &Vec3) -> Self {
        Self::Converging { frame: Self::frame(middle, towards), vergence: Matrix2::zeros() }
    }

    pub fn frame(middle: &Vec3, towards: &Vec3) -> Pose {
        crate::geometry::frame_at(middle, &towards.normalize()).inverse()
    }

    /// Where a point's ray crosses the plane z = 0.
    #[inline]
    pub fn crossing(frame: &Pose, vergence: &Matrix2<f64>, point: &Vec3) -> Vec2 {
        let local = frame.rotation * point + frame.translation.vector;
        (Matrix2::identity() - vergence * local.z).try_inverse().map_or(local.xy(), |widening| widening * local.xy())
    }
}

impl View {
    /// The unit direction from a point to the scanner.
    #[inline]
    pub fn towards(&self, point: &Vec3) -> Vec3 {
        match &self.optics {
            Optics::Pinhole { eye, .. } => (eye - point).try_normalize(0.0).unwrap_or(Vec3::z()),
            Optics::Converging { frame, vergence } => {
                let lean = -vergence * Optics::crossing(frame, vergence, point);
                frame.rotation.inverse_transform_vector(&lean.push(1.0).normalize())
            }
        }
    }

    /// A place that all points of one ray share. Distances between such places are about those across the rays.
    pub fn image(&self, point: &Vec3) -> Vec3 {
        match &self.optics {
            Optics::Pinhole { range, .. } => self.towards(point) * *range,
            Optics::Converging { frame, vergence } => Optics::crossing(frame, vergence, point).push(0.0),
        }
    }

    /// The direction that the image faces at a place in it.
    pub fn image_normal(&self, image: &Vec3) -> Vec3 {
        match self.optics {
            Optics::Pinhole { .. } => image.normalize(),
            Optics::Converging { .. } => Vec3::z(),
        }
    }

    /// None unless the rays meet in one place.
    pub fn eye(&self) -> Option<Vec3> {
        match &self.optics {
            Optics::Pinhole { eye, .. } => Some(*eye),
            Optics::Converging { frame, vergence } => {
                let mean = vergence.trace() / 2.0;
                let is_one = self.is_signed && (vergence - Matrix2::identity() * mean).norm() < ONE_EYE * mean;
                is_one.then(|| frame.inverse_transform_point(&(Vec3::z() / mean).into()).coords)
            }
        }
    }

    /// The same rays, with the scanner at their other end.
    pub fn reversed(&self) -> Self {
        let Optics::Converging { frame, vergence: k } = self.optics else { return *self };
        let half_turn = Pose::rotation(Vec3::x() * std::f64::consts::PI);
        let vergence = Matrix2::new(-k.m11, k.m12, k.m21, -k.m22);
        Self { optics: Optics::Converging { frame: half_turn * frame, vergence }, ..*self }
    }
}
