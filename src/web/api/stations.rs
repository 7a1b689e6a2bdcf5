//! Where each station stands now.

use anyhow::Result;
use axum::Json;
use axum::extract::State;
use axum::response::Response;
use serde::Serialize;

use super::baselines::origin;
use crate::config::{Stream, Tag};
use crate::daemon::Daemon;
use crate::inspect::Conformance;
use crate::spc::Shift;
use crate::station::baselines::{Standing, standing};
use crate::station::{Part, lasting_shifts};
use crate::store::{Counts, Db, Entry, Fault, Filter, Station, StreamRecord, Time, unless_damaged};
use crate::web::{Failure, Parameters, Shared};

/// The yield is of this many of the latest scans.
const RECENT: usize = 100;

#[derive(Serialize, schemars::JsonSchema)]
pub struct StationNow {
    #[serde(flatten)]
    pub station: Station,
    /// The part's. If it has one, `standing` and `shifts` are in `streams`.
    pub baseline_by: Option<String>,
    /// Null for a part that the config lacks, or if a `fault` hides it.
    pub standing: Option<Standing>,
    /// The charts that have an open alarm, in any stream.
    pub alarmed_charts: Vec<String>,
    /// Failed pieces in alarms that are still open, in any stream.
    pub unanswered_failed_pieces: usize,
    /// Those that still last.
    pub shifts: Vec<Shift>,
    /// One for each value of `baseline_by`.
    pub streams: Vec<StreamNow>,
    /// The last to arrive, whatever time it bears.
    pub last_scan: Option<Entry>,
    /// The share that passed, of the latest 100 scans that were judged against a tolerance.
    pub recent_yield: Option<f64>,
    /// Oldest first.
    #[serde(skip)]
    pub recent: Vec<Entry>,
}

#[derive(Serialize, schemars::JsonSchema)]
pub struct StreamNow {
    pub stream: Option<Tag>,
    #[serde(flatten)]
    pub counts: Counts,
    pub fault: Option<Fault>,
    /// Null if a `fault` hides it.
    pub standing: Option<Standing>,
    pub alarmed_charts: Vec<String>,
    pub unanswered_failed_pieces: usize,
    pub shifts: Vec<Shift>,
}

#[derive(Serialize, schemars::JsonSchema)]
pub struct Stations {
    pub stations: Vec<StationNow>,
}

fn fault_now(message: String) -> Option<Fault> {
    Some(Fault { at: Time::now(), message, is_set_aside: true })
}

impl StreamNow {
    /// `part` is None unless the config charts scans in this stream.
    fn new(db: &Db, part: Option<&Part>, record: &StreamRecord) -> Result<Self> {
        let mut now = Self {
            stream: record.stream.tag.clone(),
            counts: record.counts,
            fault: record.fault.clone(),
            standing: None,
            alarmed_charts: db.alarmed_charts(record.id)?,
            unanswered_failed_pieces: db.unanswered_failed_pieces(record.id)?,
            shifts: Vec::new(),
        };
        let Some(part) = part else { return Ok(now) };
        match unless_damaged(standing(db, part, record.id))? {
            Ok(standing) => now.standing = Some(standing),
            Err(message) => now.fault = fault_now(message),
        }
        now.shifts = unless_damaged(lasting_shifts(db, part, record))?.unwrap_or_default();
        Ok(now)
    }
}

impl StationNow {
    pub fn new(daemon: &Daemon, db: &Db, station: Station) -> Result<Self> {
        let part = daemon.part(&station.part);
        let recent = db.latest(&Filter::default().arrived_in(&station.stream()), RECENT)?;
        let verdicts: Vec<f64> = recent
            .iter()
            .filter_map(|scan| scan.conformance)
            .map(|verdict| f64::from(verdict == Conformance::Pass))
            .collect();
        let mut now = Self {
            baseline_by: part.as_ref().and_then(|part| part.settings.baseline_by.clone()),
            standing: None,
            alarmed_charts: Vec::new(),
            unanswered_failed_pieces: 0,
            shifts: Vec::new(),
            streams: Vec::new(),
            last_scan: recent.last().cloned(),
            recent_yield: (!verdicts.is_empty()).then(|| verdicts.iter().sum::<f64>() / verdicts.len() as f64),
            recent,
            station: station.clone(),
        };
        if let Some(message) = daemon.health.held().remove(&station.stream()) {
            now.station.fault = fault_now(message);
        }
        for record in &station.streams {
            let charting = part.as_deref().filter(|part| part.settings.uses_stream(&record.stream));
            now.add(StreamNow::new(db, charting, record)?, charting.is_some());
        }
        Ok(now)
    }

    fn add(&mut self, stream: StreamNow, is_in_use: bool) {
        for chart in &stream.alarmed_charts {
            if !self.alarmed_charts.contains(chart) {
                self.alarmed_charts.push(chart.clone());
            }
        }
        self.unanswered_failed_pieces += stream.unanswered_failed_pieces;
        if !is_in_use {
            return;
        }
        if stream.standing.is_none() {
            self.station.fault.clone_from(&stream.fault);
        }
        if stream.stream.is_some() {
            self.streams.push(stream);
        } else {
            self.standing = stream.standing;
            self.shifts = stream.shifts;
        }
    }

    /// Of each stream in use, with its tag.
    pub fn standings(&self) -> impl Iterator<Item = (Option<&Tag>, &Standing)> {
        let of_streams = self.streams.iter().filter_map(|now| Some((now.stream.as_ref(), now.standing.as_ref()?)));
        self.standing.iter().map(|standing| (None, standing)).chain(of_streams)
    }

    /// Likewise.
    pub fn all_shifts(&self) -> impl Iterator<Item = (Option<&Tag>, &Shift)> {
        let of_streams =
            self.streams.iter().flat_map(|now| now.shifts.iter().map(|shift| (now.stream.as_ref(), shift)));
        self.shifts.iter().map(|shift| (None, shift)).chain(of_streams)
    }
}

impl Stations {
    /// Either those in use or the `retired` ones.
    pub fn new(daemon: &Daemon, db: &Db, retired: bool) -> Result<Self> {
        let wanted = db.stations()?.into_iter().filter(|station| station.retired.is_some() == retired);
        Ok(Self { stations: wanted.map(|station| StationNow::new(daemon, db, station)).collect::<Result<_>>()? })
    }
}

pub async fn list(State(daemon): Shared, mut parameters: Parameters) -> Result<Json<Stations>, Failure> {
    let retired = parameters.take("retired")?.unwrap_or(false);
    parameters.finish()?;
    Ok(Json(daemon.query(move |daemon, db| Stations::new(daemon, db, retired)).await?))
}

/// The station's part need not be in the config.
async fn change(
    State(daemon): Shared,
    mut parameters: Parameters,
    work: impl FnOnce(&Db, &Stream) -> Result<Station> + Send + 'static,
) -> Result<Response, Failure> {
    let station = Stream::new(&parameters.need::<String>("part")?, &parameters.need::<String>("station")?);
    let back = parameters.back()?;
    parameters.finish()?;
    Ok(back.or(Json(daemon.blocking(move |daemon| daemon.store.write(|db| work(db, &station))).await?)))
}

pub async fn retire(daemon: Shared, mut parameters: Parameters) -> Result<Response, Failure> {
    let origin = origin(&mut parameters)?;
    change(daemon, parameters, move |db, station| db.retire_station(station, &origin)).await
}

pub async fn reinstate(daemon: Shared, parameters: Parameters) -> Result<Response, Failure> {
    change(daemon, parameters, |db, station| db.reinstate_station(station)).await
}
