//! Baselines, control charts and capability: how measurements become [`Signal`]s.
//!
//! A [`Baseline`] is learned from reference scans (Phase I), frozen, and then judges each new scan (Phase II). It holds
//! the charts `local`, `form`, `drift` and `parameters`, perhaps `novelty`, and any `number_chart`s, which share one
//! `budget` of false alarms. Each chart's file opens with its statistic, its limit, its assumptions and its shortcuts.

mod baseline;
mod budget;
pub mod capability;
mod change_point;
pub mod classic;
mod criteria;
mod drift;
mod forecast;
mod form;
mod form_shift;
pub mod gauge_study;
mod gumbel;
mod local;
mod material;
mod mean_map;
mod novelty;
mod number_chart;
mod parameters;
mod places;
mod quantiles;
mod ramp;
mod reference;
pub mod repeatability;
pub mod scanner;
mod serial;
mod shift;
mod signal;
#[cfg(test)]
mod tests;
pub mod views;
mod wear;
mod workspace;

pub use baseline::{Baseline, BaselineV1, ChartSettings, Learned, Memory, MemoryV1, Outlier, PARTS, most_screened};
pub use criteria::{CorrectionInUse, Criteria, DrawingLimits};
pub use novelty::{CHART as NOVELTY, Novelty};
pub use number_chart::NumberChartSettings;
pub use places::Places;
pub use reference::ReferenceScans;
pub use signal::{ChartPoint, Control, Findings, Forecast, Shift, Signal, Source};

pub const BUILT_IN: [&str; 4] = [local::CHART, form::CHART, drift::CHART, parameters::CHART];
