//! Surfaces of any topology, as the zero set of a function.

mod centre;
mod local_gp;
mod march;
mod meshing;
mod mpu;
mod rbf;
mod ridge;
mod samples;
mod unity;

use std::sync::OnceLock;

pub use local_gp::LocalModel;
pub use mpu::{Mpu, MpuOptions};
use rayon::prelude::*;
pub use rbf::{Rbf, RbfOptions};
use serde::{Deserialize, Serialize};

use self::centre::Centre;
use self::samples::Samples;
use self::unity::{Level, Unity};
use super::cloud::Cloud;
use super::{Progress, Projection, ShapeError};
use crate::geometry::{Neighbours, Vec3, evenly_spaced};

const SKELETON_VERTICES: usize = 20_000;
/// The area is the skeleton's, scaled by what this many of its triangles gain on the surface.
const AREA_TRIANGLES: usize = 5000;
/// Where the weights add up to less than this, a hole's coarse quadrics start to take over.
const WELL_SUPPORTED: f64 = 0.05;

#[derive(Clone, Debug)]
pub enum ImplicitMethod {
    Rbf(RbfOptions),
    Mpu(MpuOptions),
}

#[derive(Serialize, Deserialize)]
pub enum Function {
    Rbf(Rbf),
    Mpu(Mpu),
}

#[derive(Serialize, Deserialize)]
pub struct Implicit {
    pub function: Function,
    /// Quadrics wide enough to span the holes that are to be filled, which are those up to `fill_width`.
    coarse: Unity<Centre>,
    fill_width: f64,
    /// With the spacing at each, the usual spacing, and the usual gap in spacings.
    points: Vec<Vec3>,
    spacings: Vec<f32>,
    pub spacing: f64,
    gap: f64,
    #[serde(skip)]
    tree: OnceLock<Neighbours>,
    pub noise: f64,
    /// Of what was scanned, without filled holes.
    pub area: f64,
}

impl Implicit {
    pub fn fit(
        cloud: &Cloud,
        method: &ImplicitMethod,
        fill_width: f64,
        progress: &dyn Progress,
    ) -> Result<Self, ShapeError> {
        progress.stage("finding normals", 2);
        let skeleton = cloud.skeleton(SKELETON_VERTICES)?;
        progress.advance(1);
        let samples = Samples::new(cloud, &skeleton);
        let function = match method {
            ImplicitMethod::Rbf(options) => Function::Rbf(Rbf::fit(&samples, *options, progress)),
            ImplicitMethod::Mpu(options) => Function::Mpu(Mpu::fit(&samples, options, progress)?),
        };
        // No hole is wider than that, and the mesh is traced half as far past every edge.
        let (spacing, fill_width) = (samples.usual_spacing(), fill_width.min(0.7 * samples.bounds.diagonal()));
        let coarse =
            if fill_width > 0.0 { Rbf::coarse(&samples, fill_width.max(6.0 * spacing)) } else { Vec::new().into() };
        let Samples { tree, spacings, gap, noise, .. } = samples;
        let (points, tree) = (cloud.points.clone(), tree.into());
        let mut implicit =
            Self { function, coarse, fill_width, points, spacings, spacing, gap, tree, noise, area: 0.0 };
        let mut sample =
            skeleton.mesh.part(evenly_spaced(skeleton.mesh.triangles.len(), AREA_TRIANGLES)).0.subdivided().0;
        let flat = sample.area();
        let lay = |vertex: &mut Vec3| *vertex = implicit.settle(vertex, 0.1 * spacing).map_or(*vertex, |found| found.0);
        sample.vertices.par_iter_mut().for_each(lay);
        implicit.area = skeleton.mesh.area() * sample.area_in_the_limit() / flat;
        Ok(implicit)
    }

    pub fn is_sound(&self) -> bool {
        !self.points.is_empty() && self.points.len() == self.spacings.len()
    }

    pub fn strays(&self) -> usize {
        self.spacings.iter().filter(|spacing| **spacing == 0.0).count()
    }

    fn tree(&self) -> &Neighbours {
        self.tree.get_or_init(|| Neighbours::new(&self.points))
    }

    /// None where no local function reaches.
    fn level(&self, point: &Vec3) -> Option<Level> {
        let fine = match &self.function {
            Function::Rbf(rbf) => rbf.unity.at(point),
            Function::Mpu(mpu) => mpu.unity.at(point),
        };
        match fine {
            None => self.coarse.at(point),
            Some(fine) if fine.support >= WELL_SUPPORTED => Some(fine),
            Some(fine) => Some(self.coarse.at(point).map_or(fine, |coarse| {
                let share = fine.support / WELL_SUPPORTED;
                let value = share * fine.value + (1.0 - share) * coarse.value;
                Level { value, gradient: coarse.gradient.lerp(&fine.gradient, share), support: fine.support }
            })),
        }
    }

    /// A point of the zero set nearby and the normal there, by Newton's steps until one is under `small`.
    fn settle(&self, start: &Vec3, small: f64) -> Option<(Vec3, Vec3)> {
        let mut point = *start;
        for _ in 0..8 {
            let Level { value, gradient, .. } = self.level(&point)?;
            let normal = gradient.try_normalize(1e-6)?;
            point -= normal * (value / gradient.norm());
            if (value / gradient.norm()).abs() <= small {
                return Some((point, normal));
            }
        }
        None
    }

    /// The closest point that the data back. It starts at the nearest datum, so it works at any distance.
    pub fn project(&self, point: &Vec3) -> Projection {
        let small = 0.01 * self.spacing;
        let data = [1, 32].into_iter().flat_map(|count| self.tree().nearest(point, count));
        let mut starts = data.filter_map(|(index, _)| self.settle(&self.points[index], small));
        let Some((mut foot, mut normal)) = starts.next() else {
            let nearest = self.points[self.tree().nearest(point, 1)[0].0];
            return Projection::new(point, nearest, point - nearest);
        };
        let mut reach = 2.0 * self.spacing.max(self.fill_width / 4.0);
        for _ in 0..20 {
            let along = (point - foot - normal * normal.dot(&(point - foot))).cap_magnitude(reach);
            if along.norm() <= small {
                foot += along;
                break;
            }
            let is_better =
                |(next, _): &(Vec3, Vec3)| (point - next).norm() < (point - foot).norm() && self.is_backed(next);
            match self.settle(&(foot + along), small).filter(is_better) {
                Some(next) => (foot, normal) = next,
                None => reach = along.norm() / 3.0,
            }
        }
        Projection::new(point, foot, normal)
    }
}
