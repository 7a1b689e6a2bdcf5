//! Eight numbers at a time, in the widest registers that the processor has.
//!
//! Only plain IEEE operations are used, with no fused multiply-add, so every processor gives the same bits. Code
//! gets the wide registers only if it is inlined into [`vectorised`]: hence `inline(always)` and the plain loops.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};
use std::ops::{Add, Div, Mul, Sub};

pub const WIDTH: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(align(64))]
pub struct Lanes<const N: usize = WIDTH>(pub [f64; N]);

/// Four registers side by side. A kernel is one long chain of steps, and the processor can overlap four of those.
pub type Wide = Lanes<{ 4 * WIDTH }>;

impl Default for Lanes {
    fn default() -> Self {
        Self::ZERO
    }
}

#[inline(always)]
pub fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

/// Goes in every loop over [`Lanes`]. Without it the compiler vectorises across the rounds instead, with gathers,
/// which is five times slower.
#[inline(always)]
pub fn one_round_at_a_time() {
    std::hint::black_box(());
}

macro_rules! each_lane {
    ($lane:ident => $value:expr) => {{
        let mut lanes = Self::ZERO;
        let mut $lane = 0;
        while $lane < N {
            lanes.0[$lane] = $value;
            $lane += 1;
        }
        lanes
    }};
}

macro_rules! operator {
    ($name:ident, $method:ident, $sign:tt) => {
        impl<const N: usize> $name for Lanes<N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                each_lane!(lane => self.0[lane] $sign other.0[lane])
            }
        }

        impl<const N: usize> $name<f64> for Lanes<N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                each_lane!(lane => self.0[lane] $sign other)
            }
        }
    };
}

operator!(Add, add, +);
operator!(Sub, sub, -);
operator!(Mul, mul, *);
operator!(Div, div, /);

/// Adding this leaves a number's nearest integer in the low bits.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

impl<const N: usize> Lanes<N> {
    pub const ZERO: Self = Self([0.0; N]);

    /// The last lanes are filled with zeros.
    pub fn pack(values: impl IntoIterator<Item = f64>) -> Vec<Self> {
        let values = values.into_iter();
        let mut packed: Vec<Self> = Vec::with_capacity(values.size_hint().0.div_ceil(N));
        for (index, value) in values.enumerate() {
            if index % N == 0 {
                packed.push(Self::ZERO);
            }
            packed[index / N].0[index % N] = value;
        }
        packed
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        each_lane!(lane => self.0[lane].sqrt())
    }

    /// exp(−x) for x ≥ 0. It stops falling at e⁻⁸⁰, which keeps later products clear of slow subnormal numbers.
    #[inline(always)]
    pub fn decay(self) -> Self {
        let x = each_lane!(lane => if self.0[lane] < 80.0 { -self.0[lane] } else { -80.0 });
        let rounded = x * LOG2_E + ROUNDER;
        let r = x - (rounded - ROUNDER) * LN_2;
        let (r2, r4) = (r * r, (r * r) * (r * r));
        let low = (r + 1.0) + r2 * (r * (1.0 / 6.0) + 0.5);
        let middle = (r * (1.0 / 120.0) + 1.0 / 24.0) + r2 * (r * (1.0 / 5040.0) + 1.0 / 720.0);
        let high = (r * (1.0 / 362_880.0) + 1.0 / 40_320.0) + r2 * (r * (1.0 / 39_916_800.0) + 1.0 / 3_628_800.0);
        let series = low + r4 * (middle + r4 * (high + r4 * (1.0 / 479_001_600.0)));
        series * each_lane!(lane => f64::from_bits(rounded.0[lane].to_bits().wrapping_add(1023) << 52))
    }

