//! Tells a feature that is not there from one that was not seen.

use super::locate::Located;
use super::{FeatureKind, Scene};
use crate::geometry::Vec3;
use crate::geometry::primitive::{Form, Primitive};
use crate::inspect::Flaw;
use crate::inspect::points::PointClass;

/// A round feature's core reaches out to this share of its radius.
const CORE: f64 = 0.7;
/// A point in it is out of place from this share of the feature's radius or length on, whichever is less.
const OUT_OF_PLACE: f64 = 0.25;
/// It is missing if such points cover this share of the core.
const LEAST_COVERED: f64 = 0.3;
const LEAST_POINTS: f64 = 4.0;

/// Where a scan departs from its nominal.
pub struct Discrepancies<'a> {
    scene: &'a Scene<'a>,
    /// Its missing and extra material.
    flaws: &'a [Flaw],
    /// The piece's points that lie outside the alignment's band, each with its distance from the nominal.
    far_points: Vec<(Vec3, f64)>,
}

impl<'a> Discrepancies<'a> {
    pub fn new(scene: &'a Scene<'a>, flaws: &'a [Flaw]) -> Self {
        let placed = scene.placed;
        let distance = |index: usize| placed.feet[index].distance.abs();
        let is_far = |&index: &usize| {
            distance(index) > placed.limits.band
                && !matches!(scene.classes[index], PointClass::Artefact | PointClass::Background)
        };
        let far_points = (0..placed.scan.len()).filter(is_far).map(|index| (placed.point(index), distance(index)));
        Self { scene, flaws, far_points: far_points.collect() }
    }

    /// `found` is the feature's shape, if enough of it was seen.
    pub fn show_missing(&self, located: &Located, found: Option<&Primitive>) -> bool {
        let feature = &located.feature;
        let slack = self.scene.placed.limits.edge() + self.scene.placed.limits.band;
        match (found, feature.kind) {
            // As where a bore is drilled only part of the way.
            (Some(shape), FeatureKind::Cylinder) => {
                self.cross_core(located, shape, (0.5 - OUT_OF_PLACE) * feature.length)
            }
            (Some(_), _) => false,
            (None, kind) => {
                let half_length = match kind {
                    FeatureKind::Sphere => feature.shape.form.radius(),
                    FeatureKind::Cylinder | FeatureKind::Cone => feature.length / 2.0,
                    _ => feature.length,
                };
                let is_round = feature.shape.form != Form::Plane;
                self.have_flaw_at(located)
                    || (is_round && self.cross_core(located, &feature.shape, half_length + slack))
            }
        }
    }

    fn have_flaw_at(&self, located: &Located) -> bool {
        let reach = self.scene.placed.limits.edge();
        self.flaws.iter().any(|flaw| {
            // A chip on a hidden face's border says nothing of the face.
            let is_as_large = flaw.size_mm[0] + flaw.value_mm.abs() > located.bounds.diagonal() / 2.0;
            flaw.doubt.is_none() && is_as_large && located.bounds.squared_distance(&flaw.at_mm.into()) <= reach * reach
        })
    }

    /// Whether there is surface across the core, as where a hole was not drilled, or a boss has broken off.
    fn cross_core(&self, located: &Located, shape: &Primitive, half_length: f64) -> bool {
        let radius = shape.form.radius();
        let depth = if located.feature.kind.is_rim() { radius } else { located.feature.length };
        let is_out_of_place = |(point, distance): &&(Vec3, f64)| {
            let local = shape.local(point);
            *distance > OUT_OF_PLACE * radius.min(depth)
                && local.z.abs() < half_length
                && shape.form.standoff(&local).distance < (CORE - 1.0) * radius
        };
        let sampling = self.scene.placed.limits.sampling;
        let in_whole_core = sampling.neighbours as f64 * (CORE * radius / sampling.reach).powi(2);
        self.far_points.iter().filter(is_out_of_place).count() as f64
            >= (LEAST_COVERED * in_whole_core).max(LEAST_POINTS)
    }
}
