use super::{Vec2, Vec3};

/// The B-splines that are not zero at a parameter, and the first one's index, by the Cox–de Boor recursion.
pub fn spline_basis(knots: &[f64], degree: usize, at: f64) -> (usize, Vec<f64>) {
    let end = knots[knots.len() - 1 - degree];
    let span = knots.partition_point(|&knot| knot <= at && knot < end).max(degree + 1) - 1;
    let mut values = vec![1.0];
    for order in 1..=degree {
        let mut carried = 0.0;
        for (index, value) in values.iter_mut().enumerate() {
            let (from, to) = (knots[span + 1 + index - order], knots[span + 1 + index]);
            let share = (at - from) / (to - from);
            (*value, carried) = (carried + *value * (1.0 - share), *value * share);
        }
        values.push(carried);
    }
    (span - degree, values)
}

/// A trimmed bicubic B-spline surface.
#[derive(Clone, Debug, Default)]
pub struct Spline {
    pub knots: [Vec<f64>; 2],
    /// With u running fastest.
    pub controls: Vec<Vec3>,
    /// Closed polygons in (u,v): the outer edge, then the holes.
    pub outlines: Vec<Vec<Vec2>>,
}

impl Spline {
    pub const DEGREE: usize = 3;

    /// How many control points there are along u and along v.
    pub fn counts(&self) -> [usize; 2] {
        [0, 1].map(|axis| self.knots[axis].len() - Self::DEGREE - 1)
    }

    /// The control points that count at a place, and their shares.
    pub fn shares(&self, at: &Vec2) -> Vec<(usize, f64)> {
        let [(first_u, by_u), (first_v, by_v)] =
            [0, 1].map(|axis| spline_basis(&self.knots[axis], Self::DEGREE, at[axis]));
        let (across, by_u) = (self.counts()[0], &by_u);
        let row = |(row, v): (usize, f64)| (first_u..).zip(by_u).map(move |(column, u)| (row * across + column, u * v));
        (first_v..).zip(by_v).flat_map(row).collect()
    }

    pub fn at(&self, at: &Vec2) -> Vec3 {
        self.shares(at).into_iter().map(|(index, share)| self.controls[index] * share).sum()
    }
}
