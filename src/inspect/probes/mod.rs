//! Fuses probe points with a deviation map, along the nominal's normals. The field names here are public.

mod correction;
mod refit;
mod rescan;
#[cfg(test)]
pub mod rig;
mod sites;
#[cfg(test)]
mod tests;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub use self::correction::Correction;
pub use self::refit::Refit;
pub use self::rescan::check_same_surface;
use self::sites::Sites;
use super::drawing::Verdict;
use super::{AlignmentKind, Inspector, Measurement};
use crate::geometry::{Bounds, Pose, Vec3, moved, pose_from_rows};
use crate::gp::Estimate;
use crate::surface::DeviationMap;
use crate::surface::fusion::{Findings, FusionError, Gap, Linkage, Pair, Registered, Site, register};

/// The frame that probe points are given in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum ProbeFrame {
    #[default]
    Nominal,
    Scan,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct ProbeSettings {
    pub frame: ProbeFrame,
    /// Whether the probe points are fitted to the scan first. If left out, they are only under a best fit, where a
    /// rigid difference between the sensors is no bias.
    pub icp: Option<bool>,
    pub noise_mm: Option<f64>,
    /// How many points to propose for probing.
    pub next: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct FusedSummary {
    #[serde(flatten)]
    pub verdict: Verdict,
    pub linkage: Findings,
}

pub struct Fused {
    pub summary: FusedSummary,
    pub correction: Correction,
    /// The probe points that were used, in the nominal's frame.
    touches: Vec<Vec3>,
}

/// How far a probe point lies above the corrected scan, and how far it may by chance.
#[derive(Clone, Copy, Debug)]
pub struct Discrepancy {
    pub at: Vec3,
    pub size: Estimate,
}

/// The fused surface over one point.
#[derive(Clone, Copy, Debug)]
pub struct FusedPoint {
    pub point: Vec3,
    pub deviation: Estimate,
    pub shift: Estimate,
}

/// Probe points, paired with one map.
struct Pairing {
    registered: Registered,
    /// The probe points at which the map has a value.
    touches: Vec<Vec3>,
    /// For each of those, how it differs from the map.
    pairs: Vec<Pair>,
    /// The diagonal of what the map shows, in mm.
    extent: f64,
}

impl Inspector {
    fn uses_icp(&self, settings: &ProbeSettings) -> bool {
        settings.icp.unwrap_or(self.applied.alignment() == AlignmentKind::BestFit)
    }

    fn pair(&self, sites: &Sites, map: &DeviationMap, probes: &[Vec3], icp: bool) -> Result<Pairing, FusionError> {
        let shown = self.nominal.layout().nodes.iter().zip(map).filter(|(_, value)| value.is_some());
        let extent = Bounds::of(shown.map(|(node, _)| &node.position)).diagonal();
        let meet = |point: &Vec3| {
            let probe_foot = sites.probe_foot(point)?;
            let Estimate { value, sd } = probe_foot.read(map)?;
            Some((
                Pair { site: probe_foot.site, difference: probe_foot.deviation - value, scan_sd: sd },
                probe_foot.normal,
            ))
        };
        let gap = |point: &Vec3| meet(point).map(|(pair, normal)| Gap { distance: pair.difference, normal });
        let registered = register(probes, extent, icp, gap)?;
        let (touches, pairs) = registered.points.iter().filter_map(|point| Some((*point, meet(point)?.0))).unzip();
        Ok(Pairing { registered, touches, pairs, extent })
    }

    /// Fits the scanner's bias to the `probes`, which are in mm. `scanned` must have no correction in it.
    pub fn fuse(&self, scanned: &Measurement, probes: &[Vec3], settings: &ProbeSettings) -> Result<Fused, FusionError> {
        let to_nominal = match settings.frame {
            ProbeFrame::Nominal => Pose::identity(),
            ProbeFrame::Scan => pose_from_rows(&scanned.summary.pose),
        };
        let probes: Vec<Vec3> = probes.iter().map(|point| moved(&to_nominal, point)).collect();
        let sites = Sites::new(&self.nominal);
        let icp = self.uses_icp(settings);
        let Pairing { registered, touches, pairs, extent } = self.pair(&sites, &scanned.map, &probes, icp)?;
        let linkage = Linkage::fit(&pairs, extent, settings.noise_mm)?;

        let nodes: Vec<Site> = self.nominal.layout().nodes.iter().map(|node| sites.of_node(node)).collect();
        let mut shifts = linkage.shifts(&nodes)?;
        let as_correction = |shifts: &[Estimate]| Correction {
            shifts: shifts.iter().map(|shift| [shift.value as f32, shift.sd as f32]).collect(),
            probe_noise: linkage.probe_noise.sd,
            places: linkage.places() as u32,
        };
        // ICP has put the probe points where the biased best fit put the scan.
        if icp && let Some(refit) = self.refit(&as_correction(&shifts).added_to(&scanned.map)) {
            shifts.iter_mut().zip(&self.nominal.layout().nodes).for_each(|(shift, node)| shift.value += refit.at(node));
        }
        let correction = as_correction(&shifts);
        let shown = nodes.into_iter().zip(shifts).zip(&scanned.map).filter_map(|(site, value)| value.and(Some(site)));
        let summary = FusedSummary {
            verdict: self.judge_again(&scanned.summary, &correction.fused_with(&scanned.map)).verdict,
            linkage: Findings::new(&linkage, (&registered, &pairs), &Vec::from_iter(shown), settings.next)?,
        };
        let sound = touches.into_iter().enumerate().filter(|(index, _)| !linkage.strays.contains(index));
        Ok(Fused { summary, correction, touches: sound.map(|(_, touch)| touch).collect() })
    }

    /// What is left between the probe points of `fused` and its scan under an earlier `correction`.
    pub fn discrepancies(
        &self,
        scanned: &Measurement,
        fused: &Fused,
        correction: &Correction,
        settings: &ProbeSettings,
    ) -> Result<Vec<Discrepancy>, FusionError> {
        let map = correction.fused_with(&scanned.map);
        let icp = self.uses_icp(settings);
        let pairs = self.pair(&Sites::new(&self.nominal), &map, &fused.touches, icp)?.pairs;
        let noise = correction.probe_noise.max(fused.correction.probe_noise);
        let variance = |pair: &Pair| pair.scan_sd.powi(2) + noise * noise;
        // The six motions that ICP fits hand some of each point's error on to the others.
        let shared = f64::from(icp) * 6.0 * pairs.iter().map(variance).sum::<f64>() / (pairs.len() as f64).powi(2);
        let size = |pair: &Pair| Estimate { value: pair.difference, sd: (variance(pair) + shared).sqrt() };
        Ok(pairs.iter().map(|pair| Discrepancy { at: pair.site.at, size: size(pair) }).collect())
    }

    /// The fused surface over points in the nominal's frame; None where the scan does not show it.
    pub fn fused_at(&self, scanned: &Measurement, correction: &Correction, points: &[Vec3]) -> Vec<Option<FusedPoint>> {
        let sites = Sites::new(&self.nominal);
        let fused = correction.fused_with(&scanned.map);
        let over = |point: &Vec3| {
            let probe_foot = sites.probe_foot(point)?;
            let before = probe_foot.read(&scanned.map)?;
            let deviation = probe_foot.read(&fused)?;
            let sd = (deviation.sd.powi(2) - before.sd.powi(2)).max(0.0).sqrt();
            let shift = Estimate { value: deviation.value - before.value, sd };
            Some(FusedPoint { point: probe_foot.site.at + probe_foot.normal * deviation.value, deviation, shift })
        };
        points.par_iter().map(over).collect()
    }
}
