//! From fitted features to the numbers that a drawing calls out, each with its standard deviation.
//!
//! A number is worked out again with each of its features moved by each of its independent errors, to both sides. The
//! changes add up in squares. That needs no derivatives, and holds at a position of zero too, where there are none.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, DVector};

use super::fitting::Fitted;
use super::form::FormPoint;
use super::frame::{Contact, DatumFrame, Pair};
use super::{FeatureKind, Measure, relations};
use crate::geometry::primitive::Form;
use crate::geometry::{RigidFrame, Vec3, minimum_zone};
use crate::gp::Estimate;

/// A cross section needs this many points for a roundness.
const LEAST_IN_SECTION: usize = 5;

/// None if the form has no such size.
pub fn size(form: Form, measure: Measure) -> Option<f64> {
    match (measure, form) {
        (Measure::Diameter, Form::Cylinder { radius } | Form::Sphere { radius }) => Some(2.0 * radius),
        (Measure::Width, Form::Slot { half_width, .. }) => Some(2.0 * half_width),
        (Measure::Length, Form::Slot { half_length, .. }) => Some(2.0 * half_length),
        (Measure::ConeAngle, Form::Cone { half_angle, .. }) => Some(2.0 * half_angle.abs().to_degrees()),
        _ => None,
    }
}

/// The feature with each of its errors, to each side.
fn variations<'a>(pair: &Pair<'a>) -> Vec<Pair<'a>> {
    let errors = pair.fitted.errors().into_iter().flat_map(|error| [error, -error]);
    errors.map(|error| Pair { shape: pair.shape.changed(&error), ..*pair }).collect()
}

/// `others` are the value under each of the `variations`.
fn with_spread(value: f64, others: impl Iterator<Item = f64>) -> Estimate {
    Estimate { value, sd: (others.map(|other| (other - value).powi(2)).sum::<f64>() / 2.0).sqrt() }
}

/// A datum system as one scan gives it, and as each error of its datums would.
pub struct DatumSystem {
    pub frame: DatumFrame,
    variations: Vec<DatumFrame>,
}

impl DatumSystem {
    pub fn new(scale: RigidFrame, datums: &[Pair]) -> Self {
        let with = |rank: usize, varied: Pair| {
            DatumFrame::establish(scale, &[&datums[..rank], &[varied], &datums[rank + 1..]].concat())
        };
        let varied =
            (0..datums.len()).flat_map(|rank| variations(&datums[rank]).into_iter().map(move |varied| (rank, varied)));
        Self {
            frame: DatumFrame::establish(scale, datums),
            variations: varied.map(|(rank, varied)| with(rank, varied)).collect(),
        }
    }

    fn estimate(&self, pair: &Pair, value_in: impl Fn(DatumFrame, &Pair) -> f64) -> Estimate {
        let of_datums = self.variations.iter().map(|frame| value_in(*frame, pair));
        let own = variations(pair);
        with_spread(value_in(self.frame, pair), of_datums.chain(own.iter().map(|varied| value_in(self.frame, varied))))
    }

    /// An orientation, a position or an offset.
    pub fn measure(&self, pair: &Pair, measure: Measure) -> Estimate {
        let is_plane = pair.located.feature.kind == FeatureKind::Plane;
        let found = match measure {
            Measure::Offset => return self.estimate(pair, |frame, pair| offset(&frame, pair)),
            Measure::Position => self.estimate(pair, |frame, pair| 2.0 * displacement(frame, pair).norm()),
            _ if is_plane => self.estimate(pair, |frame, pair| frame.free_to_shift().zone(pair).width),
            _ => self.estimate(pair, lean),
        };
        let of_form = if is_plane { self.frame.free_to_shift().zone(pair).sd } else { 0.0 };
        Estimate { sd: found.sd.hypot(of_form), ..found }
    }

    /// Where a feature lies furthest from its true position, and how far in which direction of the nominal's frame.
    pub fn displacement(&self, pair: &Pair) -> Vec3 {
        pair.nominal().frame.rotation * displacement(self.frame, pair)
    }
}

/// How far an edge or a plane lies out, at the place that the drawing names.
fn offset(frame: &DatumFrame, pair: &Pair) -> f64 {
    pair.on_nominal(&frame.pose, &pair.nominal().local(&pair.located.callout.near_mm.into()).xy().push(0.0)).z
}

