//! What a fusion says of the scanner: its shift, where that is significant, and where to probe next (section 4).
//! The field names here are public.

use serde::{Deserialize, Serialize};

use super::{Linkage, Noise, Pair, Registered, Site};
use crate::geometry::{Neighbours, PoseRows, evenly_spaced, pose_rows};
use crate::gp::{Estimate, Singular};

/// The normal quantile for the paper's two-sided type I error of 10%.
const SIGNIFICANT: f64 = 1.645;
/// In choosing where to probe, a significant place counts as this many times as uncertain.
const PREFERENCE: f64 = 2.0;
/// Zones are traced on this many sites, and the next probe points chosen among this many.
const TRACED: usize = 4000;
const CANDIDATES: usize = 800;
const MOST_ZONES: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct ProbeCounts {
    pub valid: usize,
    pub off_scan: usize,
    /// Bad touches, which their neighbours contradict.
    pub stray: usize,
    /// Those used, with replicates counted once.
    pub places: usize,
}

/// A connected area where the shift is significant and of one sign.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Zone {
    /// Where the shift is greatest, and the shift there.
    pub at: [f64; 3],
    pub shift: f64,
    /// Of the scanned surface.
    pub share: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[schemars(rename = "Linkage")]
pub struct Findings {
    pub probes: ProbeCounts,
    pub probe_noise: Noise,
    /// What ICP moved the probe points by; null if it was not used.
    pub icp_pose: Option<PoseRows>,
    /// The least and greatest scale ρ.
    pub scale: [f64; 2],
    /// The least and greatest of what fusion adds to the scan, and the root mean square of its standard deviation.
    pub shift: [f64; 2],
    pub shift_sd: f64,
    /// Of the process δ.
    pub kernel: String,
    pub field_sd: f64,
    pub range: f64,
    pub significant_share: f64,
    /// The largest first.
    pub zones: Vec<Zone>,
    /// The most useful first.
    pub probe_next: Vec<[f64; 3]>,
}

pub fn is_significant(shift: &Estimate) -> bool {
    shift.value.abs() > SIGNIFICANT * shift.sd
}

fn span(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::MAX, f64::MIN], |[least, most], value| [least.min(value), most.max(value)])
}

impl Findings {
    /// `surface` covers the scan evenly, and has the shift at each site. It proposes `next` points to probe.
    pub fn new(
        linkage: &Linkage,
        (probes, pairs): (&Registered, &[Pair]),
        surface: &[(Site, Estimate)],
        next: usize,
    ) -> Result<Self, Singular> {
        let some = |count| Vec::from_iter(evenly_spaced(surface.len(), count).map(|index| surface[index]));
        let mean = |of: fn(&Estimate) -> f64| surface.iter().map(|at| of(&at.1)).sum::<f64>() / surface.len() as f64;
        let (parameters, valid) = (linkage.parameters(), probes.points.len());
        Ok(Self {
            probes: ProbeCounts {
                valid,
                off_scan: valid - pairs.len(),
                stray: linkage.strays.len(),
                places: linkage.places(),
            },
            probe_noise: linkage.probe_noise,
            icp_pose: probes.pose.as_ref().map(pose_rows),
            scale: span(surface.iter().map(|(site, _)| linkage.scale(site))),
            shift: span(surface.iter().map(|(_, shift)| shift.value)),
            shift_sd: mean(|shift| shift.sd.powi(2)).sqrt(),
            kernel: parameters.kernel.name().to_owned(),
            field_sd: parameters.variance.sqrt(),
            range: parameters.range,
            significant_share: mean(|shift| f64::from(is_significant(shift))),
            zones: zones(&some(TRACED)),
            probe_next: probe_next(linkage, &some(CANDIDATES), next)?,
        })
    }
}

fn zones(surface: &[(Site, Estimate)]) -> Vec<Zone> {
    let tree = Neighbours::new(surface.iter().map(|(site, _)| &site.place));
    let mut open: Vec<bool> = surface.iter().map(|(_, shift)| is_significant(shift)).collect();
    let mut largest_first: Vec<usize> = (0..surface.len()).collect();
    largest_first.sort_by(|&a, &b| surface[b].1.value.abs().total_cmp(&surface[a].1.value.abs()));
    let mut zones = Vec::new();
    for peak in largest_first {
        let ((site, shift), mut size) = (surface[peak], 0.0);
        let mut front = Vec::from_iter(std::mem::take(&mut open[peak]).then_some(peak));
        while let Some(member) = front.pop() {
            size += 1.0;
            for (other, _) in tree.nearest(&surface[member].0.place, 13) {
                if surface[other].1.value * shift.value > 0.0 && std::mem::take(&mut open[other]) {
                    front.push(other);
                }
            }
        }
        let zone = Zone { at: site.at.into(), shift: shift.value, share: size / surface.len() as f64 };
        zones.extend((size > 0.0).then_some(zone));
    }
    zones.sort_by(|a, b| b.share.total_cmp(&a.share));
    zones.truncate(MOST_ZONES);
    zones
}

/// One at a time, each where the shift would be least certain once those before it were probed.
fn probe_next(linkage: &Linkage, candidates: &[(Site, Estimate)], count: usize) -> Result<Vec<[f64; 3]>, Singular> {
    let weigh = |(site, shift): &(Site, Estimate)| (*site, if is_significant(shift) { PREFERENCE } else { 1.0 });
    let (mut sites, mut weights): (Vec<Site>, Vec<f64>) = candidates.iter().map(weigh).unzip();
    let mut chosen = Vec::new();
    for _ in 0..count {
        let needs = linkage.shifts_with(&chosen, &sites)?.into_iter().zip(&weights).map(|(shift, by)| shift.sd * by);
        let Some((best, _)) = needs.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)) else { break };
        chosen.push(sites.swap_remove(best));
        weights.swap_remove(best);
    }
    Ok(chosen.iter().map(|site| site.at.into()).collect())
}
