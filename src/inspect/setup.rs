//! The settings that give a scan's numbers their meaning. Each scan and each baseline is stored with its own, so that
//! values are compared only with those that mean the same.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::features::{Callouts, Measure};
use super::numbers::{LimitRule, Number, Quantity};
use super::{Summary, Tolerance};

/// The version of the way from a file to a measurement. Raise it when the same file would give a map or fitted
/// parameters that an older baseline takes for a change; stations then rebuild their baselines from the kept files.
pub const METHOD: u32 = 3;
/// Before rays and shared noise were used. Its results have no evidence.
const FIRST_METHOD: u32 = 1;
/// The first with evidence. Later results are always stored with their setups.
const SECOND_METHOD: u32 = 2;

/// Stored as JSON, so a new field needs a default. The nominal and the datums are the revision's, and are not here.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Setup {
    pub method: u32,
    /// Names the settings by which a file is read and measured. None where they were not recorded.
    pub scanning: Option<String>,
    pub zone: Option<Tolerance>,
    pub uncertainty_mm: f64,
    /// Those that are measured.
    pub regions: BTreeMap<String, RegionSetup>,
    #[serde(skip_serializing_if = "Callouts::is_empty")]
    pub features: Callouts,
    /// The charts gave no signal for a smaller change.
    #[serde(skip_serializing_if = "is_zero")]
    pub least_change_mm: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct RegionSetup {
    /// Names its place and size. None where they were not recorded.
    pub shape: Option<String>,
    pub zone: Option<Tolerance>,
    pub min_coverage: f64,
}

