//! Finds holes and slots that the nominal has and the piece does not.
//!
//! Points over a missing hole belong to no place on the nominal, so the map cannot show them. They give themselves
//! away by carrying a scanned face straight on past its rim, to another rim on the far side.

use serde::{Deserialize, Serialize};

use super::Nominal;
use crate::geometry::{Edge, Vec3, evenly_spaced};
use crate::surface::DeviationMap;

const MOST_EXAMINED: usize = 4000;
const MOST_REPORTED: usize = 20;
/// A point continues a face within this many noise sigmas of its plane, plus this slope for a curved one.
const LEVEL: (f64, f64) = (4.0, 0.06);
/// The middle of an opening needs this many points, and this share of what the scan's density would give.
const FILLED: (usize, f64) = (4, 0.3);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct CoveredOpening {
    pub at_mm: [f64; 3],
    pub width_mm: f64,
}

/// `loose` holds the points that lie clear of the nominal, in its frame.
pub(super) fn covered(nominal: &Nominal, loose: &[Vec3], map: &DeviationMap, noise: f64) -> Vec<CoveredOpening> {
    let surface = &nominal.surface;
    let past_rim = |point: Vec3| {
        let reach = surface.closest(&point, None).distance.abs();
        let level = LEVEL.0 * noise + LEVEL.1 * reach;
        let height = |triangle: usize| surface.normal(triangle).dot(&(point - surface.mesh().corners(triangle)[0]));
        let rim = surface.closest_where(&point, None, 1.1 * reach + level, |triangle| {
            height(triangle).abs() < level + 0.3 * reach
        })?;
        let face = map[nominal.atlas.node_at(&rim.into())?]?;
        (rim.edge != Edge::Smooth && (height(rim.triangle as usize) - face.deviation).abs() < level)
            .then_some((point, point - rim.point))
    };
    let examined = evenly_spaced(loose.len(), MOST_EXAMINED);
    let mut level: Vec<(Vec3, Vec3)> = examined.clone().filter_map(|index| past_rim(loose[index])).collect();
    level.sort_by(|a, b| b.1.norm().total_cmp(&a.1.norm()));

    let shown =
        nominal.layout().nodes.iter().zip(map).filter_map(|(node, value)| Some((node.area, value.as_ref()?.points)));
    let (area, points) = shown.fold((0.0, 0.0), |(area, points), node| (area + node.0, points + f64::from(node.1)));
    let density = points / area * examined.count() as f64 / loose.len() as f64;
    let mut found: Vec<CoveredOpening> = Vec::new();
    for (point, outwards) in &level {
        let reach = outwards.norm();
        let known = found.iter().any(|opening| (Vec3::from(opening.at_mm) - point).norm() < opening.width_mm);
        if known || found.len() == MOST_REPORTED {
            continue;
        }
        let enclosed = [1.0, 1.4]
            .iter()
            .any(|step| surface.closest(&(point + outwards * *step), None).distance.abs() < 0.3 * reach);
        let around = || level.iter().filter(|(other, _)| (other - point).norm() < 0.6 * reach).count();
        let expected = density * std::f64::consts::PI * (0.6 * reach).powi(2);
        if enclosed && around() as f64 >= (FILLED.1 * expected).max(FILLED.0 as f64) {
            found.push(CoveredOpening { at_mm: (*point).into(), width_mm: 2.0 * reach });
        }
    }
    found
}
