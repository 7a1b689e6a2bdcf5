//! The narrowest zone that holds some heights, once a few linear terms may be taken from them: Chebyshev's fit.
//!
//! It is the linear program "least t with |height − terms · x| ≤ t". The dual simplex method solves it with one
//! constraint in hand for each unknown, and exchanges one of those for the point that lies furthest out.

use nalgebra::{DMatrix, DVector};

/// A combination of the terms is left out if the points span it by less than this share of the best spanned one.
const LEAST_SPAN: f64 = 1e-6;
/// No coefficient of the orthonormal terms can pass this, once the heights are scaled to one.
const BOUND: f64 = 1e3;
/// A point counts as inside within this share of the heights' size.
const SLACK: f64 = 1e-9;
/// It needs about five exchanges for each unknown. The zone holds every point even if it is stopped early.
const MOST_EXCHANGES: usize = 300;

pub struct MinimumZone {
    /// Of the terms, for the middle of the zone.
    pub coefficients: DVector<f64>,
    pub width: f64,
    /// A point on the zone's lower side, and one on its upper side.
    pub contacts: [usize; 2],
}

/// `terms` has a row for each height, and one of its columns must be constant. None without heights.
pub fn minimum_zone(terms: &DMatrix<f64>, heights: &DVector<f64>) -> Option<MinimumZone> {
    if heights.is_empty() {
        return None;
    }
    let eigen = (terms.tr_mul(terms) / heights.len() as f64).symmetric_eigen();
    let spanned = (0..terms.ncols()).filter(|&at| eigen.eigenvalues[at] > LEAST_SPAN.powi(2) * eigen.eigenvalues.max());
    let directions = Vec::from_iter(spanned.map(|at| eigen.eigenvectors.column(at) / eigen.eigenvalues[at].sqrt()));
    let whitening = (!directions.is_empty()).then(|| DMatrix::from_columns(&directions))?;
    let scale = heights.amax().max(f64::MIN_POSITIVE);
    let coefficients = &whitening * exchange(&(terms * &whitening), &(heights / scale))? * scale;
    let residuals = heights - terms * &coefficients;
    let contacts = [residuals.imin(), residuals.imax()];
    Some(MinimumZone { coefficients, width: residuals.max() - residuals.min(), contacts })
}

/// The unknowns are x and then t. Each constraint in hand is a row with row · (x, t) ≥ bound.
fn exchange(terms: &DMatrix<f64>, heights: &DVector<f64>) -> Option<DVector<f64>> {
    let count = terms.ncols();
    let mut rows = DMatrix::identity(count + 1, count + 1);
    let mut bounds = DVector::from_fn(count + 1, |at, _| if at < count { -BOUND } else { 0.0 });
    // A trace of each coefficient in the cost breaks the ties that would let the exchanges go round in a circle.
    let cost = DVector::from_fn(count + 1, |at, _| if at < count { SLACK / (at + 1) as f64 } else { 1.0 });
    let mut coefficients = DVector::zeros(count);
    for _ in 0..MOST_EXCHANGES {
        let inverse = rows.clone().try_inverse()?;
        let corner = &inverse * &bounds;
        coefficients = corner.rows(0, count).into_owned();
        let residuals = heights - terms * &coefficients;
        let furthest = residuals.iamax();
        if residuals[furthest].abs() <= corner[count] + SLACK {
            break;
        }
        let sign = residuals[furthest].signum();
        let entering = (terms.row(furthest).transpose() * sign).push(1.0);
        let multipliers = inverse.tr_mul(&cost);
        let shares = inverse.tr_mul(&entering);
        let ratio = |at: &usize| multipliers[*at] / shares[*at];
        let leaving = (0..=count).filter(|&at| shares[at] > SLACK).min_by(|a, b| ratio(a).total_cmp(&ratio(b)))?;
        rows.set_row(leaving, &entering.transpose());
        bounds[leaving] = sign * heights[furthest];
    }
    Some(coefficients)
}

#[cfg(test)]
mod tests {
    use microlp::{ComparisonOp, OptimizationDirection, Problem};
    use rand::RngExt;

    use super::*;
    use crate::sim::seeded;

    fn width_by_a_plain_program(terms: &DMatrix<f64>, heights: &DVector<f64>) -> f64 {
        let mut problem = Problem::new(OptimizationDirection::Minimize);
        let unknowns = Vec::from_iter((0..terms.ncols()).map(|_| problem.add_var(0.0, (-1e4, 1e4))));
        let half_width = problem.add_var(2.0, (0.0, f64::INFINITY));
        for (row, height) in terms.row_iter().zip(heights) {
            let with = |sign: f64| {
                Vec::from_iter(unknowns.iter().copied().zip(row.iter().copied()).chain([(half_width, sign)]))
            };
            problem.add_constraint(with(1.0), ComparisonOp::Ge, *height);
            problem.add_constraint(with(-1.0), ComparisonOp::Le, *height);
        }
        problem.solve().unwrap().into_solution().unwrap().objective()
    }

    #[test]
    fn planes_circles_and_cylinders_get_the_zone_of_a_plain_linear_program() {
        let mut rng = seeded(1);
        for case in 0..90 {
            // On a grid, and with rounded heights, many points tie.
            let is_regular = case % 2 == 0;
            let mut place = |step: usize| if is_regular { step as f64 / 10.0 } else { rng.random::<f64>() };
            let places = Vec::from_iter((0..100).map(|at| (place(at % 10), place(at / 10))));
            let arc = [6.2, 1.5, 0.5][case / 3 % 3];
            let row = |(u, v): (f64, f64)| {
                let (sine, cosine) = (arc * u).sin_cos();
                [
                    vec![1.0, 80.0 * u, 30.0 * v],
                    vec![1.0, cosine, sine],
                    vec![1.0, cosine, sine, 20.0 * v * cosine, 20.0 * v * sine],
                ]
            };
            let rows = Vec::from_iter(places.iter().map(|place| row(*place)[case % 3].clone()));
            let terms = DMatrix::from_fn(100, rows[0].len(), |at, term| rows[at][term]);
            let heights = DVector::from_fn(100, |at, _| {
                let bow = 0.2 * places[at].0.powi(2);
                bow + if is_regular { 0.01 * f64::from(rng.random_range(0..3)) } else { 0.03 * rng.random::<f64>() }
            });
            let found = minimum_zone(&terms, &heights).unwrap().width;
            assert!((found - width_by_a_plain_program(&terms, &heights)).abs() < 1e-6, "case {case}");
        }
    }

    #[test]
    fn a_term_that_the_points_leave_open_stays_at_zero() {
        let terms = DMatrix::from_fn(5, 3, |at, term| [1.0, at as f64, 0.0][term]);
        let zone = minimum_zone(&terms, &DVector::from_column_slice(&[0.0, 1.0, 2.5, 3.0, 4.0])).unwrap();
        assert!((zone.width - 0.5).abs() < 1e-7 && zone.coefficients[2] == 0.0 && zone.contacts[1] == 2);
    }
}
