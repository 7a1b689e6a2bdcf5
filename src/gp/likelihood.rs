//! The restricted likelihood of one piece, with its gradient and Fisher information (Guinness, 2021).
//!
//! With Z = [X y] and Q = Zᵀ Σ⁻¹ Z, the deviance −2ℓ is log|Σ| + log|Q_xx| + Q_yy − Q_yx Q_xx⁻¹ Q_xy, less a
//! constant. Derivatives are by the logs of the variance, the range and the nugget, in that order.

use nalgebra::{Matrix3, SMatrix, Vector3};
use rayon::prelude::*;

use super::factor::{Factor, band_start, unit_columns};
use super::lanes::{Lanes, WIDTH, band_of, less_products, one_round_at_a_time, take_products, vectorised};
use super::packed::Packed;
use super::{Coefficients, Parameters, Plan, Sample, Singular, TERMS, Terms};

/// Blocks that one job works through with one set of buffers.
const BATCH: usize = 8;

type Gram = SMatrix<f64, WIDTH, WIDTH>;

/// The deviance with its gradient and expected Hessian.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Deviance {
    pub value: f64,
    pub gradient: Vector3<f64>,
    pub curvature: Matrix3<f64>,
}

impl std::ops::Add for Deviance {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            value: self.value + other.value,
            gradient: self.gradient + other.gradient,
            curvature: self.curvature + other.curvature,
        }
    }
}

pub(super) struct Evaluation {
    pub deviance: Deviance,
    pub coefficients: Coefficients,
    /// The deviance's terms log|Q_xx|, which plain maximum likelihood lacks, and Q_yy − Q_yx Q_xx⁻¹ Q_xy.
    pub restriction: f64,
    pub misfit: f64,
}

/// One factor p(the later bands | the first `given` bands).
struct Block {
    samples: Packed,
    given: usize,
}

/// Samples that share one set of coefficients.
pub struct Piece {
    blocks: Vec<Block>,
    precision: Terms,
    pub(super) count: usize,
}

impl Piece {
    /// `precision` is that of a prior about zero on each coefficient. A term that is always zero needs one.
    pub fn new(plan: &Plan, sample: impl Fn(usize) -> Sample + Sync, precision: Terms) -> Self {
        let pack = |(members, given): &(Vec<u32>, usize)| {
            let mut samples = Packed::default();
            for part in [&members[..*given], &members[*given..]] {
                samples.extend(part.iter().map(|&index| sample(index as usize)));
            }
            Block { samples, given: given.div_ceil(WIDTH) }
        };
        let count = plan.blocks.iter().map(|(members, given)| members.len() - given).sum();
        Self { blocks: plan.blocks.par_iter().with_min_len(2 * BATCH).map(pack).collect(), precision, count }
    }

    pub(super) fn evaluate(&self, parameters: &Parameters) -> Result<Evaluation, Singular> {
        let batch = |blocks: &[Block]| {
            let (mut sums, mut buffers) = (Sums::default(), Buffers::default());
            for block in blocks {
                vectorised(
                    #[inline(always)]
                    || sums.add_block(block, parameters, &mut buffers),
                )?;
            }
            Ok(sums)
        };
        let parts: Vec<Sums> = self.blocks.par_chunks(BATCH).map(batch).collect::<Result<_, _>>()?;
        // Summed in order, so that the thread count changes nothing.
        let total = |of: &dyn Fn(&Sums) -> &[Lanes; WIDTH]| -> Gram {
            parts.iter().map(|part| Gram::from_fn(|row, column| of(part)[row].0[column])).sum()
        };
        let gram = -total(&|part| &part.negative_gram);
        let [by_range, by_nugget] =
            [0, 1].map(|by: usize| total(&|part| &part.halves[by])).map(|half| -half - half.transpose());
        let mut deviance = parts.iter().fold(Deviance::default(), |all, part| all + part.log_determinant);
        deviance.curvature.fill_upper_triangle_with_lower_triangle();

        let normal = gram.fixed_view::<TERMS, TERMS>(0, 0) + SMatrix::from_diagonal(&self.precision);
        let (normal, moments): (_, Terms) =
            (normal.cholesky().ok_or(Singular)?, gram.fixed_view::<TERMS, 1>(0, TERMS).into());
        let (values, covariance) = (normal.solve(&moments), normal.inverse());
        let (restriction, misfit) = (normal.ln_determinant(), gram[(TERMS, TERMS)] - moments.dot(&values));
        deviance.value += restriction + misfit;
        let contrast = (-values).push(1.0);
        // Σ is the sum of its derivatives by log variance and by log nugget.
        for (by, slope) in [-gram - by_nugget, by_range, by_nugget].iter().enumerate() {
            deviance.gradient[by] +=
                covariance.dot(&slope.fixed_view::<TERMS, TERMS>(0, 0)) + contrast.dot(&(slope * contrast));
        }
        Ok(Evaluation { deviance, coefficients: Coefficients { values, covariance }, restriction, misfit })
    }
}

