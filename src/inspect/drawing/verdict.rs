//! Judges a map, its peaks, its flaws and its features against the drawing.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::remarks::{self, Breach, RankedRemark, Remark};
use super::tolerance::{Decision, Profile};
use super::{AppliedDrawing, Conformance, Region, Tolerance};
use crate::geometry::Vec3;
use crate::geometry::statistics::median;
use crate::inspect::features::FeatureResults;
use crate::inspect::flaw::{CoveredOpening, Flaw};
use crate::inspect::views::{Disagreement, LooseView};
use crate::surface::{DeviationMap, Layout, NodeValue, Peak};

/// A result keeps this many of the highest peaks in each area, and as many of the lowest.
const MOST_PEAKS: usize = 4;
/// It keeps this many flaws, which is more than anyone reads.
const MOST_FLAWS: usize = 50;
/// The peaks that are kept lie more than this many node spacings apart.
const PEAKS_APART: f64 = 2.0;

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
    /// The worst of the profile, the regions, the features and the remarks.
    pub conformance: Option<Conformance>,
    /// Why it is not a plain pass, the worst first.
    #[serde(default)]
    pub remarks: Vec<Remark>,
    pub tolerance_mm: Option<Tolerance>,
    pub uncertainty_mm: f64,
    /// Of the surface outside the regions that have tolerances of their own.
    pub profile: Option<Profile>,
    pub deviation_mm: Deviations,
    pub coverage: f64,
    pub regions: BTreeMap<String, RegionVerdict>,
    #[serde(default)]
    pub features: FeatureResults,
}

/// What a scan shows that its map cannot hold.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Particulars {
    pub covered_openings: Vec<CoveredOpening>,
    /// Missing and extra material, whether it is within the tolerance or not.
    #[serde(default)]
    pub flaws: Vec<Flaw>,
    /// Marks that are narrower than the map's spacing.
    #[serde(default)]
    pub peaks: Vec<Peak>,
    /// Present if the piece was judged without some of its views.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub missing_views: Vec<String>,
    /// Present if a view's place beside the others is less sure than one of its points.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub loose_view: Option<LooseView>,
    /// Present if two views show different surfaces. It is the worst such place.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub disagreement: Option<Disagreement>,
}

/// The surface at a node, or at a peak in its cell.
#[derive(Clone, Copy)]
struct SurfaceValue {
    node: usize,
    at: Vec3,
    /// The node's area; zero for a peak.
    area: f64,
    value: NodeValue,
}

/// A map with its peaks, less the places that were seen too poorly.
struct SeenSurface<'a> {
    layout: &'a Layout,
    /// Sorted by node.
    values: Vec<SurfaceValue>,
}

impl SeenSurface<'_> {
    fn at(&self, node: usize) -> &[SurfaceValue] {
        let rest = &self.values[self.values.partition_point(|entry| entry.node < node)..];
        &rest[..rest.iter().take_while(|entry| entry.node == node).count()]
    }
}

/// Statistics of the deviations, and the share of the `whole` area that the values cover.
fn summarise<'a>(values: impl Iterator<Item = &'a SurfaceValue>, whole: f64) -> (Option<Deviations>, f64) {
    let mut sums = Deviations { min: f64::MAX, max: f64::MIN, mean: 0.0, rms: 0.0 };
    let mut shown = 0.0;
    for &SurfaceValue { area, value: NodeValue { deviation, .. }, .. } in values {
        sums.min = sums.min.min(deviation);
        sums.max = sums.max.max(deviation);
        sums.mean += area * deviation;
        sums.rms += area * deviation * deviation;
        shown += area;
    }
    let deviations =
        (shown > 0.0).then(|| Deviations { mean: sums.mean / shown, rms: (sums.rms / shown).sqrt(), ..sums });
    (deviations, shown / whole)
}

