//! The geodesic Gaussian process with no nominal (del Castillo, Colosimo and Tajbakhsh): flatten the cloud, then fit
//! each coordinate over (u,v).
//!
//! The paper takes one smooth patch. Here a cloud is cut at creases and wherever it will not lie flat, and
//! overlapping patches are blended. Each patch's coordinates are along its own Procrustes axes, so that the fit
//! hardly depends on the pose.

mod chart;
mod faces;
mod meshing;
mod patchwork;
mod spline;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
pub use spline::SplineFit;

use self::chart::Cutter;
use self::faces::Faces;
use self::patchwork::{Patchwork, Place};
use super::cloud::Cloud;
use super::flatten::{Flattener, Flattening};
use super::sheet::Sheet;
use super::{Progress, Projection, ShapeError};
use crate::geometry::{Graph, Mesh, Vec3, evenly_spaced};
use crate::gp::{Choice, FieldData, Model, Response, Selector, Singular};

const SKELETON_VERTICES: usize = 16_000;
/// Iteration stops when a round lowers the error by less than this share.
const LEAST_GAIN: f64 = 0.01;

/// Fits one coordinate, given the patch, the axis and the data.
type Fitter<'a> = dyn Fn(usize, usize, &Selector, &[f64]) -> Result<Model, Singular> + Sync + 'a;

#[derive(Clone, Copy, Debug)]
pub struct GgpOptions {
    pub flattener: Flattener,
    pub most_stretch: f64,
    pub most_rounds: usize,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Ggp {
    patchwork: Patchwork,
    /// One for each chart.
    pub sheets: Vec<Sheet>,
    pub flattener: Flattener,
    /// After each round, the mean distance of a point from the surface that the others give.
    pub errors: Vec<f64>,
    pub noise: f64,
    pub strays: usize,
}

impl Ggp {
    pub fn fit(
        cloud: &Cloud,
        options: GgpOptions,
        choice: Choice,
        progress: &dyn Progress,
    ) -> Result<Self, ShapeError> {
        progress.stage("triangulating", 1);
        let skeleton = cloud.skeleton(SKELETON_VERTICES)?;
        progress.stage("flattening", 1);
        let (graph, GgpOptions { flattener, most_stretch, .. }) = (Graph::of_edges(&skeleton.mesh), options);
        let faces = Faces::new(&skeleton, &graph);
        let charts = Cutter { mesh: &skeleton.mesh, graph: &graph, faces: &faces, flattener, most_stretch }.charts();
        let patchwork = (skeleton.mesh, faces, charts).try_into().map_err(|_| ShapeError::NoSurface)?;
        let select = |_, _, selector: &Selector, values: &[f64]| selector.select(values, choice);
        let mut best = Self::on(patchwork, cloud, flattener, progress, &select)?;

        // Section 7: flatten the reconstruction, which is less noisy, and fit the same points again.
        let mut errors = best.errors.clone();
        while errors.len() < options.most_rounds {
            let refit = |patch: usize, axis: usize, selector: &Selector, values: &[f64]| {
                let Model { parameters, trend, .. } = best.sheets[patch].fields.data.responses[axis].model;
                selector.refit(values, trend.basis.mean, parameters)
            };
            let Ok(next) =
                best.denoised().and_then(|patchwork| Self::on(patchwork, cloud, flattener, progress, &refit))
            else {
                break;
            };
            let gain = 1.0 - next.errors[0] / best.errors[0];
            errors.push(next.errors[0]);
            if gain > 0.0 {
                best = next;
            }
            if gain.is_nan() || gain < LEAST_GAIN {
                break;
            }
        }
        Ok(Self { errors, ..best })
    }

