use faer::linalg::solvers::Solve;
use faer::sparse::linalg::solvers::Llt;
use faer::sparse::{SparseColMat, Triplet};
use faer::{Mat, Side};

/// A factored symmetric system in which some unknowns are held at given values.
pub struct PinnedSystem {
    factor: Llt<usize, f64>,
    pins: Vec<(usize, f64)>,
    /// What the pinned values add to each free equation.
    pull: Vec<f64>,
}

impl PinnedSystem {
    /// `entries` gives both triangles of the matrix; repeated places add up.
    pub fn new(size: usize, entries: impl Iterator<Item = (usize, usize, f64)>, pins: &[(usize, f64)]) -> Option<Self> {
        let pinned = |index: usize| pins.iter().find(|(pin, _)| *pin == index).map(|(_, value)| *value);
        let mut triplets: Vec<_> = pins.iter().map(|&(pin, _)| Triplet::new(pin, pin, 1.0)).collect();
        let mut pull = vec![0.0; size];
        for (row, column, value) in entries.filter(|(row, ..)| pinned(*row).is_none()) {
            match pinned(column) {
                Some(held) => pull[row] -= value * held,
                None if row >= column => triplets.push(Triplet::new(row, column, value)),
                None => {}
            }
        }
        let matrix = SparseColMat::try_new_from_triplets(size, size, &triplets).ok()?;
        Some(Self { factor: matrix.sp_cholesky(Side::Lower).ok()?, pins: pins.to_vec(), pull })
    }

    /// Solves for each column of `load`.
    pub fn solve(&self, mut load: Mat<f64>) -> Option<Mat<f64>> {
        for column in 0..load.ncols() {
            let column = load.col_as_slice_mut(column);
            column.iter_mut().zip(&self.pull).for_each(|(entry, pull)| *entry += pull);
            self.pins.iter().for_each(|&(pin, value)| column[pin] = value);
        }
        self.factor.solve_in_place(load.as_mut());
        load.is_all_finite().then_some(load)
    }
}
