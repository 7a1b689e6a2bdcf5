//! Alarms and their audit trail.

use anyhow::Result;
use rusqlite::params;
use serde::{Deserialize, Serialize};

use super::damage::lossy_name;
use super::origin::LONGEST_NOTE;
use super::streams::tag_in;
use super::{AlarmId, Db, Origin, Refusal, ScanId, StationId, StreamId, Time};
use crate::config::{Stream, Tag};
use crate::spc::scanner;

/// An alarm lists its first signal, its latest ones up to this many, and everything that people did.
pub(super) const LISTED_SIGNALS: u32 = 20;
/// In place of a chart's name, in the alarm that failed pieces open. No chart of a user's can have a colon.
pub(super) const FAILED_PIECES: &str = "conformance:fail";

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, clap::ValueEnum, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum AlarmState {
    Open,
    Acknowledged,
    Cleared,
}

/// What opens an alarm.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, clap::ValueEnum, schemars::JsonSchema)]
#[clap(rename_all = "snake_case")]
#[serde(rename_all = "snake_case")]
pub enum AlarmKind {
    Chart,
    FailedPiece,
}

/// What a person says of an alarm.
pub struct Note {
    pub who: String,
    pub cause: Option<String>,
    pub action: Option<String>,
}

#[derive(Debug, Serialize, schemars::JsonSchema)]
pub struct AlarmEvent {
    pub at: Time,
    /// `opened`, `signalled`, `acknowledged` or `cleared`.
    pub event: String,
    pub scan_id: Option<ScanId>,
    pub message: Option<String>,
    pub who: Option<String>,
    pub cause: Option<String>,
    pub action: Option<String>,
}

#[derive(Debug, Serialize, schemars::JsonSchema)]
pub struct Alarm {
    pub id: AlarmId,
    pub part: String,
    pub station: String,
    /// Null unless it is of one value of `baseline_by`.
    pub stream: Option<Tag>,
    pub kind: AlarmKind,
    /// `conformance:fail` for failed pieces.
    pub chart: String,
    pub state: String,
    /// How many scans have signalled, or failed.
    pub signals: u32,
    pub events: Vec<AlarmEvent>,
}

#[derive(Debug, Default)]
pub struct AlarmFilter {
    pub id: Option<AlarmId>,
    pub part: Option<String>,
    pub station: Option<String>,
    pub stream: Option<Tag>,
    pub kind: Option<AlarmKind>,
    pub state: Option<AlarmState>,
    /// Only alarms with a lower id.
    pub before: Option<AlarmId>,
    /// Only alarms that this scan opened or renewed.
    pub signalled_by: Option<ScanId>,
}

impl Alarm {
    pub fn stream(&self) -> Stream {
        Stream::new(&self.part, &self.station).with_tag(self.stream.clone())
    }

    /// What it is about, to follow the words "Alarm 12".
    pub fn subject(&self) -> String {
        match self.kind {
            AlarmKind::Chart => format!("on the {} chart", self.chart),
            AlarmKind::FailedPiece => "on failed pieces".to_owned(),
        }
    }

    pub fn last_signal(&self) -> Option<&AlarmEvent> {
        self.events.iter().rfind(|event| matches!(event.event.as_str(), "opened" | "signalled"))
    }
}

impl AlarmState {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::Acknowledged => "acknowledged",
            Self::Cleared => "cleared",
        }
    }
}

