//! Each stream's row in the table `stations`, with its running counts and its last fault.

use anyhow::{Context, Result};
use rusqlite::{Row, params};
use serde::Serialize;

use super::damage::{lossy_name, lossy_text};
use super::{BaselineId, Db, Retirement, ScanId, ScanResult, Status, StreamId, Time};
use crate::config::{Stream, Tag};
use crate::inspect::Conformance;
use crate::spc::Control;

#[derive(Clone, Debug)]
pub struct StreamRecord {
    pub id: StreamId,
    pub stream: Stream,
    pub counts: Counts,
    pub fault: Option<Fault>,
    /// Only a station's own stream has one.
    pub retirement: Option<Retirement>,
}

/// Of the scans that came over MQTT.
#[derive(Clone, Copy, Debug, Default, Serialize, schemars::JsonSchema)]
pub struct Counts {
    pub measured: u32,
    pub rejected: u32,
    pub out_of_control: u32,
    pub nonconforming: u32,
    pub undecided: u32,
    pub not_charted: u32,
    /// Scans with a `time_warning`.
    pub implausible_times: u32,
    pub last_received_at: Option<Time>,
    pub last_measured_scan: Option<ScanId>,
    /// When a scan was last judged so.
    pub last_out_of_control_at: Option<Time>,
    pub last_nonconforming_at: Option<Time>,
    pub last_not_charted_at: Option<Time>,
    pub last_implausible_time_at: Option<Time>,
}

/// The last lasting error in a stream's stored data.
#[derive(Clone, Debug, Serialize, schemars::JsonSchema)]
pub struct Fault {
    pub at: Time,
    pub message: String,
    /// Whether its scans are being rejected for it. If not, it is mended or it cost only the scan that it names.
    pub is_set_aside: bool,
}

/// What a station's streams under another `baseline_by` tell of its process.
#[derive(Clone, Copy)]
pub struct OtherStreams {
    /// The last scan before a person had one of them learn anew.
    pub restarted_after: ScanId,
    /// The last scan before all their baselines began. Those up to it may be of an earlier process.
    pub began_after: ScanId,
}

impl StreamRecord {
    /// For its station's card, where it must say which stream it is of.
    pub(super) fn named_fault(&self) -> Option<Fault> {
        let mut fault = self.fault.clone()?;
        if let Some(tag) = &self.stream.tag {
            fault.message = format!("for {tag}, {}", fault.message);
        }
        Some(fault)
    }
}

impl Counts {
    pub(super) fn with(self, other: Self) -> Self {
        Self {
            measured: self.measured + other.measured,
            rejected: self.rejected + other.rejected,
            out_of_control: self.out_of_control + other.out_of_control,
            nonconforming: self.nonconforming + other.nonconforming,
            undecided: self.undecided + other.undecided,
            not_charted: self.not_charted + other.not_charted,
            implausible_times: self.implausible_times + other.implausible_times,
            last_received_at: self.last_received_at.max(other.last_received_at),
            last_measured_scan: self.last_measured_scan.max(other.last_measured_scan),
            last_out_of_control_at: self.last_out_of_control_at.max(other.last_out_of_control_at),
            last_nonconforming_at: self.last_nonconforming_at.max(other.last_nonconforming_at),
            last_not_charted_at: self.last_not_charted_at.max(other.last_not_charted_at),
            last_implausible_time_at: self.last_implausible_time_at.max(other.last_implausible_time_at),
        }
    }

    fn of_row(row: &Row) -> Result<Self> {
        Ok(Self {
            measured: row.get("measured")?,
            rejected: row.get("rejected")?,
            out_of_control: row.get("out_of_control")?,
            nonconforming: row.get("nonconforming")?,
            undecided: row.get("undecided")?,
            not_charted: row.get("not_charted")?,
            implausible_times: row.get("implausible_times")?,
            last_received_at: row.get("last_received_at")?,
            last_measured_scan: row.get("last_measured_scan")?,
            last_out_of_control_at: row.get("last_out_of_control_at")?,
            last_nonconforming_at: row.get("last_nonconforming_at")?,
            last_not_charted_at: row.get("last_not_charted_at")?,
            last_implausible_time_at: row.get("last_implausible_time_at")?,
        })
    }
}

/// The tag in a row of `stations`. Before schema 5 it has no such columns, and so no tag.
pub(super) fn tag_in(row: &Row) -> Option<Tag> {
    let name = lossy_name(row, "tag").ok().filter(|name| !name.is_empty())?;
    Some(Tag { name, value: lossy_name(row, "tag_value").ok()? })
}

fn stream_in(row: &Row) -> Result<Stream> {
    Ok(Stream::new(&lossy_name(row, "part")?, &lossy_name(row, "name")?).with_tag(tag_in(row)))
}

/// Its part, station, tag and value, as the table holds them.
pub(super) fn key(stream: &Stream) -> [&str; 4] {
    let [part, station] = stream.names();
    stream.tag.as_ref().map_or([part, station, "", ""], |tag| [part, station, &tag.name, &tag.value])
}