/// The two ends of an axis, in the frame of its nominal.
fn ends(frame: &DatumFrame, pair: &Pair) -> [Vec3; 2] {
    [-0.5, 0.5].map(|end| pair.on_nominal(&frame.pose, &(Vec3::z() * end * pair.located.feature.length)))
}

/// In the frame of its nominal. Motions that the datums leave free work in the feature's favour (ISO 1101).
fn displacement(frame: DatumFrame, pair: &Pair) -> Vec3 {
    let frame = frame.taking(pair, Contact::Middle);
    let further = |[first, second]: [Vec3; 2]| if first.norm() > second.norm() { first } else { second };
    match pair.located.feature.kind {
        FeatureKind::Plane | FeatureKind::Edge => further(frame.heights(pair).map(|height| Vec3::z() * height)),
        FeatureKind::Cylinder | FeatureKind::Cone => further(ends(&frame, pair).map(|end| end.xy().push(0.0))),
        // A slot that has turned is furthest off at an end.
        FeatureKind::Circle | FeatureKind::Slot => {
            let half_length = size(pair.nominal().form, Measure::Length).unwrap_or(0.0) / 2.0;
            let ends = [-half_length, half_length].map(|end| Vec3::x() * end);
            further(ends.map(|end| (pair.on_nominal(&frame.pose, &end) - end).xy().push(0.0)))
        }
        FeatureKind::Sphere => pair.on_nominal(&frame.pose, &Vec3::zeros()),
    }
}

/// How far one end of an axis lies aside from the other.
fn lean(frame: DatumFrame, pair: &Pair) -> f64 {
    let [low, high] = ends(&frame.free_to_shift().taking(pair, Contact::Middle), pair);
    (high - low).xy().norm()
}

/// A size, or a form. None if too little of the surface is there for it.
pub fn of_one(scale: RigidFrame, pair: &Pair, measure: Measure) -> Option<Estimate> {
    match measure {
        Measure::Flatness => {
            let zone = DatumFrame::unbound(scale).zone(pair);
            Some(Estimate { value: zone.width, sd: zone.sd })
        }
        Measure::Cylindricity => radial_zone(pair.fitted, &pair.fitted.surface, 5),
        Measure::Roundness => {
            let mut sections: BTreeMap<u32, Vec<FormPoint>> = BTreeMap::new();
            pair.fitted.surface.iter().for_each(|point| sections.entry(point.section).or_default().push(*point));
            let zones = sections.values().filter(|points| points.len() >= LEAST_IN_SECTION);
            zones.filter_map(|points| radial_zone(pair.fitted, points, 3)).max_by(|a, b| a.value.total_cmp(&b.value))
        }
        _ => {
            let own = variations(pair);
            Some(with_spread(
                size(pair.shape.form, measure)?,
                own.iter().filter_map(|varied| size(varied.shape.form, measure)),
            ))
        }
    }
}

/// Between two circles about one centre with three `terms`, and between two cylinders about one axis with five.
fn radial_zone(fitted: &Fitted, points: &[FormPoint], terms: usize) -> Option<Estimate> {
    let standoffs = Vec::from_iter(points.iter().map(|point| fitted.shape.form.standoff(&point.local)));
    let row = |at: usize| {
        let outwards = points[at].local.xy().normalize();
        [1.0, outwards.x, outwards.y, outwards.x * points[at].local.z, outwards.y * points[at].local.z]
    };
    let radial_heights =
        DVector::from_fn(points.len(), |at, _| standoffs[at].distance / standoffs[at].normal.xy().norm());
    let zone = minimum_zone(&DMatrix::from_fn(points.len(), terms, |at, term| row(at)[term]), &radial_heights)?;
    let [lowest, highest] = zone.contacts.map(|at| points[at].sd);
    Some(Estimate { value: zone.width, sd: lowest.hypot(highest) })
}

/// A distance or an angle. An error says why these two have none.
pub fn between(first: &Pair, second: &Pair, measure: Measure) -> Result<Estimate, String> {
    let relation = relations::Relation::of(&first.located.feature, &second.located.feature, measure)?;
    let of_first = variations(first).into_iter().map(|varied| relation.value(&varied.shape, &second.shape));
    let of_second = variations(second).into_iter().map(|varied| relation.value(&first.shape, &varied.shape));
    Ok(with_spread(relation.value(&first.shape, &second.shape), of_first.chain(of_second)))
}
