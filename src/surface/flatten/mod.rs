//! Lays a connected mesh with a boundary flat, keeping lengths as well as its shape allows.

mod arap;
mod element;
mod isomap;
mod lscm;
mod procrustes;

use std::f64::consts::TAU;

use element::Element;
pub use procrustes::align;
use serde::{Deserialize, Serialize};

use crate::geometry::{Mesh, Vec2};

/// A piece with more total curvature than this (a hemisphere has 2π) does not lie nearly flat.
const MOST_CURVATURE: f64 = 4.5;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Flattener {
    /// As rigid as possible, from a least squares conformal map.
    #[default]
    Arap,
    Isomap,
}

pub struct Flattening {
    /// One for each vertex, in the mesh's unit.
    pub uv: Vec<Vec2>,
    /// Each triangle's area, and the factor by which it is most stretched or squeezed; infinite if turned over.
    stretches: Vec<(f64, f64)>,
}

impl Flattening {
    pub fn new(mesh: &Mesh, uv: Vec<Vec2>) -> Self {
        let stretches = elements(mesh).iter().map(|element| (element.area, element.stretch(&uv))).collect();
        Self { uv, stretches }
    }

    /// The share of the area that is stretched or squeezed by more than `factor`.
    pub fn share_beyond(&self, factor: f64) -> f64 {
        let area = |least: f64| self.stretches.iter().filter(|(_, by)| *by > least).map(|(area, _)| area).sum::<f64>();
        area(factor) / area(0.0) + 0.0
    }

    /// The geometric mean by area, over the triangles that are not turned over.
    pub fn mean_stretch(&self) -> f64 {
        let upright = self.stretches.iter().filter(|(_, by)| by.is_finite());
        let (area, logs) =
            upright.fold((f64::MIN_POSITIVE, 0.0), |sum, (area, by)| (sum.0 + area, sum.1 + area * by.ln()));
        (logs / area).exp()
    }
}

fn elements(mesh: &Mesh) -> Vec<Element> {
    (0..mesh.triangles.len()).map(|triangle| Element::new(mesh, triangle)).collect()
}

impl Flattener {
    /// `start` may be the flattening of nearly the same mesh. None if the mesh is too degenerate to solve for.
    pub fn flatten(self, mesh: &Mesh, start: Option<Vec<Vec2>>) -> Option<Flattening> {
        let uv = match self {
            Self::Arap => {
                let elements = elements(mesh);
                arap::relax(&elements, start.or_else(|| lscm::conformal_map(mesh, &elements))?)?
            }
            Self::Isomap => isomap::embed(mesh)?,
        };
        Some(Flattening::new(mesh, uv))
    }
}

/// Rules out closed and strongly curved pieces without solving anything.
pub fn could_lie_flat(piece: &Mesh) -> bool {
    let mut defects = vec![TAU; piece.vertices.len()];
    let mut on_boundary = vec![false; piece.vertices.len()];
    for (half, twin) in piece.twins().iter().enumerate() {
        let vertex = piece.ends(half).0 as usize;
        defects[vertex] -= piece.corner_angle(half / 3, half % 3);
        on_boundary[vertex] |= twin.is_none();
    }
    let curvature: f64 =
        defects.iter().zip(&on_boundary).filter(|(_, boundary)| !**boundary).map(|(defect, _)| defect).sum();
    on_boundary.contains(&true) && curvature.abs() < MOST_CURVATURE
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Vec3;
    use crate::sim::shapes::sheet;

    #[test]
    fn a_rolled_sheet_unrolls_to_its_geodesic_distances() {
        let mesh = sheet(40, 10, |s, t| Vec3::new(10.0 * (5.0 * s).cos(), 10.0 * (5.0 * s).sin(), 30.0 * t));
        let flat = Flattener::Arap.flatten(&mesh, None).unwrap();
        let width = 40.0 * 20.0 * (5.0f64 / 80.0).sin();
        assert!(((flat.uv[0] - flat.uv[flat.uv.len() - 1]).norm() - width.hypot(30.0)).abs() < 1e-6);
        assert_eq!(flat.share_beyond(1.0001), 0.0);
    }

    #[test]
    fn arap_keeps_a_dome_closer_to_its_lengths_than_lscm_can() {
        let mesh = sheet(30, 30, |s, t| Vec3::new(2.0 * s - 1.0, 2.0 * t - 1.0, 1.0).normalize());
        let elements: Vec<Element> = (0..mesh.triangles.len()).map(|triangle| Element::new(&mesh, triangle)).collect();
        let conformal = lscm::conformal_map(&mesh, &elements).unwrap();
        let flat = Flattener::Arap.flatten(&mesh, None).unwrap();
        assert!(arap::energy(&elements, &flat.uv) < 0.6 * arap::energy(&elements, &conformal));
        assert!(flat.share_beyond(1.2) == 0.0 && flat.share_beyond(1.01) > 0.5);
    }

    #[test]
    fn isomap_unrolls_a_sheet_from_all_points_and_from_landmarks() {
        for (columns, rows) in [(20, 12), (70, 40)] {
            let mesh = sheet(columns, rows, |s, t| Vec3::new(10.0 * (5.0 * s).cos(), 10.0 * (5.0 * s).sin(), 30.0 * t));
            let flat = Flattener::Isomap.flatten(&mesh, None).unwrap();
            let diagonal = (flat.uv[0] - flat.uv[flat.uv.len() - 1]).norm();
            assert!((diagonal / 50f64.hypot(30.0) - 1.0).abs() < 0.015, "{diagonal}");
            assert!(flat.share_beyond(1.15) < 0.02 && flat.mean_stretch() < 1.05, "{}", flat.mean_stretch());
        }
    }

    #[test]
    fn procrustes_lays_a_flat_sheet_on_its_own_x_and_y() {
        let mesh = sheet(6, 6, |s, t| Vec3::new(5.0 + 3.0 * s + t, 4.0 * t - s, 7.0));
        let mut uv = Flattener::Arap.flatten(&mesh, None).unwrap().uv;
        let axes = align(&mesh.vertices, &mut uv);
        assert!((axes - nalgebra::Matrix3::identity()).amax() < 1e-9);
        assert!(uv.iter().zip(&mesh.vertices).all(|(uv, point)| (uv - point.xy()).norm() < 1e-9));
    }
}
