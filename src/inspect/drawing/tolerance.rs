//! Tolerance zones, and the rule that decides conformance.

use serde::{Deserialize, Serialize};

use crate::surface::NodeValue;

/// The guard band, in combined standard uncertainties.
const COVERAGE_FACTOR: f64 = 2.0;
/// A node is poorly seen if its standard deviation is this many times the scan's typical one.
const POORLY_SEEN: f64 = 1.25;
/// Middles that differ by less than this differ only by the rounding of their limits.
const SAME_MIDDLE_MM: f64 = 1e-9;

/// The least and greatest deviation allowed, in mm.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "Vec<f64>", into = "[f64; 2]")]
pub struct Tolerance {
    lower: f64,
    upper: f64,
}

impl TryFrom<Vec<f64>> for Tolerance {
    type Error = String;

    fn try_from(limits: Vec<f64>) -> Result<Self, String> {
        match limits[..] {
            [lower, upper] if lower < upper && (upper - lower).is_finite() => Ok(Self { lower, upper }),
            _ => Err(format!(
                "{limits:?} is not a tolerance; give the lower limit and then the upper, as in [-0.5, 0.5] or [11.9, 12.1]"
            )),
        }
    }
}

impl From<Tolerance> for [f64; 2] {
    fn from(tolerance: Tolerance) -> Self {
        [tolerance.lower, tolerance.upper]
    }
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum, schemars::JsonSchema,
)]
#[clap(rename_all = "snake_case")]
#[serde(rename_all = "snake_case")]
pub enum Conformance {
    Pass,
    Undecided,
    Fail,
}

impl Conformance {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::Undecided => "undecided",
            Self::Fail => "fail",
        }
    }
}

/// Where a zone lies about the nominal.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ZoneRule {
    Equal,
    Unequal,
    OutsideOnly,
    InsideOnly,
}

/// A surface against its zone.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Profile {
    pub rule: ZoneRule,
    pub zone_mm: f64,
    /// The width of the narrowest zone with the same middle that holds the surface.
    pub value_mm: f64,
    pub min_mm: f64,
    pub max_mm: f64,
    /// At the place that decides `conformance`.
    pub guard_band_mm: f64,
    pub conformance: Conformance,
}

/// One deviation against a zone.
pub(in crate::inspect) struct Decision {
    pub conformance: Conformance,
    /// How far the deviation lies outside the zone; negative within it.
    pub excess: f64,
    /// Within this distance of a limit, the deviation is undecided.
    pub guard_band: f64,
}

impl Tolerance {
    /// A profile zone of `width`, of which `outside` lies on the side of extra material; left out, half does.
    pub fn profile(width: f64, outside: Option<f64>) -> Result<Self, String> {
        let upper = outside.unwrap_or(width / 2.0);
        if width > 0.0 && width.is_finite() && (0.0..=width).contains(&upper) {
            Ok(Self { lower: upper - width, upper })
        } else {
            Err("profile_mm must be above zero, and profile_outside_mm between zero and it".to_owned())
        }
    }

    /// For a feature's number, which may have no lower limit.
    pub(in crate::inspect) fn between(lower: Option<f64>, upper: f64) -> Self {
        Self { lower: lower.unwrap_or(f64::MIN), upper }
    }

    fn middle(&self) -> f64 {
        (self.lower + self.upper) / 2.0
    }

    pub(in crate::inspect) fn has_middle_of(&self, other: &Self) -> bool {
        (self.middle() - other.middle()).abs() < SAME_MIDDLE_MM
    }

    pub(in crate::inspect) fn contains(&self, other: &Self) -> bool {
        self.lower <= other.lower && other.upper <= self.upper
    }

    /// The width of the narrowest zone with this one's middle that holds these deviations.
    pub(in crate::inspect) fn width_that_holds(&self, min: f64, max: f64) -> f64 {
        2.0 * (max - self.middle()).max(self.middle() - min)
    }

    /// How far a deviation lies outside the zone; negative within it.
    pub(super) fn excess(&self, deviation: f64) -> f64 {
        (deviation - self.upper).max(self.lower - deviation)
    }

