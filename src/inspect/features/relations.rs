//! Distances and angles between two features. The nominal decides which kind is meant, so that no scan can change that.

use super::recognise::Feature;
use super::{FeatureKind, Measure};
use crate::geometry::primitive::Primitive;

/// Directions within 0.1° are parallel, and as near to a right angle they are square.
const ALIGNED: f64 = 0.0018;

/// What a feature comes down to: its situation feature, in ISO 5459.
#[derive(Clone, Copy, PartialEq)]
enum Situation {
    Point,
    Line,
    Plane,
}

#[derive(Clone, Copy)]
pub enum Relation {
    /// The mean of each one's middle from the other's plane.
    BetweenPlanes,
    /// The mean of each one's middle from the other's axis.
    BetweenParallelAxes,
    BetweenSkewAxes,
    BetweenCentres,
    /// From the middle of one to the plane or the axis of the other.
    ToPlane {
        of_first: bool,
    },
    ToAxis {
        of_first: bool,
    },
    /// Between their directions, of which the second is taken with this sign; or what that lacks of a right angle.
    Angle {
        sign: f64,
        is_complement: bool,
    },
}

fn situation(feature: &Feature) -> Situation {
    match feature.kind {
        FeatureKind::Plane | FeatureKind::Edge => Situation::Plane,
        FeatureKind::Sphere => Situation::Point,
        _ => Situation::Line,
    }
}

/// Whether a feature is nominally parallel to another, and whether it is square to it. None for a sphere.
pub fn attitude(first: &Feature, second: &Feature) -> Option<[bool; 2]> {
    let cosine = first.shape.axis().dot(&second.shape.axis()).abs();
    let sine = first.shape.axis().cross(&second.shape.axis()).norm();
    match (situation(first), situation(second)) {
        (Situation::Point, _) | (_, Situation::Point) => None,
        (own, other) if own == other => Some([sine < ALIGNED, cosine < ALIGNED]),
        _ => Some([cosine < ALIGNED, sine < ALIGNED]),
    }
}

impl Relation {
    pub fn of(first: &Feature, second: &Feature, measure: Measure) -> Result<Self, String> {
        use Situation::{Line, Plane, Point};
        let situations = (situation(first), situation(second));
        let is_parallel = attitude(first, second).is_none_or(|[is_parallel, _]| is_parallel);
        if measure == Measure::Angle {
            let acute = 1f64.copysign(first.shape.axis().dot(&second.shape.axis()) + ALIGNED);
            return match situations {
                _ if !Measure::Angle.suits(second.kind) => {
                    Err(format!("a {} has no direction to take an angle to", second.kind.as_str()))
                }
                // The angle within the material at a corner, which is 90° for a block and 30° for a sharp wedge.
                (Plane, Plane) => Ok(Self::Angle { sign: -1.0, is_complement: false }),
                (own, other) => Ok(Self::Angle { sign: acute, is_complement: own != other }),
            };
        }
        let has_centre = |feature: &Feature| matches!(feature.kind, FeatureKind::Circle | FeatureKind::Slot);
        match situations {
            (Plane, _) | (_, Plane) if !is_parallel => {
                Err("they are not parallel, so they have no distance; use angle_deg, or a position".to_owned())
            }
            (Plane, Plane) => Ok(Self::BetweenPlanes),
            (Plane, _) | (_, Plane) => Ok(Self::ToPlane { of_first: situations.0 == Plane }),
            (Point, Point) => Ok(Self::BetweenCentres),
            (Line, Point) | (Point, Line) => Ok(Self::ToAxis { of_first: situations.0 == Line }),
            (Line, Line) if is_parallel => Ok(Self::BetweenParallelAxes),
            (Line, Line) if has_centre(first) && has_centre(second) => Ok(Self::BetweenCentres),
            (Line, Line) => Ok(Self::BetweenSkewAxes),
        }
    }

    /// In mm or degrees.
    pub fn value(self, first: &Primitive, second: &Primitive) -> f64 {
        let apart = second.origin() - first.origin();
        let axis_of = |of_first: bool| if of_first { first.axis() } else { second.axis() };
        let to_plane = |of_first: bool| apart.dot(&axis_of(of_first)).abs();
        let to_axis = |of_first: bool| apart.cross(&axis_of(of_first)).norm();
        match self {
            Self::BetweenPlanes => to_plane(true).midpoint(to_plane(false)),
            Self::BetweenParallelAxes => to_axis(true).midpoint(to_axis(false)),
            Self::BetweenSkewAxes => apart.dot(&first.axis().cross(&second.axis()).normalize()).abs(),
            Self::BetweenCentres => apart.norm(),
            Self::ToPlane { of_first } => to_plane(of_first),
            Self::ToAxis { of_first } => to_axis(of_first),
            Self::Angle { sign, is_complement } => {
                let angle = first
                    .axis()
                    .cross(&second.axis())
                    .norm()
                    .atan2(sign * first.axis().dot(&second.axis()))
                    .to_degrees();
                if is_complement { 90.0 - angle } else { angle }
            }
        }
    }
}
