//! The numbers that `chart` and `capability` work on: from the history, or from a file.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use super::options::{ConfigFile, Range, Scope};
use crate::formats::text;
use crate::store::{Db, Sample, Station, read_limited};

#[derive(clap::Args)]
pub struct Source {
    /// A stored number, such as rms_mm, profile_mm or REGION.mean_mm
    #[arg(required_unless_present = "values")]
    number: Option<String>,
    /// Take the numbers from this file instead, one to a line
    #[arg(long, value_name = "FILE", conflicts_with_all = ["number", "Scope", "Range"])]
    values: Option<PathBuf>,
    #[command(flatten)]
    file: ConfigFile,
    #[command(flatten)]
    scope: Scope,
    #[command(flatten)]
    range: Range,
}

#[derive(Default)]
pub struct Series {
    pub name: String,
    pub values: Vec<f64>,
    /// These are empty for a file.
    pub samples: Vec<Sample>,
    /// The values of the scans that the latest scan's baseline was made from.
    pub baseline: Vec<f64>,
    /// What the latest scan's drawing allows.
    pub limits: (Option<f64>, Option<f64>),
}

impl Source {
    pub fn load(&self) -> Result<Series> {
        if let Some(path) = &self.values {
            let values = text::column(&read_limited(path)?)
                .map_err(anyhow::Error::msg)
                .with_context(|| format!("cannot read {}", path.display()))?;
            return Ok(Series { name: path.display().to_string(), values, ..Series::default() });
        }
        let (_, mut store) = self.file.with_history()?;
        let station = self.scope.station(&mut store)?;
        store.read(|db| self.stored(db, &station, self.number.as_deref().unwrap_or_default()))
    }

    fn stored(&self, db: &Db, station: &Station, name: &str) -> Result<Series> {
        let samples = db.samples(station.id, name, &self.range.filter())?;
        ensure!(!samples.is_empty(), "no scan in that range has {name}; widen it");
        let latest = samples[samples.len() - 1].scan_id;
        let limits = db.result(latest)?.summary.map(|summary| summary.verdict.limits_of(name)).unwrap_or_default();
        let baseline_id = db
            .revision_of(latest)?
            .map(|revision| db.monitor(station.id, revision))
            .transpose()?
            .and_then(|monitor| monitor.baseline_id);
        let mut baseline = Vec::new();
        for (scan_id, _) in baseline_id
            .map_or(Ok(Vec::new()), |id| db.baseline_scans(id))?
            .into_iter()
            .filter(|(_, left_out)| left_out.is_none())
        {
            baseline.extend(db.result(scan_id)?.numbers().get(name));
        }
        Ok(Series {
            name: name.to_owned(),
            values: samples.iter().map(|sample| sample.value).collect(),
            samples,
            baseline,
            limits,
        })
    }
}
