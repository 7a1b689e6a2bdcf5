//! The history of scans.

use std::fmt;
use std::str::FromStr;

use anyhow::{Context, Result};
use rusqlite::types::Value as Sql;
use rusqlite::{params, params_from_iter};
use serde_json::value::RawValue;

use super::{Db, Refusal, ScanResult, Status, StoredMap, Time, blobs};
use crate::config::ScanName;
use crate::inspect::{Conformance, Measurement};
use crate::spc::Control;

/// Which scans a query is about.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub part: Option<String>,
    pub station: Option<String>,
    pub serial: Option<String>,
    pub from: Option<Time>,
    /// The first moment that is left out.
    pub to: Option<Time>,
    pub first_scan: Option<i64>,
    pub last_scan: Option<i64>,
    pub revision_id: Option<i64>,
    pub tags: Vec<(String, String)>,
    pub status: Option<Status>,
    pub control: Option<Control>,
    pub conformance: Option<Conformance>,
}

/// A place in the history's order, which is by scan time and then by id.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cursor(Time, i64);

/// The rows that a scan was judged by.
#[derive(Clone, Copy, Default)]
pub struct Links {
    pub revision_id: Option<i64>,
    pub baseline_id: Option<i64>,
    pub set_aside: bool,
}

impl fmt::Display for Cursor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}_{}", self.0.0, self.1)
    }
}

impl FromStr for Cursor {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parsed = text.split_once('_').and_then(|(time, id)| Some(Self(Time(time.parse().ok()?), id.parse().ok()?)));
        parsed.ok_or("it is not a cursor; pass the `next` of the page before")
    }
}

impl Filter {
    /// A condition on `scans`, and its values. Only fixed text goes into the SQL.
    pub(super) fn condition(&self) -> (String, Vec<Sql>) {
        let text = |text: Option<&str>| text.map(|text| Sql::Text(text.to_owned()));
        let tests = [
            ("scans.part = ?", text(self.part.as_deref())),
            ("scans.station = ?", text(self.station.as_deref())),
            ("scans.serial = ?", text(self.serial.as_deref())),
            ("scans.scanned_at >= ?", self.from.map(|time| time.0.into())),
            ("scans.scanned_at < ?", self.to.map(|time| time.0.into())),
            ("scans.id >= ?", self.first_scan.map(Sql::from)),
            ("scans.id <= ?", self.last_scan.map(Sql::from)),
            ("scans.revision_id = ?", self.revision_id.map(Sql::from)),
            ("scans.status = ?", text(self.status.map(Status::as_str))),
            ("scans.control = ?", text(self.control.map(Control::as_str))),
            ("scans.conformance = ?", text(self.conformance.map(Conformance::as_str))),
        ];
        let (mut tests, mut values): (Vec<&str>, Vec<Sql>) =
            tests.into_iter().filter_map(|(test, value)| Some((test, value?))).unzip();
        for (name, value) in &self.tags {
            tests.push("EXISTS (SELECT 1 FROM tags WHERE name = ? AND value = ? AND scan_id = scans.id)");
            values.extend([name.clone().into(), value.clone().into()]);
        }
        tests.push("true");
        (tests.join(" AND "), values)
    }
}