/// What blocks add up to: log|Σ| with its derivatives, −Q, and for the range and the nugget an H with ∂Q = −H − Hᵀ.
#[derive(Default)]
struct Sums {
    log_determinant: Deviance,
    negative_gram: [Lanes; WIDTH],
    halves: [[Lanes; WIDTH]; 2],
}

#[derive(Default)]
struct Buffers {
    factor: Factor,
    slopes: Vec<Lanes>,
    white: Vec<Lanes>,
    columns: Vec<Lanes>,
    by_range: Vec<Lanes>,
}

impl Sums {
    /// A band's terms are those of all rows up to it less those of the rows before it. That leaves its rows of
    /// L⁻¹ Z and its columns of M = L⁻¹ ∂Σ L⁻ᵀ.
    #[inline(always)]
    fn add_block(&mut self, block: &Block, parameters: &Parameters, buffers: &mut Buffers) -> Result<(), Singular> {
        let (Buffers { factor, slopes, white, columns, by_range }, samples) = (buffers, &block.samples);
        samples.factorise(parameters, factor, Some(slopes))?;
        white.clone_from(&samples.rows);
        factor.whiten(0, white);
        self.log_determinant.value += factor.ln_determinant(WIDTH * block.given);
        for band in block.given..samples.places.len() {
            let (before, size) = (WIDTH * band, WIDTH * (band + 1));
            unit_columns(columns, size, band);
            factor.solve_transposed(columns);
            by_range.clear();
            for row_band in 0..=band {
                let entries = &slopes[band_start(row_band)..band_start(row_band + 1)];
                take_products(by_range, &band_of(columns, row_band), entries);
                by_range.extend_from_slice(&less_products([Lanes::ZERO; WIDTH], columns, entries));
            }
            for row in 0..size {
                one_round_at_a_time();
                by_range[row] = by_range[row] * -1.0;
                columns[row] = columns[row] * (parameters.nugget * samples.noises[row]);
            }
            let by = [&mut by_range[..], &mut columns[..]];
            factor.whiten(0, by[0]);
            factor.whiten(0, by[1]);
            self.add_traces(by[0], by[1], samples.places[band].live.sum());

            let own = &white[before..size];
            self.negative_gram = less_products(self.negative_gram, own, own);
            for which in 0..2 {
                // Entries within the band appear in both H and Hᵀ.
                for row in before..size {
                    one_round_at_a_time();
                    by[which][row] = by[which][row] * 0.5;
                }
                let mixed = less_products([Lanes::ZERO; WIDTH], white, by[which]);
                self.halves[which] = less_products(self.halves[which], &mixed, own);
            }
        }
        Ok(())
    }

    /// The gradient is tr M and the information tr M M'. The variance's M is the identity less the nugget's.
    #[inline(always)]
    fn add_traces(&mut self, range: &[Lanes], nugget: &[Lanes], count: f64) {
        let before = range.len() - WIDTH;
        let (mut squares, mut traces) = ([Lanes::ZERO; 3], [0.0; 2]);
        for row in 0..range.len() {
            one_round_at_a_time();
            let (r, n, times) = (range[row], nugget[row], if row < before { 2.0 } else { 1.0 });
            squares = [squares[0] + r * r * times, squares[1] + r * n * times, squares[2] + n * n * times];
        }
        for lane in 0..WIDTH {
            traces = [traces[0] + range[before + lane].0[lane], traces[1] + nugget[before + lane].0[lane]];
        }
        let ([r, n], [rr, rn, nn]) = (traces, [squares[0].sum(), squares[1].sum(), squares[2].sum()]);
        self.log_determinant.gradient += Vector3::new(count - n, r, n);
        self.log_determinant.curvature += Matrix3::new(count - 2.0 * n + nn, 0.0, 0.0, r - rn, rr, 0.0, n - nn, rn, nn);
    }
}
