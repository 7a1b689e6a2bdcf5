//! The result of one scan, as it is stored, published and served.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{ScanId, Time};
use crate::inspect::numbers::Number;
use crate::inspect::setup::Setup;
use crate::inspect::{Conformance, Refit, Rejection, Summary};
use crate::spc::{ChartPoint, Control, Signal};

/// These are present, as null, in a rejected scan's result too.
pub const ALWAYS_PRESENT: [&str; 5] = ["conformance", "deviation_mm", "noise_sd_mm", "coverage", "pose"];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, clap::ValueEnum, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Measured,
    Rejected,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct ScanResult {
    /// None for a scan that is not stored, as are `part`, `station` and `received_at`.
    pub id: Option<ScanId>,
    pub part: Option<String>,
    pub station: Option<String>,
    pub serial: String,
    pub digest: String,
    pub scanned_at: Time,
    pub received_at: Option<Time>,
    pub tags: BTreeMap<String, String>,
    pub status: Status,
    pub reason: Option<String>,
    /// The number of the part's revision.
    pub revision: Option<u32>,
    /// The version of the station's baseline.
    pub baseline: Option<u32>,
    /// The version of the station's correction. The charts see the scan without it.
    #[serde(default)]
    pub correction: Option<u32>,
    /// Under a best fit, how far the corrected map was moved from `pose` to fit again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refit: Option<Refit>,
    pub control: Option<Control>,
    pub signals: Vec<Signal>,
    pub charts: Vec<ChartPoint>,
    #[serde(flatten)]
    pub summary: Option<Summary>,
}

impl Status {
    pub fn as_str(self) -> &'static str {
        if self == Self::Measured { "measured" } else { "rejected" }
    }
}

impl ScanResult {
    /// Before any chart has seen it.
    pub fn new(serial: &str, digest: &str, scanned_at: Time, outcome: Result<&Summary, &Rejection>) -> Self {
        Self {
            id: None,
            part: None,
            station: None,
            serial: serial.to_owned(),
            digest: digest.to_owned(),
            scanned_at,
            received_at: None,
            tags: BTreeMap::new(),
            status: if outcome.is_ok() { Status::Measured } else { Status::Rejected },
            reason: outcome.err().map(|rejection| rejection.0.clone()),
            revision: None,
            baseline: None,
            correction: None,
            refit: None,
            control: None,
            signals: Vec::new(),
            charts: Vec::new(),
            summary: outcome.ok().cloned(),
        }
    }

    pub fn conformance(&self) -> Option<Conformance> {
        self.summary.as_ref()?.verdict.conformance
    }

    /// The lower and upper limits that its drawing put on a stored number.
    pub fn limits_of(&self, name: &str) -> (Option<f64>, Option<f64>) {
        let both = self.summary.as_ref().map(Setup::recalled).zip(Number::named(name).ok());
        let limits = both.map(|(setup, number)| setup.characteristic(number).limits()).unwrap_or_default();
        (limits.lower, limits.upper)
    }

    /// Why it was rejected; else its first remark, or its first signal.
    pub fn remark(&self) -> &str {
        let remark =
            self.summary.as_ref().and_then(|summary| summary.verdict.remarks.first()).map(|remark| &remark.message);
        let signal = self.signals.first().map(|signal| &signal.message);
        self.reason.as_ref().or(remark).or(signal).map_or("", String::as_str)
    }

    /// Whether the scan was rejected or the piece is out of tolerance.
    pub fn is_failure(&self) -> bool {
        self.status == Status::Rejected || self.conformance() == Some(Conformance::Fail)
    }

    pub fn to_json(&self) -> Value {
        let mut json = serde_json::json!(self);
        for field in ALWAYS_PRESENT {
            json[field] = json[field].take();
        }
        json
    }

    /// Everything that the history keeps by name.
    pub fn numbers(&self) -> BTreeMap<String, f64> {
        let charts = self.charts.iter().map(|point| (format!("chart:{}", point.chart), point.value / point.limit));
        self.summary.iter().flat_map(Summary::numbers).chain(charts).filter(|(_, value)| value.is_finite()).collect()
    }
}
