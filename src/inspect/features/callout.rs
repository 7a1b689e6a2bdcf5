//! What a drawing asks of one feature.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::inspect::Tolerance;

/// A datum system has a primary, a secondary and a tertiary datum.
const MOST_DATUMS: usize = 3;
/// No length or place is larger, in mm.
const LARGEST: f64 = 1e9;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum, schemars::JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum FeatureKind {
    Plane,
    Cylinder,
    Cone,
    Sphere,
    /// A round hole, by its rim.
    Circle,
    /// An oblong or rectangular hole, by its rim.
    Slot,
    /// The trimmed edge of a sheet.
    Edge,
}

impl FeatureKind {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Plane => "plane",
            Self::Cylinder => "cylinder",
            Self::Cone => "cone",
            Self::Sphere => "sphere",
            Self::Circle => "circle",
            Self::Slot => "slot",
            Self::Edge => "edge",
        }
    }

    /// Whether it is measured by where a face's points end.
    pub fn is_rim(self) -> bool {
        matches!(self, Self::Circle | Self::Slot | Self::Edge)
    }

    /// One view shows about a sixth of a bore, which is enough for its size. A rim must be seen on opposite sides.
    fn default_min_coverage(self) -> f64 {
        match self {
            Self::Cylinder | Self::Cone | Self::Sphere => 0.08,
            Self::Plane => 0.3,
            Self::Circle | Self::Slot | Self::Edge => 0.6,
        }
    }
}

/// One number of a feature.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Measure {
    Diameter,
    Width,
    Length,
    ConeAngle,
    Distance,
    Angle,
    Thickness,
    LeastThickness,
    GreatestThickness,
    Flatness,
    Cylindricity,
    Roundness,
    Parallelism,
    Perpendicularity,
    Angularity,
    Position,
    Offset,
}

impl Measure {
    pub const ALL: [Self; 17] = [
        Self::Diameter,
        Self::Width,
        Self::Length,
        Self::ConeAngle,
        Self::Distance,
        Self::Angle,
        Self::Thickness,
        Self::LeastThickness,
        Self::GreatestThickness,
        Self::Flatness,
        Self::Cylindricity,
        Self::Roundness,
        Self::Parallelism,
        Self::Perpendicularity,
        Self::Angularity,
        Self::Position,
        Self::Offset,
    ];

    /// In results, in the config and in the history.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Diameter => "diameter_mm",
            Self::Width => "width_mm",
            Self::Length => "length_mm",
            Self::ConeAngle => "cone_angle_deg",
            Self::Distance => "distance_mm",
            Self::Angle => "angle_deg",
            Self::Thickness => "thickness_mm",
            Self::LeastThickness => "thickness_min_mm",
            Self::GreatestThickness => "thickness_max_mm",
            Self::Flatness => "flatness_mm",
            Self::Cylindricity => "cylindricity_mm",
            Self::Roundness => "roundness_mm",
            Self::Parallelism => "parallelism_mm",
            Self::Perpendicularity => "perpendicularity_mm",
            Self::Angularity => "angularity_mm",
            Self::Position => "position_mm",
            Self::Offset => "offset_mm",
        }
    }

    /// For a sentence.
    pub fn words(self) -> &'static str {
        match self {
            Self::ConeAngle => "cone angle",
            Self::Angle => "angle",
            Self::LeastThickness => "least thickness",
            Self::GreatestThickness => "greatest thickness",
            _ => self.name().trim_end_matches("_mm"),
        }
    }

    pub const fn is_angle(self) -> bool {
        matches!(self, Self::ConeAngle | Self::Angle)
    }

    pub fn is_thickness(self) -> bool {
        matches!(self, Self::Thickness | Self::LeastThickness | Self::GreatestThickness)
    }

    pub fn is_form(self) -> bool {
        matches!(self, Self::Flatness | Self::Cylindricity | Self::Roundness)
    }

    pub fn is_orientation(self) -> bool {
        matches!(self, Self::Parallelism | Self::Perpendicularity | Self::Angularity)
    }

    /// Whether it is measured in a datum system.
    pub fn is_in_datums(self) -> bool {
        self.is_orientation() || matches!(self, Self::Position | Self::Offset)
    }

    /// Whether it is a size of the feature itself, which a result gives even without limits.
    pub(super) fn is_own_size(self) -> bool {
        matches!(self, Self::Diameter | Self::Width | Self::Length | Self::ConeAngle)
    }

    pub fn suits(self, kind: FeatureKind) -> bool {
        use FeatureKind::{Circle, Cone, Cylinder, Edge, Plane, Slot, Sphere};
        match self {
            Self::Diameter => matches!(kind, Cylinder | Sphere | Circle),
            Self::Width | Self::Length => kind == Slot,
            Self::ConeAngle => kind == Cone,
            Self::Distance => true,
            Self::Angle => matches!(kind, Plane | Cylinder | Cone | Edge),
            Self::Thickness | Self::LeastThickness | Self::GreatestThickness => !kind.is_rim(),
            Self::Flatness => kind == Plane,
            Self::Cylindricity => kind == Cylinder,
            Self::Roundness => matches!(kind, Cylinder | Cone | Circle),
            Self::Parallelism | Self::Perpendicularity | Self::Angularity => matches!(kind, Plane | Cylinder | Cone),
            Self::Position => kind != Edge,
            Self::Offset => matches!(kind, Edge | Plane),
        }
    }
}

