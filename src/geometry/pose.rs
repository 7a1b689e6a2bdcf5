use nalgebra::{IsometryMatrix3, Matrix3, Rotation3, Vector6};

use super::{Vec3, tangents};

/// A rigid transform.
pub type Pose = IsometryMatrix3<f64>;

/// A pose as a 4×4 matrix, rows first.
pub type PoseRows = [[f64; 4]; 4];

/// A small rigid motion in a [`RigidFrame`]: a shift, then a turn, both in mm.
pub type Motion = Vector6<f64>;

pub fn pose_rows(pose: &Pose) -> PoseRows {
    pose.to_homogeneous().transpose().into()
}

/// The inverse of [`pose_rows`]. It does not check that the rows are those of a rigid transform.
pub fn pose_from_rows(rows: &PoseRows) -> Pose {
    let rotation = Rotation3::from_matrix_unchecked(Matrix3::from_fn(|row, column| rows[row][column]));
    Pose::from_parts(Vec3::from_fn(|row, _| rows[row][3]).into(), rotation)
}

#[inline]
pub fn moved(pose: &Pose, point: &Vec3) -> Vec3 {
    pose.rotation * point + pose.translation.vector
}

/// The frame at a point that has its normal as the z axis.
pub fn frame_at(point: &Vec3, normal: &Vec3) -> Pose {
    let (x, y) = tangents(normal);
    Pose::from_parts((*point).into(), Rotation3::from_matrix_unchecked(Matrix3::from_columns(&[x, y, *normal])))
}

/// Measures a turn by how far it moves a point at `radius` from `centre`, so that turns and shifts compare.
#[derive(Clone, Copy, Debug)]
pub struct RigidFrame {
    pub centre: Vec3,
    pub radius: f64,
}

impl RigidFrame {
    pub fn around<'a>(points: impl Iterator<Item = &'a Vec3> + Clone) -> Self {
        let count = points.clone().count().max(1) as f64;
        let centre = points.clone().sum::<Vec3>() / count;
        let radius = (points.map(|point| (point - centre).norm_squared()).sum::<f64>() / count).sqrt();
        Self { centre, radius: radius.max(1e-9) }
    }

    /// How far `point` moves along `direction` for each component of a motion.
    #[inline]
    pub fn response(&self, point: &Vec3, direction: &Vec3) -> Motion {
        let turn = (point - self.centre).cross(direction) / self.radius;
        Motion::new(direction.x, direction.y, direction.z, turn.x, turn.y, turn.z)
    }

    pub fn pose(&self, motion: &Motion) -> Pose {
        let turn = Rotation3::new(motion.fixed_rows::<3>(3) / self.radius);
        Pose::from_parts((self.centre - turn * self.centre + motion.fixed_rows::<3>(0)).into(), turn)
    }
}
