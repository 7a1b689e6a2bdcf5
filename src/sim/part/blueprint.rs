//! A part as it is drawn: a flat plate from z = 0 upwards, its features, and one last operation on the whole.

use std::ops::Range;

use super::outline::Outline;
use crate::geometry::{Vec2, Vec3};

/// A bend has this many facets, so that they meet at 7.5° at most.
const BEND_FACETS: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Relief {
    Hole,
    /// With its depth.
    Pocket(f64),
    /// With its height.
    Boss(f64),
}

/// No two features' outlines cross. One that lies within another comes after it.
#[derive(Clone, Debug)]
pub struct Feature {
    pub outline: Outline,
    pub relief: Relief,
    /// It alone tells the part's turns apart. No fault removes it, or the fault would have no one place.
    pub is_key: bool,
}

impl Feature {
    pub fn new(outline: Outline, relief: Relief) -> Self {
        Self { outline, relief, is_key: false }
    }
}

/// Turns all beyond `x` upwards, about an axis along y.
#[derive(Clone, Copy, Debug)]
pub struct Bend {
    pub x: f64,
    /// Of the middle of the sheet, which keeps its length.
    pub radius: f64,
    pub angle: f64,
}

impl Bend {
    pub fn end(&self) -> f64 {
        self.x + self.radius * self.angle
    }

    /// The x of each line between facets.
    pub fn lines(&self) -> Vec<f64> {
        (0..=BEND_FACETS).map(|line| self.x + (self.end() - self.x) * line as f64 / BEND_FACETS as f64).collect()
    }

    fn apply(&self, point: Vec3, thickness: f64) -> Vec3 {
        if point.x <= self.x {
            return point;
        }
        let axis_height = self.radius + thickness / 2.0;
        let radius = axis_height - point.z;
        let (sine, cosine) = ((point.x - self.x) / self.radius).min(self.angle).sin_cos();
        let beyond = (point.x - self.end()).max(0.0);
        Vec3::new(self.x + radius * sine + beyond * cosine, point.y, axis_height - radius * cosine + beyond * sine)
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Finish {
    Flat,
    /// The wall at x = 0 leans in, and meets the top at this x.
    Ramp(f64),
    Bent(Bend),
}

#[derive(Clone, Debug)]
pub struct Blueprint {
    pub outline: Outline,
    pub thickness: f64,
    pub features: Vec<Feature>,
    /// The corners of the outline that make a tab.
    pub tab: Option<Range<usize>>,
    pub finish: Finish,
    /// The outward direction of each straight side that can be trimmed wrongly.
    pub trimmed_sides: Vec<Vec2>,
    /// Features keep this far from the outline, and its rounded corners are smaller.
    pub margin: f64,
}

impl Blueprint {
    pub fn plate(outline: Outline, thickness: f64, margin: f64) -> Self {
        let trimmed_sides = Vec::new();
        Self { outline, thickness, features: Vec::new(), tab: None, finish: Finish::Flat, trimmed_sides, margin }
    }

    /// Where a point of the flat plate ends up.
    pub fn finished(&self, point: Vec3) -> Vec3 {
        match self.finish {
            Finish::Ramp(run) if point.z > 0.0 => Vec3::new(point.x.max(run), point.y, point.z),
            Finish::Bent(bend) => bend.apply(point, self.thickness),
            _ => point,
        }
    }

    /// With one side moved outwards by `length`. None if it would move so far as to reach a feature.
    pub fn trimmed(&self, side: &Vec2, length: f64) -> Option<Self> {
        if length <= -self.margin {
            return None;
        }
        let farthest = self.outline.iter().map(|corner| corner.dot(side)).fold(f64::MIN, f64::max);
        let mut trimmed = self.clone();
        for corner in trimmed.outline.iter_mut().filter(|corner| corner.dot(side) > farthest - self.margin) {
            *corner += side * length;
        }
        Some(trimmed)
    }

    pub fn without_tab(&self) -> Option<Self> {
        let mut broken = self.clone();
        let tab = broken.tab.take()?;
        broken.outline.drain(tab);
        Some(broken)
    }

    pub fn without_feature(&self, feature: usize) -> Self {
        let mut rest = self.clone();
        rest.features.remove(feature);
        rest
    }
}
