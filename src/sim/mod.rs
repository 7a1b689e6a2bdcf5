//! A simulated production line, for the demo, the tests and the benchmarks. All lengths are in mm.

mod body;
pub mod calibration;
mod fault;
mod fault_kind;
mod form;
mod line;
mod loose;
mod part;
mod pattern;
mod piece;
mod scanner;
mod sequence;
pub mod shapes;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod trial;

pub use fault_kind::FaultKind;
#[cfg(test)]
pub use fault_kind::PlacedFault;
pub use form::Mark;
pub use line::{Fault, FaultyScan, Line, Process};
pub use loose::{LooseLine, LooseScan};
pub use part::{Family, Part};
#[cfg(test)]
pub use part::{Relief, outline, plate_with};
pub use pattern::Pattern;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
pub use scanner::{Scan, Scanner, Source, Viewpoint};
pub use sequence::Sequence;
#[cfg(test)]
pub use trial::Trial;

use crate::geometry::moved;

pub fn seeded(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

pub fn normal(rng: &mut ChaCha8Rng) -> f64 {
    rng.sample(rand_distr::StandardNormal)
}

/// What one seed is drawn for, apart from a line's pieces.
enum Stream {
    Part,
    Rig,
    #[cfg(test)]
    Trial,
}

/// These count down from the last stream, since a line's pieces count up from the first.
fn stream(seed: u64, purpose: Stream) -> ChaCha8Rng {
    let mut rng = seeded(seed);
    rng.set_stream(u64::MAX - purpose as u64);
    rng
}