impl Db<'_> {
    /// The id that the next scan will get.
    pub fn next_scan_id(&self) -> Result<i64> {
        Ok(self.count("SELECT seq FROM sqlite_sequence WHERE name = 'scans'", [])? as i64 + 1)
    }

    pub fn add_scan(&self, station_id: i64, result: &ScanResult, links: Links, map: Option<&StoredMap>) -> Result<()> {
        let ScanResult { id, part, station, serial, digest, scanned_at, status, control, .. } = result;
        let (control, conformance) = (control.map(Control::as_str), result.conformance().map(Conformance::as_str));
        self.run(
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
        if let Some(map) = map {
            self.run("INSERT INTO maps VALUES (?, ?)", params![id, blobs::pack(map)?])?;
        }
        for (name, value) in &result.tags {
            self.run("INSERT INTO tags VALUES (?, ?, ?)", params![name, value, id])?;
        }
        self.add_numbers(station_id, result)
    }

    fn latest_like(&self, name: &ScanName, digest: &str) -> Result<Option<(i64, bool)>> {
        let sql = "SELECT id, status = 'measured' OR set_aside FROM scans INDEXED BY scans_by_serial
                   WHERE serial = ? AND digest = ? AND part = ? AND station = ? ORDER BY id DESC";
        self.first(sql, [&name.serial, digest, &name.part, &name.station], |row| Ok((row.get(0)?, row.get(1)?)))
    }

    /// The same scan, if it has been judged and a second try could change nothing.
    pub fn settled_scan(&self, name: &ScanName, digest: &str) -> Result<Option<i64>> {
        Ok(self.latest_like(name, digest)?.filter(|(_, settled)| *settled).map(|(id, _)| id))
    }

    /// The same scan's result, if it is settled or was last rejected for this very `reason`.
    pub fn same_outcome(&self, name: &ScanName, digest: &str, reason: Option<&str>) -> Result<Option<ScanResult>> {
        let Some((id, settled)) = self.latest_like(name, digest)? else { return Ok(None) };
        Ok(Some(self.result(id)?).filter(|result| settled || result.reason.as_deref() == reason))
    }

    pub fn latest_scan_time(&self, name: &ScanName) -> Result<Option<Time>> {
        self.value("SELECT max(scanned_at) FROM scans WHERE part = ? AND station = ?", [&name.part, &name.station])
    }

    /// As it was published.
    pub fn result_json(&self, scan_id: i64) -> Result<Box<RawValue>> {
        let json = self.value("SELECT json FROM results WHERE scan_id = ?", [scan_id])?;
        Ok(RawValue::from_string(json.ok_or_else(|| Refusal::NotFound(format!("there is no scan {scan_id}")))?)?)
    }

    pub fn result(&self, scan_id: i64) -> Result<ScanResult> {
        Ok(serde_json::from_str(self.result_json(scan_id)?.get())?)
    }

    pub fn measurement(&self, scan_id: i64) -> Result<Measurement> {
        let summary = self
            .result(scan_id)?
            .summary
            .ok_or_else(|| Refusal::Invalid(format!("scan {scan_id} was rejected, so it has no map")))?;
        let bytes: Vec<u8> = self
            .value("SELECT map FROM maps WHERE scan_id = ?", [scan_id])?
            .with_context(|| format!("the map of scan {scan_id} is missing"))?;
        Ok(Measurement { summary, map: blobs::unpack::<StoredMap>(&bytes)?.to_map() })
    }

    /// Up to `limit` scans' ids, oldest first, and where the next page begins.
    pub fn page(&self, filter: &Filter, after: Option<Cursor>, limit: usize) -> Result<(Vec<i64>, Option<Cursor>)> {
        let ((condition, mut values), Cursor(time, id)) =
            (filter.condition(), after.unwrap_or(Cursor(Time(i64::MIN), 0)));
        values.extend([time.0, id, limit as i64 + 1].map(Sql::from));
        let sql = format!(
            "SELECT scanned_at, id FROM scans WHERE {condition} AND (scanned_at, id) > (?, ?) ORDER BY scanned_at, id LIMIT ?"
        );
        let found = self.all(&sql, params_from_iter(values), |row| Ok(Cursor(row.get(0)?, row.get(1)?)))?;
        Ok((found.iter().take(limit).map(|cursor| cursor.1).collect(), found.get(limit).map(|_| found[limit - 1])))
    }

    /// The ids of the newest `limit` scans, oldest first.
    pub fn latest(&self, filter: &Filter, limit: usize) -> Result<Vec<i64>> {
        let (condition, mut values) = filter.condition();
        values.push(Sql::from(limit as i64));
        let sql = format!("SELECT id FROM scans WHERE {condition} ORDER BY scanned_at DESC, id DESC LIMIT ?");
        Ok(self.all(&sql, params_from_iter(values), |row| Ok(row.get(0)?))?.into_iter().rev().collect())
    }

    pub fn revision_of(&self, scan_id: i64) -> Result<Option<i64>> {
        self.value("SELECT revision_id FROM scans WHERE id = ?", [scan_id])
    }
}
