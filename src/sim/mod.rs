//! A simulated production line, for the demo, the tests and the benchmarks. All lengths are in mm.

pub mod calibration;
mod form;
mod line;
mod pattern;
pub mod shapes;

pub use form::Mark;
pub use line::{Fault, Line, Process};
pub use pattern::Pattern;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub fn seeded(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

pub fn normal(rng: &mut ChaCha8Rng) -> f64 {
    rng.sample(rand_distr::StandardNormal)
}
