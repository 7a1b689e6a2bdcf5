//! The result of one scan, as it is stored, published and served.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{ReplayStamp, ScanId, Time, ViewFile};
use crate::config::Tag;
use crate::inspect::{Conformance, Refit, Rejection, Summary};
use crate::spc::{ChartPoint, Control, Shift, Signal};

/// These are present, as null, in a rejected scan's result too.
pub const ALWAYS_PRESENT: [&str; 5] = ["conformance", "deviation_mm", "noise_sd_mm", "coverage", "pose"];

/// Before a chart's name, it names the number that holds the chart's value as a share of its limit.
pub const CHART_NUMBER: &str = "chart:";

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
    /// Present if the piece has several views. Its `digest` then stands for these.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub view_files: Vec<ViewFile>,
    pub scanned_at: Time,
    pub received_at: Option<Time>,
    /// Present if `scanned_at` is too far from `received_at` to be believed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time_warning: Option<String>,
    pub tags: BTreeMap<String, String>,
    /// Present if the part has `baseline_by`: the value whose baseline the scan is charted by, or learned into.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stream: Option<Tag>,
    pub status: Status,
    /// Why it is rejected, or not charted.
    pub reason: Option<String>,
    /// The number of the part's revision.
    pub revision: Option<u32>,
    /// The version of the stream's baseline.
    pub baseline: Option<u32>,
    /// The version of the station's correction. The charts see the scan without it.
    #[serde(default)]
    pub correction: Option<u32>,
    /// Under a best fit, how far the corrected map was moved from `pose` to fit again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refit: Option<Refit>,
    pub control: Option<Control>,
    pub signals: Vec<Signal>,
    /// Changes that were signalled on this scan or an earlier one, and still last.
    #[serde(default)]
    pub shifts: Vec<Shift>,
    pub charts: Vec<ChartPoint>,
    /// True if the scan had been judged before this copy of it came. It was not measured again.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub stored: bool,
    /// Present if it has replaced the result that was published.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replay: Option<ReplayStamp>,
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
        let blank = Self::blank(serial, digest, scanned_at);
        match outcome {
            Ok(summary) => blank.measured(summary.clone()),
            Err(rejection) => blank.rejected(&rejection.0),
        }
    }

    /// Its outcome is to be given by [`Self::measured`] or [`Self::rejected`].
    pub fn blank(serial: &str, digest: &str, scanned_at: Time) -> Self {
        Self {
            id: None,
            part: None,
            station: None,
            serial: serial.to_owned(),
            digest: digest.to_owned(),
            view_files: Vec::new(),
            scanned_at,
            received_at: None,
            time_warning: None,
            tags: BTreeMap::new(),
            stream: None,
            status: Status::Rejected,
            reason: None,
            revision: None,
            baseline: None,
            correction: None,
            refit: None,
            control: None,
            signals: Vec::new(),
            shifts: Vec::new(),
            charts: Vec::new(),
            stored: false,
            replay: None,
            summary: None,
        }
    }

    /// The same scan, with no outcome.
    pub fn named(&self) -> Self {
        Self {
            id: self.id,
            part: self.part.clone(),
            station: self.station.clone(),
            received_at: self.received_at,
            time_warning: self.time_warning.clone(),
            tags: self.tags.clone(),
            view_files: self.view_files.clone(),
            ..Self::blank(&self.serial, &self.digest, self.scanned_at)
        }
    }

    pub fn measured(self, summary: Summary) -> Self {
        Self { status: Status::Measured, summary: Some(summary), ..self }
    }

    pub fn rejected(self, reason: &str) -> Self {
        Self { status: Status::Rejected, reason: Some(reason.to_owned()), ..self }
    }

    /// A measured scan that belongs to no stream.
    pub fn not_charted(self, reason: &str) -> Self {
        Self { control: Some(Control::NotCharted), reason: Some(reason.to_owned()), stream: None, ..self }
    }

    /// Its own time, unless that is implausible or after its arrival.
    pub fn believed_time(&self) -> Time {
        let is_believed = |received_at: &Time| self.time_warning.is_none() && self.scanned_at <= *received_at;
        self.received_at.filter(|received_at| !is_believed(received_at)).unwrap_or(self.scanned_at)
    }

    pub fn conformance(&self) -> Option<Conformance> {
        self.summary.as_ref()?.verdict.conformance
    }

    pub fn has_failed(&self) -> bool {
        self.conformance() == Some(Conformance::Fail)
    }

    pub fn first_remark(&self) -> Option<&str> {
        Some(&self.summary.as_ref()?.verdict.remarks.first()?.message)
    }

    /// Its first remark; else why it was rejected or not charted, or its first signal.
    pub fn remark(&self) -> &str {
        let signal = self.signals.first().map(|signal| signal.message.as_str());
        self.first_remark().or(self.reason.as_deref()).or(signal).unwrap_or_default()
    }

    /// Whether the scan was rejected or the piece is out of tolerance.
    pub fn is_failure(&self) -> bool {
        self.status == Status::Rejected || self.has_failed()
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
        let charts =
            self.charts.iter().map(|point| (format!("{CHART_NUMBER}{}", point.chart), point.value / point.limit));
        self.summary.iter().flat_map(Summary::numbers).chain(charts).filter(|(_, value)| value.is_finite()).collect()
    }
}
