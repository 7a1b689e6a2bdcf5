//! The numbers that the history keeps of a scan, each with its description.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::LazyLock;

use super::features::Measure;
use super::{Deviations, Profile, Summary};

pub const MILLIMETRES: &str = "mm";
const DEGREES: &str = "deg";

/// What a number measures.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    Min,
    Max,
    Mean,
    Rms,
    Worst,
    Profile,
    Coverage,
    NoiseSd,
    FieldSd,
    Range,
    Points,
    OffSurfaceShare,
    Feature(Measure),
}

/// How a number varies from piece to piece.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Distribution {
    Normal,
    LongLowerTail,
    LongUpperTail,
    /// The length of an error that has a direction, such as a position's. It stops at zero.
    Folded,
}

/// What a tolerance zone asks of a number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LimitRule {
    None,
    AboveLowerLimit,
    BelowUpperLimit,
    WithinZone,
    /// It has no sign, so only a zone that is equal on both sides limits it.
    WithinEqualZone,
    BelowZoneWidth,
}

/// What a number tells of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Subject {
    Piece,
    Scanner,
}

#[derive(Debug, PartialEq)]
pub struct Description {
    pub quantity: Quantity,
    pub name: &'static str,
    /// None for a count or a share.
    pub unit: Option<&'static str>,
    pub distribution: Distribution,
    pub limit_rule: LimitRule,
    pub subject: Subject,
    /// Whether each region has this number too.
    pub in_regions: bool,
}

const fn deviation(quantity: Quantity, name: &'static str, distribution: Distribution, rule: LimitRule) -> Description {
    let unit = Some(MILLIMETRES);
    Description { quantity, name, unit, distribution, limit_rule: rule, subject: Subject::Piece, in_regions: true }
}

const fn fitted(quantity: Quantity, name: &'static str, distribution: Distribution, subject: Subject) -> Description {
    Description { subject, in_regions: false, ..deviation(quantity, name, distribution, LimitRule::None) }
}

const fn counted(quantity: Quantity, name: &'static str, distribution: Distribution) -> Description {
    Description { unit: None, ..fitted(quantity, name, distribution, Subject::Scanner) }
}

pub const DESCRIPTIONS: [Description; 12] = [
    deviation(Quantity::Min, "min_mm", Distribution::LongLowerTail, LimitRule::AboveLowerLimit),
    deviation(Quantity::Max, "max_mm", Distribution::LongUpperTail, LimitRule::BelowUpperLimit),
    deviation(Quantity::Mean, "mean_mm", Distribution::Normal, LimitRule::WithinZone),
    deviation(Quantity::Rms, "rms_mm", Distribution::LongUpperTail, LimitRule::None),
    deviation(Quantity::Worst, "worst_mm", Distribution::LongUpperTail, LimitRule::WithinEqualZone),
    deviation(Quantity::Profile, "profile_mm", Distribution::LongUpperTail, LimitRule::BelowZoneWidth),
    Description { in_regions: true, ..counted(Quantity::Coverage, "coverage", Distribution::LongLowerTail) },
    fitted(Quantity::NoiseSd, "noise_sd_mm", Distribution::Normal, Subject::Scanner),
    fitted(Quantity::FieldSd, "field_sd_mm", Distribution::LongUpperTail, Subject::Piece),
    fitted(Quantity::Range, "range_mm", Distribution::LongUpperTail, Subject::Piece),
    counted(Quantity::Points, "points", Distribution::LongLowerTail),
    counted(Quantity::OffSurfaceShare, "off_surface_share", Distribution::LongUpperTail),
];

const fn of_feature(measure: Measure) -> Description {
    let distribution = match measure {
        Measure::LeastThickness => Distribution::LongLowerTail,
        Measure::GreatestThickness | Measure::Flatness | Measure::Cylindricity | Measure::Roundness => {
            Distribution::LongUpperTail
        }
        Measure::Parallelism | Measure::Perpendicularity | Measure::Angularity | Measure::Position => {
            Distribution::Folded
        }
        _ => Distribution::Normal,
    };
    let unit = Some(if measure.is_angle() { DEGREES } else { MILLIMETRES });
    Description { unit, ..fitted(Quantity::Feature(measure), measure.name(), distribution, Subject::Piece) }
}

