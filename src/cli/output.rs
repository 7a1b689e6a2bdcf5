//! What commands print.

use std::io::Write;

use anyhow::Result;
use serde::Serialize;

use crate::config::Tag;
use crate::geometry::statistics::rounded;
use crate::history::output::{self, aligned};
use crate::inspect::Remark;
use crate::spc::Signal;
use crate::store::{FusedResult, ScanResult, Time};

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

/// Names and notes come from other people, and must not steer the terminal.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

/// A reader that has gone, as after `| head`, is no error.
pub fn print(text: &str) -> Result<()> {
    let mut output = std::io::stdout();
    match output.write_all(text.as_bytes()).and_then(|()| output.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(anyhow::Error::new(error).context("cannot write the output"))
        }
        _ => Ok(()),
    }
}

pub fn say(text: &str) -> Result<()> {
    print(&(printable(text.trim_end()) + "\n"))
}

pub fn complain(error: &anyhow::Error) {
    let _ = writeln!(std::io::stderr(), "error: {}", printable(&format!("{error:#}")));
}

impl Output {
    pub fn report(self, json: &impl Serialize, text: impl FnOnce() -> String) -> Result<()> {
        if self.json { print(&(serde_json::to_string(json)? + "\n")) } else { say(&text()) }
    }

    /// A line for people, which JSON output leaves out.
    pub fn progress(self, text: &str) -> Result<()> {
        if self.json { Ok(()) } else { say(text) }
    }
}

/// Columns as wide as their contents.
pub fn table<const N: usize>(headings: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    aligned(&Vec::from_iter([headings.map(str::to_owned)].into_iter().chain(rows).map(Vec::from)))
}

pub fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or("-".to_owned(), |value| value.to_string())
}

/// For a table's column of stations.
pub fn station_cell(station: &str, stream: Option<&Tag>) -> String {
    stream.map_or(station.to_owned(), |tag| format!("{station} ({tag})"))
}

/// An enum's name as JSON gives it, with blanks for underscores.
pub fn word(value: &impl Serialize) -> String {
    output::word(value).replace('_', " ")
}

pub fn remark_line(remark: &Remark) -> String {
    let place = remark.at_mm.map_or(String::new(), |[x, y, z]| format!(" at ({x:.1}, {y:.1}, {z:.1})"));
    format!("{}{place}: {}", word(&remark.conformance), remark.message)
}

fn stored_note(is_stored: bool, judged_at: Option<Time>) -> String {
    judged_at.filter(|_| is_stored).map_or(String::new(), |at| format!("  (a stored result, from {at})"))
}

/// One line for the verdicts, and one for each remark, signal and lasting shift.
pub fn brief(result: &ScanResult) -> String {
    let stored = stored_note(result.stored, result.replay.as_ref().map(|replay| replay.at).or(result.received_at));
    let Some(summary) = &result.summary else {
        return format!("{}  rejected: {}{stored}", result.serial, result.reason.as_deref().unwrap_or_default());
    };
    let (deviation, control, conformance) =
        (summary.verdict.deviation_mm, word(&result.control), word(&summary.verdict.conformance));
    let line = format!(
        "{}  {control:14}  {conformance:9}  {:+.3} to {:+.3} mm  noise {} mm{stored}",
        result.serial,
        deviation.min,
        deviation.max,
        rounded(summary.noise_sd_mm, 3)
    );
    let mut text = with_reasons(line, &summary.verdict.remarks, &result.signals);
    for shift in result.shifts.iter().filter(|shift| result.signals.iter().all(|signal| signal.chart != shift.chart)) {
        text += &format!("\n    {}: {}", shift.chart, shift.message);
    }
    result.reason.iter().chain(&result.time_warning).fold(text, |text, reason| format!("{text}\n    {reason}"))
}

/// Likewise for probe points.
pub fn brief_fusion(result: &FusedResult) -> String {
    let FusedResult { id, serial, reason, .. } = result;
    let Some(verdict) = result.summary.as_ref().map(|summary| &summary.verdict) else {
        return reason
            .as_ref()
            .map_or(format!("{serial}  stored, and waits for its scan"), |why| format!("{serial}  rejected: {why}"));
    };
    let (now, before) = (word(&result.conformance()), word(&result.scan_conformance));
    let line = format!(
        "{serial}  fusion {id}  {now} (scan alone: {before})  {:+.3} to {:+.3} mm{}",
        verdict.deviation_mm.min,
        verdict.deviation_mm.max,
        stored_note(result.stored, Some(result.received_at))
    );
    with_reasons(line, &verdict.remarks, &result.signals)
}

fn with_reasons(line: String, remarks: &[Remark], signals: &[Signal]) -> String {
    let signals = signals.iter().map(|signal| format!("{}: {}", signal.chart, signal.message));
    remarks.iter().map(remark_line).chain(signals).fold(line, |text, reason| format!("{text}\n    {reason}"))
}
