//! Samples laid out for the vector code, and their covariance matrix.

use super::factor::{Factor, band_start};
use super::lanes::{Lanes, WIDTH, Wide, one_round_at_a_time, vectorised};
use super::{Parameters, Sample, Singular, TERMS};
use crate::geometry::Vec3;

/// Added to the diagonal, as a share of the variance, so that noise-free data still factor.
const JITTER: f64 = 1e-10;

/// Eight places. A lane that is not `live` is padding, and correlates with nothing.
#[derive(Clone, Copy, Default)]
pub struct Places {
    pub at: [Lanes; 3],
    pub live: Lanes,
}

impl Places {
    #[inline]
    pub fn set(&mut self, lane: usize, at: &Vec3) {
        (0..3).for_each(|axis| self.at[axis].0[lane] = at[axis]);
        self.live.0[lane] = 1.0;
    }

    /// The squared distances to one lane of `other`.
    #[inline(always)]
    fn squares(&self, other: &Self, lane: usize) -> Lanes {
        let x = self.at[0] - other.at[0].0[lane];
        let y = self.at[1] - other.at[1].0[lane];
        let z = self.at[2] - other.at[2].0[lane];
        x * x + y * y + z * z
    }

    /// Fills `values` with the covariances with each lane of `others`, and `slopes`, unless it is empty, with their
    /// derivatives by the log of the range.
    #[inline(never)]
    pub fn covariances(&self, others: &[Self], parameters: &Parameters, values: &mut [Lanes], slopes: &mut [Lanes]) {
        let (per_squared, scale) = (parameters.range.powi(-2), self.live * parameters.variance);
        vectorised(
            #[inline(always)]
            || {
                for four in 0..2 * others.len() {
                    one_round_at_a_time();
                    let (other, at) = (&others[four / 2], 4 * (four % 2));
                    let squares = [
                        self.squares(other, at),
                        self.squares(other, at + 1),
                        self.squares(other, at + 2),
                        self.squares(other, at + 3),
                    ];
                    let (value, slope) = parameters.kernel.at(Wide::join(squares) * per_squared);
                    let live = &other.live.0[at..at + 4];
                    let scale = Wide::join([scale * live[0], scale * live[1], scale * live[2], scale * live[3]]);
                    values[4 * four..][..4].copy_from_slice(&(value * scale).split());
                    if !slopes.is_empty() {
                        slopes[4 * four..][..4].copy_from_slice(&(slope * scale).split());
                    }
                }
            },
        );
    }
}

#[derive(Clone, Default)]
pub struct Packed {
    pub places: Vec<Places>,
    /// Each sample's noise variance, as a multiple of the nugget; zero for padding.
    pub noises: Vec<f64>,
    /// Each sample's terms, then its value.
    pub rows: Vec<Lanes>,
}

impl Packed {
    /// Appends the samples, and pads them to whole bands.
    pub fn extend(&mut self, samples: impl Iterator<Item = Sample>) {
        let room = samples.size_hint().0.next_multiple_of(WIDTH);
        self.places.reserve_exact(room / WIDTH);
        self.noises.reserve_exact(room);
        self.rows.reserve_exact(room);
        for sample in samples {
            let index = self.rows.len();
            self.places.resize(index / WIDTH + 1, Places::default());
            self.places[index / WIDTH].set(index % WIDTH, &sample.at);
            self.noises.push(1.0 / sample.count);
            self.rows.push(Lanes(std::array::from_fn(|at| if at < TERMS { sample.terms[at] } else { sample.value })));
        }
        self.noises.resize(WIDTH * self.places.len(), 0.0);
        self.rows.resize(WIDTH * self.places.len(), Lanes::ZERO);
    }

    /// `slopes` receives the matrix's derivative by the log of the range, in the same bands.
    pub fn factorise(
        &self,
        parameters: &Parameters,
        factor: &mut Factor,
        mut slopes: Option<&mut Vec<Lanes>>,
    ) -> Result<(), Singular> {
        let count = self.places.len();
        factor.bands.resize(band_start(count), Lanes::ZERO);
        if let Some(slopes) = &mut slopes {
            slopes.resize(band_start(count), Lanes::ZERO);
        }
        for band in 0..count {
            let start = band_start(band);
            let slopes = slopes.as_mut().map_or(&mut [][..], |slopes| &mut slopes[start..]);
            self.places[band].covariances(&self.places[..=band], parameters, &mut factor.bands[start..], slopes);
            for lane in 0..WIDTH {
                let noise = self.noises[WIDTH * band + lane];
                factor.bands[start + WIDTH * band + lane].0[lane] =
                    if noise > 0.0 { parameters.variance * (1.0 + JITTER) + parameters.nugget * noise } else { 1.0 };
            }
        }
        factor.factorise(count)
    }
}
