//! First guesses at a primitive, in closed form. They are exact for exact points and normals.

use nalgebra::{Matrix3, SMatrix, SVector};

use super::{Form, Primitive};
use crate::geometry::{Pose, PrincipalAxes, Vec3, frame_at};

/// Directions that the points span less than this are left out of a linear fit. The terms are of order one.
const LEAST_SINGULAR_VALUE: f64 = 1e-12;

/// The least-squares coefficients of some terms.
fn regress<const N: usize>(rows: impl Iterator<Item = ([f64; N], f64)>) -> Option<SVector<f64, N>> {
    let mut moments = SMatrix::<f64, N, N>::identity() * LEAST_SINGULAR_VALUE;
    let mut products = SVector::<f64, N>::zeros();
    for (terms, value) in rows {
        let terms = SVector::from(terms);
        moments += terms * terms.transpose();
        products += terms * value;
    }
    Some(moments.cholesky()?.solve(&products))
}

/// Points about their middle, with an axis along z and a radius of about one, so that their powers stay of order one.
struct Normalised {
    frame: Pose,
    scale: f64,
    points: Vec<Vec3>,
}

impl Normalised {
    fn new(points: &[Vec3], axis: &Vec3) -> Self {
        let PrincipalAxes { centre, spread, .. } = PrincipalAxes::of(points.iter());
        let frame = frame_at(&centre, axis);
        let scale = spread[0].max(f64::MIN_POSITIVE);
        let local = |point: &Vec3| frame.rotation.inverse_transform_vector(&(point - centre)) / scale;
        Self { frame, scale, points: points.iter().map(local).collect() }
    }

    fn primitive(&self, origin: Vec3, form: Form) -> Primitive {
        Primitive {
            frame: self.frame * Pose::translation(origin.x * self.scale, origin.y * self.scale, origin.z * self.scale),
            form,
        }
    }
}

impl Primitive {
    /// Kåsa's fit of a circle, seen along `axis`.
    pub fn cylinder_along(points: &[Vec3], axis: &Vec3) -> Option<Self> {
        let seen = Normalised::new(points, axis);
        let found = regress(seen.points.iter().map(|at| ([2.0 * at.x, 2.0 * at.y, 1.0], at.xy().norm_squared())))?;
        let radius = seen.scale * (found.z + found.xy().norm_squared()).sqrt();
        radius.is_finite().then(|| seen.primitive(found.xy().push(0.0), Form::Cylinder { radius }))
    }

    /// All of a cylinder's normals are square to its axis.
    pub fn cylinder_through(points: &[Vec3], normals: &[Vec3]) -> Option<Self> {
        let eigen = normals.iter().map(|normal| normal * normal.transpose()).sum::<Matrix3<f64>>().symmetric_eigen();
        Self::cylinder_along(points, &eigen.eigenvectors.column(eigen.eigenvalues.imin()).into())
    }

    /// All of a cone's normals make one angle with its axis, so their tips lie in a plane.
    pub fn cone_through(points: &[Vec3], normals: &[Vec3]) -> Option<Self> {
        let seen = Normalised::new(points, &PrincipalAxes::of(normals.iter()).axes[2]);
        let terms = |at: &Vec3| ([2.0 * at.x, 2.0 * at.y, 1.0, at.z, at.z * at.z], at.xy().norm_squared());
        let centre = regress(seen.points.iter().map(terms))?.xy();
        let line = regress(seen.points.iter().map(|at| ([1.0, at.z], (at.xy() - centre).norm())))?;
        Some(seen.primitive(centre.push(0.0), Form::Cone { radius: seen.scale * line.x, half_angle: line.y.atan() }))
    }

    pub fn sphere_through(points: &[Vec3]) -> Option<Self> {
        let seen = Normalised::new(points, &Vec3::z());
        let terms = |at: &Vec3| ([2.0 * at.x, 2.0 * at.y, 2.0 * at.z, 1.0], at.norm_squared());
        let found = regress(seen.points.iter().map(terms))?;
        let radius = seen.scale * (found.w + found.xyz().norm_squared()).sqrt();
        radius.is_finite().then(|| seen.primitive(found.xyz(), Form::Sphere { radius }))
    }
}
