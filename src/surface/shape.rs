//! A surface reconstructed from a cloud alone, by any of the methods.

use nalgebra::Matrix2;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::cloud::Cloud;
use super::ggp::{Ggp, GgpOptions};
use super::heights::Heights;
use super::implicit::{Implicit, ImplicitMethod};
use super::refinement::MOST_TRIANGLES;
use super::sheet::Sheet;
use super::{Progress, Projection, ShapeError};
use crate::formats::limits;
use crate::geometry::{Mesh, Vec2, Vec3, map_along_curve, tangents};
use crate::gp::{Choice, Singular};

#[derive(Clone, Debug)]
pub enum Method {
    Ggp(GgpOptions, Choice),
    Kriging(Choice),
    /// With the width of the widest hole to fill.
    Implicit(ImplicitMethod, f64),
}

#[derive(Serialize, Deserialize)]
pub enum Shape {
    Ggp(Ggp),
    Kriging(Heights),
    Implicit(Box<Implicit>),
}

impl Shape {
    pub fn fit(cloud: &Cloud, method: &Method, progress: &dyn Progress) -> Result<Self, ShapeError> {
        Ok(match method {
            Method::Ggp(options, choice) => Self::Ggp(Ggp::fit(cloud, *options, *choice, progress)?),
            Method::Kriging(choice) => Self::Kriging(Heights::fit(cloud, *choice, progress)?),
            Method::Implicit(method, fill) => Self::Implicit(Implicit::fit(cloud, method, *fill, progress)?.into()),
        })
    }

    /// Whether its parts fit together, as those of one that was read may not.
    pub fn is_sound(&self) -> bool {
        match self {
            Self::Ggp(ggp) => ggp.is_sound(),
            Self::Kriging(heights) => heights.region.is_sound(),
            Self::Implicit(implicit) => implicit.is_sound(),
        }
    }

    pub fn sheets(&self) -> &[Sheet] {
        match self {
            Self::Ggp(ggp) => &ggp.sheets,
            Self::Kriging(heights) => std::slice::from_ref(&heights.sheet),
            Self::Implicit(_) => &[],
        }
    }

    pub fn area(&self) -> f64 {
        match self {
            Self::Ggp(ggp) => ggp.area(),
            Self::Kriging(heights) => heights.area(),
            Self::Implicit(implicit) => implicit.area,
        }
    }

    /// The standard deviation of the points about the surface.
    pub fn noise(&self) -> f64 {
        match self {
            Self::Ggp(ggp) => ggp.noise,
            Self::Kriging(heights) => heights.sheet.models().map(|model| model.parameters.nugget.sqrt()).sum(),
            Self::Implicit(implicit) => implicit.noise,
        }
    }

    /// Refuses a `cell` that would give more triangles than a file may hold.
    pub fn check_cell(&self, cell: Option<f64>) -> Result<(), ShapeError> {
        let (Self::Implicit(implicit), Some(cell)) = (self, cell) else { return Ok(()) };
        let least = implicit.cell_for(limits::MOST_TRIANGLES as usize);
        if cell >= least { Ok(()) } else { Err(ShapeError::FineCell { cell, least }) }
    }

    /// `cell` is for the implicit methods.
    pub fn mesh(&self, cell: Option<f64>) -> Mesh {
        match self {
            Self::Ggp(ggp) => ggp.mesh(),
            Self::Kriging(heights) => heights.mesh(),
            Self::Implicit(implicit) => implicit.mesh(cell, MOST_TRIANGLES),
        }
    }

    fn closest(&self, point: &Vec3) -> Projection {
        match self {
            Self::Ggp(ggp) => ggp.project_on(point, None),
            Self::Kriging(heights) => Projection::on_sheet(point, 0, heights.foot(point)),
            Self::Implicit(implicit) => implicit.project(point),
        }
    }

    pub fn project(&self, points: &[Vec3]) -> Vec<Projection> {
        map_along_curve(points, |point| self.closest(point))
    }

    /// The points of one patch, taking each point's x and y as its (u,v).
    pub fn at_places(&self, patch: usize, points: &[Vec3]) -> Vec<Projection> {
        map_along_curve(points, |point| Projection::on_sheet(point, patch, self.sheets()[patch].at(&point.xy())))
    }

    /// What each point of the scan is taken to be without its noise. Kriging moves it only up or down.
    pub fn fitted(&self, points: &[Vec3]) -> Vec<Projection> {
        if matches!(self, Self::Kriging(_)) { self.at_places(0, points) } else { self.project(points) }
    }

    /// The prediction's standard deviation at each. The implicit methods have none.
    pub fn sds(&self, projections: &[Projection]) -> Result<Vec<Option<f64>>, Singular> {
        let mut sds = vec![None; projections.len()];
        for (patch, sheet) in self.sheets().iter().enumerate() {
            let here = |(index, at): (usize, &Projection)| at.place.filter(|at| at.0 == patch).map(|at| (index, at.1));
            let (indices, places): (Vec<usize>, Vec<Vec2>) = projections.iter().enumerate().filter_map(here).unzip();
            indices.into_iter().zip(sheet.sds(&places)?).for_each(|(index, sd)| sds[index] = Some(sd));
        }
        Ok(sds)
    }

    /// The mean and the Gaussian curvature; a sphere with its normals outwards has 1/r and 1/r². They come from how
    /// the normal turns over one spacing, since a rough kernel has no second derivative.
    pub fn curvatures(&self, projections: &[Projection]) -> Vec<[f64; 2]> {
        let curvatures = |at: &Projection| {
            let step = match self {
                Self::Implicit(implicit) => implicit.spacing,
                _ => self.sheets()[at.place.map_or(0, |place| place.0)].spacing,
            };
            let directions: [Vec3; 2] = tangents(&at.normal).into();
            let turns = directions.map(|along| {
                let [ahead, behind] = [step, -step].map(|step| self.closest(&(at.point + along * step / 2.0)));
                (ahead.normal - behind.normal) / (ahead.point - behind.point).norm().max(0.1 * step)
            });
            let operator = Matrix2::from_fn(|row, column| directions[row].dot(&turns[column])).symmetric_part();
            [operator.trace() / 2.0, operator.determinant()]
        };
        projections.par_iter().map(curvatures).collect()
    }
}