impl Db<'_> {
    pub fn stream_id(&self, stream: &Stream) -> Result<Option<StreamId>> {
        self.value("SELECT id FROM stations WHERE part = ? AND name = ? AND tag = ? AND tag_value = ?", key(stream))
    }

    pub fn add_stream(&self, stream: &Stream) -> Result<StreamId> {
        self.insert("INSERT INTO stations (part, name, tag, tag_value) VALUES (?, ?, ?, ?)", key(stream))
    }

    /// By station, each one's own first.
    pub(super) fn streams(&self) -> Result<Vec<StreamRecord>> {
        self.all("SELECT * FROM stations ORDER BY part, name, tag, length(tag_value), tag_value", [], |row| {
            let is_set_aside = row.get("is_set_aside")?;
            let fault = Option::zip(row.get("fault_at")?, lossy_text(row, "fault")?);
            Ok(StreamRecord {
                id: row.get("id")?,
                stream: stream_in(row)?,
                counts: Counts::of_row(row)?,
                fault: fault.map(|(at, message)| Fault { at, message, is_set_aside }),
                retirement: Retirement::of_row(row)?,
            })
        })
    }

    /// The ids and names of a part's streams. It reads a history of any schema.
    pub fn streams_of(&self, part: &str) -> Result<Vec<(StreamId, Stream)>> {
        let sql = "SELECT * FROM stations WHERE part = ? ORDER BY name, id";
        self.all(sql, [part], |row| Ok((row.get("id")?, stream_in(row)?)))
    }

    /// A station's streams for the values of one tag. An empty `tag` gives its own stream.
    pub fn streams_by(&self, station: &Stream, tag: &str) -> Result<Vec<(StreamId, Stream)>> {
        let sql =
            "SELECT * FROM stations WHERE part = ? AND name = ? AND tag = ? ORDER BY length(tag_value), tag_value";
        self.all(sql, [&station.part, &*station.station, tag], |row| Ok((row.get("id")?, stream_in(row)?)))
    }

    pub fn set_aside_streams(&self, station: &Stream) -> Result<Vec<(StreamId, Stream)>> {
        let sql = "SELECT * FROM stations WHERE part = ? AND name = ? AND is_set_aside";
        self.all(sql, station.names(), |row| Ok((row.get("id")?, stream_in(row)?)))
    }

    pub fn stream_of_baseline(&self, id: BaselineId) -> Result<(StreamId, Stream)> {
        let sql = "SELECT * FROM stations WHERE id = (SELECT station_id FROM baselines WHERE id = ?)";
        self.first(sql, [id], |row| Ok((row.get("id")?, stream_in(row)?)))?.context("a baseline is missing")
    }

    /// None if its station has had no stream under another `baseline_by`.
    pub fn other_streams(&self, stream: &Stream) -> Result<Option<OtherStreams>> {
        let sql = "SELECT ifnull(max(iif(learning_by IS NULL, 0, learning_after)), 0),
                       ifnull(max(max(learning_after,
                           ifnull((SELECT min(scan_id) - 1 FROM baseline_scans WHERE baseline_id = m.baseline_id), 0))), 0)
                   FROM stations LEFT JOIN monitors m ON m.station_id = stations.id
                   WHERE part = ? AND name = ? AND tag != ? HAVING count(*) > 0";
        let [part, station, tag, _] = key(stream);
        self.first(sql, [part, station, tag], |row| {
            Ok(OtherStreams { restarted_after: row.get(0)?, began_after: row.get(1)? })
        })
    }

    /// One scan or fusion is lost to it, and the stream goes on.
    pub fn note_fault(&self, stream_id: StreamId, message: &str) -> Result<()> {
        let sql = "UPDATE stations SET fault = ?, fault_at = ? WHERE id = ?";
        self.run(sql, params![message, Time::now(), stream_id]).map(drop)
    }

    pub fn mark_set_aside(&self, stream_id: StreamId, is_set_aside: bool) -> Result<()> {
        let sql = "UPDATE stations SET is_set_aside = ?1 WHERE id = ?2 AND is_set_aside != ?1";
        self.run(sql, (is_set_aside, stream_id)).map(drop)
    }

    /// A station that sends is in use, so this ends its retirement.
    pub fn count_in_stream(&self, stream_id: StreamId, result: &ScanResult) -> Result<()> {
        let sql = "UPDATE stations SET measured = measured + ?1, rejected = rejected + (NOT ?1), out_of_control = out_of_control + ?2,
                       nonconforming = nonconforming + ?3, undecided = undecided + ?4, not_charted = not_charted + ?5,
                       last_received_at = ?6, last_measured_scan = iif(?1, ?7, last_measured_scan),
                       last_out_of_control_at = iif(?2, ?8, last_out_of_control_at),
                       last_nonconforming_at = iif(?3, ?8, last_nonconforming_at),
                       last_not_charted_at = iif(?5, ?8, last_not_charted_at),
                       implausible_times = implausible_times + ?10,
                       last_implausible_time_at = iif(?10, ?8, last_implausible_time_at)
                   WHERE id = ?9";
        let measured = result.status == Status::Measured;
        let signalled = result.control == Some(Control::OutOfControl);
        let undecided = result.conformance() == Some(Conformance::Undecided);
        let not_charted = result.control == Some(Control::NotCharted);
        let ScanResult { received_at, id, .. } = result;
        let values = params![
            measured,
            signalled,
            result.has_failed(),
            undecided,
            not_charted,
            received_at,
            id,
            Time::now(),
            stream_id,
            result.time_warning.is_some()
        ];
        self.run(sql, values)?;
        self.end_retirement(stream_id)
    }
}
