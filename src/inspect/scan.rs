//! A scan's points, and which way the surface faces at each.

use rayon::prelude::*;

use crate::geometry::{Pose, Vec3, curve_order, evenly_spaced, moved, sort_along_curve};

/// A direction out of the material, in the scan's frame and in three bytes. Zero where it is not known.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Side([i8; 3]);

impl Side {
    const STEPS: f64 = i8::MAX as f64;

    pub fn new(direction: &Vec3) -> Self {
        let unit = direction.try_normalize(0.0).filter(|unit| unit.sum().is_finite()).unwrap_or_default();
        Self(unit.map(|part| (part * Self::STEPS).round() as i8).into())
    }

    #[inline]
    pub fn direction(self) -> Vec3 {
        Vec3::from(self.0.map(f64::from)) * Self::STEPS.recip()
    }

    pub fn reversed(self) -> Self {
        Self(self.0.map(|part| -part))
    }
}

/// Distinct points in mm, sorted along a curve.
#[derive(Clone, Default)]
pub(super) struct Scan {
    pub points: Vec<Vec3>,
    /// One for each point, or none at all.
    pub sides: Vec<Side>,
}

impl Scan {
    /// Sorts the points along the curve and drops repeated ones.
    pub fn sorted(mut points: Vec<Vec3>, sides: Vec<Side>) -> Self {
        if sides.is_empty() {
            sort_along_curve(&mut points);
            return Self { points, sides };
        }
        let mut order = curve_order(&points);
        order.dedup_by_key(|index| points[*index as usize]);
        Self { points, sides }.pick(order.into_iter().map(|index| index as usize))
    }

    /// Several scans in one frame. Each comes with its pose there.
    pub fn merged(scans: Vec<(Self, Pose)>) -> Self {
        let has_sides = scans.iter().any(|(scan, _)| !scan.sides.is_empty());
        let mut all = Self::default();
        for (scan, pose) in scans {
            all.points.extend(scan.points.iter().map(|point| moved(&pose, point)));
            let sides = (0..scan.len()).map(|index| Side::new(&(pose.rotation * scan.side(index))));
            all.sides.extend(sides.filter(|_| has_sides));
        }
        Self::sorted(all.points, all.sides)
    }

    pub fn without_sides(points: Vec<Vec3>) -> Self {
        Self { points, sides: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.points.len()
    }

    /// A point's side as a direction; zero where it is not known.
    #[inline]
    pub fn side(&self, index: usize) -> Vec3 {
        self.sides.get(index).map_or(Vec3::zeros(), |side| side.direction())
    }

    /// A side for each point, from the `direction` there.
    pub fn each_side(&self, direction: impl Fn(&Vec3) -> Vec3 + Sync) -> Vec<Side> {
        self.points.par_iter().with_min_len(4096).map(|point| Side::new(&direction(point))).collect()
    }

    pub fn pick(&self, indices: impl Iterator<Item = usize>) -> Self {
        let mut picked = Self::default();
        picked.points.reserve(indices.size_hint().0);
        for index in indices {
            picked.points.push(self.points[index]);
            picked.sides.extend(self.sides.get(index));
        }
        picked
    }

    /// At most `count` points, spread evenly.
    pub fn sample(&self, count: usize) -> Self {
        self.pick(evenly_spaced(self.len(), count))
    }

    /// At most `count` of the points that are `wanted`, spread evenly.
    pub fn sample_where(&self, count: usize, wanted: impl Fn(usize) -> bool) -> Self {
        let mut ranks = evenly_spaced((0..self.len()).filter(|&index| wanted(index)).count(), count).peekable();
        let ranked = (0..self.len()).filter(|&index| wanted(index)).enumerate();
        self.pick(ranked.filter(|(rank, _)| ranks.next_if_eq(rank).is_some()).map(|(_, index)| index))
    }

    /// Whether each point passes `test`.
    pub fn mark(&self, test: impl Fn(&Vec3) -> bool + Sync + Send) -> Vec<bool> {
        self.points.par_iter().with_min_len(1024).map(test).collect()
    }

    /// Takes out the points that are marked as `going`, and returns them.
    pub fn split_off(&mut self, going: &[bool]) -> Vec<Vec3> {
        if !going.contains(&true) {
            return Vec::new();
        }
        let mut gone = Vec::with_capacity(going.iter().filter(|goes| **goes).count());
        gone.extend(self.points.iter().zip(going).filter(|(_, goes)| **goes).map(|(point, _)| *point));
        keep_others(&mut self.points, going);
        keep_others(&mut self.sides, going);
        gone
    }
}

fn keep_others<T>(items: &mut Vec<T>, going: &[bool]) {
    let mut going = going.iter();
    items.retain(|_| going.next() == Some(&false));
    items.shrink_to_fit();
}
