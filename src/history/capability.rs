//! The capability of a number, with its histogram.

use anyhow::Result;
use serde::Serialize;

use super::output::{Cell, Histogram, Report, Table};
use super::specification::{Setups, of_other_areas, restated, setup_in_force};
use super::streams::note_on_mixing;
use super::{invalid, only_station, stations_with};
use crate::config::Calendar;
use crate::geometry::statistics::rounded;
use crate::inspect::numbers::Number;
use crate::inspect::setup::SpecificationLimits;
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
    /// Scans in the range whose values the drawing's limits do not apply to.
    pub left_out: usize,
    pub notes: Vec<String>,
}

impl Study {
    pub fn new(name: &str, values: &[f64], Limits { lower, upper, subgroup }: Limits) -> Result<Self> {
        if lower.or(upper).is_none() {
            return Err(invalid(format!("no tolerance applies to {name}; give a lower limit, an upper limit or both")));
        }
        let capability = capability(values, subgroup.unwrap_or(1), lower, upper).map_err(invalid)?;
        Ok(Self {
            name: name.to_owned(),
            capability,
            histogram: Histogram::new(values),
            left_out: 0,
            notes: Vec::new(),
        })
    }

    /// Without `limits`, it takes the drawing's, and the values that those may judge.
    pub fn of_history(
        db: &Db,
        setups: Setups,
        name: &str,
        limits: Limits,
        filter: &Filter,
        latest: Option<usize>,
    ) -> Result<Self> {
        stations_with(db, name, filter)?;
        let station = only_station(db, filter)?;
        let samples = db.samples(&station, name, filter, latest)?;
        let newest = samples
            .iter()
            .max_by_key(|sample| sample.scan_id)
            .ok_or_else(|| invalid(format!("no scan in that range has {name}; widen it")))?;
        let on_mixing = note_on_mixing(db, filter, newest.scan_id)?;
        let Some(number) = Number::named(name).ok().filter(|_| limits.lower.or(limits.upper).is_none()) else {
            let study = Self::new(name, &Vec::from_iter(samples.iter().map(|sample| sample.value)), limits)?;
            return Ok(Self { notes: Vec::from_iter(on_mixing), ..study });
        };
        let setup = setup_in_force(db, setups, &station.part, newest.scan_id)?;
        let as_stored = setup.characteristic(number);
        let narrowed = as_stored.within_general_zone();
        let characteristic = narrowed.unwrap_or(as_stored);
        let SpecificationLimits { lower, upper } = characteristic.limits();
        let values = Vec::from_iter(restated(db, characteristic, &samples)?.iter().map(|sample| sample.value));
        let left_out = samples.len() - values.len();
        let of_other_areas = of_other_areas(name, left_out, samples.len());
        let study = Self::new(name, &values, Limits { lower, upper, ..limits });
        let mut study = study.map_err(|error| {
            if left_out > 0 && lower.or(upper).is_some() {
                invalid(format!("{of_other_areas} ({error})"))
            } else {
                error
            }
        })?;
        study.left_out = left_out;
        study.notes.extend(
            narrowed.map(|_| "the values are of the surface outside the regions with zones of their own".to_owned()),
        );
        study.notes.extend((left_out > 0).then_some(of_other_areas));
        study.notes.extend(on_mixing);
        Ok(study)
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

    fn text(&self, calendar: &Calendar) -> Result<String> {
        Ok(self.notes.iter().fold(self.table()?.text(calendar), |text, note| format!("{text}Note: {note}.\n")))
    }

    fn svg(&self, _: &Calendar) -> Result<String> {
        Ok(self.chart().into_string())
    }
}
