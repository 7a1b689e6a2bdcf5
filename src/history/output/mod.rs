//! An answer as a table, JSON, CSV, an SVG chart or a Q-DAS file. In each, other people's text stays text.

mod axis;
mod dfq;
mod histogram;
mod plot;
mod table;

use anyhow::Result;
use serde::{Deserialize, Serialize};

pub use self::dfq::Characteristics;
pub use self::histogram::Histogram;
pub use self::plot::{Dot, Line, Plot, Stroke};
pub use self::table::{Cell, Table, aligned};
use super::{Setups, invalid};
use crate::config::Calendar;
use crate::store::Db;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, clap::ValueEnum, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Format {
    Table,
    Json,
    Csv,
    Svg,
    Dfq,
}

pub trait Report: Serialize {
    fn table(&self) -> Result<Table>;

    /// For the eye.
    fn text(&self, calendar: &Calendar) -> Result<String> {
        Ok(self.table()?.text(calendar))
    }

    /// Where the next page begins.
    fn next(&self) -> Option<String> {
        None
    }

    fn plot(&self) -> Result<Option<Plot>> {
        Ok(None)
    }

    fn svg(&self, calendar: &Calendar) -> Result<String> {
        let plot =
            self.plot()?.ok_or_else(|| unsupported("svg", "numbers, buckets, a place, capability and fusions"))?;
        Ok(plot.draw(calendar, false).into_string())
    }

    fn characteristics(&self) -> Result<Option<Characteristics>> {
        Ok(None)
    }
}

fn unsupported(format: &str, others: &str) -> anyhow::Error {
    invalid(format!("format: {format} is only for {others}; choose table, json or csv"))
}

/// What turns an answer into text.
#[derive(Clone, Copy)]
pub struct Printer<'a> {
    pub format: Format,
    pub calendar: &'a Calendar,
    /// These two give a Q-DAS file its limits.
    pub db: &'a Db<'a>,
    pub setups: Setups<'a>,
}

impl Printer<'_> {
    /// Also returns where the next page begins.
    pub fn render(self, report: &impl Report) -> Result<(String, Option<String>)> {
        let text = match self.format {
            Format::Table => report.text(self.calendar)?,
            Format::Json => serde_json::to_string(report)? + "\n",
            Format::Csv => report.table()?.csv()?,
            Format::Svg => report.svg(self.calendar)? + "\n",
            Format::Dfq => {
                let found =
                    report.characteristics()?.ok_or_else(|| unsupported("dfq", "scans, numbers and a place"))?;
                found.under_drawing(self.db, self.setups)?.write(self.calendar)
            }
        };
        Ok((text, report.next()))
    }
}

/// An enum's name as JSON gives it.
pub fn word(value: &impl Serialize) -> String {
    serde_json::json!(value).as_str().unwrap_or("-").to_owned()
}

/// Without anything that could end a line or a field, or steer a terminal.
fn one_line(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}' | '\u{fffe}' | '\u{ffff}'), " ")
}
