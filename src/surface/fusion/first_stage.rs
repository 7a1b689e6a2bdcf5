//! The first stage of a height field: a Gaussian process (section 2.2), or plain triangles (section 4).

use nalgebra::Matrix3;
use rayon::prelude::*;
use serde::Serialize;
use spade::{DelaunayTriangulation, FloatTriangulation, HasPosition, Point2, Triangulation, mitigate_underflow};

use super::{FusionError, Noise, NoiseSource};
use crate::geometry::statistics::{mean_and_sd, robust_centre_and_sd};
use crate::geometry::{Vec2, Vec3, curve_order, evenly_spaced};
use crate::gp::{
    Choice, Estimate, FieldData, Fields, Model, Objective, Parameters, Piece, Plan, Prior, Response, Sample, Scatter,
    Selector, Singular, Solver, Terms,
};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Smoothing {
    /// A Gaussian process, which averages the noise away
    Gp,
    /// Triangles between the points: quick, and as noisy as the scan
    Triangles,
}

/// The mean of the scan's readings at one x and y.
pub(super) struct Corner {
    at: Vec3,
    count: f64,
}

pub(super) enum FirstStage {
    Gp(Fields),
    /// With the standard deviation of one reading.
    Triangles(DelaunayTriangulation<Corner>, f64),
}

fn planar(at: &Vec2) -> Point2<f64> {
    mitigate_underflow(Point2::new(at.x, at.y))
}

impl HasPosition for Corner {
    type Scalar = f64;

    fn position(&self) -> Point2<f64> {
        planar(&self.at.xy())
    }
}

impl FirstStage {
    /// Also returns the scanner's noise (section 5.1).
    pub fn fit(points: &[Vec3], smoothing: Smoothing, noise: Option<f64>) -> Result<(Self, Noise), FusionError> {
        let mut points = points.to_vec();
        points.par_sort_unstable_by(|a, b| a.x.total_cmp(&b.x).then(a.y.total_cmp(&b.y)).then(a.z.total_cmp(&b.z)));
        // A mesh lists a vertex once for each of its triangles, and copies would look like a scanner without noise.
        points.dedup();
        let groups = points.chunk_by(|a, b| a.xy() == b.xy());
        let heights = |group: &[Vec3]| Vec::from_iter(group.iter().map(|point| point.z));
        let known = Noise::known(noise, groups.clone().filter(|group| group.len() > 1).map(heights));
        let or_fitted = |sd: f64| known.unwrap_or(Noise { sd, source: NoiseSource::Fit });
        if smoothing == Smoothing::Triangles {
            let corner = |group: &[Vec3]| Corner {
                at: group[0].xy().push(mean_and_sd(&heights(group)).0),
                count: group.len() as f64,
            };
            let triangles = DelaunayTriangulation::bulk_load(groups.map(corner).collect());
            let triangles = triangles.map_err(|_| FusionError::NotHeights)?;
            let noise = or_fitted(roughness(&triangles));
            return Ok((Self::Triangles(triangles, noise.sd), noise));
        }
        let (places, values): (Vec<Vec2>, Vec<f64>) = points.iter().map(|point| (point.xy(), point.z)).unzip();
        let mut model = Selector::new(&places).select(&values, Choice::default())?;
        if let Some(known) = known {
            model.parameters = with_noise(&points, &model, known.sd)?;
        }
        let fields = Fields::new(FieldData { places, responses: vec![Response { values, model }] })?;
        Ok((Self::Gp(fields), or_fitted(model.parameters.nugget.sqrt())))
    }

    pub fn height(&self, at: &Vec2) -> f64 {
        match self {
            Self::Gp(fields) => fields.jets(at)[0].x,
            Self::Triangles(triangles, noise) => interpolate(triangles, *noise, at).value,
        }
    }

    pub fn estimates(&self, places: &[Vec2]) -> Result<Vec<Estimate>, Singular> {
        match self {
            Self::Gp(fields) => {
                let estimate = |(at, sd): (&Vec2, Vec3)| Estimate { value: self.height(at), sd: sd.x };
                Ok(places.par_iter().zip(fields.sds(places)?).map(estimate).collect())
            }
            Self::Triangles(triangles, noise) => {
                // Each search walks from the last one's triangle.
                let mut found = vec![Estimate { value: 0.0, sd: 0.0 }; places.len()];
                for index in curve_order(&Vec::from_iter(places.iter().map(|at| at.push(0.0)))) {
                    found[index as usize] = interpolate(triangles, *noise, &places[index as usize]);
                }
                Ok(found)
            }
        }
    }
}

/// The field's variance and range that suit a known noise.
fn with_noise(points: &[Vec3], model: &Model, sd: f64) -> Result<Parameters, Singular> {
    let places: Vec<Vec3> = points.iter().map(|point| point.xy().push(0.0)).collect();
    let sample = |index: usize| Sample {
        at: places[index],
        terms: Terms::zeros(),
        value: points[index].z - model.trend.at(&points[index].xy()),
        count: 1.0,
    };
    let pieces = [Piece::new(&Plan::new(&places, Solver::for_size(places.len()), 200), sample, Terms::repeat(1.0))];
    let prior = Prior { centre: Parameters { nugget: sd * sd, ..model.parameters }, log_sd: [2.0, 1.0, 1e-5] };
    Ok(Objective { pieces: &pieces, scatter: Scatter::default(), prior }.fit()?.parameters)
}

/// Just outside the triangles, the nearest corner stands in.
fn interpolate(triangles: &DelaunayTriangulation<Corner>, noise: f64, at: &Vec2) -> Estimate {
    let mut weights = Vec::new();
    triangles.barycentric().get_weights(planar(at), &mut weights);
    if weights.is_empty() {
        weights.extend(triangles.nearest_neighbor(planar(at)).map(|corner| (corner.fix(), 1.0)));
    }
    let (value, share) = weights.iter().fold((0.0, 0.0), |(value, share), (corner, weight)| {
        let corner = triangles.vertex(*corner);
        (value + weight * corner.data().at.z, share + weight * weight / corner.data().count)
    });
    Estimate { value, sd: noise * f64::sqrt(share) }
}

/// The noise, from how far corners lie off the plane through their neighbours. It includes what flat triangles miss.
fn roughness(triangles: &DelaunayTriangulation<Corner>) -> f64 {
    let miss = |index: usize| {
        let corner = triangles.vertex(spade::handles::FixedVertexHandle::from_index(index));
        let around = Vec::from_iter(corner.out_edges().map(|edge| edge.to().data().at - corner.data().at));
        let terms = |offset: &Vec3| Vec3::new(1.0, offset.x, offset.y);
        let normal: Matrix3<f64> = around.iter().map(|offset| terms(offset) * terms(offset).transpose()).sum();
        let inverse = normal.cholesky()?.inverse();
        let level = (inverse * around.iter().map(|offset| terms(offset) * offset.z).sum::<Vec3>()).x;
        Some(level / (1.0 + inverse[(0, 0)]).sqrt())
    };
    robust_centre_and_sd(&Vec::from_iter(evenly_spaced(triangles.num_vertices(), 5000).filter_map(miss))).1
}
