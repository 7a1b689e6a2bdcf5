//! A simulated scan, with the truth about it.

use rand::RngExt;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use crate::formats::write_ply;
use crate::geometry::{Mesh, Pose, Vec3};
use crate::sim::normal;

/// An arbitrary frame's origin moves by up to this many mm along each axis, as in a robot's cell.
const FARTHEST_SHIFT: f64 = 500.0;

/// What gave a point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Source {
    Piece,
    Table,
    /// It lies between the two sides of a step in depth.
    Flying,
    Stray,
}

/// Where the rays start, in the scan's frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Viewpoint {
    Eye(Vec3),
    /// A laser moves along a straight line, with its fan square to it.
    Sweep {
        from: Vec3,
        to: Vec3,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Scan {
    pub points: Vec<Vec3>,
    /// One for each point.
    pub sources: Vec<Source>,
    /// From the nominal's frame to the scan's.
    pub pose: Pose,
    /// None for the even scanner.
    pub viewpoint: Option<Viewpoint>,
}

impl Scan {
    /// The points alone, as PLY.
    pub fn file(&self) -> Vec<u8> {
        write_ply(&Mesh { vertices: self.points.clone(), triangles: Vec::new() }, "simulated", None)
    }

    pub(super) fn shuffle(&mut self, rng: &mut ChaCha8Rng) {
        let mut order: Vec<usize> = (0..self.points.len()).collect();
        order.shuffle(rng);
        self.points = order.iter().map(|&index| self.points[index]).collect();
        self.sources = order.iter().map(|&index| self.sources[index]).collect();
    }

    /// Every turn is as likely as any other.
    pub(super) fn move_anywhere(&mut self, rng: &mut ChaCha8Rng) {
        let quaternion = nalgebra::Quaternion::from(nalgebra::Vector4::from_fn(|_, _| normal(rng)));
        let turn = nalgebra::UnitQuaternion::from_quaternion(quaternion).to_rotation_matrix();
        let shift = Vec3::from_fn(|_, _| rng.random_range(-FARTHEST_SHIFT..FARTHEST_SHIFT));
        let moved = |point: Vec3| turn * point + shift;
        self.points.iter_mut().for_each(|point| *point = moved(*point));
        self.pose = Pose::from_parts(shift.into(), turn) * self.pose;
        self.viewpoint = self.viewpoint.map(|viewpoint| match viewpoint {
            Viewpoint::Eye(eye) => Viewpoint::Eye(moved(eye)),
            Viewpoint::Sweep { from, to } => Viewpoint::Sweep { from: moved(from), to: moved(to) },
        });
    }
}
