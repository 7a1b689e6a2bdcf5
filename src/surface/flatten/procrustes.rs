use nalgebra::{Matrix3, Matrix3x2};

use crate::geometry::{Vec2, Vec3, tangents};

/// Finds the plane in which `uv`, moved rigidly, lies closest to `points`. Returns its axes as rows, the first as
/// near to x as it can be and the normal last, and moves `uv` so that it is close to the points' first two coordinates.
pub fn align(points: &[Vec3], uv: &mut [Vec2]) -> Matrix3<f64> {
    let count = points.len() as f64;
    let (centre, flat_centre) = (points.iter().sum::<Vec3>() / count, uv.iter().sum::<Vec2>() / count);
    let pairs = points.iter().zip(&*uv);
    let moments: Matrix3x2<f64> = pairs.map(|(point, at)| (point - centre) * (at - flat_centre).transpose()).sum();
    let turn = moments.try_svd(true, true, f64::EPSILON, 200).and_then(|svd| Some(svd.u? * svd.v_t?));
    let turn = turn.unwrap_or(Matrix3x2::identity());
    let normal = turn.column(0).cross(&turn.column(1)).try_normalize(0.0).unwrap_or(Vec3::z());
    let (u, v) = tangents(&normal);
    let axes = Matrix3::from_columns(&[u, v, normal]).transpose();
    uv.iter_mut().for_each(|at| *at = (axes * (centre + turn * (*at - flat_centre))).xy());
    axes
}
