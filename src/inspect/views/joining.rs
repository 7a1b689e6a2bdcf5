//! Makes one map of the views' own. Each was fitted with its own noise and rays.

use crate::geometry::Vec3;
use crate::inspect::flaw::{CoveredOpening, Flaw};
use crate::surface::{DeviationMap, Layout, NodeValue, Peak, Reconstruction};

/// A view that leaves the joined map by this many of its own sigmas keeps its value there, as a peak. So a second view
/// cannot average a fault away.
const OWN_VALUE_SIGMAS: f64 = 3.0;

/// The noise that the joined map's counts of points refer to: that of the noisiest view.
pub(super) fn noisiest<'a>(surfaces: &[&'a Reconstruction]) -> &'a Reconstruction {
    surfaces.iter().fold(surfaces[0], |worst, other| if other.noise.sd > worst.noise.sd { other } else { worst })
}

/// Views are weighed by their precision. One that only spans a gap gives way to one that has points there.
pub(super) fn map(surfaces: &[&Reconstruction]) -> DeviationMap {
    let unit_noise = noisiest(surfaces).noise.sd;
    let at_node = |node: usize| {
        let mut values =
            Vec::from_iter(surfaces.iter().filter_map(|surface| Some((surface.map[node]?, surface.noise.sd))));
        if values.iter().any(|(value, _)| value.points > 0) {
            values.retain(|(value, _)| value.points > 0);
        }
        let sum = |term: &dyn Fn(&NodeValue, f64) -> f64| {
            values.iter().map(|(value, noise)| term(value, *noise)).sum::<f64>()
        };
        // Views smooth the same detail away, so together they are taken to be no surer than the best.
        let sd = values.iter().map(|(value, _)| value.sd).reduce(f64::min)?;
        let precision = |value: &NodeValue| (sd.max(f64::MIN_POSITIVE) / value.sd.max(f64::MIN_POSITIVE)).powi(2);
        let deviation = sum(&|value, _| precision(value) * value.deviation) / sum(&|value, _| precision(value));
        let worth = |value: &NodeValue, noise: f64| f64::from(value.points) * (unit_noise / noise).powi(2);
        let points = sum(&worth);
        let above_map = sum(&|value, noise| worth(value, noise) * (value.deviation + value.residual - deviation));
        Some(NodeValue { deviation, sd, points: points.round() as u32, residual: above_map / points.max(1.0) })
    };
    (0..surfaces[0].map.len()).map(at_node).collect()
}

/// Each view's peaks over the `joined` map, and the places where a view clearly leaves that map.
pub(super) fn peaks(layout: &Layout, surfaces: &[&Reconstruction], joined: &DeviationMap) -> Vec<Peak> {
    let mut peaks = Vec::new();
    for surface in surfaces {
        let above = |node: usize| Some(surface.map[node]?.deviation - joined[node]?.deviation);
        let rebased = |peak: &Peak| Some(Peak { relief_mm: peak.relief_mm + above(peak.node as usize)?, ..*peak });
        peaks.extend(surface.peaks.iter().filter_map(rebased));
        let own_value = |node: usize| {
            let own = surface.map[node].filter(|own| own.points > 0)?;
            let relief_mm = above(node).filter(|relief| relief.abs() > OWN_VALUE_SIGMAS * own.sd)?;
            Some(Peak { at_mm: layout.nodes[node].position.into(), node: node as u32, relief_mm, sd_mm: own.sd })
        };
        peaks.extend((0..joined.len()).filter_map(own_value));
    }
    peaks
}

/// Each flaw once, as the view gives it that shows most of it.
pub(super) fn distinct_flaws(mut flaws: Vec<Flaw>) -> Vec<Flaw> {
    flaws.sort_by(|a, b| b.value_mm.abs().total_cmp(&a.value_mm.abs()));
    distinct(flaws, |larger, flaw| {
        let is_alike = larger.doubt == flaw.doubt && larger.value_mm * flaw.value_mm > 0.0;
        is_alike && (Vec3::from(larger.at_mm) - Vec3::from(flaw.at_mm)).norm() < flaw.size_mm[1] / 2.0
    })
}

pub(super) fn distinct_openings(mut openings: Vec<CoveredOpening>) -> Vec<CoveredOpening> {
    openings.sort_by(|a, b| b.width_mm.total_cmp(&a.width_mm));
    distinct(openings, |wider, opening| {
        (Vec3::from(wider.at_mm) - Vec3::from(opening.at_mm)).norm() < wider.width_mm / 2.0
    })
}

fn distinct<T>(all: Vec<T>, repeats: impl Fn(&T, &T) -> bool) -> Vec<T> {
    let mut kept: Vec<T> = Vec::new();
    for item in all {
        if !kept.iter().any(|earlier| repeats(earlier, &item)) {
            kept.push(item);
        }
    }
    kept
}
