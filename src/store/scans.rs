//! The history of scans.

use anyhow::Result;
use rusqlite::{params, params_from_iter};
use serde_json::value::RawValue;

use super::{
    BaselineId, Cursor, Db, Filter, Paging, Refusal, RevisionId, ScanId, ScanResult, StationId, StoredMap, Time,
};
use crate::config::{ScanName, Stream};
use crate::inspect::Conformance;
use crate::spc::Control;

/// What a list needs of a scan, without its result.
#[derive(Clone, Debug, serde::Serialize, schemars::JsonSchema)]
pub struct Entry {
    pub scan_id: ScanId,
    pub scanned_at: Time,
    pub part: String,
    pub station: String,
    pub serial: String,
    /// Null if the scan was rejected.
    pub control: Option<Control>,
    pub conformance: Option<Conformance>,
    /// The version of the baseline that judged it.
    pub baseline: Option<u32>,
    #[serde(skip)]
    pub revision_id: Option<RevisionId>,
}

/// The rows that a scan was judged by.
#[derive(Clone, Copy, Default)]
pub struct Links {
    pub revision_id: Option<RevisionId>,
    pub baseline_id: Option<BaselineId>,
    pub set_aside: bool,
}

impl Entry {
    pub fn cursor(&self) -> Cursor {
        Cursor { scanned_at: self.scanned_at, scan_id: self.scan_id }
    }
}

impl Db<'_> {
    /// The highest id that a scan has had.
    pub fn last_scan_id(&self) -> Result<ScanId> {
        Ok(self.value("SELECT seq FROM sqlite_sequence WHERE name = 'scans'", [])?.unwrap_or(ScanId::BEFORE_ALL))
    }

    /// The id that the next scan will get.
    pub fn next_scan_id(&self) -> Result<ScanId> {
        Ok(ScanId(self.last_scan_id()?.0 + 1))
    }

    pub fn add_scan(
        &self,
        station_id: StationId,
        result: &ScanResult,
        links: Links,
        map: Option<&StoredMap>,
    ) -> Result<()> {
        let ScanResult { id, part, station, serial, digest, scanned_at, status, control, .. } = result;
        let control = control.map(Control::as_str);
        let conformance = result.conformance().map(Conformance::as_str);
        let id: ScanId = self.insert(
            "INSERT INTO scans VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            params![
                id,
                part,
                station,
                serial,
                digest,
                scanned_at,
                status.as_str(),
                control,
                conformance,
                links.revision_id,
                links.baseline_id,
                links.set_aside
            ],
        )?;
        self.run("INSERT INTO results VALUES (?, ?)", params![id, result.to_json().to_string()])?;
        map.into_iter().try_for_each(|map| self.add_map(id, map))?;
        for (name, value) in &result.tags {
            self.run("INSERT INTO tags VALUES (?, ?, ?, ?)", params![name, value, scanned_at, id])?;
        }
        self.add_numbers(station_id, result)
    }

    fn latest_like(&self, name: &ScanName, digest: &str) -> Result<Option<(ScanId, bool)>> {
        let sql = "SELECT id, status = 'measured' OR set_aside FROM scans INDEXED BY scans_by_serial
                   WHERE serial = ? AND digest = ? AND part = ? AND station = ? ORDER BY id DESC";
        self.first(sql, [&name.serial, digest, &name.part, &name.station], |row| Ok((row.get(0)?, row.get(1)?)))
    }

    /// The same scan, if it has been judged and a second try could change nothing.
    pub fn settled_scan(&self, name: &ScanName, digest: &str) -> Result<Option<ScanId>> {
        Ok(self.latest_like(name, digest)?.filter(|(_, settled)| *settled).map(|(id, _)| id))
    }

    /// The same scan's result, if it is settled or was last rejected for this very `reason`.
    pub fn same_outcome(
        &self,
        name: &ScanName,
        digest: &str,
        reason: Option<&str>,
    ) -> Result<Option<(ScanId, ScanResult)>> {
        let Some((id, settled)) = self.latest_like(name, digest)? else { return Ok(None) };
        Ok(Some(self.result(id)?)
            .filter(|result| settled || result.reason.as_deref() == reason)
            .map(|result| (id, result)))
    }

    pub fn latest_scan_time(&self, stream: &Stream) -> Result<Option<Time>> {
        self.value("SELECT max(scanned_at) FROM scans WHERE part = ? AND station = ?", stream.names())
    }

    /// As it was published.
    pub fn result_json(&self, scan_id: ScanId) -> Result<Box<RawValue>> {
        let json = self.value("SELECT json FROM results WHERE scan_id = ?", [scan_id])?;
        Ok(RawValue::from_string(json.ok_or_else(|| Refusal::NotFound(format!("there is no scan {scan_id}")))?)?)
    }

    pub fn result(&self, scan_id: ScanId) -> Result<ScanResult> {
        Ok(serde_json::from_str(self.result_json(scan_id)?.get())?)
    }

    /// One page of scans, and where the next begins.
    pub fn page(&self, filter: &Filter, paging: Paging) -> Result<(Vec<Entry>, Option<Cursor>)> {
        let (clauses, values) = filter.clauses("", Some(paging));
        let sql = format!(
            "SELECT scans.id, scans.scanned_at, part, station, serial, control, conformance, revision_id,
                (SELECT version FROM baselines WHERE baselines.id = baseline_id) {clauses}"
        );
        let mut found = self.all(&sql, params_from_iter(values), |row| {
            let word = |column: usize| row.get_ref(column).map(|value| value.as_str().unwrap_or_default());
            let control = word(5)?;
            let conformance = word(6)?;
            Ok(Entry {
                scan_id: row.get(0)?,
                scanned_at: row.get(1)?,
                part: row.get(2)?,
                station: row.get(3)?,
                serial: row.get(4)?,
                control: [Control::Learning, Control::InControl, Control::OutOfControl]
                    .into_iter()
                    .find(|known| known.as_str() == control),
                conformance: [Conformance::Pass, Conformance::Undecided, Conformance::Fail]
                    .into_iter()
                    .find(|known| known.as_str() == conformance),
                revision_id: row.get(7)?,
                baseline: row.get(8)?,
            })
        })?;
        let more = found.len() > paging.limit;
        found.truncate(paging.limit);
        let next = found.last().filter(|_| more).map(Entry::cursor);
        Ok((found, next))
    }

    /// The newest `limit` scans, oldest first.
    pub fn latest(&self, filter: &Filter, limit: usize) -> Result<Vec<Entry>> {
        Ok(self.page(filter, Paging::newest(limit))?.0.into_iter().rev().collect())
    }

    /// The first few serials that begin with `start`.
    pub fn serials_like(&self, start: &str) -> Result<Vec<String>> {
        let sql = "SELECT DISTINCT serial FROM scans WHERE serial >= ?1 AND serial < ?1 || char(1114111) ORDER BY serial LIMIT 30";
        self.all(sql, [start], |row| Ok(row.get(0)?))
    }

    /// The baseline that judged a scan.
    pub fn baseline_of(&self, scan_id: ScanId) -> Result<Option<BaselineId>> {
        self.value("SELECT baseline_id FROM scans WHERE id = ?", [scan_id])
    }

    pub fn revision_of(&self, scan_id: ScanId) -> Result<Option<RevisionId>> {
        self.value("SELECT revision_id FROM scans WHERE id = ?", [scan_id])
    }
}
