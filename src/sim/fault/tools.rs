//! The small solids that faults add or cut away.

use std::f64::consts::{FRAC_PI_2, TAU};

use crate::geometry::{Mesh, Vec3, tangents};
use crate::sim::body::Body;

/// Facets around a tool. They meet at 15°, which is no crease.
const SIDES: u32 = 24;
/// Facets from a tool's equator to its pole, likewise.
const BANDS: i32 = 6;

/// A tool's centre and its three half axes, which are right-handed. It is round about the last.
pub struct Frame {
    pub centre: Vec3,
    pub axes: [Vec3; 3],
}

impl Frame {
    pub fn upright(centre: Vec3, normal: &Vec3, radius: f64, height: f64) -> Self {
        let (first, second) = tangents(normal);
        Self { centre, axes: [first * radius, second * radius, normal * height] }
    }
}

/// A circle about the last axis, in units of the axes.
struct Ring {
    radius: f64,
    level: f64,
}

impl Ring {
    fn on_sphere(band: i32) -> Self {
        let latitude = FRAC_PI_2 * f64::from(band) / f64::from(BANDS);
        Self { radius: latitude.cos(), level: latitude.sin() }
    }
}

pub fn ellipsoid(frame: &Frame) -> Body {
    revolved(frame, -1.0, (1 - BANDS..BANDS).map(Ring::on_sphere))
}

/// Half an ellipsoid, on a foot that goes `sunk` mm down.
pub fn dome(frame: &Frame, sunk: f64) -> Body {
    let level = -sunk / frame.axes[2].norm();
    revolved(frame, level, [Ring { radius: 1.0, level }].into_iter().chain((0..BANDS).map(Ring::on_sphere)))
}

pub fn cylinder(frame: &Frame) -> Body {
    revolved(frame, -1.0, [-1.0, 1.0].into_iter().map(|level| Ring { radius: 1.0, level }))
}

/// The surface from a pole at the level `bottom`, through the rings, to a pole at level 1.
fn revolved(frame: &Frame, bottom: f64, rings: impl Iterator<Item = Ring>) -> Body {
    let [first, second, axis] = frame.axes;
    let mut vertices = Vec::new();
    for ring in rings {
        let angles = (0..SIDES).map(|side| TAU * f64::from(side) / f64::from(SIDES));
        let middle = frame.centre + axis * ring.level;
        vertices.extend(angles.map(|angle| middle + (first * angle.cos() + second * angle.sin()) * ring.radius));
    }
    let low_pole = vertices.len() as u32;
    let high_pole = low_pole + 1;
    let last_ring = low_pole - SIDES;
    vertices.extend([frame.centre + axis * bottom, frame.centre + axis]);
    let mut triangles = Vec::new();
    for side in 0..SIDES {
        let next = (side + 1) % SIDES;
        triangles.extend([[low_pole, next, side], [high_pole, last_ring + side, last_ring + next]]);
        for ring in (0..last_ring).step_by(SIDES as usize) {
            let above = ring + SIDES;
            triangles.extend([[ring + side, ring + next, above + next], [ring + side, above + next, above + side]]);
        }
    }
    Body::new(Mesh { vertices, triangles })
}
