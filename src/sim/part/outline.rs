//! Closed polygons in the plane. All run counter-clockwise.

use std::f64::consts::{FRAC_PI_2, TAU};

use nalgebra::Rotation2;

use crate::geometry::Vec2;

/// A quarter turn has this many sides, so that a hole of 10 mm is within 0.01 mm of round.
const SIDES_PER_QUARTER: usize = 12;

pub type Outline = Vec<Vec2>;

pub fn direction(angle: f64) -> Vec2 {
    Vec2::new(angle.cos(), angle.sin())
}

pub fn polygon(centre: Vec2, radius: f64, sides: usize) -> Outline {
    (0..sides).map(|side| centre + direction(TAU * side as f64 / sides as f64) * radius).collect()
}

pub fn circle(centre: Vec2, radius: f64) -> Outline {
    polygon(centre, radius, 4 * SIDES_PER_QUARTER)
}

/// From the origin to `size`, starting at the far corner. `corner_radius` may be zero.
pub fn rectangle(size: Vec2, corner_radius: f64) -> Outline {
    let steps = if corner_radius > 0.0 { SIDES_PER_QUARTER } else { 0 };
    let mut outline = Vec::new();
    for (quarter, signs) in [[1.0, 1.0], [-1.0, 1.0], [-1.0, -1.0], [1.0, -1.0]].into_iter().enumerate() {
        let centre = size / 2.0 + (size / 2.0).add_scalar(-corner_radius).component_mul(&Vec2::from(signs));
        let angles = (0..=steps).map(|step| FRAC_PI_2 * (quarter as f64 + step as f64 / SIDES_PER_QUARTER as f64));
        outline.extend(angles.map(|angle| centre + direction(angle) * corner_radius));
    }
    outline
}

/// Two half circles and the lines between them, `length` long in all.
pub fn slot(centre: Vec2, length: f64, width: f64, angle: f64) -> Outline {
    let turn = Rotation2::new(angle);
    let half_circle = (0..=2 * SIDES_PER_QUARTER).map(|step| {
        let angle = FRAC_PI_2 * (step as f64 / SIDES_PER_QUARTER as f64 - 1.0);
        turn * (Vec2::x() * (length - width) / 2.0 + direction(angle) * width / 2.0)
    });
    half_circle.clone().map(|offset| centre + offset).chain(half_circle.map(|offset| centre - offset)).collect()
}

pub fn sides(outline: &[Vec2]) -> impl Iterator<Item = (Vec2, Vec2)> {
    (0..outline.len()).map(|corner| (outline[corner], outline[(corner + 1) % outline.len()]))
}

pub fn contains(outline: &[Vec2], point: &Vec2) -> bool {
    let crosses_to_the_right = |(from, to): &(Vec2, Vec2)| {
        (from.y > point.y) != (to.y > point.y)
            && point.x < from.x + (point.y - from.y) / (to.y - from.y) * (to.x - from.x)
    };
    sides(outline).filter(crosses_to_the_right).count() % 2 == 1
}

/// The same outline, with a corner wherever it crosses the line at `x`.
pub fn split_at(outline: &[Vec2], x: f64) -> Outline {
    let mut split = Vec::new();
    for (from, to) in sides(outline) {
        split.push(from);
        if (from.x - x) * (to.x - x) < 0.0 {
            split.push(Vec2::new(x, from.y + (x - from.x) / (to.x - from.x) * (to.y - from.y)));
        }
    }
    split
}
