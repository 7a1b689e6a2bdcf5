//! What a result says of each feature. The field names here are public.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{FeatureKind, Measure};
use crate::inspect::Conformance;

/// One number of a feature, in mm or degrees as its name says.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default)]
pub struct FeatureValue {
    /// Null if it could not be measured.
    pub value: Option<f64>,
    pub sd: Option<f64>,
    /// Null without limits.
    pub conformance: Option<Conformance>,
    pub nominal: f64,
    pub lower: Option<f64>,
    pub upper: Option<f64>,
    /// Its datums, or the feature that it is measured to.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub references: Vec<String>,
    /// Too little of the feature or of a reference was seen to rely on it. It is then no stored number.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub too_little_seen: bool,
    /// For a thickness: the share of the wall that was seen from both sides.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coverage: Option<f64>,
    /// For a position: the way from the true position to the feature, in the nominal's frame.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub displacement_mm: Option<[f64; 3]>,
    /// For a position at maximum material: what the feature's size adds to `upper`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bonus_mm: Option<f64>,
}

/// How a feature departs from the one shape that its sizes and its axis are taken from.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Misfit {
    /// The share of its points that the fit has left out, as at a step in a bore.
    pub apart_share: f64,
    /// How far off they lie.
    pub apart_mm: f64,
    /// The scatter of the other points, beyond what noise can explain.
    pub form_rms_mm: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct FeatureResult {
    pub kind: FeatureKind,
    /// The worst of its values. A missing feature fails.
    pub conformance: Option<Conformance>,
    /// The config's `near_mm`.
    pub at_mm: [f64; 3],
    /// The share of it that was seen.
    pub coverage: f64,
    pub missing: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub misfit: Option<Misfit>,
    #[serde(flatten)]
    pub values: BTreeMap<String, FeatureValue>,
}

pub type FeatureResults = BTreeMap<String, FeatureResult>;

impl FeatureResult {
    /// None unless it can be relied on.
    pub fn value(&self, measure: Measure) -> Option<f64> {
        self.values.get(measure.name()).filter(|found| !found.too_little_seen)?.value
    }

    /// Sizes first, then form, orientation and location.
    pub fn in_order(&self) -> impl Iterator<Item = (Measure, &FeatureValue)> {
        Measure::ALL.into_iter().filter_map(|measure| Some((measure, self.values.get(measure.name())?)))
    }
}