    fn on(
        patchwork: Patchwork,
        cloud: &Cloud,
        flattener: Flattener,
        progress: &dyn Progress,
        model: &Fitter,
    ) -> Result<Self, ShapeError> {
        progress.stage("fitting", 4 * patchwork.charts.len());
        let located: Vec<(Vec<Place>, bool)> =
            cloud.points.par_iter().map(|point| patchwork.locate(point, None)).collect();
        let mut members: Vec<Vec<(Place, Vec3)>> = vec![Vec::new(); patchwork.charts.len()];
        for ((places, _), point) in located.iter().zip(&cloud.points).filter(|((_, is_stray), _)| !is_stray) {
            places.iter().for_each(|place| members[place.patch].push((*place, *point)));
        }
        let strays = located.into_iter().filter(|(_, is_stray)| *is_stray).count();
        let fit = |(patch, members): (usize, Vec<(Place, Vec3)>)| -> Result<(Sheet, Vec3), ShapeError> {
            let (axes, places) = (patchwork.charts[patch].axes, Vec::from_iter(members.iter().map(|at| at.0.uv)));
            if places.len() < 3 {
                return Err(ShapeError::NoSurface);
            }
            let selector = Selector::new(&places);
            let response = |axis: usize| {
                let values: Vec<f64> = members.iter().map(|(_, point)| axes.row(axis).tr_dot(point)).collect();
                let model = model(patch, axis, &selector, &values);
                progress.advance(1);
                model.map(|model| Response { values, model })
            };
            let responses = (0..3).into_par_iter().map(response).collect::<Result<_, _>>()?;
            let sheet: Sheet = (axes, FieldData { places, responses }).try_into()?;
            progress.advance(1);
            let sums = left_out_sums(&sheet, &members);
            Ok((sheet, sums))
        };
        let (sheets, sums): (Vec<Sheet>, Vec<Vec3>) =
            members.into_par_iter().enumerate().map(fit).collect::<Result<_, _>>()?;
        let sums: Vec3 = sums.iter().sum();
        Ok(Self {
            patchwork,
            sheets,
            flattener,
            errors: vec![sums.x / sums.z],
            noise: (sums.y / sums.z).max(0.0).sqrt(),
            strays,
        })
    }

    fn denoised(&self) -> Result<Patchwork, ShapeError> {
        let (old, faces) = (self.patchwork.mesh(), &self.patchwork.faces);
        let moved = |(vertex, face): (&Vec3, &u32)| self.project_on(vertex, Some(*face)).point;
        let vertices = old.vertices.par_iter().zip(&faces.of_vertex).map(moved).collect();
        let mesh = Mesh { vertices, triangles: old.triangles.clone() };
        let charts =
            self.patchwork.charts.par_iter().map(|chart| chart.flattened_again(&mesh, self.flattener)).collect();
        (mesh, faces.clone(), charts).try_into().map_err(|_| ShapeError::NoSurface)
    }

    /// The closest point of the surface, or of one of its faces carried on past its edge.
    pub fn project_on(&self, point: &Vec3, face: Option<u32>) -> Projection {
        let mut places = self.patchwork.locate(point, face).0;
        places.retain(|place| place.weight > 0.0);
        places.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        let total: f64 = places.iter().map(|place| place.weight).sum();
        let (mut shift, mut normal, mut first) = (Vec3::zeros(), Vec3::zeros(), None);
        for place in places {
            let foot = self.sheets[place.patch].foot(point, &place.uv);
            shift += (foot.point - point) * (place.weight / total);
            normal += foot.normal() * place.weight;
            first = first.or(Some((place.patch, foot.uv)));
        }
        Projection { place: first, ..Projection::new(point, point + shift, normal) }
    }

    pub fn flattenings(&self) -> impl Iterator<Item = Flattening> {
        self.patchwork.charts.iter().map(|chart| Flattening::new(&chart.piece(self.patchwork.mesh()), chart.uv.clone()))
    }

    pub fn is_sound(&self) -> bool {
        self.sheets.len() == self.patchwork.charts.len() && !self.sheets.is_empty()
    }
}

/// Weighted sums of the leave-one-out error along the normal, of its product with the residual, whose mean is the
/// noise variance, and of one. Errors along the surface would mislead: a point's (u,v) comes from the point itself.
fn left_out_sums(sheet: &Sheet, members: &[(Place, Vec3)]) -> Vec3 {
    let sample: Vec<usize> = evenly_spaced(members.len(), 30_000).collect();
    let terms = |&index: &usize| {
        let (place, point) = members[index];
        let (jet, off) = (sheet.at(&place.uv), Vec3::from_fn(|axis, _| sheet.fields.left_out[axis][index]));
        let error = (sheet.axes * jet.normal()).dot(&off);
        Vec3::new(error.abs(), error * jet.normal().dot(&(point - jet.point)), 1.0) * place.weight
    };
    sample.par_iter().map(terms).collect::<Vec<Vec3>>().iter().sum::<Vec3>()
        * (members.len() as f64 / sample.len() as f64)
}
