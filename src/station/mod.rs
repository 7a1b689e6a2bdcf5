//! What happens to a piece, whoever brings it. [`Recorder::record`] names the steps.

pub mod baselines;
pub mod cad;
mod charts;
pub mod corrections;
pub mod fusion;
mod handover;
mod incoming;
mod judging;
mod parts;
mod recorder;

pub use self::incoming::{Incoming, Outcome, Source};
pub use self::parts::{Loaded, Part, Parts, load_inspector, load_mesh};
pub use self::recorder::{Recorded, Recorder};
