use anyhow::{Result, bail};
use serde_json::json;

use super::baseline::Why;
use super::options::ConfigFile;
use super::output::{or_dash, table};
use super::{Output, Passed};
use crate::config::Stream;
use crate::store::{Db, Retirement, Station};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List every station, with the retired ones
    List,
    /// Take a station off the overview and the metrics, and clear its alarms; its history stays
    Retire {
        #[command(flatten)]
        named: Named,
        #[command(flatten)]
        why: Why,
    },
    /// Bring a retired station back, as its next scan would
    Reinstate(Named),
}

#[derive(clap::Args)]
struct Named {
    /// As `station list` names it
    #[arg(long)]
    station: String,
    /// May be left out if the station has had only one
    #[arg(long)]
    part: Option<String>,
}

impl Named {
    fn find(&self, db: &Db) -> Result<Stream> {
        let is_it = |found: &Station| {
            found.station == self.station && self.part.as_ref().is_none_or(|part| *part == found.part)
        };
        match &Vec::from_iter(db.stations()?.into_iter().filter(is_it))[..] {
            [] => bail!("there is no such station; `formwatch station list` names them"),
            [only] => Ok(only.stream()),
            several => {
                bail!("choose a --part from {}", Vec::from_iter(several.iter().map(|found| &*found.part)).join(", "))
            }
        }
    }
}

fn describe(stations: &[Station]) -> String {
    let in_words = |Retirement { at, by, reason }: &Retirement| format!("{at} by {}: {reason}", or_dash(by.as_ref()));
    let row = |Station { part, station, counts, retired, .. }: &Station| {
        [
            part.clone(),
            station.clone(),
            counts.measured.to_string(),
            counts.rejected.to_string(),
            or_dash(counts.last_received_at),
            or_dash(retired.as_ref().map(in_words)),
        ]
    };
    table(["part", "station", "measured", "rejected", "last scan", "retired"], stations.iter().map(row))
}

pub fn run(Arguments { file, action }: Arguments, output: Output) -> Result<Passed> {
    let (_, store) = file.with_history()?;
    let report = |station: Station| output.report(&station, || describe(std::slice::from_ref(&station)));
    match action {
        Action::List => {
            let stations = store.read(|db| db.stations())?;
            output.report(&json!({ "stations": stations }), || describe(&stations))
        }
        Action::Retire { named, why } => report(store.write(|db| db.retire_station(&named.find(db)?, &why.origin()?))?),
        Action::Reinstate(named) => report(store.write(|db| db.reinstate_station(&named.find(db)?))?),
    }?;
    Ok(true)
}
