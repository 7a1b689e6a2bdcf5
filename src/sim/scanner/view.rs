//! Where a camera or a laser stands, and the rays that it sends.
//!
//! In its own frame a scanner looks along +z. A camera's eye is the origin. A laser moves along the y axis, and its
//! fan spreads along x.

use std::f64::consts::TAU;
use std::ops::Range;

use nalgebra::Rotation3;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::Viewpoint;
use crate::geometry::{Bounds, Pose, Ray, Vec2, Vec3, tangents};
use crate::sim::moved;
use crate::sim::part::Part;

/// From straight above, in degrees. A steeper view shows walls, but no more of the top.
const TILTS: Range<f64> = 0.0..40.0;
/// From the scanner to the piece, in diagonals of the piece: an angle of view of about 20° to 35°.
const STANDOFFS: Range<f64> = 2.0..3.5;
/// The field of view goes this share of the diagonal beyond the piece, so that it stays in view when it moves.
const BORDER_SHARE: f64 = 0.07;
/// The share of set-ups that hold the piece above the table.
const HELD_CHANCE: f64 = 0.4;
/// And how high, in diagonals.
const GAPS: Range<f64> = 0.03..0.2;
/// From a camera's eye to its projector, over the standoff: they converge at 11°.
const PROJECTOR_BASE: f64 = 0.2;
/// From a laser to its sensor, over the standoff: they converge at 19°.
const SENSOR_BASE: f64 = 0.35;
/// Profiles lie this many times farther apart than the points along them.
const PROFILE_PITCH: f64 = 3.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Optics {
    Camera,
    Laser,
}

pub struct View {
    pub optics: Optics,
    /// From the nominal's frame to the scanner's.
    pub pose: Pose,
    /// The table's normal, in the nominal's frame.
    pub up: Vec3,
    /// Between the table and the piece.
    pub gap: f64,
    standoff: f64,
    /// The field of view, on the plane at the standoff.
    field: Bounds,
}

impl View {
    pub fn draw(part: &Part, optics: Optics, rng: &mut ChaCha8Rng) -> Self {
        let diagonal = part.body.bounds.diagonal();
        let up = if part.lies_either_way && rng.random() { -part.up } else { part.up };
        let gap = if rng.random_bool(HELD_CHANCE) { diagonal * rng.random_range(GAPS) } else { 0.0 };
        let standoff = diagonal * rng.random_range(STANDOFFS);
        let tilt = rng.random_range(TILTS).to_radians();
        let forwards = -up * tilt.cos() + any_tangent(&up, rng) * tilt.sin();
        let turn = Rotation3::face_towards(&forwards, &any_tangent(&forwards, rng));
        let eye = part.body.bounds.centre() - forwards * standoff;
        let pose = Pose::from_parts(eye.into(), turn).inverse();

        let mut view = Self { optics, pose, up, gap, standoff, field: Bounds::of([]) };
        let image: Vec<Vec3> = part.body.mesh().vertices.iter().map(|at| view.project(&moved(&pose, at))).collect();
        let image = Bounds::of(&image);
        let border = Vec3::new(1.0, 1.0, 0.0) * BORDER_SHARE * diagonal;
        view.field = Bounds { min: image.min - border, max: image.max + border };
        view
    }

    /// About `rays` rays that fill the field of view.
    pub fn raster(&self, rays: usize) -> Raster {
        let pitch = match self.optics {
            Optics::Camera => 1.0,
            Optics::Laser => PROFILE_PITCH,
        };
        let size = self.field.size();
        let step = Vec2::new(1.0, pitch) * (size.x * size.y / rays as f64 / pitch).sqrt();
        let columns = (size.x / step.x).ceil() as usize;
        let rows = (size.y / step.y).ceil() as usize;
        Raster { optics: self.optics, corner: self.field.min, step, columns, rows }
    }

    /// The ray through a point, both in the scanner's frame.
    pub fn ray_through(&self, point: &Vec3) -> Ray {
        let origin = match self.optics {
            Optics::Camera => Vec3::zeros(),
            Optics::Laser => Vec3::y() * point.y,
        };
        Ray::new(origin, (point - origin).normalize())
    }

    /// From a ray's origin to the camera's projector or the laser's sensor, which must see a point too.
    pub fn base(&self) -> Vec3 {
        match self.optics {
            Optics::Camera => Vec3::x() * PROJECTOR_BASE * self.standoff,
            Optics::Laser => Vec3::y() * SENSOR_BASE * self.standoff,
        }
    }

    pub fn viewpoint(&self) -> Viewpoint {
        match self.optics {
            Optics::Camera => Viewpoint::Eye(Vec3::zeros()),
            Optics::Laser => Viewpoint::Sweep { from: Vec3::y() * self.field.min.y, to: Vec3::y() * self.field.max.y },
        }
    }

    /// Along its ray, onto the plane at the standoff.
    fn project(&self, point: &Vec3) -> Vec3 {
        let ray = self.ray_through(point);
        ray.at(self.standoff / ray.direction.z)
    }
}

/// Rays are numbered row by row. A laser's rows are its profiles.
pub struct Raster {
    pub optics: Optics,
    corner: Vec3,
    /// Between columns and between rows, at the standoff.
    pub step: Vec2,
    pub columns: usize,
    pub rows: usize,
}

impl Raster {
    pub fn rays(&self) -> usize {
        self.columns * self.rows
    }

    /// A point on a ray, in the scanner's frame.
    pub fn target(&self, ray: usize) -> Vec3 {
        let column = (ray % self.columns) as f64;
        let row = (ray / self.columns) as f64;
        self.corner + Vec3::new(column * self.step.x, row * self.step.y, 0.0)
    }

    /// The rays whose light can mix with this one's. A laser takes each profile by itself.
    pub fn neighbours(&self, ray: usize) -> impl Iterator<Item = usize> {
        let column = ray % self.columns;
        let row = ray / self.columns;
        let is_camera = self.optics == Optics::Camera;
        let left = (column > 0).then(|| ray - 1);
        let right = (column + 1 < self.columns).then_some(ray + 1);
        let above = (is_camera && row > 0).then(|| ray - self.columns);
        let below = (is_camera && row + 1 < self.rows).then_some(ray + self.columns);
        [left, right, above, below].into_iter().flatten()
    }
}

fn any_tangent(normal: &Vec3, rng: &mut ChaCha8Rng) -> Vec3 {
    let (first, second) = tangents(normal);
    let angle = rng.random_range(0.0..TAU);
    first * angle.cos() + second * angle.sin()
}
