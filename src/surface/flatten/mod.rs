//! Lays a connected mesh with a boundary flat, keeping lengths as well as its shape allows.

mod arap;
mod element;
mod lscm;
mod sparse;

use element::Element;

use crate::geometry::{Mesh, Vec2};

pub struct Flattening {
    /// One for each vertex, in the mesh's unit.
    pub uv: Vec<Vec2>,
    /// Each triangle's area, and the factor by which it is most stretched or squeezed; infinite if turned over.
    stretches: Vec<(f64, f64)>,
}

impl Flattening {
    /// The share of the area that is stretched or squeezed by more than `factor`.
    pub fn share_beyond(&self, factor: f64) -> f64 {
        let area = |least: f64| self.stretches.iter().filter(|(_, by)| *by > least).map(|(area, _)| area).sum::<f64>();
        area(factor) / area(0.0)
    }
}

/// ARAP from an LSCM start. None if the mesh is too degenerate to solve for.
pub fn flatten(mesh: &Mesh) -> Option<Flattening> {
    let elements: Vec<Element> = (0..mesh.triangles.len()).map(|triangle| Element::new(mesh, triangle)).collect();
    let uv = arap::relax(&elements, lscm::conformal_map(mesh, &elements)?)?;
    let stretches = elements.iter().map(|element| (element.area, element.stretch(&uv))).collect();
    Some(Flattening { uv, stretches })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Vec3;
    use crate::sim::shapes::sheet;

    #[test]
    fn a_rolled_sheet_unrolls_to_its_geodesic_distances() {
        let mesh = sheet(40, 10, |s, t| Vec3::new(10.0 * (5.0 * s).cos(), 10.0 * (5.0 * s).sin(), 30.0 * t));
        let flat = flatten(&mesh).unwrap();
        let width = 40.0 * 20.0 * (5.0f64 / 80.0).sin();
        assert!(((flat.uv[0] - flat.uv[flat.uv.len() - 1]).norm() - width.hypot(30.0)).abs() < 1e-6);
        assert_eq!(flat.share_beyond(1.0001), 0.0);
    }

    #[test]
    fn arap_keeps_a_dome_closer_to_its_lengths_than_lscm_can() {
        let mesh = sheet(30, 30, |s, t| Vec3::new(2.0 * s - 1.0, 2.0 * t - 1.0, 1.0).normalize());
        let elements: Vec<Element> = (0..mesh.triangles.len()).map(|triangle| Element::new(&mesh, triangle)).collect();
        let conformal = lscm::conformal_map(&mesh, &elements).unwrap();
        let flat = flatten(&mesh).unwrap();
        assert!(arap::energy(&elements, &flat.uv) < 0.6 * arap::energy(&elements, &conformal));
        assert!(flat.share_beyond(1.2) == 0.0 && flat.share_beyond(1.01) > 0.5);
    }
}
