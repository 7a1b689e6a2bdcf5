//! How scans and probe checks open, renew and clear alarms.

use anyhow::Result;
use rusqlite::params;

use super::alarms::FAILED_PIECES;
use super::damage::lossy_name;
use super::{AlarmId, Db, ScanId, ScanResult, StationId, StreamId, Time};
use crate::spc::{Shift, Signal, scanner};

/// A drift alarm clears after this many probe checks in a row without a signal.
const CHECKS_THAT_CLEAR: u32 = 3;

/// What one scan or probe check says to the alarms that it speaks of.
struct Evidence<'a> {
    scan_id: ScanId,
    signals: &'a [Signal],
    shifts: &'a [Shift],
    /// Scans say nothing of the scanner's drift, and checks nothing of the other charts.
    is_probe_check: bool,
    clears_after: u32,
}

/// A chart's alarm that is not cleared.
struct ChartAlarm {
    id: AlarmId,
    chart: String,
    is_open: bool,
    /// Scans in control since its last signal, or since its shift ended.
    calm: u32,
    /// Its chart has been among the shifts of every scan since its last signal.
    is_lasting: bool,
}

impl Evidence<'_> {
    fn has_shift(&self, chart: &str) -> bool {
        self.shifts.iter().any(|shift| shift.chart == chart)
    }

    fn first_signal_of_each_chart(&self) -> impl Iterator<Item = &Signal> {
        let is_first =
            |index: usize| self.signals[..index].iter().all(|other| other.chart != self.signals[index].chart);
        (0..self.signals.len()).filter(move |index| is_first(*index)).map(|index| &self.signals[index])
    }
}

impl Db<'_> {
    /// Opens or renews an alarm for each chart that signals; or counts a scan in control towards clearing them.
    pub fn update_alarms(
        &self,
        stream_id: StreamId,
        scan_id: ScanId,
        result: &ScanResult,
        clears_after: u32,
    ) -> Result<()> {
        let ScanResult { signals, shifts, .. } = result;
        self.follow(stream_id, &Evidence { scan_id, signals, shifts, is_probe_check: false, clears_after })
    }

    /// Likewise for a probe check. The scanner is the station's, whichever stream the piece is in.
    pub fn update_drift_alarm(&self, station_id: StationId, scan_id: ScanId, signals: &[Signal]) -> Result<()> {
        let check = Evidence { scan_id, signals, shifts: &[], is_probe_check: true, clears_after: CHECKS_THAT_CLEAR };
        self.follow(station_id.own_stream(), &check)
    }

    /// Opens the stream's alarm for failed pieces, or adds this one to it. Only a person ends that alarm.
    pub fn report_failed_piece(
        &self,
        stream_id: StreamId,
        scan_id: ScanId,
        serial: &str,
        why: Option<&str>,
    ) -> Result<()> {
        let sql = "SELECT id FROM alarms WHERE station_id = ? AND chart = ? AND state != 'cleared' AND state = 'open'";
        let open = self.value(sql, params![stream_id, FAILED_PIECES])?;
        let message = format!("piece {serial} failed: {}", why.unwrap_or("it is out of tolerance"));
        self.open_or_renew(stream_id, open, FAILED_PIECES, scan_id, &message).map(drop)
    }

    /// Under a new baseline, a signal is of a new shift.
    pub(super) fn end_lasting_shifts(&self, stream_id: StreamId) -> Result<()> {
        self.run("UPDATE alarms SET is_lasting = 0 WHERE station_id = ? AND state != 'cleared'", [stream_id]).map(drop)
    }

    fn follow(&self, stream_id: StreamId, evidence: &Evidence) -> Result<()> {
        let mut alarms = self.chart_alarms(stream_id, evidence.is_probe_check)?;
        for alarm in &mut alarms {
            let is_shifted = evidence.has_shift(&alarm.chart);
            alarm.calm = if evidence.signals.is_empty() && !is_shifted { alarm.calm + 1 } else { 0 };
            alarm.is_lasting &= is_shifted;
            let sql = "UPDATE alarms SET calm = ?, is_lasting = ? WHERE id = ?";
            self.run(sql, (alarm.calm, alarm.is_lasting, alarm.id))?;
        }
        for Signal { chart, message, .. } in evidence.first_signal_of_each_chart() {
            // A person who has acknowledged a shift need not hear of it again while it lasts.
            let known = alarms.iter().rfind(|alarm| alarm.chart == *chart && (alarm.is_open || alarm.is_lasting));
            let id = self.open_or_renew(stream_id, known.map(|alarm| alarm.id), chart, evidence.scan_id, message)?;
            self.run("UPDATE alarms SET is_lasting = ? WHERE id = ?", (evidence.has_shift(chart), id))?;
        }
        for alarm in alarms.iter().filter(|alarm| alarm.calm >= evidence.clears_after) {
            let counted = if evidence.is_probe_check { "probe checks" } else { "parts" };
            let message = format!("{} {counted} in a row were in control", evidence.clears_after);
            self.run("UPDATE alarms SET state = 'cleared' WHERE id = ?", [alarm.id])?;
            self.add_scan_event(alarm.id, "cleared", evidence.scan_id, &message)?;
        }
        Ok(())
    }

    /// Oldest first.
    fn chart_alarms(&self, stream_id: StreamId, of_probe_checks: bool) -> Result<Vec<ChartAlarm>> {
        let sql = "SELECT id, chart, state = 'open', calm, is_lasting FROM alarms
                   WHERE station_id = ? AND state != 'cleared' AND chart != ? AND (chart = ?) = ? ORDER BY id";
        self.all(sql, params![stream_id, FAILED_PIECES, scanner::CHART, of_probe_checks], |row| {
            Ok(ChartAlarm {
                id: row.get(0)?,
                chart: lossy_name(row, "chart")?,
                is_open: row.get(2)?,
                calm: row.get(3)?,
                is_lasting: row.get(4)?,
            })
        })
    }

    fn open_or_renew(
        &self,
        stream_id: StreamId,
        known: Option<AlarmId>,
        chart: &str,
        scan_id: ScanId,
        message: &str,
    ) -> Result<AlarmId> {
        let sql = "INSERT INTO alarms (station_id, chart, state, calm) VALUES (?, ?, 'open', 0)";
        let id = known.map_or_else(|| self.insert(sql, params![stream_id, chart]), Ok)?;
        self.add_scan_event(id, if known.is_some() { "signalled" } else { "opened" }, scan_id, message)?;
        Ok(id)
    }

    fn add_scan_event(&self, alarm_id: AlarmId, event: &str, scan_id: ScanId, message: &str) -> Result<()> {
        let sql = "INSERT INTO alarm_events (alarm_id, at, event, scan_id, message) VALUES (?, ?, ?, ?, ?)";
        self.run(sql, params![alarm_id, Time::now(), event, scan_id, message]).map(drop)
    }
}
