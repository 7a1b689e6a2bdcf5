//! The points that a robust fit has left out. Some are another surface's. The rest show that the feature is not one
//! shape.

use super::Scene;
use super::form::Reading;
use super::result::Misfit;
use crate::geometry::primitive::Primitive;
use crate::geometry::{Neighbours, Vec3};

/// No dent has walls as steep as this. Such points are a neighbour's that has moved, or lie behind the feature.
const STEEPEST_SLOPE: f64 = 1.5;
/// The foot of such a wall lies within this many of the scan's reaches.
const WALL_REACHES: f64 = 1.5;
/// This many nearest points are tried for one on the shape.
const NEAREST: usize = 4;
/// A piece of surface runs along the shape if so many points keep within this slope and this many noise sigmas.
const LEVEL_POINTS: usize = 8;
const LEVEL_SLOPE: f64 = 0.2;
const LEVEL_SIGMAS: f64 = 3.0;
/// A smaller share of the points, or a smaller number, is a mark on the feature and leaves its size and its axis alone.
const LEAST_SHARE: f64 = 0.05;
const LEAST_POINTS: usize = 12;
/// A scanner's noise on a steep wall can pass its model by this factor.
const MOST_NOISE_FACTOR: f64 = 2.0;

/// A fitted shape, and how far its own points may lie from it.
pub struct Band<'a> {
    pub shape: &'a Primitive,
    /// In each point's noise sigmas.
    pub half_width: f64,
}

impl Band<'_> {
    /// How far a place with this noise lies outside. Below zero within.
    fn excess(&self, position: &Vec3, sd: f64) -> f64 {
        self.shape.distance(position).abs() - self.half_width * sd
    }

    fn is_steep(&self, scene: &Scene, reading: &Reading) -> bool {
        let placed = scene.placed;
        let run = self.excess(&reading.position, reading.sd) / STEEPEST_SLOPE;
        run > placed.limits.sampling.spacing && {
            let near = placed.tree.nearest(&placed.in_scan(&self.shape.closest(&reading.position)), NEAREST);
            near.iter().any(|(index, distance)| *distance < run && self.excess(&placed.point(*index), reading.sd) < 0.0)
        }
    }

    /// Whether it lies on a piece of surface that runs along the shape, where the shape itself is not seen.
    fn is_on_a_step(&self, scene: &Scene, reading: &Reading) -> bool {
        let placed = scene.placed;
        let height = self.shape.distance(&reading.position);
        let is_level = |(index, distance): &(usize, f64)| {
            let rise = (self.shape.distance(&placed.point(*index)) - height).abs();
            scene.classes[*index].is_piece() && rise < LEVEL_SLOPE * distance + LEVEL_SIGMAS * reading.sd
        };
        placed.tree.nearest(&placed.in_scan(&reading.position), LEVEL_POINTS).iter().all(is_level)
            && !self.is_steep(scene, reading)
    }

    /// Those within the band, and those outside it that are surely the feature's. One false point would set a minimum
    /// zone.
    pub fn own(&self, scene: &Scene, mut readings: Vec<Reading>) -> Vec<Reading> {
        let is_within = |at: &Reading| self.excess(&at.position, at.sd) < 0.0;
        let steep = readings.iter().filter(|at| self.is_steep(scene, at));
        let walls = Vec::from_iter(steep.map(|at| self.shape.closest(&at.position)));
        let tree = Neighbours::new(&walls);
        let is_on_wall = |at: &Reading| {
            let nearest = tree.nearest(&self.shape.closest(&at.position), 1).pop();
            nearest.is_some_and(|(_, distance)| distance < WALL_REACHES * scene.placed.limits.sampling.reach)
        };
        readings.retain_mut(|at| {
            if is_within(at) {
                return true;
            }
            at.is_doubtful = (at.is_doubtful || is_on_wall(at)) && !self.is_on_a_step(scene, at);
            !at.is_doubtful
        });
        readings
    }

    /// `scatter` is that of the points within the band, in their noise sigmas. None if the shape fits them all.
    pub fn misfit(&self, own: &[Reading], scatter: f64) -> Option<Misfit> {
        let outside = own.iter().filter(|at| self.excess(&at.position, at.sd) > 0.0);
        let mut distances = Vec::from_iter(outside.map(|at| self.shape.distance(&at.position).abs()));
        distances.sort_by(f64::total_cmp);
        let share = distances.len() as f64 / own.len() as f64;
        let is_apart = share >= LEAST_SHARE && distances.len() >= LEAST_POINTS;
        let noise = own.iter().map(|at| at.sd).sum::<f64>() / own.len() as f64;
        let form_rms_mm = noise * (scatter.powi(2) - MOST_NOISE_FACTOR.powi(2)).max(0.0).sqrt();
        let (apart_share, apart_mm) = if is_apart { (share, distances[3 * distances.len() / 4]) } else { (0.0, 0.0) };
        (is_apart || form_rms_mm > 0.0).then_some(Misfit { apart_share, apart_mm, form_rms_mm })
    }
}
