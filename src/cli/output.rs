//! What commands print.

use std::io::Write;

use anyhow::Result;
use serde::Serialize;

use crate::geometry::statistics::rounded;
use crate::store::ScanResult;

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

/// Names and notes come from other people, and must not steer the terminal.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

/// A reader that has gone, as after `| head`, is no error.
fn write_line(line: &str) -> Result<()> {
    match writeln!(std::io::stdout(), "{line}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(anyhow::Error::new(error).context("cannot write the output"))
        }
        _ => Ok(()),
    }
}

pub fn say(text: &str) -> Result<()> {
    write_line(&printable(text.trim_end()))
}

pub fn complain(error: &anyhow::Error) {
    let _ = writeln!(std::io::stderr(), "error: {}", printable(&format!("{error:#}")));
}

impl Output {
    pub fn report(self, json: &impl Serialize, text: impl FnOnce() -> String) -> Result<()> {
        if self.json { write_line(&serde_json::to_string(json)?) } else { say(&text()) }
    }

    /// A line for people, which JSON output leaves out.
    pub fn progress(self, text: &str) -> Result<()> {
        if self.json { Ok(()) } else { say(text) }
    }
}

/// Columns as wide as their contents.
pub fn table<const N: usize>(headings: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<[String; N]> = [headings.map(str::to_owned)].into_iter().chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(200));
    let line = |row: &[String; N]| {
        row.iter()
            .zip(widths)
            .map(|(cell, width)| format!("{:width$}", cell.replace('\n', " ")))
            .collect::<Vec<_>>()
            .join("  ")
    };
    rows.iter().map(|row| line(row).trim_end().to_owned() + "\n").collect()
}

pub fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or("-".to_owned(), |value| value.to_string())
}

/// An enum's name as JSON gives it, with blanks for underscores.
pub fn word(value: &impl Serialize) -> String {
    serde_json::json!(value).as_str().unwrap_or("-").replace('_', " ")
}

/// One line for the verdicts, and one for each signal.
pub fn brief(result: &ScanResult) -> String {
    let Some(summary) = &result.summary else {
        return format!("{}  rejected: {}", result.serial, result.reason.as_deref().unwrap_or_default());
    };
    let (deviation, control, conformance) =
        (summary.verdict.deviation_mm, word(&result.control), word(&summary.verdict.conformance));
    let line = format!(
        "{}  {control:14}  {conformance:9}  {:+.3} to {:+.3} mm  noise {} mm",
        result.serial,
        deviation.min,
        deviation.max,
        rounded(summary.noise_sd_mm, 3)
    );
    result.signals.iter().fold(line, |text, signal| format!("{text}\n    {}: {}", signal.chart, signal.message))
}