    /// Whether a place is undecided only because it was seen more poorly than is typical of the scan, with nothing to
    /// suggest a fault.
    pub(super) fn is_poorly_seen(&self, value: &NodeValue, typical_sd: f64, uncertainty: f64) -> bool {
        let expected = if self.excess(0.0) < 0.0 { 0.0 } else { self.middle() };
        let room = if value.deviation < expected { expected - self.lower } else { self.upper - expected };
        value.sd > POORLY_SEEN * typical_sd
            && (value.deviation - expected).abs() <= (COVERAGE_FACTOR * value.sd).max(room / 2.0)
            && self.judge(value.deviation, value.sd, uncertainty) == Conformance::Undecided
    }

    /// `sd` is the deviation's own standard deviation, and `uncertainty` the measuring system's.
    pub(in crate::inspect) fn decide(&self, deviation: f64, sd: f64, uncertainty: f64) -> Decision {
        let excess = self.excess(deviation);
        let guard_band = COVERAGE_FACTOR * sd.hypot(uncertainty);
        let conformance = if excess <= -guard_band {
            Conformance::Pass
        } else if excess > guard_band {
            Conformance::Fail
        } else {
            Conformance::Undecided
        };
        Decision { conformance, excess, guard_band }
    }

    pub fn judge(&self, deviation: f64, sd: f64, uncertainty: f64) -> Conformance {
        self.decide(deviation, sd, uncertainty).conformance
    }

    /// Judges a surface by its worst value. None if there are no values.
    pub fn assess<'a>(&self, values: impl Iterator<Item = &'a NodeValue> + Clone, uncertainty: f64) -> Option<Profile> {
        let decisions = values.clone().map(|value| self.decide(value.deviation, value.sd, uncertainty));
        let worst = decisions.max_by(|a, b| a.conformance.cmp(&b.conformance).then(a.excess.total_cmp(&b.excess)))?;
        let (min_mm, max_mm) =
            values.fold((f64::MAX, f64::MIN), |(min, max), value| (min.min(value.deviation), max.max(value.deviation)));
        let zone_mm = self.upper - self.lower;
        let rule = match () {
            () if self.middle() == 0.0 => ZoneRule::Equal,
            () if self.lower == 0.0 => ZoneRule::OutsideOnly,
            () if self.upper == 0.0 => ZoneRule::InsideOnly,
            () => ZoneRule::Unequal,
        };
        let value_mm = self.width_that_holds(min_mm, max_mm);
        Some(Profile {
            rule,
            zone_mm,
            value_mm,
            min_mm,
            max_mm,
            guard_band_mm: worst.guard_band,
            conformance: worst.conformance,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assess(tolerance: Tolerance, deviations: [f64; 2], uncertainty: f64) -> Profile {
        let values = deviations.map(|deviation| NodeValue { deviation, sd: 0.03, points: 1, residual: 0.0 });
        tolerance.assess(values.iter(), uncertainty).unwrap()
    }

    #[test]
    fn the_zone_value_is_measured_from_the_middle_of_the_zone() {
        let cases = [
            (None, ZoneRule::Equal, 0.6, Conformance::Pass),
            (Some(0.7), ZoneRule::Unequal, 0.6, Conformance::Pass),
            (Some(1.0), ZoneRule::OutsideOnly, 1.2, Conformance::Fail),
            (Some(0.0), ZoneRule::InsideOnly, 1.6, Conformance::Fail),
        ];
        for (outside, rule, value, conformance) in cases {
            let profile = assess(Tolerance::profile(1.0, outside).unwrap(), [-0.1, 0.3], 0.0);
            assert_eq!(
                (profile.rule, profile.conformance, profile.min_mm, profile.max_mm),
                (rule, conformance, -0.1, 0.3)
            );
            assert!((profile.value_mm - value).abs() < 1e-12, "{profile:?}");
        }
    }

    #[test]
    fn a_stated_uncertainty_widens_the_guard_band_on_both_sides_of_the_limit() {
        let verdict =
            |deviation, uncertainty| assess(Tolerance::profile(1.0, None).unwrap(), [0.0, deviation], uncertainty);
        assert_eq!(
            [0.42, 0.45, 0.58].map(|at| verdict(at, 0.0).conformance),
            [Conformance::Pass, Conformance::Undecided, Conformance::Fail]
        );
        assert_eq!([0.42, 0.58].map(|at| verdict(at, 0.04).conformance), [Conformance::Undecided; 2]);
        assert!((verdict(0.42, 0.04).guard_band_mm - 0.1).abs() < 1e-12);
    }
}
