//! Each part at each station. A station owns the series of numbers and the corrections; its streams own the rest.

use anyhow::{Context, Result};
use rusqlite::params;
use serde::Serialize;

use super::damage::lossy_text;
use super::{Counts, Db, Fault, Refusal, Retirement, StationId, StreamRecord};
use crate::config::Stream;

#[derive(Clone, Debug, Serialize, schemars::JsonSchema)]
pub struct Station {
    #[serde(skip)]
    pub id: StationId,
    pub part: String,
    pub station: String,
    /// Over all its streams.
    #[serde(flatten)]
    pub counts: Counts,
    /// Null if its stored data have never given a lasting error.
    pub fault: Option<Fault>,
    /// Null while it is in use.
    pub retired: Option<Retirement>,
    /// Its own first.
    #[serde(skip)]
    pub streams: Vec<StreamRecord>,
}

impl Station {
    pub fn stream(&self) -> Stream {
        Stream::new(&self.part, &self.station)
    }

    /// `streams` begins with its own.
    fn of_streams(streams: &[StreamRecord]) -> Self {
        let own = &streams[0];
        let faults = streams.iter().filter_map(StreamRecord::named_fault);
        Self {
            id: StationId(own.id.0),
            part: own.stream.part.to_string(),
            station: own.stream.station.to_string(),
            counts: streams.iter().fold(Counts::default(), |sum, record| sum.with(record.counts)),
            fault: faults.max_by_key(|fault| (fault.is_set_aside, fault.at)),
            retired: own.retirement.clone(),
            streams: streams.to_vec(),
        }
    }
}

impl Db<'_> {
    /// Of the station that this stream is at.
    pub fn station_id(&self, stream: &Stream) -> Result<Option<StationId>> {
        self.value("SELECT id FROM stations WHERE part = ? AND name = ? AND tag = ''", stream.names())
    }

    /// For a station that a user names.
    pub fn known_station(&self, stream: &Stream) -> Result<StationId> {
        let [part, station] = stream.names();
        let missing = || Refusal::NotFound(format!("part {part} has had no scan at a station {station:?}"));
        Ok(self.station_id(stream)?.ok_or_else(missing)?)
    }

    pub fn add_station(&self, stream: &Stream) -> Result<StationId> {
        self.insert("INSERT INTO stations (part, name) VALUES (?, ?)", stream.names())
    }

    /// For a station that a user names.
    pub fn station(&self, stream: &Stream) -> Result<Station> {
        let id = self.known_station(stream)?;
        self.stations()?.into_iter().find(|station| station.id == id).context("a station's row is damaged")
    }

    pub fn stations_in_use(&self) -> Result<Vec<Station>> {
        Ok(self.stations()?.into_iter().filter(|station| station.retired.is_none()).collect())
    }

    /// With the retired ones.
    pub fn stations(&self) -> Result<Vec<Station>> {
        let streams = self.streams()?;
        Ok(streams.chunk_by(|a, b| a.stream.names() == b.stream.names()).map(Station::of_streams).collect())
    }

    /// No stream of the station is set aside any more.
    pub fn release_station(&self, stream: &Stream) -> Result<()> {
        self.run("UPDATE stations SET is_set_aside = 0 WHERE part = ? AND name = ?", stream.names()).map(drop)
    }

    /// The value of a tag in each of a station's `latest` measured scans, newest first. It reads any schema.
    pub fn latest_tag_values(&self, station: &Stream, tag: &str, latest: usize) -> Result<Vec<Option<String>>> {
        let sql = "SELECT value FROM (SELECT id, scanned_at FROM scans INDEXED BY scans_by_station
                       WHERE part = ? AND station = ? AND status = 'measured' ORDER BY scanned_at DESC LIMIT ?) latest
                   LEFT JOIN tags ON tags.scan_id = latest.id AND tags.name = ? ORDER BY latest.scanned_at DESC";
        let values = params![&*station.part, &*station.station, latest as i64, tag];
        self.all(sql, values, |row| lossy_text(row, "value"))
    }
}
