//! Where each station stands now.

use anyhow::Result;
use axum::Json;
use axum::extract::State;
use serde::Serialize;

use crate::daemon::Daemon;
use crate::inspect::Conformance;
use crate::station::baselines::{Standing, standing};
use crate::store::{Db, Entry, Fault, Filter, Station, Time, unless_damaged};
use crate::web::{Failure, Parameters, Shared};

/// The yield is of this many of the latest scans.
const RECENT: usize = 100;

#[derive(Serialize, schemars::JsonSchema)]
pub struct StationNow {
    #[serde(flatten)]
    pub station: Station,
    /// Null for a part that the config lacks, or if a `fault` hides it.
    pub standing: Option<Standing>,
    /// The charts that have an open alarm.
    pub alarmed_charts: Vec<String>,
    pub last_scan: Option<Entry>,
    /// The share that passed, of the latest 100 scans that were judged against a tolerance.
    pub recent_yield: Option<f64>,
    /// Oldest first.
    #[serde(skip)]
    pub recent: Vec<Entry>,
}

#[derive(Serialize, schemars::JsonSchema)]
pub struct Stations {
    pub stations: Vec<StationNow>,
}

impl StationNow {
    pub fn new(daemon: &Daemon, db: &Db, mut station: Station) -> Result<Self> {
        if let Some(message) = daemon.health.held().remove(&station.stream()) {
            station.fault = Some(Fault { at: Time::now(), message, is_set_aside: true });
        }
        let part = daemon.part(&station.part);
        let standing =
            unless_damaged(part.map(|part| standing(db, &part, station.id)).transpose())?.unwrap_or_else(|message| {
                station.fault = Some(Fault { at: Time::now(), message, is_set_aside: true });
                None
            });
        let recent = db.latest(&Filter::default().within(&station.stream()), RECENT)?;
        let verdicts: Vec<f64> = recent
            .iter()
            .filter_map(|scan| scan.conformance)
            .map(|verdict| f64::from(verdict == Conformance::Pass))
            .collect();
        Ok(Self {
            standing,
            alarmed_charts: db.alarmed_charts(station.id)?,
            last_scan: recent.last().cloned(),
            recent_yield: (!verdicts.is_empty()).then(|| verdicts.iter().sum::<f64>() / verdicts.len() as f64),
            recent,
            station,
        })
    }
}

impl Stations {
    pub fn new(daemon: &Daemon, db: &Db) -> Result<Self> {
        Ok(Self {
            stations: db
                .stations()?
                .into_iter()
                .map(|station| StationNow::new(daemon, db, station))
                .collect::<Result<_>>()?,
        })
    }
}

pub async fn list(State(daemon): Shared, parameters: Parameters) -> Result<Json<Stations>, Failure> {
    parameters.finish()?;
    Ok(Json(daemon.query(Stations::new).await?))
}