/// A `[parts.NAME.features.NAME]` table. Setups store it as JSON, so a new field needs a default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Callout {
    pub kind: FeatureKind,
    pub near_mm: [f64; 3],
    pub diameter_mm: Option<Tolerance>,
    pub width_mm: Option<Tolerance>,
    pub length_mm: Option<Tolerance>,
    pub cone_angle_deg: Option<Tolerance>,
    pub thickness_mm: Option<Tolerance>,
    /// The feature that a distance or an angle is measured to.
    pub to: Option<String>,
    pub distance_mm: Option<Tolerance>,
    pub angle_deg: Option<Tolerance>,
    pub flatness_mm: Option<f64>,
    pub cylindricity_mm: Option<f64>,
    pub roundness_mm: Option<f64>,
    pub parallelism_mm: Option<f64>,
    pub perpendicularity_mm: Option<f64>,
    pub angularity_mm: Option<f64>,
    pub position_mm: Option<f64>,
    #[serde(default)]
    pub maximum_material: bool,
    pub offset_mm: Option<Tolerance>,
    #[serde(default)]
    pub datums: Vec<String>,
    pub orientation_datums: Option<Vec<String>>,
    pub min_coverage: Option<f64>,
    #[serde(default = "yes")]
    pub chart: bool,
}

fn yes() -> bool {
    true
}

pub type Callouts = BTreeMap<String, Callout>;

/// A zone's width has only an upper limit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    pub lower: Option<f64>,
    pub upper: f64,
}

impl Limits {
    pub fn width(self) -> f64 {
        self.upper - self.lower.unwrap_or(0.0)
    }
}

impl Callout {
    /// What a form or an orientation needs to pass, as it says nothing of the rest of the surface.
    const FORM_MIN_COVERAGE: f64 = 0.7;

    pub fn limits(&self, measure: Measure) -> Option<Limits> {
        let between = |limits: Option<Tolerance>| {
            let [lower, upper] = limits?.into();
            Some(Limits { lower: Some(lower), upper })
        };
        let at_most = |upper: Option<f64>| Some(Limits { lower: None, upper: upper? });
        match measure {
            Measure::Diameter => between(self.diameter_mm),
            Measure::Width => between(self.width_mm),
            Measure::Length => between(self.length_mm),
            Measure::ConeAngle => between(self.cone_angle_deg),
            Measure::Distance => between(self.distance_mm),
            Measure::Angle => between(self.angle_deg),
            Measure::Thickness | Measure::LeastThickness | Measure::GreatestThickness => between(self.thickness_mm),
            Measure::Flatness => at_most(self.flatness_mm),
            Measure::Cylindricity => at_most(self.cylindricity_mm),
            Measure::Roundness => at_most(self.roundness_mm),
            Measure::Parallelism => at_most(self.parallelism_mm),
            Measure::Perpendicularity => at_most(self.perpendicularity_mm),
            Measure::Angularity => at_most(self.angularity_mm),
            Measure::Position => at_most(self.position_mm),
            Measure::Offset => between(self.offset_mm),
        }
    }

    /// Those with limits.
    pub fn judged(&self) -> impl Iterator<Item = Measure> {
        Measure::ALL.into_iter().filter(|measure| self.limits(*measure).is_some())
    }

    /// Those that a result gives.
    pub fn measures(&self) -> impl Iterator<Item = Measure> {
        let is_given =
            |measure: &Measure| self.limits(*measure).is_some() || (measure.is_own_size() && measure.suits(self.kind));
        Measure::ALL.into_iter().filter(is_given)
    }

    /// The other features that a measure rests on: its datums in their order, or the one that it is measured to.
    pub fn references(&self, measure: Measure) -> &[String] {
        match measure {
            Measure::Distance | Measure::Angle => self.to.as_slice(),
            Measure::Position | Measure::Offset => &self.datums,
            _ if measure.is_orientation() => self.orientation_datums.as_ref().unwrap_or(&self.datums),
            _ => &[],
        }
    }

