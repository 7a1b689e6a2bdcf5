//! One patch p(u,v), each of whose coordinates is a Gaussian process.

use nalgebra::{Matrix2, Matrix3};
use serde::{Deserialize, Serialize};

use crate::geometry::{Bounds, Vec2, Vec3};
use crate::gp::{FieldData, Fields, Model, Singular};

const MOST_STEPS: usize = 24;

/// The responses are coordinates along the rows of `axes`. If there is only one, it is the third, and u and v are
/// the other two.
#[derive(Clone, Deserialize, Serialize)]
#[serde(try_from = "(Matrix3<f64>, FieldData)", into = "(Matrix3<f64>, FieldData)")]
pub struct Sheet {
    pub axes: Matrix3<f64>,
    pub fields: std::sync::Arc<Fields>,
    /// About how far apart the points are.
    pub spacing: f64,
}

impl TryFrom<(Matrix3<f64>, FieldData)> for Sheet {
    type Error = Singular;

    fn try_from((axes, data): (Matrix3<f64>, FieldData)) -> Result<Self, Singular> {
        let count = data.places.len();
        let whole = data.responses.iter().all(|response| response.values.len() == count);
        if count == 0 || !whole || !matches!(data.responses.len(), 1 | 3) {
            return Err(Singular);
        }
        let size = Bounds::of(&data.places.iter().map(|at| at.push(0.0)).collect::<Vec<_>>()).size();
        Ok(Self { axes, spacing: (size.x * size.y / count as f64).sqrt(), fields: Fields::new(data)?.into() })
    }
}

impl From<Sheet> for (Matrix3<f64>, FieldData) {
    fn from(sheet: Sheet) -> Self {
        (sheet.axes, sheet.fields.data.clone())
    }
}

/// A point of a sheet, with its derivatives by u and by v.
#[derive(Clone, Copy, Debug)]
pub struct Jet {
    pub uv: Vec2,
    pub point: Vec3,
    pub slopes: [Vec3; 2],
}

impl Jet {
    /// As long as √g, the area that a unit square of (u,v) stands for (equation 11).
    pub fn area_vector(&self) -> Vec3 {
        self.slopes[0].cross(&self.slopes[1])
    }

    pub fn normal(&self) -> Vec3 {
        self.area_vector().try_normalize(0.0).unwrap_or(Vec3::z())
    }

    /// The change of (u,v) that leads closest to `target` on the tangent plane.
    fn step_towards(&self, target: &Vec3) -> Vec2 {
        let form = Matrix2::from_fn(|row, column| self.slopes[row].dot(&self.slopes[column]));
        let pull = Vec2::from(self.slopes.map(|slope| slope.dot(&(target - self.point))));
        form.cholesky().map_or(Vec2::zeros(), |form| form.solve(&pull))
    }
}

impl Sheet {
    pub fn models(&self) -> impl Iterator<Item = &Model> {
        self.fields.data.responses.iter().map(|response| &response.model)
    }

    pub fn at(&self, uv: &Vec2) -> Jet {
        let mut jets = self.fields.jets(uv);
        if self.fields.data.responses.len() == 1 {
            jets = [Vec3::new(uv.x, 1.0, 0.0), Vec3::new(uv.y, 0.0, 1.0), jets[0]];
        }
        let [point, by_u, by_v] = [0, 1, 2].map(|part| self.axes.tr_mul(&Vec3::from(jets.map(|jet| jet[part]))));
        Jet { uv: *uv, point, slopes: [by_u, by_v] }
    }

    /// The point closest to `target`, by Gauss–Newton steps from `start`. This extends the mapping to new points.
    pub fn foot(&self, target: &Vec3, start: &Vec2) -> Jet {
        let (mut jet, mut damping) = (self.at(start), 1.0);
        for _ in 0..MOST_STEPS {
            let step = jet.step_towards(target) * damping;
            if step.norm() <= 0.05 * self.spacing {
                let point = jet.point + jet.slopes[0] * step.x + jet.slopes[1] * step.y;
                return Jet { uv: jet.uv + step, point, ..jet };
            }
            match self.at(&(jet.uv + step)) {
                trial if (trial.point - target).norm() < (jet.point - target).norm() => jet = trial,
                _ => damping *= 0.4,
            }
        }
        jet
    }

    /// The surface integral over a triangle of (u,v), by its centroid. It is negative if the triangle is turned over.
    pub fn area_over(&self, [a, b, c]: [Vec2; 3]) -> f64 {
        (b - a).perp(&(c - a)) / 2.0 * self.at(&((a + b + c) / 3.0)).area_vector().norm()
    }

    /// The root of the sum of the coordinates' prediction variances.
    pub fn sds(&self, places: &[Vec2]) -> Result<Vec<f64>, Singular> {
        Ok(self.fields.sds(places)?.iter().map(Vec3::norm).collect())
    }
}
