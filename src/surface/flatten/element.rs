use nalgebra::Matrix2;

use crate::geometry::{Mesh, Vec2};

/// A sliver is given at least this height, as a share of its longest edge, to keep the systems well conditioned.
const LEAST_HEIGHT: f64 = 1e-4;

/// A triangle in its own plane, as a linear finite element.
pub struct Element {
    pub vertices: [usize; 3],
    pub area: f64,
    /// Of each corner's hat function.
    pub gradients: [Vec2; 3],
}

pub fn quarter_turn(vector: &Vec2) -> Vec2 {
    Vec2::new(-vector.y, vector.x)
}

impl Element {
    pub fn new(mesh: &Mesh, triangle: usize) -> Self {
        let corners = mesh.corners(triangle);
        let length = |edge: usize| (corners[(edge + 1) % 3] - corners[edge]).norm();
        let longest = (0..3).max_by(|&a, &b| length(a).total_cmp(&length(b))).unwrap_or(0);
        let order = [longest, (longest + 1) % 3, (longest + 2) % 3];
        let ([a, b, c], base) = (order.map(|corner| corners[corner]), length(longest));
        let along = (b - a) / base;
        let height = along.cross(&(c - a)).norm().max(LEAST_HEIGHT * base);
        let flat = [Vec2::zeros(), Vec2::new(base, 0.0), Vec2::new(along.dot(&(c - a)), height)];
        Self {
            vertices: order.map(|corner| mesh.triangles[triangle][corner] as usize),
            area: base * height / 2.0,
            gradients: [0, 1, 2].map(|k| quarter_turn(&(flat[(k + 2) % 3] - flat[(k + 1) % 3])) / (base * height)),
        }
    }

    /// Every ordered pair of corners, as vertex and gradient.
    pub fn corner_pairs(&self) -> impl Iterator<Item = [(usize, Vec2); 2]> + '_ {
        (0..9).map(|pair| [pair / 3, pair % 3].map(|corner| (self.vertices[corner], self.gradients[corner])))
    }

    pub fn jacobian(&self, uv: &[Vec2]) -> Matrix2<f64> {
        (0..3).map(|corner| uv[self.vertices[corner]] * self.gradients[corner].transpose()).sum()
    }

    pub fn stretch(&self, uv: &[Vec2]) -> f64 {
        let j = self.jacobian(uv);
        // The singular values are the sum and difference of the conformal and anticonformal parts.
        let conformal = (j.m11 + j.m22).hypot(j.m21 - j.m12) / 2.0;
        let anticonformal = (j.m11 - j.m22).hypot(j.m21 + j.m12) / 2.0;
        if conformal > anticonformal {
            (conformal + anticonformal).max(1.0 / (conformal - anticonformal))
        } else {
            f64::INFINITY
        }
    }
}
