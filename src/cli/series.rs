//! The numbers that `chart` and `capability` work on: from the history, or from a file.

use std::path::PathBuf;

use anyhow::{Context, Result};

use super::options::{ConfigFile, Selection};
use crate::config::Config;
use crate::formats::values::{self, Choice, DecimalMark};
use crate::history::StoredSeries;
use crate::store::{Db, Filter, Sample, read_limited};

#[derive(clap::Args)]
pub struct Source {
    /// A stored number, such as rms_mm, REGION.mean_mm or FEATURE.diameter_mm
    #[arg(required_unless_present = "values")]
    number: Option<String>,
    /// Take the numbers from this file instead: one to a line, or a column of a table
    #[arg(long, value_name = "FILE", conflicts_with_all = ["number", "Scope", "Range"])]
    values: Option<PathBuf>,
    /// The column of --values, by its heading or counted from 1
    #[arg(long, value_name = "NAME", requires = "values", conflicts_with = "number")]
    column: Option<String>,
    /// For --values, where a number such as 1,003 could be read two ways
    #[arg(long, value_name = "MARK", requires = "values", conflicts_with = "number")]
    decimal_mark: Option<DecimalMark>,
    #[command(flatten)]
    file: ConfigFile,
    #[command(flatten)]
    selection: Selection,
}

#[derive(Default)]
pub struct Series {
    pub name: String,
    pub values: Vec<f64>,
    /// How many of a file's values are marked as missing, and how many empty lines stand among them.
    pub missing: usize,
    pub empty_lines: usize,
    /// These are empty for a file.
    pub samples: Vec<Sample>,
    /// The values of the scans that the latest scan's baseline was made from.
    pub baseline: Vec<f64>,
}

impl Series {
    pub fn skipped(&self) -> usize {
        self.missing + self.empty_lines
    }
}

impl Source {
    /// None unless a file is given.
    pub fn listed(&self) -> Result<Option<Series>> {
        let Some(path) = &self.values else { return Ok(None) };
        let choice = Choice { column: self.column.as_deref(), decimal_mark: self.decimal_mark };
        let values::Values { values, missing, empty_lines } = values::read(&read_limited(path)?, choice)
            .map_err(anyhow::Error::msg)
            .with_context(|| format!("cannot read {}", path.display()))?;
        let series = Series { name: path.display().to_string(), values, missing, empty_lines, ..Series::default() };
        if series.skipped() > 0 {
            tracing::warn!("{} has missing or blank values, which are skipped: {}", series.name, series.skipped());
        }
        Ok(Some(series))
    }

    pub fn stored<T>(&self, work: impl FnOnce(&Db, &Config, &str, &Filter) -> Result<T>) -> Result<T> {
        let (config, store) = self.file.with_history()?;
        let filter = self.selection.filter(&config.calendar()?)?;
        store.read(|db| work(db, &config, self.number.as_deref().unwrap_or_default(), &filter))
    }

    pub fn load(&self) -> Result<Series> {
        let from_history = |db: &Db, config: &Config, name: &str, filter: &Filter| {
            let StoredSeries { samples, baseline, notes } =
                StoredSeries::new(db, &|part| config.setup_of(part), name, filter)?;
            notes.iter().for_each(|note| tracing::warn!("{note}"));
            let values = samples.iter().map(|sample| sample.value).collect();
            Ok(Series { name: name.to_owned(), values, samples, baseline, ..Series::default() })
        };
        self.listed()?.map_or_else(|| self.stored(from_history), Ok)
    }
}
