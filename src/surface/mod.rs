//! Flattening, the atlas of patches, and the geodesic Gaussian process on it.

mod atlas;
mod deviation;
mod flatten;
mod grid;
mod layout;

pub use atlas::Atlas;
pub use deviation::{DeviationMap, NodeValue, Reading, Readings, Reconstruction, reconstruct};
pub use layout::{Layout, Node};