impl AppliedDrawing {
    /// None if the map shows nothing.
    pub fn judge(
        &self,
        layout: &Layout,
        map: &DeviationMap,
        particulars: &Particulars,
        features: &FeatureResults,
    ) -> Option<Verdict> {
        let tolerance = self.drawing.tolerance;
        let uncertainty = self.drawing.uncertainty;
        let own_zones = self.own_zones();
        let zone = |node: usize| own_zones[node].or(tolerance);
        let seen = self.seen(layout, map, &particulars.peaks, zone);
        let measured_area =
            (0..map.len()).filter(|&node| !self.ignored[node]).map(|node| layout.nodes[node].area).sum();
        let (deviations, coverage) = summarise(seen.values.iter(), measured_area);

        let general = seen.values.iter().filter(|entry| own_zones[entry.node].is_none());
        let profile = tolerance.and_then(|zone| zone.assess(general.clone().map(|entry| &entry.value), uncertainty));
        let mut remarks = RankedRemark::of_breaches(&self.breaches(general, tolerance), layout.spacing);
        let mut regions = BTreeMap::new();
        for (region, nodes) in self.regions() {
            regions.insert(region.name.clone(), self.judge_region(region, nodes, &seen, &mut remarks));
        }
        let zone_at = |at: [f64; 3]| zone(layout.nearest(&at.into())?.0);
        let Particulars { covered_openings, flaws, .. } = particulars;
        remarks.extend(
            covered_openings
                .iter()
                .filter_map(|hole| RankedRemark::of_opening(hole, zone_at(hole.at_mm)?, uncertainty)),
        );
        remarks.extend(flaws.iter().filter_map(|flaw| RankedRemark::of_flaw(flaw, zone_at(flaw.at_mm)?, uncertainty)));
        remarks.extend(RankedRemark::of_missing_views(&particulars.missing_views));
        let zones = self.regions().filter_map(|(region, _)| region.tolerance).chain(tolerance);
        remarks.extend(particulars.loose_view.as_ref().and_then(|loose| RankedRemark::of_loose_view(loose, zones)));
        let (features, objections) = self.features.judge(features, uncertainty);
        remarks.extend(objections.into_iter().map(RankedRemark::of_feature));

        let remarks = remarks::in_order(remarks, layout.spacing);
        let verdicts =
            regions.values().filter_map(|region| region.conformance).chain(profile.map(|profile| profile.conformance));
        let verdicts = verdicts.chain(features.values().filter_map(|feature| feature.conformance));
        Some(Verdict {
            conformance: verdicts.chain(remarks.iter().map(|remark| remark.conformance)).max(),
            remarks,
            tolerance_mm: tolerance,
            uncertainty_mm: uncertainty,
            profile,
            deviation_mm: deviations?,
            coverage,
            regions,
            features,
        })
    }

    /// The largest flaws, the certain ones first. If there are too many to keep, those with the worst verdicts stay,
    /// since a small flaw in a tight region can fail a piece whose larger ones pass.
    pub fn deciding_flaws(&self, layout: &Layout, mut flaws: Vec<Flaw>) -> Vec<Flaw> {
        flaws.sort_by(|a, b| {
            a.doubt.is_some().cmp(&b.doubt.is_some()).then(b.value_mm.abs().total_cmp(&a.value_mm.abs()))
        });
        if flaws.len() > MOST_FLAWS {
            let own_zones = self.own_zones();
            let verdict = |flaw: &Flaw| {
                let (node, _) = layout.nearest(&flaw.at_mm.into())?;
                Some(
                    RankedRemark::of_flaw(flaw, own_zones[node].or(self.drawing.tolerance)?, self.drawing.uncertainty)?
                        .conformance(),
                )
            };
            flaws.sort_by_cached_key(|flaw| std::cmp::Reverse(verdict(flaw)));
            flaws.truncate(MOST_FLAWS);
        }
        flaws
    }

    /// Each node's tolerance, where a region gives it one.
    fn own_zones(&self) -> Vec<Option<Tolerance>> {
        let mut zones = vec![None; self.ignored.len()];
        for (region, nodes) in self.regions() {
            nodes.iter().for_each(|&node| zones[node] = region.tolerance.or(zones[node]));
        }
        zones
    }

    pub fn zones(&self) -> Vec<Option<Tolerance>> {
        self.own_zones().into_iter().map(|own| own.or(self.drawing.tolerance)).collect()
    }

