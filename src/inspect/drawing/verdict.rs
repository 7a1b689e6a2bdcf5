//! A map judged against the drawing.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::tolerance::Profile;
use super::{Conformance, Marked, Tolerance};
use crate::inspect::openings::CoveredOpening;
use crate::surface::{DeviationMap, Layout};

/// Of the reconstructed surface, in mm.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Deviations {
    pub min: f64,
    pub max: f64,
    pub mean: f64,
    pub rms: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct RegionVerdict {
    pub conformance: Option<Conformance>,
    pub tolerance_mm: Option<Tolerance>,
    pub profile: Option<Profile>,
    /// None if the scan shows none of it.
    pub deviation_mm: Option<Deviations>,
    pub coverage: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Verdict {
    /// The worst of the profile, the regions and any covered opening.
    pub conformance: Option<Conformance>,
    pub tolerance_mm: Option<Tolerance>,
    pub uncertainty_mm: f64,
    /// Of the surface outside the regions that have tolerances of their own.
    pub profile: Option<Profile>,
    pub deviation_mm: Deviations,
    pub coverage: f64,
    pub regions: BTreeMap<String, RegionVerdict>,
}

/// The deviations of some nodes, and the share of their area that the scan shows.
fn summarise(layout: &Layout, map: &DeviationMap, nodes: impl Iterator<Item = usize>) -> (Option<Deviations>, f64) {
    let (mut sums, mut shown, mut whole) = (Deviations { min: f64::MAX, max: f64::MIN, mean: 0.0, rms: 0.0 }, 0.0, 0.0);
    for node in nodes {
        let area = layout.nodes[node].area;
        whole += area;
        if let Some(value) = map[node].map(|value| value.deviation) {
            let (mean, rms) = (sums.mean + area * value, sums.rms + area * value * value);
            (sums, shown) =
                (Deviations { min: sums.min.min(value), max: sums.max.max(value), mean, rms }, shown + area);
        }
    }
    (
        (shown > 0.0).then(|| Deviations { mean: sums.mean / shown, rms: (sums.rms / shown).sqrt(), ..sums }),
        shown / whole,
    )
}

impl Marked {
    /// None if the map shows nothing.
    pub fn judge(&self, layout: &Layout, map: &DeviationMap, openings: &[CoveredOpening]) -> Option<Verdict> {
        let (tolerance, uncertainty) = (self.drawing.tolerance, self.drawing.uncertainty);
        let (deviations, coverage) = summarise(layout, map, (0..map.len()).filter(|&node| !self.ignored[node]));
        let mut own_tolerance = vec![None; map.len()];
        let mut regions = BTreeMap::new();
        for (region, nodes) in self.regions() {
            let (deviation_mm, coverage) = summarise(layout, map, nodes.iter().copied());
            let profile = region
                .tolerance
                .and_then(|zone| zone.assess(nodes.iter().filter_map(|&node| map[node].as_ref()), uncertainty));
            let at_best = if coverage >= region.min_coverage { Conformance::Pass } else { Conformance::Undecided };
            let conformance = region
                .tolerance
                .map(|_| profile.map_or(Conformance::Undecided, |profile| profile.conformance.max(at_best)));
            nodes.iter().for_each(|&node| own_tolerance[node] = region.tolerance.or(own_tolerance[node]));
            regions.insert(
                region.name.clone(),
                RegionVerdict { conformance, tolerance_mm: region.tolerance, profile, deviation_mm, coverage },
            );
        }
        let general =
            map.iter().zip(&own_tolerance).filter(|(_, own)| own.is_none()).filter_map(|(value, _)| value.as_ref());
        let profile = tolerance.and_then(|zone| zone.assess(general, uncertainty));
        let of_opening = |opening: &CoveredOpening| {
            let (nearest, _) = layout.nearest(&opening.at_mm.into())?;
            Some(own_tolerance[nearest].or(tolerance)?.judge(opening.width_mm / 2.0, 0.0, uncertainty))
        };
        let verdicts =
            regions.values().filter_map(|region| region.conformance).chain(openings.iter().filter_map(of_opening));
        let conformance = verdicts.chain(profile.map(|profile| profile.conformance)).max();
        Some(Verdict {
            conformance,
            tolerance_mm: tolerance,
            uncertainty_mm: uncertainty,
            profile,
            deviation_mm: deviations?,
            coverage,
            regions,
        })
    }
}

impl Verdict {
    /// The tolerance that applies to a stored number, if it is a deviation.
    pub fn zone_of(&self, number: &str) -> Option<Tolerance> {
        let (region, name) = number.rsplit_once('.').unwrap_or(("", number));
        let zone = self.regions.get(region).and_then(|region| region.tolerance_mm).or(self.tolerance_mm);
        zone.filter(|_| ["min_mm", "max_mm", "mean_mm", "worst_mm", "profile_mm"].contains(&name))
    }

    /// The lower and upper limits that the drawing puts on a stored number.
    pub fn limits_of(&self, number: &str) -> (Option<f64>, Option<f64>) {
        let Some([lower, upper]) = self.zone_of(number).map(<[f64; 2]>::from) else { return (None, None) };
        match number.rsplit('.').next() {
            Some("min_mm") => (Some(lower), None),
            Some("max_mm") => (None, Some(upper)),
            Some("worst_mm") => (None, Some(upper).filter(|upper| *upper == -lower)),
            Some("profile_mm") => (None, Some(upper - lower)),
            _ => (Some(lower), Some(upper)),
        }
    }
}