/// The surface that a number is taken over.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Area<'a> {
    Whole,
    /// Outside the regions that have zones of their own.
    General,
    Region(&'a str),
    Feature(&'a str, Measure),
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct SpecificationLimits {
    pub lower: Option<f64>,
    pub upper: Option<f64>,
}

impl SpecificationLimits {
    pub fn any(&self) -> bool {
        self.lower.or(self.upper).is_some()
    }
}

/// A number as one setup defines it, with the limits that its drawing puts on it.
#[derive(Clone, Copy)]
pub struct Characteristic<'a> {
    setup: &'a Setup,
    number: Number<'a>,
    area: Area<'a>,
}

fn is_zero(value: &f64) -> bool {
    *value == 0.0
}

/// What was not recorded is taken to be unchanged.
fn may_equal(first: &Option<String>, second: &Option<String>) -> bool {
    first.is_none() || second.is_none() || first == second
}

impl Setup {
    /// As much as a result tells that was stored without its setup.
    pub fn recalled(summary: &Summary) -> Self {
        let verdict = &summary.verdict;
        let with_zone = |zone: Option<Tolerance>| RegionSetup { zone, ..RegionSetup::default() };
        Self {
            method: if summary.evidence.is_some() { SECOND_METHOD } else { FIRST_METHOD },
            scanning: None,
            zone: verdict.tolerance_mm,
            uncertainty_mm: verdict.uncertainty_mm,
            regions: verdict
                .regions
                .iter()
                .map(|(name, found)| (name.clone(), with_zone(found.tolerance_mm)))
                .collect(),
            ..Self::default()
        }
    }

    /// Whether both are known to make the same map of a file.
    pub fn measures_like(&self, other: &Self) -> bool {
        self.method == other.method && self.scanning.is_some() && self.scanning == other.scanning
    }

    /// Whether nothing is known to make their maps differ.
    pub fn may_measure_like(&self, other: &Self) -> bool {
        self.method == other.method && may_equal(&self.scanning, &other.scanning)
    }

    /// This drawing, on a map that was measured under the setup `then`.
    pub fn on_map_of(&self, then: &Self) -> Self {
        Self { method: then.method, scanning: then.scanning.clone(), ..self.clone() }
    }

    /// Whether both divide the surface into the same areas.
    pub fn has_areas_of(&self, other: &Self) -> bool {
        self.regions.keys().all(|name| self.has_same(Area::Region(name), other)) && self.has_same(Area::General, other)
    }

    /// Whether a result of the setup `then` holds every value that this one's features need.
    pub fn has_features_within(&self, then: &Self) -> bool {
        self.features.iter().all(|(name, callout)| {
            self.has_same_feature(name, then)
                && callout.measures().all(|measure| self.has_same(Area::Feature(name, measure), then))
        })
    }

    fn has_same_feature(&self, name: &str, other: &Self) -> bool {
        let both = self.features.get(name).zip(other.features.get(name));
        both.is_some_and(|(own, other)| own.kind == other.kind && own.near_mm == other.near_mm)
    }

    fn zoned_regions(&self) -> impl Iterator<Item = &String> {
        self.regions.iter().filter(|(_, region)| region.zone.is_some()).map(|(name, _)| name)
    }

    fn has_same(&self, area: Area, other: &Self) -> bool {
        match area {
            Area::Whole => true,
            Area::General => {
                self.zoned_regions().eq(other.zoned_regions())
                    && self.zoned_regions().all(|name| self.has_same(Area::Region(name), other))
            }
            Area::Region(name) => {
                let both = self.regions.get(name).zip(other.regions.get(name));
                both.is_some_and(|(own, other)| may_equal(&own.shape, &other.shape))
            }
            Area::Feature(name, measure) => {
                self.has_same_feature(name, other) && {
                    let [own, others] = [self, other].map(|setup| &setup.features[name]);
                    let references = own.references(measure);
                    others.measures().any(|measured| measured == measure)
                        && references == others.references(measure)
                        && references.iter().all(|reference| self.has_same_feature(reference, other))
                }
            }
        }
    }

    fn zone_of(&self, area: Area) -> Option<Tolerance> {
        match area {
            Area::Whole | Area::General => self.zone,
            Area::Region(name) => self.regions.get(name)?.zone.or(self.zone),
            Area::Feature(..) => None,
        }
    }

    /// Whether a region allows a deviation that the general zone does not.
    fn has_looser_region(&self) -> bool {
        let mut own_zones = self.regions.values().filter_map(|region| region.zone);
        own_zones.any(|own| self.zone.is_some_and(|general| !general.contains(&own)))
    }

    /// The number as it is stored.
    pub fn characteristic<'a>(&'a self, number: Number<'a>) -> Characteristic<'a> {
        let area = match (number.owner, number.description.quantity) {
            (Some(feature), Quantity::Feature(measure)) => Area::Feature(feature, measure),
            (Some(region), _) => Area::Region(region),
            (None, Quantity::Profile) => Area::General,
            (None, _) => Area::Whole,
        };
        Characteristic { setup: self, number, area }
    }
}

impl Characteristic<'_> {
    /// The zone that judges all of its area, if one does.
    pub fn zone(&self) -> Option<Tolerance> {
        let has_one_zone = self.area != Area::Whole || !self.setup.has_looser_region();
        self.setup.zone_of(self.area).filter(|_| has_one_zone && self.number.description.limit_rule != LimitRule::None)
    }

    /// Those of a position leave out any bonus, which differs from piece to piece.
    pub fn limits(&self) -> SpecificationLimits {
        if let Area::Feature(name, measure) = self.area {
            let limits = self.setup.features.get(name).and_then(|callout| callout.limits(measure));
            return SpecificationLimits {
                lower: limits.and_then(|limits| limits.lower),
                upper: limits.map(|limits| limits.upper),
            };
        }
        let Some([lower, upper]) = self.zone().map(<[f64; 2]>::from) else { return SpecificationLimits::default() };
        let (lower, upper) = match self.number.description.limit_rule {
            LimitRule::None => (None, None),
            LimitRule::AboveLowerLimit => (Some(lower), None),
            LimitRule::BelowUpperLimit => (None, Some(upper)),
            LimitRule::WithinZone => (Some(lower), Some(upper)),
            LimitRule::WithinEqualZone => (None, (upper == -lower).then_some(upper)),
            LimitRule::BelowZoneWidth => (None, Some(upper - lower)),
        };
        SpecificationLimits { lower, upper }
    }

    /// The width of the tolerance that a gauge must resolve.
    pub fn tolerance_width(&self) -> Option<f64> {
        let SpecificationLimits { lower, upper } = self.limits();
        let of_feature = upper.filter(|upper| matches!(self.area, Area::Feature(..)) && *upper > lower.unwrap_or(0.0));
        let of_zone = self.zone().map(<[f64; 2]>::from).map(|[lower, upper]| upper - lower);
        of_feature.map(|upper| upper - lower.unwrap_or(0.0)).or(of_zone)
    }

    /// An extreme of the whole part may lie in a looser region. This is the same extreme where the general zone holds.
    pub fn within_general_zone(self) -> Option<Self> {
        let is_extreme = matches!(self.number.description.quantity, Quantity::Min | Quantity::Max | Quantity::Worst);
        let is_affected = self.area == Area::Whole && is_extreme && self.setup.has_looser_region();
        is_affected.then_some(Self { area: Area::General, ..self })
    }

    /// Whether no region or zone has a say in its values.
    pub fn is_same_under_any_setup(&self) -> bool {
        self.area == Area::Whole
    }

    /// Whether the number that was stored under the setup `then` is this very characteristic.
    pub fn is_stored_under(&self, then: &Setup) -> bool {
        let [zone, old_zone] = [self.setup, then].map(|setup| setup.zone_of(self.area));
        let has_same_zone = match self.number.description.quantity {
            Quantity::Profile => zone.zip(old_zone).is_some_and(|(zone, old)| zone.has_middle_of(&old)),
            // A place that is seen too poorly for its zone does not count as covered.
            Quantity::Coverage => zone == old_zone && self.setup.uncertainty_mm == then.uncertainty_mm,
            _ => true,
        };
        has_same_zone && then.characteristic(self.number).area == self.area && self.setup.has_same(self.area, then)
    }

    /// Its value in a scan that was judged under the setup `then`. None if that was over another area.
    pub fn value_in(&self, summary: &Summary, then: &Setup) -> Option<f64> {
        if !self.setup.has_same(self.area, then) {
            return None;
        }
        let profile = summary.profile(self.number.owner);
        match (self.number.description.quantity, self.area) {
            (Quantity::Profile, _) => Some(self.zone()?.width_that_holds(profile?.min_mm, profile?.max_mm)),
            (Quantity::Min, Area::General) => Some(profile?.min_mm),
            (Quantity::Max, Area::General) => Some(profile?.max_mm),
            (Quantity::Worst, Area::General) => Some(profile?.max_mm.max(-profile?.min_mm)),
            _ => summary.value(self.number),
        }
    }
}
