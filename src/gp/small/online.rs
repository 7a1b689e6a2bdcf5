//! Csató and Opper's sparse online process: one datum at a time, keeping at most `capacity` basis vectors.

use nalgebra::{DMatrix, DVector};

use super::{Covariance, Datum, Expansion};
use crate::geometry::Vec3;

/// An input is in the span of the basis if its residual is under this share of its variance.
const IN_SPAN: f64 = 1e-9;

/// The matrices have room for one vector more than the capacity; what is not in use is zero.
pub struct Online {
    covariance: Covariance,
    amplitude: f64,
    basis: Vec<Vec3>,
    alpha: DVector<f64>,
    c: DMatrix<f64>,
    /// The inverse of the basis's Gram matrix.
    q: DMatrix<f64>,
}

impl Online {
    pub fn new(covariance: Covariance, amplitude: f64, capacity: usize) -> Self {
        let square = DMatrix::zeros(capacity + 1, capacity + 1);
        Self {
            covariance,
            amplitude,
            basis: Vec::new(),
            alpha: DVector::zeros(capacity + 1),
            c: square.clone(),
            q: square,
        }
    }

    pub fn add(&mut self, (input, output): &Datum) {
        let kernel = |other: &Vec3| self.amplitude * self.covariance.between(input, other);
        let (k, own) =
            (DVector::from_fn(self.alpha.len(), |at, _| self.basis.get(at).map_or(0.0, kernel)), kernel(input));
        let (mut s, mut projection) = (&self.c * &k, &self.q * &k);
        // The derivatives of (2.37). The thesis's (2.38) and (2.39) have a 2 too many below the line.
        let r = -1.0 / (self.covariance.noise + (own + k.dot(&s)).max(0.0));
        let q = -r * (output - self.alpha.dot(&k));
        let (residual, mut eta) = (own - k.dot(&projection), 1.0);
        if residual < IN_SPAN * own {
            // (2.43), (2.44)
            s += projection;
            eta = 1.0 / (1.0 + residual.max(0.0) * r).max(0.1);
        } else {
            // (2.35), (2.45)
            (s[self.basis.len()], projection[self.basis.len()]) = (1.0, -1.0);
            self.q.ger(1.0 / residual, &projection, &projection, 1.0);
            self.basis.push(*input);
        }
        self.alpha.axpy(q * eta, &s, 1.0);
        self.c.ger(r * eta, &s, &s, 1.0);
        if self.basis.len() == self.alpha.len() {
            self.drop_least_useful();
        }
    }

    /// By (2.48). The score is the first term of (2.46), the change of the mean: only the mean is ever used.
    fn drop_least_useful(&mut self) {
        let last = self.basis.len() - 1;
        let score = |at: &usize| self.alpha[*at].powi(2) / (self.q[(*at, *at)] + self.c[(*at, *at)]).abs();
        let least = (0..=last).min_by(|a, b| score(a).total_cmp(&score(b))).unwrap_or(last);
        let (q, both) = (self.q.column(least).into_owned(), self.q.column(least) + self.c.column(least));
        self.alpha.axpy(-self.alpha[least] / both[least], &both, 1.0);
        self.c.ger(1.0 / q[least], &q, &q, 1.0);
        self.c.ger(-1.0 / both[least], &both, &both, 1.0);
        self.q.ger(-1.0 / q[least], &q, &q, 1.0);
        self.basis.swap_remove(least);
        self.alpha.swap_rows(least, last);
        self.alpha[last] = 0.0;
        for matrix in [&mut self.c, &mut self.q] {
            matrix.swap_rows(least, last);
            matrix.swap_columns(least, last);
            matrix.fill_row(last, 0.0);
            matrix.fill_column(last, 0.0);
        }
    }

    pub fn mean(&self) -> Expansion {
        Expansion(self.basis.iter().zip(&self.alpha).map(|(input, alpha)| (*input, self.amplitude * alpha)).collect())
    }
}
