//! Alarms and their audit trail.

use anyhow::Result;
use rusqlite::params;
use serde::{Deserialize, Serialize};

use super::damage::lossy_name;
use super::origin::LONGEST_NOTE;
use super::{AlarmId, Db, Origin, Refusal, ScanId, StationId, Time};
use crate::spc::{Signal, scanner};

/// An alarm lists its first signal, its latest ones up to this many, and everything that people did.
const LISTED_SIGNALS: u32 = 20;
/// A drift alarm clears after this many probe checks in a row without a signal.
const CHECKS_THAT_CLEAR: u32 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, clap::ValueEnum, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum AlarmState {
    Open,
    Acknowledged,
    Cleared,
}

/// Which of a station's alarms some signals speak of.
#[derive(Clone, Copy, PartialEq)]
enum Alarms {
    OfScans { clears_after: u32 },
    OfProbeChecks,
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
    pub chart: String,
    pub state: String,
    /// How many scans have signalled.
    pub signals: u32,
    pub events: Vec<AlarmEvent>,
}

#[derive(Debug, Default)]
pub struct AlarmFilter {
    pub id: Option<AlarmId>,
    pub part: Option<String>,
    pub station: Option<String>,
    pub state: Option<AlarmState>,
    /// Only alarms with a lower id.
    pub before: Option<AlarmId>,
    /// Only alarms that this scan opened or renewed.
    pub signalled_by: Option<ScanId>,
}

impl Alarm {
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
    fn add_scan_event(&self, alarm_id: AlarmId, event: &str, scan_id: ScanId, message: &str) -> Result<()> {
        let sql = "INSERT INTO alarm_events (alarm_id, at, event, scan_id, message) VALUES (?, ?, ?, ?, ?)";
        self.run(sql, params![alarm_id, Time::now(), event, scan_id, message]).map(drop)
    }

    fn add_note(&self, alarm_id: AlarmId, state: AlarmState, note: &Note) -> Result<()> {
        let sql = "INSERT INTO alarm_events (alarm_id, at, event, who, cause, action) VALUES (?, ?, ?, ?, ?, ?)";
        self.run(sql, params![alarm_id, Time::now(), state.as_str(), note.who, note.cause, note.action]).map(drop)
    }

    /// Opens or renews an alarm for each chart that signals; or counts a scan in control towards clearing them.
    pub fn update_alarms(
        &self,
        station_id: StationId,
        scan_id: ScanId,
        signals: &[Signal],
        clears_after: u32,
    ) -> Result<()> {
        self.follow_signals(station_id, Alarms::OfScans { clears_after }, scan_id, signals)
    }

    /// Likewise for a probe check. Scans say nothing of the scanner's drift, and checks nothing of the other charts.
    pub fn update_drift_alarm(&self, station_id: StationId, scan_id: ScanId, signals: &[Signal]) -> Result<()> {
        self.follow_signals(station_id, Alarms::OfProbeChecks, scan_id, signals)
    }

    fn follow_signals(&self, station_id: StationId, alarms: Alarms, scan_id: ScanId, signals: &[Signal]) -> Result<()> {
        let of_drift = alarms == Alarms::OfProbeChecks;
        let clears_after = if let Alarms::OfScans { clears_after } = alarms { clears_after } else { CHECKS_THAT_CLEAR };
        let calm = "UPDATE alarms SET calm = iif(?4, calm + 1, 0) WHERE station_id = ?1 AND state != 'cleared' AND (chart = ?2) = ?3";
        self.run(calm, params![station_id, scanner::CHART, of_drift, signals.is_empty()])?;
        for (index, signal) in signals.iter().enumerate() {
            if signals[..index].iter().all(|earlier| earlier.chart != signal.chart) {
                let chart = params![station_id, signal.chart];
                let open = self.value("SELECT id FROM alarms WHERE station_id = ? AND chart = ? AND state != 'cleared' AND state = 'open'", chart)?;
                let id =
                    open.map_or_else(|| self.insert("INSERT INTO alarms VALUES (NULL, ?, ?, 'open', 0)", chart), Ok)?;
                let event = if open.is_some() { "signalled" } else { "opened" };
                self.add_scan_event(id, event, scan_id, &signal.message)?;
            }
        }
        let clear = "UPDATE alarms SET state = 'cleared' WHERE station_id = ? AND state != 'cleared' AND (chart = ?) = ? AND calm >= ? RETURNING id";
        for id in self.all(clear, params![station_id, scanner::CHART, of_drift, clears_after], |row| Ok(row.get(0)?))? {
            let calm = if of_drift { "probe checks" } else { "parts" };
            let message = format!("{clears_after} {calm} in a row were in control");
            self.add_scan_event(id, "cleared", scan_id, &message)?;
        }
        Ok(())
    }

    /// The correction that the scanner had drifted from is no longer in use.
    pub fn clear_drift_alarms(&self, station_id: StationId, origin: &Origin, action: &str) -> Result<()> {
        let note = Note {
            who: origin.by.clone().unwrap_or_default(),
            cause: Some(origin.reason.clone()),
            action: Some(action.to_owned()),
        };
        let clear = "UPDATE alarms SET state = 'cleared' WHERE station_id = ? AND state != 'cleared' AND chart = ? RETURNING id";
        let cleared = self.all(clear, params![station_id, scanner::CHART], |row| Ok(row.get(0)?))?;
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
        let sql = &format!("SELECT a.id, part, name, chart, state FROM alarms a CROSS JOIN stations s ON s.id = station_id WHERE {among}
                AND part = ifnull(?2, part) AND name = ifnull(?3, name) AND state = ifnull(?4, state) AND a.id < ?5
                ORDER BY a.id DESC LIMIT ?6");
        let only = filter.id.map(|id| id.0).or(filter.signalled_by.map(|id| id.0));
        let state = filter.state.map(AlarmState::as_str);
        let values =
            params![only, filter.part, filter.station, state, filter.before.unwrap_or(AlarmId(i64::MAX)), limit as i64];
        self.all(sql, values, |row| {
            let id: AlarmId = row.get("id")?;
            let signals = self.count(
                "SELECT count(*) FROM alarm_events WHERE alarm_id = ? AND event IN ('opened', 'signalled')",
                [id],
            )? as u32;
            Ok(Alarm {
                id,
                part: row.get("part")?,
                station: row.get("name")?,
                chart: row.get("chart")?,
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

    /// The charts on which a station has an open alarm.
    pub fn alarmed_charts(&self, station_id: StationId) -> Result<Vec<String>> {
        self.all(
            "SELECT chart FROM alarms WHERE station_id = ? AND state != 'cleared' AND state = 'open'",
            [station_id],
            |row| lossy_name(row, "chart"),
        )
    }
}
