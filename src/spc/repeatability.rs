//! How well scans of one and the same piece agree: a type 1 gauge study.

use std::collections::BTreeMap;

use serde::Serialize;

use super::quantiles::chi_squared;
use crate::geometry::statistics::mean_and_sd;
use crate::inspect::Measurement;
use crate::inspect::numbers::Number;
use crate::inspect::setup::Setup;
use crate::surface::Layout;

const LEAST_SCANS: usize = 3;
/// A gauge's spread is taken as this many standard deviations.
pub(super) const SPREAD_SDS: f64 = 6.0;
/// Cg is one when that spread takes this share of the zone.
const GAUGE_SHARE: f64 = 0.2;
/// The upper tail probabilities at the ends of a 95% interval.
const INTERVAL_TAILS: [f64; 2] = [0.025, 0.975];

#[derive(Clone, Debug, Serialize)]
pub struct Scatter {
    pub mean: f64,
    pub sd: f64,
    /// The 95% interval of `sd`.
    pub sd_interval: [f64; 2],
    /// Six standard deviations over the width of the zone.
    pub share_of_tolerance: Option<f64>,
    /// A fifth of the zone over six standard deviations.
    pub cg: Option<f64>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Repeatability {
    pub scans: usize,
    /// The root mean square, over the part, of each node's standard deviation from scan to scan.
    pub map_sd_mm: f64,
    /// What the maps themselves claimed.
    pub claimed_sd_mm: f64,
    /// The part of `map_sd_mm` that the claim does not explain: a least value for `uncertainty_mm`.
    pub unexplained_sd_mm: f64,
    pub worst_sd_mm: f64,
    pub worst_at_mm: [f64; 3],
    pub numbers: BTreeMap<String, Scatter>,
}

pub fn study(layout: &Layout, setup: &Setup, scans: &[Measurement]) -> Result<Repeatability, String> {
    if scans.len() < LEAST_SCANS {
        return Err(format!(
            "a repeatability study needs at least {LEAST_SCANS} scans of one piece, and 25 are usual; there are {}",
            scans.len()
        ));
    }
    let mut area = 0.0;
    let mut variance = 0.0;
    let mut claimed = 0.0;
    let mut worst_sd_mm = 0.0;
    let mut worst_at_mm = [0.0; 3];
    for (index, node) in layout.nodes.iter().enumerate() {
        let (deviations, sds): (Vec<f64>, Vec<f64>) =
            scans.iter().filter_map(|scan| scan.map[index]).map(|value| (value.deviation, value.sd)).unzip();
        if deviations.len() >= LEAST_SCANS.max(scans.len() / 2) {
            let (_, sd) = mean_and_sd(&deviations);
            area += node.area;
            variance += node.area * sd * sd;
            claimed += node.area * sds.iter().map(|sd| sd * sd).sum::<f64>() / sds.len() as f64;
            if sd > worst_sd_mm {
                worst_sd_mm = sd;
                worst_at_mm = node.position.into();
            }
        }
    }
    if variance == 0.0 {
        return Err("the scans are all the same, or show no area in common; scan the piece anew each time".to_owned());
    }
    Ok(Repeatability {
        scans: scans.len(),
        map_sd_mm: (variance / area).sqrt(),
        claimed_sd_mm: (claimed / area).sqrt(),
        unexplained_sd_mm: (f64::max(variance - claimed, 0.0) / area).sqrt(),
        worst_sd_mm,
        worst_at_mm,
        numbers: scatter_of_numbers(setup, scans),
    })
}

fn scatter_of_numbers(setup: &Setup, scans: &[Measurement]) -> BTreeMap<String, Scatter> {
    let mut series: BTreeMap<String, Vec<f64>> = BTreeMap::new();
    for (name, value) in scans.iter().flat_map(|scan| scan.summary.numbers()) {
        series.entry(name).or_default().push(value);
    }
    series.retain(|_, values| values.len() >= LEAST_SCANS);
    let zone_width = |name: &str| setup.characteristic(Number::named(name).ok()?).tolerance_width();
    series.iter().map(|(name, values)| (name.clone(), Scatter::new(values, zone_width(name)))).collect()
}

impl Scatter {
    fn new(values: &[f64], zone_width: Option<f64>) -> Self {
        let (mean, sd) = mean_and_sd(values);
        let freedom = values.len() as f64 - 1.0;
        let zone_width = zone_width.filter(|_| sd > 0.0);
        Self {
            mean,
            sd,
            sd_interval: INTERVAL_TAILS.map(|tail| sd * (freedom / chi_squared(tail, freedom)).sqrt()),
            share_of_tolerance: zone_width.map(|width| SPREAD_SDS * sd / width),
            cg: zone_width.map(|width| GAUGE_SHARE * width / (SPREAD_SDS * sd)),
        }
    }
}
