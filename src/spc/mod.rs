//! Baselines, control charts and capability: how measurements become [`Signal`]s.

mod baseline;
mod budget;
pub mod capability;
pub mod classic;
mod drift;
mod form;
mod local;
mod mean_map;
mod parameters;
mod places;
mod quantiles;
pub mod repeatability;
pub mod scanner;
mod signal;
#[cfg(test)]
mod tests;
mod watch;

pub use baseline::{Baseline, ChartSettings, Learned, Memory, PARTS, most_screened};
pub use places::Places;
pub use signal::{ChartPoint, Control, Findings, Signal};
pub use watch::Watch;

pub const BUILT_IN: [&str; 4] = [local::CHART, form::CHART, drift::CHART, parameters::CHART];