    /// Whether a measure speaks of every place on the surface, and not of a fitted shape.
    pub(in crate::inspect) fn is_of_whole_surface(&self, measure: Measure) -> bool {
        let is_zone_about_plane =
            self.kind == FeatureKind::Plane && (measure.is_orientation() || measure == Measure::Position);
        measure.is_form() || is_zone_about_plane
    }

    /// The share of the feature that must be seen for a measure, or for it to be a datum.
    pub fn least_coverage(&self, measure: Option<Measure>) -> f64 {
        let is_strict = measure.is_some_and(|measure| self.is_of_whole_surface(measure) || measure.is_thickness());
        self.min_coverage.unwrap_or(if is_strict { Self::FORM_MIN_COVERAGE } else { self.kind.default_min_coverage() })
    }

    /// The size that earns a position its bonus.
    pub fn size_for_bonus(&self) -> Option<Measure> {
        [Measure::Diameter, Measure::Width]
            .into_iter()
            .find(|size| self.maximum_material && self.limits(*size).is_some())
    }

    /// What can be checked without the nominal. `name` is its own among `all`.
    pub fn check(&self, name: &str, all: &Callouts) -> Result<(), String> {
        let require = |holds: bool, otherwise: &str| if holds { Ok(()) } else { Err(otherwise.to_owned()) };
        require(self.near_mm.iter().all(|at| at.abs() < LARGEST), "near_mm must be a place on the nominal, in mm")?;
        require(
            self.min_coverage.is_none_or(|share| (0.0..=1.0).contains(&share)),
            "min_coverage must be from 0 to 1",
        )?;
        for measure in self.judged() {
            self.check_measure(measure)?;
            self.check_references(measure, name, all)?;
        }
        let has = |wanted: fn(Measure) -> bool| self.judged().any(wanted);
        let is_to_another = has(|measure| matches!(measure, Measure::Distance | Measure::Angle));
        require(
            self.to.is_some() == is_to_another,
            "`to` and distance_mm or angle_deg go together; give both or neither",
        )?;
        let has_orientation = has(Measure::is_orientation);
        let uses_datums = has(|measure| matches!(measure, Measure::Position | Measure::Offset))
            || (has_orientation && self.orientation_datums.is_none());
        require(
            uses_datums || self.datums.is_empty(),
            "nothing uses its datums; give position_mm or an orientation, or drop them",
        )?;
        require(
            has_orientation || self.orientation_datums.is_none(),
            "orientation_datums needs an orientation, such as parallelism_mm",
        )?;
        require(
            !self.maximum_material || (self.position_mm.is_some() && self.size_for_bonus().is_some()),
            "maximum_material needs position_mm, and limits in diameter_mm or width_mm",
        )
    }

    fn check_measure(&self, measure: Measure) -> Result<(), String> {
        let key = measure.name();
        if !measure.suits(self.kind) {
            let is_a_key = |other: &Measure| !matches!(other, Measure::LeastThickness | Measure::GreatestThickness);
            let suitable = Measure::ALL.into_iter().filter(is_a_key).filter(|other| other.suits(self.kind));
            let keys = Vec::from_iter(suitable.map(Measure::name)).join(", ");
            return Err(format!("kind = \"{}\" has no {key}; it may have {keys}", self.kind.as_str()));
        }
        match self.limits(measure) {
            Some(Limits { lower: None, upper })
                if !(0.0..LARGEST).contains(&upper) || (upper == 0.0 && !self.may_be_zero(measure)) =>
            {
                Err(format!("{key} is the width of a zone, so it must be above zero"))
            }
            _ => Ok(()),
        }
    }

    /// A position of zero leaves only the bonus.
    fn may_be_zero(&self, measure: Measure) -> bool {
        measure == Measure::Position && self.maximum_material
    }

    fn check_references(&self, measure: Measure, name: &str, all: &Callouts) -> Result<(), String> {
        let references = self.references(measure);
        if measure.is_orientation() && references.is_empty() {
            return Err(format!("{} needs a datum, as in datums = [\"A\"]", measure.name()));
        }
        if references.iter().any(|other| other == name) {
            return Err(format!("{} cannot be measured against the feature itself; name another", measure.name()));
        }
        check_names(references, all)
    }
}

/// For a datum system, or the one feature that another is measured to.
pub fn check_names(names: &[String], all: &Callouts) -> Result<(), String> {
    if let Some(unknown) = names.iter().find(|name| !all.contains_key(*name)) {
        let known = Vec::from_iter(all.keys().map(String::as_str)).join(", ");
        return Err(format!("{unknown:?} is not among the features, which are: {known}"));
    }
    if names.len() > MOST_DATUMS || (1..names.len()).any(|at| names[..at].contains(&names[at])) {
        return Err(format!("a datum system has up to {MOST_DATUMS} features, each of them once"));
    }
    Ok(())
}
