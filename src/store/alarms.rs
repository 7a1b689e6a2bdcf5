//! Alarms and their audit trail.

use anyhow::Result;
use rusqlite::params;
use serde::{Deserialize, Serialize};

use super::{Db, Origin, Refusal, ScanResult, Time};
use crate::spc::{Signal, scanner};

pub(super) const LONGEST_NOTE: usize = 2000;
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
    pub scan_id: Option<i64>,
    pub message: Option<String>,
    pub who: Option<String>,
    pub cause: Option<String>,
    pub action: Option<String>,
}

#[derive(Debug, Serialize, schemars::JsonSchema)]
pub struct Alarm {
    pub id: i64,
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
    pub id: Option<i64>,
    pub part: Option<String>,
    pub station: Option<String>,
    pub state: Option<AlarmState>,
    /// Only alarms with a lower id.
    pub before: Option<i64>,
    /// Only alarms that this scan opened or renewed.
    pub signalled_by: Option<i64>,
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
    fn add_event(&self, alarm_id: i64, event: &str, scan: Option<(i64, &str)>, note: Option<&Note>) -> Result<()> {
        let (scan_id, message) = scan.unzip();
        let (who, cause, action) =
            (note.map(|note| &note.who), note.map(|note| &note.cause), note.map(|note| &note.action));
        let values = params![alarm_id, Time::now(), event, scan_id, message, who, cause, action];
        self.run("INSERT INTO alarm_events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", values).map(drop)
    }

    /// Opens or renews an alarm for each chart that signals; or counts a scan in control towards clearing them.
    pub fn update_alarms(&self, station_id: i64, scan: &ScanResult, clears_after: u32) -> Result<()> {
        self.follow_signals((station_id, false), scan.id.unwrap_or(0), &scan.signals, clears_after)
    }

    /// Likewise for a probe check. Scans say nothing of the scanner's drift, and checks nothing of the other charts.
    pub fn update_drift_alarm(&self, station_id: i64, scan_id: i64, signals: &[Signal]) -> Result<()> {
        self.follow_signals((station_id, true), scan_id, signals, CHECKS_THAT_CLEAR)
    }

    fn follow_signals(
        &self,
        (station_id, of_drift): (i64, bool),
        scan_id: i64,
        signals: &[Signal],
        clears_after: u32,
    ) -> Result<()> {
        let calm = "UPDATE alarms SET calm = iif(?4, calm + 1, 0) WHERE station_id = ?1 AND state != 'cleared' AND (chart = ?2) = ?3";
        self.run(calm, params![station_id, scanner::CHART, of_drift, signals.is_empty()])?;
        for (index, signal) in signals.iter().enumerate() {
            if signals[..index].iter().all(|earlier| earlier.chart != signal.chart) {
                let chart = params![station_id, signal.chart];
                let open = self.value("SELECT id FROM alarms WHERE station_id = ? AND chart = ? AND state != 'cleared' AND state = 'open'", chart)?;
                let id =
                    open.map_or_else(|| self.insert("INSERT INTO alarms VALUES (NULL, ?, ?, 'open', 0)", chart), Ok)?;
                self.add_event(
                    id,
                    if open.is_some() { "signalled" } else { "opened" },
                    Some((scan_id, &signal.message)),
                    None,
                )?;
            }
        }
        let clear = "UPDATE alarms SET state = 'cleared' WHERE station_id = ? AND state != 'cleared' AND (chart = ?) = ? AND calm >= ? RETURNING id";
        for id in self.all(clear, params![station_id, scanner::CHART, of_drift, clears_after], |row| Ok(row.get(0)?))? {
            let calm = if of_drift { "probe checks" } else { "parts" };
            let message = format!("{clears_after} {calm} in a row were in control");
            self.add_event(id, "cleared", Some((scan_id, &message)), None)?;
        }
        Ok(())
    }

    /// The correction that the scanner had drifted from is no longer in use.
    pub fn clear_drift_alarms(&self, station_id: i64, origin: &Origin, action: &str) -> Result<()> {
        let (who, cause) = (origin.by.clone().unwrap_or_default(), Some(origin.reason.clone()));
        let note = Note { who, cause, action: Some(action.to_owned()) };
        let clear = "UPDATE alarms SET state = 'cleared' WHERE station_id = ? AND state != 'cleared' AND chart = ? RETURNING id";
        let cleared = self.all(clear, params![station_id, scanner::CHART], |row| Ok(row.get(0)?))?;
        cleared.into_iter().try_for_each(|id| self.add_event(id, "cleared", None, Some(&note)))
    }

    /// Acknowledges or clears an alarm. One that has cleared stays so, and still takes its cause and action.
    pub fn settle_alarm(&self, id: i64, state: AlarmState, note: &Note) -> Result<Alarm> {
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
        self.add_event(id, state.as_str(), None, Some(note))?;
        self.alarm(id)
    }

    pub fn alarm(&self, id: i64) -> Result<Alarm> {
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
        let (only, state) = (filter.id.or(filter.signalled_by), filter.state.map(AlarmState::as_str));
        let values = params![only, filter.part, filter.station, state, filter.before.unwrap_or(i64::MAX), limit as i64];
        self.all(sql, values, |row| {
            let id: i64 = row.get("id")?;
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

    fn events(&self, alarm_id: i64) -> Result<Vec<AlarmEvent>> {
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
    pub fn alarmed_charts(&self, station_id: i64) -> Result<Vec<String>> {
        self.all(
            "SELECT chart FROM alarms WHERE station_id = ? AND state != 'cleared' AND state = 'open'",
            [station_id],
            |row| Ok(row.get(0)?),
        )
    }
}
