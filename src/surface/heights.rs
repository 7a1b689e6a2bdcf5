//! Euclidean kriging of z(x,y): the GGP paper's baseline (equation 4).

use nalgebra::Matrix3;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::cloud::{Cloud, neighbours_needed, triangulate_plane};
use super::sheet::{Jet, Sheet};
use super::{Progress, ShapeError, refinements};
use crate::geometry::{Mesh, Neighbours, PrincipalAxes, Vec2, Vec3, evenly_spaced};
use crate::gp::{Choice, FieldData, Response, Selector};

/// The region is found from at most this many points, and its area from this many triangles.
const OUTLINE_POINTS: usize = 200_000;
const AREA_TRIANGLES: usize = 3000;

#[derive(Clone, Serialize, Deserialize)]
pub struct Heights {
    pub sheet: Sheet,
    pub region: Mesh,
}

impl Heights {
    pub fn fit(cloud: &Cloud, choice: Choice, progress: &dyn Progress) -> Result<Self, ShapeError> {
        progress.stage("fitting", 1);
        let places: Vec<Vec2> = cloud.points.iter().map(Vec3::xy).collect();
        let fit = || -> Result<Sheet, ShapeError> {
            check_single_valued(&cloud.points)?;
            let values: Vec<f64> = cloud.points.iter().map(|point| point.z).collect();
            let model = Selector::new(&places).select(&values, choice)?;
            let data = FieldData { places: places.clone(), responses: vec![Response { values, model }] };
            Ok((Matrix3::identity(), data).try_into()?)
        };
        let outline = || triangulate_plane(evenly_spaced(places.len(), OUTLINE_POINTS).map(|index| places[index]));
        let (sheet, region) = rayon::join(fit, outline);
        let sheet = sheet?;
        if region.triangles.is_empty() { Err(ShapeError::Line) } else { Ok(Self { sheet, region }) }
    }

    /// From a point well off the surface the way down may end in the wrong valley, so the nearest datum is tried too.
    pub fn foot(&self, point: &Vec3) -> Jet {
        let (below, data) = (self.sheet.foot(point, &point.xy()), &self.sheet.fields.data);
        let gap = |other: &Vec3| (other - point).norm();
        let looked_at = if gap(&below.point) > self.sheet.spacing { 2000 } else { 0 };
        let some =
            evenly_spaced(data.places.len(), looked_at).map(|at| data.places[at].push(data.responses[0].values[at]));
        let other = some.min_by(|a, b| gap(a).total_cmp(&gap(b))).map(|start| self.sheet.foot(point, &start.xy()));
        other.filter(|other| gap(&other.point) < gap(&below.point)).unwrap_or(below)
    }

    /// The region's area, times the mean of √g over a sample of its triangles.
    pub fn area(&self) -> f64 {
        let sample: Vec<usize> = evenly_spaced(self.region.triangles.len(), AREA_TRIANGLES).collect();
        let lifted = |triangle: &usize| self.sheet.area_over(self.region.corners(*triangle).map(|corner| corner.xy()));
        let flat: f64 = sample.iter().map(|&triangle| self.region.triangle_area(triangle)).sum();
        self.region.area() * sample.par_iter().map(lifted).collect::<Vec<f64>>().iter().sum::<f64>() / flat
    }

    pub fn mesh(&self) -> Mesh {
        let mut mesh = self.region.part(0..self.region.triangles.len()).0;
        for _ in 0..refinements(&mesh, self.sheet.fields.data.places.len()) {
            mesh = mesh.subdivided().0;
        }
        mesh.vertices.par_iter_mut().for_each(|vertex| *vertex = self.sheet.at(&vertex.xy()).point);
        mesh
    }
}

/// Neighbours in x and y must be about as near as neighbours in space.
fn check_single_valued(points: &[Vec3]) -> Result<(), ShapeError> {
    const NEIGHBOURS: usize = 8;
    let sample: Vec<Vec3> = evenly_spaced(points.len(), 2000).map(|index| points[index]).collect();
    let flat: Vec<Vec3> = sample.iter().map(|point| point.xy().push(0.0)).collect();
    let (in_space, in_plane) = (Neighbours::new(&sample), Neighbours::new(&flat));
    neighbours_needed(&sample, &in_space)?;
    let is_stacked = |index: &usize| {
        let reach = in_space.nearest(&sample[*index], NEIGHBOURS).last().map_or(0.0, |(_, distance)| *distance);
        in_plane
            .nearest(&flat[*index], NEIGHBOURS)
            .iter()
            .any(|(other, _)| (sample[*other].z - sample[*index].z).abs() > 5.0 * reach)
    };
    let (checked, spread) = (evenly_spaced(sample.len(), 100), PrincipalAxes::of(flat.iter()).spread);
    if spread[1] <= 1e-6 * spread[0] || 3 * checked.clone().filter(is_stacked).count() > checked.count() {
        return Err(ShapeError::NotHeights);
    }
    Ok(())
}
