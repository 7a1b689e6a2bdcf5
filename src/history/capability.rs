//! The capability of a number, with its histogram.

use anyhow::Result;
use serde::Serialize;

use super::output::{Cell, Histogram, Report, Table};
use super::{invalid, only_station, stations_with};
use crate::config::Calendar;
use crate::geometry::statistics::rounded;
use crate::spc::capability::{Capability, Index, capability};
use crate::store::{Db, Filter};

#[derive(Clone, Copy, Debug, Default, clap::Args)]
pub struct Limits {
    /// The lower specification limit [default for both: what the drawing gives]
    #[arg(long, allow_negative_numbers = true)]
    pub lower: Option<f64>,
    /// The upper specification limit
    #[arg(long, allow_negative_numbers = true)]
    pub upper: Option<f64>,
    /// Take the short-term sigma from ranges of this many values in a row [default: the moving range]
    #[arg(long)]
    pub subgroup: Option<usize>,
}

#[derive(Serialize, schemars::JsonSchema)]
pub struct Study {
    pub name: String,
    #[serde(flatten)]
    pub capability: Capability,
    pub histogram: Histogram,
}

impl Study {
    pub fn new(name: &str, values: &[f64], Limits { lower, upper, subgroup }: Limits) -> Result<Self> {
        if lower.or(upper).is_none() {
            return Err(invalid(format!("no tolerance applies to {name}; give a lower limit, an upper limit or both")));
        }
        let capability = capability(values, subgroup.unwrap_or(1), lower, upper).map_err(invalid)?;
        Ok(Self { name: name.to_owned(), capability, histogram: Histogram::new(values) })
    }

    /// Without limits, it takes those of the newest scan's drawing.
    pub fn of_history(db: &Db, name: &str, mut limits: Limits, filter: &Filter, latest: Option<usize>) -> Result<Self> {
        stations_with(db, name, filter)?;
        let samples = db.samples(&only_station(db, filter)?, name, filter, latest)?;
        let newest = samples.last().ok_or_else(|| invalid(format!("no scan in that range has {name}; widen it")))?;
        if limits.lower.or(limits.upper).is_none() {
            (limits.lower, limits.upper) = db.result(newest.scan_id)?.limits_of(name);
        }
        Self::new(name, &Vec::from_iter(samples.iter().map(|sample| sample.value)), limits)
    }

    pub fn indices(&self) -> impl Iterator<Item = (String, Index)> {
        let found = &self.capability;
        let percentile =
            found.percentile.map(|percentile| (format!("Percentile ({})", percentile.distribution), percentile.index));
        let named = [("Cp", found.cp), ("Cpk", Some(found.cpk)), ("Pp", found.pp), ("Ppk", Some(found.ppk))];
        named.into_iter().filter_map(|(name, index)| Some((name.to_owned(), index?))).chain(percentile)
    }

    pub fn chart(&self) -> maud::Markup {
        self.histogram.draw(&self.name, [self.capability.lower_limit, self.capability.upper_limit])
    }
}

impl Report for Study {
    fn table(&self) -> Result<Table> {
        let Capability { count, mean, sd_within, sd_overall, lower_limit, upper_limit, outside_limits, .. } =
            self.capability;
        let plain = [
            ("count", Some(count as f64)),
            ("mean", Some(mean)),
            ("sd_within", Some(sd_within)),
            ("sd_overall", Some(sd_overall)),
            ("lower_limit", lower_limit),
            ("upper_limit", upper_limit),
            ("outside_limits", Some(outside_limits as f64)),
        ];
        let plain = plain.map(|(name, value)| (name.to_owned(), [value, None, None]));
        let indices = self.indices().map(|(name, Index { value, interval: [low, high] })| {
            (name, [value, low, high].map(|x| rounded(x, 4).parse().ok()))
        });
        let rows = plain
            .into_iter()
            .chain(indices)
            .map(|(name, values)| [name.into()].into_iter().chain(values.map(Cell::from)).collect());
        Ok(Table::new(["figure", "value", "low_95", "high_95"], rows))
    }

    fn svg(&self, _: &Calendar) -> Result<String> {
        Ok(self.chart().into_string())
    }
}