/// Their limits come from their callouts.
static OF_FEATURES: LazyLock<[Description; Measure::ALL.len()]> = LazyLock::new(|| Measure::ALL.map(of_feature));

/// A number of the whole part, of a region or of a feature. Users write that as `seat.mean_mm` or `bore.diameter_mm`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Number<'a> {
    /// The name of its region or its feature.
    pub owner: Option<&'a str>,
    pub description: &'static Description,
}

impl<'a> Number<'a> {
    /// The error lists the names that there are.
    pub fn named(full_name: &'a str) -> Result<Self, String> {
        let (owner, name) = full_name.split_once('.').map_or((None, full_name), |(owner, name)| (Some(owner), name));
        Self::all_of(owner).find(|number| number.description.name == name).ok_or_else(|| {
            let known = Vec::from_iter(Self::all_of(owner).map(|number| number.description.name));
            format!("{full_name:?} is not a stored number; choose from {}", known.join(", "))
        })
    }

    fn all_of(owner: Option<&'a str>) -> impl Iterator<Item = Self> {
        let of_areas = DESCRIPTIONS.iter().filter(move |description| description.in_regions || owner.is_none());
        of_areas
            .chain(OF_FEATURES.iter().filter(move |_| owner.is_some()))
            .map(move |description| Self { owner, description })
    }

    /// The feature's name and its measure, if it is a feature's number.
    pub fn of_feature(&self) -> Option<(&'a str, Measure)> {
        let Quantity::Feature(measure) = self.description.quantity else { return None };
        Some((self.owner?, measure))
    }
}

impl fmt::Display for Number<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.owner {
            Some(owner) => write!(formatter, "{owner}.{}", self.description.name),
            None => formatter.write_str(self.description.name),
        }
    }
}

/// What a scan shows of the whole part or of a region.
struct AreaValues {
    deviations: Option<Deviations>,
    profile: Option<Profile>,
    coverage: f64,
}

impl Summary {
    fn area(&self, region: Option<&str>) -> Option<AreaValues> {
        let whole = &self.verdict;
        let Some(region) = region else {
            return Some(AreaValues {
                deviations: Some(whole.deviation_mm),
                profile: whole.profile,
                coverage: whole.coverage,
            });
        };
        let region = whole.regions.get(region)?;
        Some(AreaValues { deviations: region.deviation_mm, profile: region.profile, coverage: region.coverage })
    }

    /// None if the scan does not show the region or the feature, or the number needs a tolerance that it lacks.
    pub fn value(&self, number: Number) -> Option<f64> {
        if let Quantity::Feature(measure) = number.description.quantity {
            return self.verdict.features.get(number.owner?)?.value(measure);
        }
        let AreaValues { deviations, profile, coverage } = self.area(number.owner)?;
        Some(match number.description.quantity {
            Quantity::Min => deviations?.min,
            Quantity::Max => deviations?.max,
            Quantity::Mean => deviations?.mean,
            Quantity::Rms => deviations?.rms,
            Quantity::Worst => deviations?.max.max(-deviations?.min),
            Quantity::Profile => profile?.value_mm,
            Quantity::Coverage => coverage,
            Quantity::NoiseSd => self.noise_sd_mm,
            Quantity::FieldSd => self.parameters.field_sd_mm,
            Quantity::Range => self.parameters.range_mm,
            Quantity::Points => self.points.valid as f64,
            Quantity::OffSurfaceShare => self.points.off_surface as f64 / self.points.valid as f64,
            Quantity::Feature(_) => return None,
        })
    }

    /// The surface against its zone: a region's, or that outside the regions with zones of their own.
    pub(super) fn profile(&self, region: Option<&str>) -> Option<Profile> {
        self.area(region)?.profile
    }

    /// Every number that it has, by name.
    pub fn numbers(&self) -> BTreeMap<String, f64> {
        let owners = self.verdict.regions.keys().chain(self.verdict.features.keys()).map(|name| Some(name.as_str()));
        let numbers = [None].into_iter().chain(owners).flat_map(Number::all_of);
        numbers.filter_map(|number| Some((number.to_string(), self.value(number)?))).collect()
    }
}
