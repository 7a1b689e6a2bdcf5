//! Surfaces from points: the deviation from a nominal, a shape with no nominal, and the fusion of two sensors.

mod atlas;
mod cloud;
mod deviation;
mod error;
mod flatten;
pub mod fusion;
mod ggp;
mod grid;
mod heights;
mod implicit;
mod layout;
mod projection;
mod refinement;
mod shape;
mod sheet;
mod sparse;
#[cfg(test)]
mod tests;
pub mod validation;

pub use atlas::Atlas;
pub use cloud::{Cloud, Facing};
pub use deviation::{Filed, Noise, Peak, Reading, Readings, Reconstruction, estimate_noise, reconstruct};
pub use error::ShapeError;
pub use flatten::Flattener;
pub use ggp::{GgpOptions, SplineFit};
pub use implicit::{Function, Implicit, ImplicitMethod, LocalModel, MpuOptions, RbfOptions};
pub use layout::{DeviationMap, Layout, Node, NodeValue};
pub use projection::Projection;
use refinement::refinements;
pub use shape::{Method, Shape};
pub use sheet::Sheet;

/// Hears how long work is getting on. `()` does not listen.
pub trait Progress: Sync {
    fn stage(&self, _name: &'static str, _steps: usize) {}
    fn advance(&self, _steps: usize) {}
}

impl Progress for () {}
