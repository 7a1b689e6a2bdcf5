//! Turns the points on the surface into readings for the map, sorted by patch and cell.

use rayon::prelude::*;

use super::placed::PlacedScan;
use super::points::PointClass;
use super::projection::BATCH;
use crate::surface::{Filed, Reading, Readings};

/// Within this many times the fit's scale of a crease, a point could belong to either face.
const CREASE_BAND: f64 = 3.0;

/// The readings of each patch. Points on `ignored` nodes, past an edge or right at a crease are left out.
pub(super) fn by_patch(placed: &PlacedScan, classes: &[PointClass], ignored: &[bool]) -> Vec<Readings> {
    let nominal = placed.nominal;
    let atlas = &placed.nominal.atlas;
    let band = (CREASE_BAND * placed.alignment.scale).min(atlas.layout.spacing);
    let in_crease_band = |index: usize| {
        let foot = &placed.feet[index];
        let meets = |face| nominal.meets_other_face(&placed.foot(index), &placed.face_normal(index), face, band);
        atlas.node_at(foot).is_none_or(|node| nominal.near_crease[node])
            && foot.distance.abs() <= placed.limits.band
            && atlas.face_of(foot.triangle as usize).is_some_and(meets)
    };
    let creased = nominal.near_crease.contains(&true);
    let any_ignored = ignored.contains(&true);
    let is_left_out = |index: usize| {
        any_ignored && atlas.node_at(&placed.feet[index]).is_some_and(|node| ignored[node])
            || creased && in_crease_band(index)
    };
    let file = |(batch, classes): (usize, &[PointClass])| {
        let mut filed = Vec::with_capacity(classes.len());
        for (index, _) in (batch * BATCH..).zip(classes).filter(|(_, class)| class.is_surface()) {
            let foot = &placed.feet[index];
            let offset = placed.offset(index);
            if offset.overhang > placed.limits.edge() || is_left_out(index) {
                continue;
            }
            let deviation = offset.height;
            let cosine = placed.incidence(index).unwrap_or(1.0);
            for (rank, (patch, uv)) in atlas.places(foot.triangle as usize, foot.weights()).enumerate() {
                filed.extend(Filed::new(atlas, patch, Reading { uv, deviation, cosine, own: rank == 0 }));
            }
        }
        filed
    };
    Readings::sort(atlas, classes.par_chunks(BATCH).enumerate().map(file).collect())
}
