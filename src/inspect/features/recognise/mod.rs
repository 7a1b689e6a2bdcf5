//! Finds a nominal's features from its triangles alone, so that an STL file serves as well as a CAD model.
//!
//! A mesher puts its vertices on the true surface. So coplanar triangles are joined into `facets`, and facets whose
//! corners all lie on one cylinder, cone or sphere into `curved` features. Holes in sheet are found from their `rims`.

mod curved;
mod facets;
mod rims;

use rayon::prelude::*;

pub(super) use self::rims::{RimPoint, trimmed_edge};
use super::FeatureKind;
use crate::geometry::primitive::Primitive;
use crate::geometry::{Bounds, DisjointSets, Edge, Mesh, Rim, Vec3};
use crate::inspect::Nominal;

/// A vertex lies on a surface within this share of the nominal's size, which allows for six digits in a text file.
const PRECISION: f64 = 1e-5;

/// A feature of the nominal.
#[derive(Clone, Debug)]
pub struct Feature {
    pub kind: FeatureKind,
    /// Its origin is the feature's middle. A plane's or an edge's axis points out of the material.
    pub shape: Primitive,
    /// Whether the material lies around it, as for a hole.
    pub is_hollow: bool,
    /// Along its axis. For a rim it is the sheet's thickness, or zero where the nominal has none.
    pub length: f64,
    /// A place on it, away from other features.
    pub place: Vec3,
    pub area: f64,
    /// In ascending order. Those of a rim are the walls under it.
    pub(super) triangles: Vec<usize>,
    /// Empty unless it is a rim. A hole's ends where it began.
    pub(super) outline: Vec<RimPoint>,
}

impl Feature {
    /// How far a place lies from it, if that is at most `reach`.
    pub(super) fn distance(&self, nominal: &Nominal, place: &Vec3, reach: f64) -> Option<f64> {
        if self.kind.is_rim() {
            let rim = Rim::new(self.outline.windows(2).map(|ends| [ends[0].position, ends[1].position]).collect());
            return Some(rim.distance(place, f64::MAX.sqrt())).filter(|distance| *distance <= reach);
        }
        let is_own = |triangle: usize| self.triangles.binary_search(&triangle).is_ok();
        Some(nominal.surface.closest_where(place, None, reach, is_own)?.distance.abs())
    }

    pub(super) fn bounds(&self, mesh: &Mesh) -> Bounds {
        let corners = self.triangles.iter().flat_map(|&triangle| mesh.corners(triangle));
        Bounds::of(&Vec::from_iter(corners.chain(self.outline.iter().map(|point| point.position))))
    }
}

/// The triangles of each face: a part of the surface with no crease in it.
fn faces(nominal: &Nominal) -> Vec<Vec<usize>> {
    let surface = &nominal.surface;
    let mut sets = DisjointSets::new(surface.mesh().triangles.len());
    for half in (0..3 * surface.mesh().triangles.len()).filter(|&half| surface.edge(half) == Edge::Smooth) {
        surface.twin(half).into_iter().for_each(|twin| sets.join(half / 3, twin / 3));
    }
    sets.groups()
}

/// How far a vertex may lie off its surface, in mm. A part that lies far from the origin has lost more digits.
fn precision(nominal: &Nominal) -> f64 {
    PRECISION * nominal.size.max(nominal.frame.centre.amax())
}

/// The features of the faces whose boxes are `wanted`. A hole in sheet has two rims and a wall, and all three are here.
pub(super) fn recognise(nominal: &Nominal, wanted: impl Fn(&Bounds) -> bool + Sync) -> Vec<Feature> {
    let mesh = nominal.mesh();
    let of_face = |face: &Vec<usize>| {
        if !wanted(&Bounds::of(&Vec::from_iter(face.iter().flat_map(|&triangle| mesh.corners(triangle))))) {
            return Vec::new();
        }
        let mut features = curved::features_of(nominal, &facets::join_coplanar(nominal, face));
        features.extend(rims::holes(nominal, face));
        features
    };
    faces(nominal).par_iter().flat_map_iter(of_face).collect()
}

impl Nominal {
    /// By kind, and the largest first. A hole in sheet is listed once, by its upper rim.
    pub fn features(&self) -> Vec<Feature> {
        let (rims, mut listed): (Vec<Feature>, Vec<Feature>) =
            recognise(self, |_| true).into_iter().partition(|feature| feature.kind.is_rim());
        let mut in_sheet = Vec::from_iter(rims.into_iter().filter(|rim| rims::is_in_sheet(self, rim)));
        let mut walls = Vec::from_iter(in_sheet.iter().flat_map(|rim| &rim.triangles).copied());
        walls.sort_unstable();
        listed.retain(|feature| !feature.triangles.iter().any(|triangle| walls.binary_search(triangle).is_ok()));

        let uprightness = |rim: &Feature| rim.shape.axis().dot(&Vec3::new(0.01, 0.1, 1.0));
        in_sheet.sort_by(|a, b| uprightness(b).total_cmp(&uprightness(a)));
        let first_rim = listed.len();
        for rim in in_sheet {
            if !listed[first_rim..].iter().any(|other| rims::are_of_one_hole(other, &rim)) {
                listed.push(rim);
            }
        }
        // Equal holes differ in the last digits of their areas, which must not decide their order.
        let rank = |feature: &Feature| {
            let place = feature.shape.origin().map(|coordinate| (coordinate / precision(self) / 100.0).round() as i64);
            (feature.kind, -(100.0 * feature.area.ln()).round() as i64, <[i64; 3]>::from(place))
        };
        listed.sort_by_cached_key(rank);
        listed
    }
}
