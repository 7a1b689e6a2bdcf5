//! One NURBS patch, meshed on a grid that is refined until it meets a chord error.

use nalgebra::Vector4;
use serde::Deserialize;

use super::builder::Builder;
use super::{Contents, ReadError};
use crate::geometry::{Vec3, spline_basis};

const FORMAT: &str = "NURBS";
const HIGHEST_DEGREE: usize = 15;
const MOST_CELLS: usize = 1_000_000;

/// The degrees follow from the numbers of knots. The surface faces along ∂u × ∂v.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Nurbs {
    /// One row for each step in u.
    control_points: Vec<Vec<[f64; 3]>>,
    weights: Option<Vec<Vec<f64>>>,
    knots_u: Vec<f64>,
    knots_v: Vec<f64>,
}

/// The basis functions that are not zero at one parameter, and the first one's index.
type Basis = (usize, Vec<f64>);

struct Direction<'a> {
    knots: &'a [f64],
    degree: usize,
    /// The parameters of the grid's lines.
    lines: Vec<f64>,
}

impl<'a> Direction<'a> {
    fn new(name: &str, knots: &'a [f64], points: usize) -> Result<Self, ReadError> {
        let degree = knots.len().saturating_sub(points + 1);
        if !(1..=HIGHEST_DEGREE.min(points.saturating_sub(1))).contains(&degree)
            || !knots.is_sorted()
            || knots[degree] == knots[points]
        {
            let detail = format!(
                "{name} must not fall, and must hold {points} + degree + 1 knots for a degree from 1 to {HIGHEST_DEGREE} and below {points}"
            );
            return Err(ReadError::malformed(FORMAT, detail));
        }
        let spans = knots[degree..=points].windows(2).filter(|span| span[0] < span[1]);
        let lines =
            spans.flat_map(|span| (0..degree).map(|step| span[0] + (span[1] - span[0]) * step as f64 / degree as f64));
        Ok(Self { knots, degree, lines: lines.chain([knots[points]]).collect() })
    }

    fn basis(&self, at: f64) -> Basis {
        spline_basis(self.knots, self.degree, at)
    }

    /// At each line and halfway between them, in turn.
    fn with_middles(&self) -> Vec<f64> {
        self.lines
            .windows(2)
            .flat_map(|pair| [pair[0], pair[0].midpoint(pair[1])])
            .chain(self.lines.last().copied())
            .collect()
    }
}

impl Nurbs {
    fn at(&self, (first_u, along_u): &Basis, (first_v, along_v): &Basis) -> Vec3 {
        let mut sum = Vector4::zeros();
        for ((row, by_u), (column, by_v)) in
            (*first_u..).zip(along_u).flat_map(|u| (*first_v..).zip(along_v).map(move |v| (u, v)))
        {
            sum += Vec3::from(self.control_points[row][column]).push(1.0)
                * *by_u
                * *by_v
                * self.weights.as_ref().map_or(1.0, |weights| weights[row][column]);
        }
        sum.xyz() / sum.w
    }

    pub fn mesh(&self, chord_error: f64) -> Result<Contents, ReadError> {
        let (rows, columns) = (self.control_points.len(), self.control_points.first().map_or(0, Vec::len));
        let fitting = |weights: &Vec<Vec<f64>>| {
            weights.len() == rows
                && weights.iter().all(|row| row.len() == columns && row.iter().all(|weight| *weight > 0.0))
        };
        if self.control_points.iter().any(|row| row.len() != columns) || !self.weights.iter().all(fitting) {
            return Err(ReadError::malformed(
                FORMAT,
                "its control points must be rows of one length, and its weights the same shape and above zero",
            ));
        }
        let mut directions =
            [Direction::new("knots_u", &self.knots_u, rows)?, Direction::new("knots_v", &self.knots_v, columns)?];
        // Each round halves some cells, and a parameter has only so many bits.
        for _ in 0..60 {
            if directions[0].lines.len() * directions[1].lines.len() > MOST_CELLS {
                break;
            }
            let bases = directions
                .each_ref()
                .map(|direction| Vec::from_iter(direction.with_middles().into_iter().map(|at| direction.basis(at))));
            let point = |u: usize, v: usize| self.at(&bases[0][u], &bases[1][v]);
            let mut coarse = bases.each_ref().map(|bases| vec![false; bases.len()]);
            for (u, v) in
                (1..bases[0].len()).step_by(2).flat_map(|u| (1..bases[1].len()).step_by(2).map(move |v| (u, v)))
            {
                let [a, b, c, d] = [point(u - 1, v - 1), point(u + 1, v - 1), point(u + 1, v + 1), point(u - 1, v + 1)];
                let sag = |middle: Vec3, from: Vec3, to: Vec3| {
                    (middle - from).cross(&(to - from)).norm() / (to - from).norm().max(f64::MIN_POSITIVE)
                };
                let across = [
                    sag(point(u, v - 1), a, b).max(sag(point(u, v + 1), d, c)),
                    sag(point(u - 1, v), a, d).max(sag(point(u + 1, v), b, c)),
                ];
                let twist =
                    (point(u, v) - a).dot(&(c - a).cross(&(d - b)).try_normalize(0.0).unwrap_or_default()).abs();
                // The middles show only three quarters of the worst that a triangle can stray.
                if twist.max(across[0]).max(across[1]) > 0.7 * chord_error {
                    let longer = if across[0].max(across[1]) > 0.3 * twist {
                        across[1] > across[0]
                    } else {
                        (d - a).norm() > (b - a).norm()
                    };
                    coarse[usize::from(longer)][if longer { v } else { u }] = true;
                }
            }
            if !coarse.iter().flatten().any(|coarse| *coarse) {
                return grid(directions.each_ref().map(|direction| direction.lines.len()), |u, v| point(2 * u, 2 * v));
            }
            for (direction, coarse) in directions.iter_mut().zip(coarse) {
                direction.lines = direction
                    .with_middles()
                    .into_iter()
                    .enumerate()
                    .filter(|(at, _)| at % 2 == 0 || coarse[*at])
                    .map(|(_, line)| line)
                    .collect();
            }
        }
        Err(ReadError::Ambiguous(format!(
            "meshing it takes over the limit of {MOST_CELLS} cells; raise chord_error_mm, or check its unit"
        )))
    }
}

fn grid([rows, columns]: [usize; 2], point: impl Fn(usize, usize) -> Vec3) -> Result<Contents, ReadError> {
    let mut builder = Builder::new("nurbs");
    for (row, column) in (0..rows * columns).map(|at| (at / columns, at % columns)) {
        builder.point(point(row, column))?;
        if row > 0 && column > 0 {
            let [a, b, c, d] =
                [(1, 1), (0, 1), (0, 0), (1, 0)].map(|(up, back)| ((row - up) * columns + column - back) as u32);
            builder.face(&[a, b, c]).and(builder.face(&[a, c, d]))?;
        }
    }
    builder.finish()
}
