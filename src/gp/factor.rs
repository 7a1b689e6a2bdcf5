//! The Cholesky factor of a small matrix, and solves for eight right-hand sides at once.
//!
//! The lower triangle is kept in bands of eight rows. A band holds one [`Lanes`] for each column up to the end of
//! its diagonal square. Right-hand sides hold one [`Lanes`] for each row.

use super::Singular;
use super::lanes::{Lanes, WIDTH, band_of, less_products, one_round_at_a_time, take_products, vectorised};

/// Written out, so that what it indexes stays in registers.
macro_rules! each_of_eight {
    ($index:ident => $body:expr) => {
        each_of_eight!($index => $body; 0 1 2 3 4 5 6 7)
    };
    ($index:ident => $body:expr; $($value:literal)*) => {{
        $({
            let $index: usize = $value;
            $body
        })*
    }};
}

/// Where a band starts.
#[inline(always)]
pub const fn band_start(band: usize) -> usize {
    WIDTH * band * (band + 1) / 2
}

#[derive(Clone, Default)]
pub struct Factor {
    /// The matrix before `factorise`, and L after it.
    pub bands: Vec<Lanes>,
    /// One over each entry of L's diagonal.
    reciprocals: Vec<f64>,
}

impl Factor {
    /// `entry` is asked for the lower triangle. Rows of the identity fill the last band.
    pub fn of(size: usize, entry: impl Fn(usize, usize) -> f64) -> Result<Self, Singular> {
        let count = size.div_ceil(WIDTH);
        let mut factor = Self { bands: vec![Lanes::ZERO; band_start(count)], reciprocals: Vec::new() };
        for row in 0..count * WIDTH {
            for column in 0..=row {
                factor.bands[band_start(row / WIDTH) + column].0[row % WIDTH] =
                    if row < size { entry(row, column) } else { f64::from(row == column) };
            }
        }
        factor.factorise(count).map(|()| factor)
    }

    pub fn factorise(&mut self, count: usize) -> Result<(), Singular> {
        self.reciprocals.clear();
        for band in 0..count {
            let (done, rest) = self.bands.split_at_mut(band_start(band));
            let (left, rest) = rest.split_at_mut(WIDTH * band);
            forward(done, &self.reciprocals, 0, left);
            let reciprocals = vectorised(
                #[inline(always)]
                || factor_square(left, rest),
            );
            self.reciprocals.extend(reciprocals.ok_or(Singular)?);
        }
        Ok(())
    }

    /// A multiple of eight.
    pub fn size(&self) -> usize {
        self.reciprocals.len()
    }

    /// The log determinant of the matrix, less that of its leading `from` rows and columns.
    pub fn ln_determinant(&self, from: usize) -> f64 {
        let logs = self.reciprocals[from..].chunks(WIDTH / 2).map(|some| some.iter().product::<f64>().ln());
        -2.0 * logs.sum::<f64>()
    }

    /// B becomes L⁻¹ B. `rows` may stop at the end of any band; those before band `first` must be zero.
    pub fn whiten(&self, first: usize, rows: &mut [Lanes]) {
        forward(&self.bands, &self.reciprocals, first, rows);
    }

    /// B becomes L⁻ᵀ B. If `rows` stops early, the rest is taken as zero.
    pub fn solve_transposed(&self, rows: &mut [Lanes]) {
        vectorised(
            #[inline(always)]
            || {
                for step in 0..rows.len() / WIDTH {
                    let band = rows.len() / WIDTH - 1 - step;
                    let (left, square) = self.bands[band_start(band)..].split_at(WIDTH * band);
                    let (square, mut solved) = (&square[..WIDTH], band_of(rows, band));
                    let reciprocals = &self.reciprocals[WIDTH * band..][..WIDTH];
                    each_of_eight!(step => {
                        let row = WIDTH - 1 - step;
                        solved[row] = solved[row] * reciprocals[row];
                        each_of_eight!(earlier => if earlier < row {
                            solved[earlier] = solved[earlier] - solved[row] * square[earlier].0[row];
                        });
                    });
                    rows[WIDTH * band..][..WIDTH].copy_from_slice(&solved);
                    take_products(&mut rows[..WIDTH * band], &solved, left);
                }
            },
        );
    }

    /// (L Lᵀ)⁻¹ B.
    pub fn solve(&self, mut rows: Vec<Lanes>) -> Vec<Lanes> {
        rows.resize(self.size(), Lanes::ZERO);
        self.whiten(0, &mut rows);
        self.solve_transposed(&mut rows);
        rows
    }
}

/// Makes `rows` the columns of the identity that band `band` spans.
pub fn unit_columns(rows: &mut Vec<Lanes>, size: usize, band: usize) {
    rows.clear();
    rows.resize(size, Lanes::ZERO);
    (0..WIDTH).for_each(|lane| rows[WIDTH * band + lane].0[lane] = 1.0);
}

/// Finishes a band whose part `left` of the diagonal square is done. Returns one over each pivot's root.
#[inline(always)]
fn factor_square(left: &[Lanes], square: &mut [Lanes]) -> Option<[f64; WIDTH]> {
    let (mut rest, mut reciprocals) = (less_products(band_of(square, 0), left, left), [0.0; WIDTH]);
    for column in 0..WIDTH {
        reciprocals[column] = 1.0 / rest[column].0[column].sqrt();
        square[column] = rest[column] * reciprocals[column];
        for later in column + 1..WIDTH {
            one_round_at_a_time();
            rest[later] = rest[later] - square[column] * square[column].0[later];
        }
    }
    // A bad pivot spoils all those after it.
    (reciprocals[WIDTH - 1] > 0.0 && reciprocals[WIDTH - 1] < f64::INFINITY).then_some(reciprocals)
}

#[inline(never)]
fn forward(bands: &[Lanes], reciprocals: &[f64], first: usize, rows: &mut [Lanes]) {
    vectorised(
        #[inline(always)]
        || {
            for band in first..rows.len() / WIDTH {
                let (left, square) = bands[band_start(band)..].split_at(WIDTH * band);
                let (square, reciprocals) = (&square[..WIDTH], &reciprocals[WIDTH * band..][..WIDTH]);
                let mut solved = less_products(band_of(rows, band), &rows[WIDTH * first..], &left[WIDTH * first..]);
                each_of_eight!(row => {
                    solved[row] = solved[row] * reciprocals[row];
                    each_of_eight!(later => if later > row {
                        solved[later] = solved[later] - solved[row] * square[row].0[later];
                    });
                });
                rows[WIDTH * band..][..WIDTH].copy_from_slice(&solved);
            }
        },
    );
}
