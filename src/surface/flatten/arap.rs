//! As-rigid-as-possible flattening by local and global steps (Liu, Zhang, Xu, Gotsman and Gortler, 2008).

use faer::Mat;
use nalgebra::Matrix2;

use super::element::Element;
use crate::geometry::Vec2;
use crate::surface::sparse::PinnedSystem;

const MAX_ROUNDS: usize = 30;
/// Rounds stop when one removes less than this share of the energy.
const LEAST_GAIN: f64 = 0.01;

pub fn relax(elements: &[Element], mut uv: Vec<Vec2>) -> Option<Vec<Vec2>> {
    let entries = elements.iter().flat_map(|element| {
        element.corner_pairs().map(|[(i, at_i), (j, at_j)]| (i, j, element.area * at_i.dot(&at_j)))
    });
    let system = PinnedSystem::new(uv.len(), entries, &[(0, 0.0)])?;
    let mut before = f64::INFINITY;
    for _ in 0..MAX_ROUNDS {
        let mut load = Mat::zeros(uv.len(), 2);
        for element in elements {
            let rotation = nearest_rotation(&element.jacobian(&uv)) * element.area;
            for (&vertex, gradient) in element.vertices.iter().zip(&element.gradients) {
                let force = rotation * gradient;
                load[(vertex, 0)] += force.x;
                load[(vertex, 1)] += force.y;
            }
        }
        let solution = system.solve(load)?;
        uv = (0..uv.len()).map(|vertex| Vec2::new(solution[(vertex, 0)], solution[(vertex, 1)])).collect();
        let after = energy(elements, &uv);
        if after >= (1.0 - LEAST_GAIN) * before {
            break;
        }
        before = after;
    }
    Some(uv)
}

/// Σ area · |J − R|², where R is the rotation nearest each triangle's Jacobian J.
pub fn energy(elements: &[Element], uv: &[Vec2]) -> f64 {
    let strain = |jacobian: Matrix2<f64>| (jacobian - nearest_rotation(&jacobian)).norm_squared();
    elements.iter().map(|element| element.area * strain(element.jacobian(uv))).sum()
}

fn nearest_rotation(j: &Matrix2<f64>) -> Matrix2<f64> {
    let turn = Vec2::new(j.m11 + j.m22, j.m21 - j.m12).try_normalize(0.0).unwrap_or(Vec2::x());
    Matrix2::new(turn.x, -turn.y, turn.y, turn.x)
}
