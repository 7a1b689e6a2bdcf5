//! Each part at each station, with its running counts.

use anyhow::Result;
use rusqlite::params;
use serde::Serialize;

use super::damage::{lossy_name, lossy_text};
use super::{Db, Refusal, ScanId, ScanResult, StationId, Status, Time};
use crate::config::Stream;
use crate::inspect::Conformance;
use crate::spc::Control;

#[derive(Clone, Debug, Serialize, schemars::JsonSchema)]
pub struct Station {
    #[serde(skip)]
    pub id: StationId,
    pub part: String,
    pub station: String,
    pub measured: u32,
    pub rejected: u32,
    pub out_of_control: u32,
    pub nonconforming: u32,
    pub undecided: u32,
    pub last_received_at: Option<Time>,
    pub last_measured_scan: Option<ScanId>,
    /// When a scan was last judged so.
    pub last_out_of_control_at: Option<Time>,
    pub last_nonconforming_at: Option<Time>,
    /// Null if its stored data have never given a lasting error.
    pub fault: Option<Fault>,
}

/// The last lasting error in a station's stored data.
#[derive(Clone, Debug, Serialize, schemars::JsonSchema)]
pub struct Fault {
    pub at: Time,
    pub message: String,
    /// Whether its scans are being rejected for it. If not, it is mended or it cost only the scan that it names.
    pub is_set_aside: bool,
}

impl Station {
    pub fn stream(&self) -> Stream {
        Stream::new(&self.part, &self.station)
    }
}

impl Db<'_> {
    pub fn station_id(&self, stream: &Stream) -> Result<Option<StationId>> {
        self.value("SELECT id FROM stations WHERE part = ? AND name = ?", stream.names())
    }

    /// For a stream that a user names.
    pub fn known_station(&self, stream: &Stream) -> Result<StationId> {
        let [part, station] = stream.names();
        let missing = || Refusal::NotFound(format!("part {part} has had no scan at a station {station:?}"));
        Ok(self.station_id(stream)?.ok_or_else(missing)?)
    }

    pub fn add_station(&self, stream: &Stream) -> Result<StationId> {
        self.insert("INSERT INTO stations (part, name) VALUES (?, ?)", stream.names())
    }

    /// The ids and names of a part's stations. It reads a history of any schema.
    pub fn stations_of(&self, part: &str) -> Result<Vec<(StationId, Stream)>> {
        self.all("SELECT id, name FROM stations WHERE part = ? ORDER BY name", [part], |row| {
            Ok((row.get(0)?, Stream::new(part, row.get_ref(1)?.as_str()?)))
        })
    }

    pub fn stations(&self) -> Result<Vec<Station>> {
        self.all("SELECT * FROM stations ORDER BY part, name", [], |row| {
            let is_set_aside = row.get("is_set_aside")?;
            let fault = Option::zip(row.get("fault_at")?, lossy_text(row, "fault")?);
            Ok(Station {
                fault: fault.map(|(at, message)| Fault { at, message, is_set_aside }),
                id: row.get("id")?,
                part: lossy_name(row, "part")?,
                station: lossy_name(row, "name")?,
                measured: row.get("measured")?,
                rejected: row.get("rejected")?,
                out_of_control: row.get("out_of_control")?,
                nonconforming: row.get("nonconforming")?,
                undecided: row.get("undecided")?,
                last_received_at: row.get("last_received_at")?,
                last_measured_scan: row.get("last_measured_scan")?,
                last_out_of_control_at: row.get("last_out_of_control_at")?,
                last_nonconforming_at: row.get("last_nonconforming_at")?,
            })
        })
    }

    /// One scan or fusion is lost to it, and the stream goes on.
    pub fn note_fault(&self, station_id: StationId, message: &str) -> Result<()> {
        let sql = "UPDATE stations SET fault = ?, fault_at = ? WHERE id = ?";
        self.run(sql, params![message, Time::now(), station_id]).map(drop)
    }

    pub fn mark_set_aside(&self, station_id: StationId, is_set_aside: bool) -> Result<()> {
        let sql = "UPDATE stations SET is_set_aside = ?1 WHERE id = ?2 AND is_set_aside != ?1";
        self.run(sql, (is_set_aside, station_id)).map(drop)
    }

    pub fn count_at_station(&self, station_id: StationId, result: &ScanResult) -> Result<()> {
        let sql = "UPDATE stations SET measured = measured + ?1, rejected = rejected + (NOT ?1), out_of_control = out_of_control + ?2,
                       nonconforming = nonconforming + ?3, undecided = undecided + ?4, last_received_at = ?5,
                       last_measured_scan = iif(?1, ?6, last_measured_scan),
                       last_out_of_control_at = iif(?2, ?8, last_out_of_control_at),
                       last_nonconforming_at = iif(?3, ?8, last_nonconforming_at)
                   WHERE id = ?7";
        let measured = result.status == Status::Measured;
        let signalled = result.control == Some(Control::OutOfControl);
        let failed = result.conformance() == Some(Conformance::Fail);
        let undecided = result.conformance() == Some(Conformance::Undecided);
        self.run(
            sql,
            params![measured, signalled, failed, undecided, result.received_at, result.id, station_id, Time::now()],
        )
        .map(drop)
    }
}