    fn seen<'a>(
        &self,
        layout: &'a Layout,
        map: &DeviationMap,
        peaks: &[Peak],
        zone: impl Fn(usize) -> Option<Tolerance>,
    ) -> SeenSurface<'a> {
        let typical_sd = median(&mut Vec::from_iter(map.iter().flatten().map(|value| value.sd)));
        let value_at = |node: usize| map.get(node).copied().flatten().filter(|_| !self.ignored[node]);
        let of_node = |node: usize| {
            let value = value_at(node)?;
            let is_poor =
                zone(node).is_some_and(|zone| zone.is_poorly_seen(&value, typical_sd, self.drawing.uncertainty));
            (!is_poor).then(|| SurfaceValue {
                node,
                at: layout.nodes[node].position,
                area: layout.nodes[node].area,
                value,
            })
        };
        let of_peak = |peak: &Peak| {
            let node = peak.node as usize;
            let around = value_at(peak.node as usize)?;
            let value = NodeValue { deviation: around.deviation + peak.relief_mm, sd: peak.sd_mm, ..around };
            Some(SurfaceValue { node, at: peak.at_mm.into(), area: 0.0, value })
        };
        let mut values = Vec::from_iter((0..map.len()).filter_map(of_node).chain(peaks.iter().filter_map(of_peak)));
        values.sort_by_key(|entry| entry.node);
        SeenSurface { layout, values }
    }

    /// The values that do not pass in `zone`.
    fn breaches<'a>(&self, values: impl Iterator<Item = &'a SurfaceValue>, zone: Option<Tolerance>) -> Vec<Breach> {
        let breach = |&SurfaceValue { at, area, value, .. }: &SurfaceValue| {
            let Decision { conformance, guard_band, .. } =
                zone?.decide(value.deviation, value.sd, self.drawing.uncertainty);
            (conformance != Conformance::Pass).then_some(Breach {
                at,
                deviation: value.deviation,
                guard_band,
                zone: zone?,
                conformance,
                area,
            })
        };
        values.filter_map(breach).collect()
    }

    fn judge_region(
        &self,
        region: &Region,
        nodes: &[usize],
        seen: &SeenSurface,
        remarks: &mut Vec<RankedRemark>,
    ) -> RegionVerdict {
        let layout = seen.layout;
        let values = nodes.iter().flat_map(|&node| seen.at(node));
        let (deviation_mm, coverage) =
            summarise(values.clone(), nodes.iter().map(|&node| layout.nodes[node].area).sum());
        let node_values = values.clone().map(|entry| &entry.value);
        let profile = region.tolerance.and_then(|zone| zone.assess(node_values, self.drawing.uncertainty));
        let mut conformance = profile.map(|profile| profile.conformance);
        remarks.extend(RankedRemark::of_breaches(&self.breaches(values, region.tolerance), layout.spacing));
        if region.tolerance.is_some() && (coverage < region.min_coverage || profile.is_none()) {
            let unseen = Vec::from_iter(nodes.iter().filter(|&&node| seen.at(node).is_empty()));
            let at = unseen.get(unseen.len() / 2).map(|&&node| layout.nodes[node].position);
            remarks.push(RankedRemark::not_seen(&region.name, coverage, region.min_coverage, at));
            conformance = conformance.max(Some(Conformance::Undecided));
        }
        RegionVerdict { conformance, tolerance_mm: region.tolerance, profile, deviation_mm, coverage }
    }

    /// Of all a scan's peaks, the few highest and lowest in each region and outside them. Those decide the verdicts.
    pub fn deciding_peaks(&self, map: &DeviationMap, peaks: &[Peak], spacing: f64) -> Vec<Peak> {
        let mut sorted = Vec::from_iter(
            peaks.iter().filter_map(|peak| Some((map[peak.node as usize]?.deviation + peak.relief_mm, peak))),
        );
        sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
        let own_zones = self.own_zones();
        let general = Vec::from_iter((0..map.len()).filter(|&node| own_zones[node].is_none()));
        let mut kept: Vec<Peak> = Vec::new();
        for nodes in self.regions().map(|(_, nodes)| nodes).chain([&general[..]]) {
            let within =
                sorted.iter().map(|(_, peak)| **peak).filter(|peak| nodes.binary_search(&(peak.node as usize)).is_ok());
            let lowest = first_apart(within.clone().filter(|peak| peak.relief_mm < 0.0), spacing);
            for peak in lowest.into_iter().chain(first_apart(within.rev().filter(|peak| peak.relief_mm > 0.0), spacing))
            {
                if !kept.contains(&peak) {
                    kept.push(peak);
                }
            }
        }
        kept
    }
}

/// The first few peaks that do not lie beside an earlier one.
fn first_apart(peaks: impl Iterator<Item = Peak>, spacing: f64) -> Vec<Peak> {
    let mut kept: Vec<Peak> = Vec::new();
    for peak in peaks {
        let is_apart = |other: &Peak| (Vec3::from(other.at_mm) - Vec3::from(peak.at_mm)).norm() > PEAKS_APART * spacing;
        if kept.len() < MOST_PEAKS && kept.iter().all(is_apart) {
            kept.push(peak);
        }
    }
    kept
}

impl Particulars {
    /// Whether it may lack a flaw that another drawing would fail.
    pub fn may_lack_flaws(&self) -> bool {
        self.flaws.len() >= MOST_FLAWS
    }

    /// Whether it may lack a peak that would count if the surface were divided into other areas.
    pub fn may_lack_peaks(&self) -> bool {
        let pits = self.peaks.iter().filter(|peak| peak.relief_mm < 0.0).count();
        pits.max(self.peaks.len() - pits) >= MOST_PEAKS
    }
}
