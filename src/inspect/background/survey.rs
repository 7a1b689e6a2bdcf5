//! The evidence on points far from the nominal.

use std::collections::HashMap;

use super::ACROSS_COSINE;
use crate::geometry::{Bounds, Edge, Neighbours, Vec3, evenly_spaced, normal_at};
use crate::inspect::Nominal;
use crate::inspect::projection::Placement;

/// Nothing beyond this share of the nominal's size is a deviation of this part.
const DISTANT: f64 = 0.15;

/// What is known of one far point.
pub struct Clue {
    pub index: usize,
    pub normal: Option<Vec3>,
    /// Distance to its fourth neighbour.
    pub spacing: f64,
    pub links: Vec<(usize, f64)>,
    pub distant: bool,
    on_rim: bool,
    past_edge: bool,
    across: bool,
    pub overrun: bool,
}

pub struct Survey<'a> {
    pub nominal: &'a Nominal,
    pub points: &'a [Vec3],
    pub placement: &'a Placement,
    pub far: f64,
}

impl Survey<'_> {
    pub fn foot(&self, index: usize) -> Vec3 {
        self.nominal.surface.point(&self.placement.feet[index])
    }

    pub fn is_far(&self, index: usize) -> bool {
        self.placement.feet[index].distance.abs() > self.far
    }

    fn nominal_normal(&self, index: usize) -> Vec3 {
        self.nominal.surface.normal(self.placement.feet[index].triangle as usize)
    }

    /// The faces that hold at least a fiftieth of the near points.
    pub fn shown_faces(&self) -> Vec<u32> {
        let near = evenly_spaced(self.points.len(), 5000).filter(|&index| !self.is_far(index));
        let mut counts: HashMap<u32, usize> = HashMap::new();
        for foot in near.map(|index| &self.placement.feet[index]).filter(|foot| foot.edge == Edge::Smooth) {
            self.nominal
                .atlas
                .face_of(foot.triangle as usize)
                .into_iter()
                .for_each(|face| *counts.entry(face).or_default() += 1);
        }
        let total: usize = counts.values().sum();
        counts.into_iter().filter(|(_, count)| 50 * count >= total).map(|(face, _)| face).collect()
    }

    pub fn clue(&self, index: usize, cloud: &[Vec3], tree: &Neighbours, shown: &[u32]) -> Clue {
        let (surface, foot, point) =
            (&self.nominal.surface, &self.placement.feet[index], self.placement.moved(&self.points[index]));
        let (links, normal) = (tree.nearest(&point, 10), normal_at(&point, cloud, tree, 16));
        let across = normal.is_some_and(|normal| normal.dot(&self.nominal_normal(index)).abs() < ACROSS_COSINE);
        let runs_on = |normal: Vec3| {
            let continued = |triangle: usize| {
                let plane = surface.normal(triangle);
                plane.dot(&normal).abs() > 0.95
                    && plane.dot(&(point - surface.mesh().corners(triangle)[0])).abs() < self.far
                    && self.nominal.atlas.face_of(triangle).is_some_and(|face| shown.contains(&face))
            };
            let own_edge = surface.closest_where(&self.foot(index), None, self.far, continued);
            own_edge.is_some() && foot.edge != Edge::Open && foot.distance > 0.0
        };
        Clue {
            index,
            normal,
            spacing: links.get(4).or(links.last()).map_or(0.0, |(_, gap)| *gap),
            links,
            distant: foot.distance.abs() > DISTANT * self.nominal.size,
            on_rim: foot.edge != Edge::Smooth,
            past_edge: self.placement.deviation(self.nominal, &self.points[index], foot).is_none(),
            across,
            overrun: across && shown.len() > usize::from(foot.edge == Edge::Open) && normal.is_some_and(runs_on),
        }
    }

    pub fn is_background(&self, group: &[&Clue], near_feet: &mut Option<(Vec<Vec3>, Neighbours)>) -> bool {
        let share = |test: &dyn Fn(&Clue) -> bool| {
            group.iter().filter(|clue| !clue.overrun && test(clue)).count() as f64 / group.len() as f64
        };
        let reaches_out = share(&|clue| clue.on_rim || clue.distant) >= 0.05;
        if reaches_out && share(&|clue| clue.past_edge || clue.distant || clue.across) > 0.35 {
            return true;
        }
        if group.len() < 30 {
            return false;
        }
        let feet = &self.placement.feet;
        let wide = Bounds::of(&Vec::from_iter(group.iter().map(|clue| self.foot(clue.index)))).diagonal()
            > 0.15 * self.nominal.size;
        if wide && share(&|clue| clue.across) > 0.6 {
            return true;
        }
        let attached = group.iter().any(|clue| feet[clue.index].distance.abs() < self.far + 0.5 * clue.spacing);
        if attached && !reaches_out {
            return false;
        }
        let (near, tree) = near_feet.get_or_insert_with(|| {
            let near: Vec<Vec3> =
                (0..feet.len()).filter(|&index| !self.is_far(index)).map(|index| self.foot(index)).collect();
            let tree = Neighbours::new(&near);
            (near, tree)
        });
        // Over shown surface, the nearest near point is no farther than near points are from each other.
        let hovers = |clue: &Clue| {
            let nearest = tree.nearest(&self.foot(clue.index), 1);
            nearest.first().is_some_and(|(below, gap)| {
                tree.nearest(&near[*below], 4).last().is_some_and(|(_, spacing)| gap < spacing)
            })
        };
        share(&|clue| hovers(clue) || clue.past_edge || clue.distant) > 0.7
    }

    pub fn reach(&self, clue: &Clue) -> f64 {
        1.5 * self.far + clue.spacing
    }

    /// Whether a near point is the last strip of a far surface that meets the part, as a table meets a wall.
    pub fn continues(&self, index: usize, clue: &Clue, offset: &Vec3, gap: f64) -> bool {
        clue.normal.is_some_and(|normal| {
            gap < self.reach(clue)
                && normal.dot(offset).abs() < 0.5 * self.far
                && normal.dot(&self.nominal_normal(index)).abs() < 0.7
        })
    }
}
