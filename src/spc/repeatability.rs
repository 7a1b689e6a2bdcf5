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

#[derive(Clone, Debug, Serialize)]
pub struct Scatter {
    pub mean: f64,
    pub sd: f64,
    /// 95%.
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

pub fn study(layout: &Layout, scans: &[Measurement]) -> Result<Repeatability, String> {
    if scans.len() < LEAST_SCANS {
        return Err(format!(
            "a repeatability study needs at least {LEAST_SCANS} scans of one piece, and 25 are usual; there are {}",
            scans.len()
        ));
    }
    let (mut area, mut variance, mut claimed, mut worst) = (0.0, 0.0, 0.0, (0.0, [0.0; 3]));
    for (index, node) in layout.nodes.iter().enumerate() {
        let (deviations, sds): (Vec<f64>, Vec<f64>) =
            scans.iter().filter_map(|scan| scan.map[index]).map(|value| (value.deviation, value.sd)).unzip();
        if deviations.len() >= LEAST_SCANS.max(scans.len() / 2) {
            let sd = mean_and_sd(&deviations).1;
            (area, variance) = (area + node.area, variance + node.area * sd * sd);
            claimed += node.area * sds.iter().map(|sd| sd * sd).sum::<f64>() / sds.len() as f64;
            worst = if sd > worst.0 { (sd, node.position.into()) } else { worst };
        }
    }
    if variance == 0.0 {
        return Err("the scans are all the same, or show no area in common; scan the piece anew each time".to_owned());
    }
    let mut series: BTreeMap<String, Vec<f64>> = BTreeMap::new();
    scans
        .iter()
        .flat_map(|scan| scan.summary.numbers())
        .for_each(|(name, value)| series.entry(name).or_default().push(value));
    let setup = Setup::recalled(&scans[0].summary);
    let scatter = |(name, values): (String, Vec<f64>)| {
        let ((mean, sd), freedom) = (mean_and_sd(&values), values.len() as f64 - 1.0);
        let zone = Number::named(&name)
            .ok()
            .and_then(|number| setup.characteristic(number).zone())
            .filter(|_| sd > 0.0)
            .map(<[f64; 2]>::from)
            .map(|[lower, upper]| upper - lower);
        let sd_interval = [0.025, 0.975].map(|tail| sd * (freedom / chi_squared(tail, freedom)).sqrt());
        (
            name,
            Scatter {
                mean,
                sd,
                sd_interval,
                share_of_tolerance: zone.map(|zone| 6.0 * sd / zone),
                cg: zone.map(|zone| 0.2 * zone / (6.0 * sd)),
            },
        )
    };
    Ok(Repeatability {
        scans: scans.len(),
        map_sd_mm: (variance / area).sqrt(),
        claimed_sd_mm: (claimed / area).sqrt(),
        unexplained_sd_mm: (f64::max(variance - claimed, 0.0) / area).sqrt(),
        worst_sd_mm: worst.0,
        worst_at_mm: worst.1,
        numbers: series.into_iter().filter(|(_, values)| values.len() >= LEAST_SCANS).map(scatter).collect(),
    })
}