impl Db<'_> {
    fn add_note(&self, alarm_id: AlarmId, state: AlarmState, note: &Note) -> Result<()> {
        let sql = "INSERT INTO alarm_events (alarm_id, at, event, who, cause, action) VALUES (?, ?, ?, ?, ?, ?)";
        self.run(sql, params![alarm_id, Time::now(), state.as_str(), note.who, note.cause, note.action]).map(drop)
    }

    /// The correction that the scanner had drifted from is no longer in use.
    pub fn clear_drift_alarms(&self, station_id: StationId, origin: &Origin, action: &str) -> Result<()> {
        self.clear_alarms(station_id.own_stream(), Some(scanner::CHART), origin, action)
    }

    /// Those of one `chart`, or all.
    pub(super) fn clear_alarms(
        &self,
        stream_id: StreamId,
        chart: Option<&str>,
        origin: &Origin,
        action: &str,
    ) -> Result<()> {
        let note = Note {
            who: origin.by.clone().unwrap_or_default(),
            cause: Some(origin.reason.clone()),
            action: Some(action.to_owned()),
        };
        let clear = "UPDATE alarms SET state = 'cleared' WHERE station_id = ? AND state != 'cleared' AND chart = ifnull(?, chart) RETURNING id";
        let cleared = self.all(clear, params![stream_id, chart], |row| Ok(row.get(0)?))?;
        cleared.into_iter().try_for_each(|id| self.add_note(id, AlarmState::Cleared, &note))
    }

    /// Acknowledges or clears an alarm. One that has cleared stays so, and still takes its cause and action.
    pub fn settle_alarm(&self, id: AlarmId, state: AlarmState, note: &Note) -> Result<Alarm> {
        let too_long = [Some(&note.who), note.cause.as_ref(), note.action.as_ref()]
            .into_iter()
            .flatten()
            .any(|text| text.len() > LONGEST_NOTE);
        if note.who.trim().is_empty() || too_long {
            return Err(Refusal::Invalid(format!(
                "who must name a person, and who, cause and action may each hold up to {LONGEST_NOTE} bytes"
            ))
            .into());
        }
        self.alarm(id)?;
        self.run("UPDATE alarms SET state = ? WHERE id = ? AND state != 'cleared'", params![state.as_str(), id])?;
        self.add_note(id, state, note)?;
        self.alarm(id)
    }

    pub fn alarm(&self, id: AlarmId) -> Result<Alarm> {
        let found = self.alarms(&AlarmFilter { id: Some(id), ..AlarmFilter::default() }, 1)?.pop();
        Ok(found.ok_or_else(|| Refusal::NotFound(format!("there is no alarm {id}")))?)
    }

    /// Newest first.
    pub fn alarms(&self, filter: &AlarmFilter, limit: usize) -> Result<Vec<Alarm>> {
        // Each of these lets an index narrow the search.
        let among = match (filter.id, filter.signalled_by, filter.state) {
            (Some(_), ..) => "a.id = ?1",
            (_, Some(_), _) => "a.id IN (SELECT alarm_id FROM alarm_events WHERE scan_id = ?1 AND event != 'cleared')",
            (.., Some(AlarmState::Open | AlarmState::Acknowledged)) => {
                "a.id IN (SELECT id FROM alarms WHERE state != 'cleared')"
            }
            _ => "true",
        };
        let sql = &format!("SELECT a.id, part, name, tag, tag_value, chart, state FROM alarms a CROSS JOIN stations s ON s.id = station_id WHERE {among}
                AND part = ifnull(?2, part) AND name = ifnull(?3, name) AND state = ifnull(?4, state) AND a.id < ?5
                AND (?7 IS NULL OR tag || '=' || tag_value = ?7) AND (?8 IS NULL OR (chart = ?9) = ?8)
                ORDER BY a.id DESC LIMIT ?6");
        let only = filter.id.map(|id| id.0).or(filter.signalled_by.map(|id| id.0));
        let state = filter.state.map(AlarmState::as_str);
        let before = filter.before.unwrap_or(AlarmId(i64::MAX));
        let stream = filter.stream.as_ref().map(Tag::to_string);
        let of_failed_pieces = filter.kind.map(|kind| kind == AlarmKind::FailedPiece);
        let AlarmFilter { part, station, .. } = filter;
        let values = params![only, part, station, state, before, limit as i64, stream, of_failed_pieces, FAILED_PIECES];
        self.all(sql, values, |row| {
            let id: AlarmId = row.get("id")?;
            let signals = self.count(
                "SELECT count(*) FROM alarm_events WHERE alarm_id = ? AND event IN ('opened', 'signalled')",
                [id],
            )? as u32;
            let chart: String = row.get("chart")?;
            Ok(Alarm {
                id,
                part: row.get("part")?,
                station: row.get("name")?,
                stream: tag_in(row),
                kind: if chart == FAILED_PIECES { AlarmKind::FailedPiece } else { AlarmKind::Chart },
                chart,
                state: row.get("state")?,
                signals,
                events: self.events(id)?,
            })
        })
    }

    fn events(&self, alarm_id: AlarmId) -> Result<Vec<AlarmEvent>> {
        let sql = "SELECT * FROM alarm_events WHERE alarm_id = ?1 AND (event != 'signalled' OR id IN
                       (SELECT id FROM alarm_events WHERE alarm_id = ?1 AND event = 'signalled' ORDER BY id DESC LIMIT ?2)) ORDER BY id";
        self.all(sql, params![alarm_id, LISTED_SIGNALS], |row| {
            Ok(AlarmEvent {
                at: row.get("at")?,
                event: row.get("event")?,
                scan_id: row.get("scan_id")?,
                message: row.get("message")?,
                who: row.get("who")?,
                cause: row.get("cause")?,
                action: row.get("action")?,
            })
        })
    }

    /// The charts on which a stream has an open alarm.
    pub fn alarmed_charts(&self, stream_id: StreamId) -> Result<Vec<String>> {
        let sql =
            "SELECT chart FROM alarms WHERE station_id = ? AND state != 'cleared' AND state = 'open' AND chart != ?";
        self.all(sql, params![stream_id, FAILED_PIECES], |row| lossy_name(row, "chart"))
    }

    /// How many failed pieces are in the stream's open alarm.
    pub fn unanswered_failed_pieces(&self, stream_id: StreamId) -> Result<usize> {
        let sql = "SELECT count(*) FROM alarms CROSS JOIN alarm_events ON alarm_id = alarms.id
                   WHERE station_id = ? AND state != 'cleared' AND state = 'open' AND chart = ?
                       AND event IN ('opened', 'signalled')";
        self.count(sql, params![stream_id, FAILED_PIECES])
    }
}
