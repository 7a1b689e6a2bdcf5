//! Csató and Opper's sparse online process: one datum at a time, keeping at most `capacity` basis vectors.

use nalgebra::{DMatrix, DVector};

use super::{Covariance, Datum, Expansion};
use crate::geometry::Vec3;

/// An input is in the span of the basis if its residual is under this share of its variance.
const IN_SPAN: f64 = 1e-8;

/// The matrices have room for one vector more than the capacity; what is not in use is zero.
pub struct Online {
    covariance: Covariance,
    amplitude: f64,
    basis: Vec<Vec3>,
    alpha: DVector<f64>,
    c: DMatrix<f64>,
    /// The basis's Gram matrix, and its inverse.
    gram: DMatrix<f64>,
    q: DMatrix<f64>,
    /// (2.47), which is minus the precision that the data give the basis's values. That needs no inverse.
    s: DMatrix<f64>,
}

impl Online {
    pub fn new(covariance: Covariance, amplitude: f64, capacity: usize) -> Self {
        let [c, gram, q, s] = [0; 4].map(|_| DMatrix::zeros(capacity + 1, capacity + 1));
        Self { covariance, amplitude, basis: Vec::new(), alpha: DVector::zeros(capacity + 1), c, gram, q, s }
    }

    pub fn add(&mut self, (input, output): &Datum) {
        let kernel = |other: &Vec3| self.amplitude * self.covariance.between(input, other);
        let (k, own) =
            (DVector::from_fn(self.alpha.len(), |at, _| self.basis.get(at).map_or(0.0, kernel)), kernel(input));
        let (mut s, mut projection) = (&self.c * &k, &self.q * &k);
        // Rounding errors gather in the inverse, and one refinement takes them out.
        projection += &self.q * (&k - &self.gram * &projection);
        // The derivatives of (2.37). The thesis's (2.38) and (2.39) have a 2 too many below the line.
        let r = -1.0 / (self.covariance.noise + (own + k.dot(&s)).max(0.0));
        let q = -r * (output - self.alpha.dot(&k));
        let (residual, mut eta) = (own - k.dot(&projection), 1.0);
        if residual < IN_SPAN * own {
            // (2.43), (2.44)
            self.s.ger(-1.0 / self.covariance.noise, &projection, &projection, 1.0);
            s += projection;
            eta = 1.0 / (1.0 + residual.max(0.0) * r).max(0.1);
        } else {
            // (2.35), (2.45)
            let new = self.basis.len();
            (s[new], projection[new]) = (1.0, -1.0);
            self.gram.set_column(new, &k);
            self.gram.set_row(new, &k.transpose());
            (self.gram[(new, new)], self.s[(new, new)]) = (own, -1.0 / self.covariance.noise);
            self.q.ger(1.0 / residual, &projection, &projection, 1.0);
            self.basis.push(*input);
        }
        self.alpha.axpy(q * eta, &s, 1.0);
        self.c.ger(r * eta, &s, &s, 1.0);
        if self.basis.len() == self.alpha.len() {
            self.drop_least_useful();
        }
    }

    /// The one with the least score (2.46), by (2.48).
    fn drop_least_useful(&mut self) {
        let last = self.basis.len() - 1;
        let score = |at: usize| {
            let (q, both) = (self.q[(at, at)].abs(), (self.q[(at, at)] + self.c[(at, at)]).abs());
            self.alpha[at].powi(2) / both - self.s[(at, at)] / q + (both / q).ln()
        };
        let least =
            (0..=last).map(|at| (score(at), at)).min_by(|a, b| a.0.total_cmp(&b.0)).map_or(last, |least| least.1);
        let (q, both) = (self.q.column(least).into_owned(), self.q.column(least) + self.c.column(least));
        self.alpha.axpy(-self.alpha[least] / both[least], &both, 1.0);
        self.c.ger(1.0 / q[least], &q, &q, 1.0);
        self.c.ger(-1.0 / both[least], &both, &both, 1.0);
        self.q.ger(-1.0 / q[least], &q, &q, 1.0);
        let mixed = self.s.column(least) - &q * (self.s[(least, least)] / q[least] / 2.0);
        self.s.ger(-1.0 / q[least], &q, &mixed, 1.0);
        self.s.ger(-1.0 / q[least], &mixed, &q, 1.0);
        self.basis.swap_remove(least);
        self.alpha.swap_rows(least, last);
        self.alpha[last] = 0.0;
        for matrix in [&mut self.c, &mut self.gram, &mut self.q, &mut self.s] {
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