    /// x to a power between 0 and 1, for positive x. It is good for results from e⁻⁴⁰ to e⁴⁰, and stops there.
    #[inline(always)]
    pub fn root(self, power: f64) -> Self {
        // x = 2^exponent · m, with m between √½ and √2; ln m = 2 atanh((m − 1)/(m + 1)).
        let (mut exponent, mut mantissa) = (Self::ZERO, Self::ZERO);
        for lane in 0..N {
            let biased = self.0[lane].to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits()) >> 52;
            exponent.0[lane] = f64::from_bits(ROUNDER.to_bits() | biased) - (ROUNDER + 1023.0);
            mantissa.0[lane] = f64::from_bits(self.0[lane].to_bits().wrapping_sub(biased.wrapping_sub(1023) << 52));
        }
        let s = (mantissa - 1.0) / (mantissa + 1.0);
        let mut series = Self::ZERO;
        for term in [19.0, 17.0, 15.0, 13.0, 11.0, 9.0, 7.0, 5.0, 3.0, 1.0] {
            series = series * (s * s) + 2.0 / term;
        }
        let below = (exponent * LN_2 + s * series) * -power + 40.0;
        each_lane!(lane => if below.0[lane] > 0.0 { below.0[lane] } else { 0.0 }).decay() * 40f64.exp()
    }
}

impl Lanes {
    #[inline(always)]
    pub fn sum(self) -> f64 {
        let x = self.0;
        ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]))
    }
}

impl Wide {
    #[inline(always)]
    pub fn join(parts: [Lanes; 4]) -> Self {
        let mut wide = Self::ZERO;
        wide.0.as_chunks_mut::<WIDTH>().0.copy_from_slice(&[parts[0].0, parts[1].0, parts[2].0, parts[3].0]);
        wide
    }

    #[inline(always)]
    pub fn split(self) -> [Lanes; 4] {
        let parts = self.0.as_chunks::<WIDTH>().0;
        [Lanes(parts[0]), Lanes(parts[1]), Lanes(parts[2]), Lanes(parts[3])]
    }

    /// The sum of the four registers.
    #[inline(always)]
    pub fn folded(self) -> Lanes {
        let [a, b, c, d] = self.split();
        (a + b) + (c + d)
    }
}

/// sums[c] − Σₖ vectors[k] · scalars[k][c]: the inner loop of all the dense algebra.
#[inline(always)]
pub fn less_products(mut sums: [Lanes; WIDTH], vectors: &[Lanes], scalars: &[Lanes]) -> [Lanes; WIDTH] {
    let count = vectors.len().min(scalars.len());
    let (vectors, scalars) = (&vectors[..count], &scalars[..count]);
    // Four sums at a time fit the registers of AVX2.
    for first in [0, 4] {
        let [mut a, mut b, mut c, mut d] = [sums[first], sums[first + 1], sums[first + 2], sums[first + 3]];
        for k in 0..count {
            one_round_at_a_time();
            let (vector, by) = (vectors[k], &scalars[k].0);
            (a, b) = (a - vector * by[first], b - vector * by[first + 1]);
            (c, d) = (c - vector * by[first + 2], d - vector * by[first + 3]);
        }
        [sums[first], sums[first + 1], sums[first + 2], sums[first + 3]] = [a, b, c, d];
    }
    sums
}

/// rows[k] −= Σc vectors[c] · scalars[k][c]: its transpose.
#[inline(always)]
pub fn take_products(rows: &mut [Lanes], vectors: &[Lanes; WIDTH], scalars: &[Lanes]) {
    let scalars = &scalars[..rows.len()];
    for k in 0..rows.len() {
        one_round_at_a_time();
        let (v, by) = (vectors, &scalars[k].0);
        let low = (v[0] * by[0] + v[1] * by[1]) + (v[2] * by[2] + v[3] * by[3]);
        rows[k] = rows[k] - (low + ((v[4] * by[4] + v[5] * by[5]) + (v[6] * by[6] + v[7] * by[7])));
    }
}

/// The eight rows from `WIDTH · band` on.
#[inline(always)]
pub fn band_of(rows: &[Lanes], band: usize) -> [Lanes; WIDTH] {
    rows.as_chunks::<WIDTH>().0[band]
}
