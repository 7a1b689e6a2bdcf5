//! Questions about the stored history, with the same answers for the commands, the API and the pages.

mod buckets;
mod capability;
mod fusions;
mod mean_map;
mod numbers;
pub mod output;
mod place;
mod replaced;
mod scans;
mod series;
mod specification;
mod streams;

use anyhow::Result;

pub use self::buckets::Buckets;
pub use self::capability::{Limits, Study};
pub use self::fusions::Fusions;
pub use self::mean_map::{MOST_MAPS, MeanMap};
pub use self::numbers::Numbers;
use self::output::Printer;
pub use self::place::{Place, PlaceHistory};
pub use self::replaced::Replaced;
pub use self::scans::Scans;
pub use self::series::{StoredSeries, baseline_values};
pub use self::specification::Setups;
use crate::config::Period;
use crate::store::{Db, Filter, Paging, Refusal, Station};

pub enum Question {
    Scans,
    Fusions,
    Replaced,
    Numbers(Vec<String>),
    Buckets(String, Period),
    Place(Place),
    MeanMap,
    Capability(String, Limits),
}

impl Question {
    /// Also returns where the next page begins.
    ///
    /// Of `paging`, a mean map takes only the limit, and buckets and capability nothing.
    pub fn answer(&self, filter: &Filter, paging: Paging, printer: Printer) -> Result<(String, Option<String>)> {
        let Printer { db, calendar, setups, .. } = printer;
        match self {
            Self::Scans => printer.render(&Scans::new(db, filter, paging)?),
            Self::Fusions => printer.render(&Fusions::new(db, filter, paging)?),
            Self::Replaced => printer.render(&Replaced::new(db, filter, paging)?),
            Self::Numbers(names) => printer.render(&Numbers::new(db, names, filter, paging)?),
            Self::Buckets(name, by) => printer.render(&Buckets::new(db, name, *by, filter, calendar)?),
            Self::Place(place) => printer.render(&PlaceHistory::new(db, *place, filter, paging)?),
            Self::MeanMap => printer.render(&MeanMap::new(db, filter, paging.limit)?),
            Self::Capability(name, limits) => {
                printer.render(&Study::of_history(db, setups, name, *limits, filter, None)?)
            }
        }
    }
}

fn invalid(message: String) -> anyhow::Error {
    Refusal::Invalid(message).into()
}

/// The stations that a filter leaves and that have measured something, each with the names of its numbers.
fn measuring(db: &Db, filter: &Filter) -> Result<Vec<(Station, Vec<String>)>> {
    let fits = |given: &Option<String>, name: &String| given.as_ref().is_none_or(|given| given == name);
    let mut found = Vec::new();
    for station in db
        .stations()?
        .into_iter()
        .filter(|station| fits(&filter.part, &station.part) && fits(&filter.station, &station.station))
    {
        let names = db.number_names(station.id)?;
        found.extend((!names.is_empty()).then_some((station, names)));
    }
    if found.is_empty() {
        Err(Refusal::NotFound("no scan has been measured for that part and station; check their names".to_owned())
            .into())
    } else {
        Ok(found)
    }
}

/// Those that have this number.
fn stations_with(db: &Db, name: &str, filter: &Filter) -> Result<Vec<Station>> {
    let (with, without): (Vec<_>, Vec<_>) =
        measuring(db, filter)?.into_iter().partition(|(_, names)| names.iter().any(|known| known == name));
    match without.first() {
        Some((_, names)) if with.is_empty() => {
            Err(invalid(format!("name: there is no number {name:?}; choose from {}", names.join(", "))))
        }
        _ => Ok(with.into_iter().map(|(station, _)| station).collect()),
    }
}

/// Values of different parts mean nothing together.
fn only_part(db: &Db, filter: &Filter) -> Result<String> {
    let mut parts: Vec<String> = measuring(db, filter)?.into_iter().map(|(station, _)| station.part).collect();
    parts.dedup();
    if parts.len() == 1 {
        Ok(parts.remove(0))
    } else {
        Err(invalid(format!("part: choose one of {}", parts.join(", "))))
    }
}

/// A retired station counts only if the filter leaves no other.
pub fn only_station(db: &Db, filter: &Filter) -> Result<Station> {
    let mut stations: Vec<Station> = measuring(db, filter)?.into_iter().map(|(station, _)| station).collect();
    if stations.iter().any(|station| station.retired.is_none()) {
        stations.retain(|station| station.retired.is_none());
    }
    let names =
        Vec::from_iter(stations.iter().map(|station| format!("{} at {}", station.part, station.station))).join(", ");
    if stations.len() == 1 {
        Ok(stations.remove(0))
    } else {
        Err(invalid(format!("station: choose the part and station from {names}")))
    }
}
