//! A retired station leaves the overview and the metrics. Its history stays, and its next scan brings it back.

use anyhow::Result;
use rusqlite::{Row, params};
use serde::Serialize;

use super::damage::{lossy_name, lossy_text};
use super::{Db, Origin, Station, StreamId, Time};
use crate::config::Stream;

#[derive(Clone, Debug, Serialize, schemars::JsonSchema)]
pub struct Retirement {
    pub at: Time,
    pub by: Option<String>,
    pub reason: String,
}

impl Retirement {
    pub(super) fn of_row(row: &Row) -> Result<Option<Self>> {
        let Some(at) = row.get("retired_at")? else { return Ok(None) };
        Ok(Some(Self { at, by: lossy_text(row, "retired_by")?, reason: lossy_name(row, "retired_reason")? }))
    }
}

impl Db<'_> {
    /// Its alarms are cleared in that person's name.
    pub fn retire_station(&self, station: &Stream, origin: &Origin) -> Result<Station> {
        let Station { id, streams, .. } = self.station(station)?;
        let sql = "UPDATE stations SET retired_at = ?, retired_by = ?, retired_reason = ? WHERE id = ? AND retired_at IS NULL";
        self.run(sql, params![Time::now(), origin.by, origin.reason, id])?;
        streams.iter().try_for_each(|stream| self.clear_alarms(stream.id, None, origin, "the station was retired"))?;
        self.station(station)
    }

    pub fn reinstate_station(&self, station: &Stream) -> Result<Station> {
        self.end_retirement(self.known_station(station)?.own_stream())?;
        self.station(station)
    }

    /// Of the station that this stream is at.
    pub(super) fn end_retirement(&self, stream_id: StreamId) -> Result<()> {
        let sql = "UPDATE stations SET retired_at = NULL, retired_by = NULL, retired_reason = NULL
                   WHERE (part, name) = (SELECT part, name FROM stations WHERE id = ?) AND retired_at IS NOT NULL";
        self.run(sql, [stream_id]).map(drop)
    }
}
