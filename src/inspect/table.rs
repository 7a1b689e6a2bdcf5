//! The plane that a piece rests on.

use super::Nominal;
use crate::geometry::{PrincipalAxes, Vec3};

const LEAST_POINTS: usize = 30;
/// Points are a plane if they are this thin for their width.
const FLAT: f64 = 0.1;
/// A point is on it within this many of its standard deviations.
const THICKNESS: f64 = 4.0;

pub(super) struct Table {
    centre: Vec3,
    normal: Vec3,
    thickness: f64,
}

impl Table {
    /// None unless the points are flat and the whole nominal lies to one side of them, give or take `slack`.
    pub fn through<'a>(points: impl Iterator<Item = &'a Vec3> + Clone, nominal: &Nominal, slack: f64) -> Option<Self> {
        points.clone().nth(LEAST_POINTS)?;
        let PrincipalAxes { centre, axes: [_, _, normal], spread } = PrincipalAxes::of(points);
        let all_above = |up: Vec3| nominal.layout().nodes.iter().all(|node| up.dot(&(node.position - centre)) > -slack);
        let supports = spread[2] < FLAT * spread[1] && (all_above(normal) || all_above(-normal));
        supports.then_some(Self { centre, normal, thickness: THICKNESS * spread[2] })
    }

    /// Whether a point is on it, and clearly nearer to it than its `deviation` from the nominal.
    pub fn holds(&self, point: &Vec3, deviation: f64) -> bool {
        self.normal.dot(&(point - self.centre)).abs() < self.thickness.min(0.5 * deviation)
    }
}
