//! Which scans a query is about, and the index that finds them soonest.

use std::fmt;
use std::str::FromStr;

use rusqlite::types::Value as Sql;

use super::{RevisionId, ScanId, Status, Time};
use crate::config::{Stream, Tag};
use crate::inspect::Conformance;
use crate::spc::Control;

#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub part: Option<String>,
    pub station: Option<String>,
    pub serial: Option<String>,
    pub from: Option<Time>,
    /// The first moment that is left out.
    pub to: Option<Time>,
    pub first_scan: Option<ScanId>,
    pub last_scan: Option<ScanId>,
    pub revision_id: Option<RevisionId>,
    pub tags: Vec<(String, String)>,
    pub status: Option<Status>,
    pub control: Option<Control>,
    pub conformance: Option<Conformance>,
    /// Only scans that have met probe points.
    pub probed: bool,
    /// Only scans whose result a replay has replaced.
    pub replayed: bool,
    pub without_failed: bool,
    /// Only measured scans that gave no signal, still have their maps and are not excluded.
    pub fit_for_a_baseline: bool,
    /// The order is that of arrival, which no scanner's clock can upset, with backfill as the oldest. It needs a part
    /// and a station, and takes no cursor.
    pub by_arrival: bool,
}

/// A place in the history's order, which is by scan time and then by id.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cursor {
    pub scanned_at: Time,
    pub scan_id: ScanId,
}

#[derive(Clone, Copy, Debug)]
pub struct Paging {
    pub limit: usize,
    pub after: Option<Cursor>,
    pub newest_first: bool,
}

impl Paging {
    pub fn newest(limit: usize) -> Self {
        Self { limit, after: None, newest_first: true }
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}_{}", self.scanned_at.0, self.scan_id)
    }
}

impl FromStr for Cursor {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parsed = text
            .split_once('_')
            .and_then(|(time, id)| Some(Self { scanned_at: Time(time.parse().ok()?), scan_id: id.parse().ok()? }));
        parsed.ok_or("it is not a cursor; pass the `next` of the page before")
    }
}

impl Filter {
    /// The same, narrowed to one stream.
    pub fn within(mut self, stream: &Stream) -> Self {
        self.tags.extend(stream.tag.clone().map(|tag| (tag.name, tag.value)));
        Self { part: Some(stream.part.to_string()), station: Some(stream.station.to_string()), ..self }
    }

    /// Likewise, in the order of arrival.
    pub fn arrived_in(self, stream: &Stream) -> Self {
        Self { by_arrival: true, ..self.within(stream) }
    }

    /// What it asks of the tag with this name.
    pub fn tag(&self, name: &str) -> Option<Tag> {
        self.tags.iter().find(|(own, _)| own == name).map(|(name, value)| Tag::new(name, value))
    }

    /// The first and last moments that it takes.
    pub(super) fn time_span(&self) -> (i64, i64) {
        (self.from.map_or(i64::MIN, |time| time.0), self.to.map_or(i64::MAX, |time| time.0 - 1))
    }

    /// Whether it asks nothing of a measured scan but its part, station and time.
    pub(super) fn is_by_time_alone(&self) -> bool {
        let Self { serial, first_scan, last_scan, revision_id, control, conformance, .. } = self;
        matches!(
            (serial, first_scan, last_scan, revision_id, control, conformance),
            (None, None, None, None, None, None)
        ) && self.tags.is_empty()
            && !self.probed
            && !self.replayed
            && !self.without_failed
            && !self.fit_for_a_baseline
            && self.status != Some(Status::Rejected)
    }

    fn is_notable(&self) -> bool {
        self.status == Some(Status::Rejected)
            || self.control.is_some_and(|control| control != Control::InControl)
            || self.conformance.is_some_and(|conformance| conformance != Conformance::Pass)
    }

    /// A query's clauses from `FROM` on, in its order, with their values. Only fixed text goes into the SQL.
    /// `joined` follows the table `scans`. A page is one row longer than its limit.
    pub(super) fn clauses(&self, joined: &str, paging: Option<Paging>) -> (String, Vec<Sql>) {
        let by_tag =
            !self.by_arrival && self.serial.is_none() && !self.probed && !self.is_notable() && !self.tags.is_empty();
        let source = match (&self.part, &self.station) {
            _ if self.by_arrival => "scans INDEXED BY scans_by_arrival",
            _ if by_tag => "tags CROSS JOIN scans ON scans.id = tags.scan_id",
            _ if self.probed => "(SELECT DISTINCT scan_id FROM fusions) CROSS JOIN scans ON scans.id = scan_id",
            _ if self.serial.is_some() => "scans INDEXED BY scans_by_serial",
            _ if self.is_notable() => "scans INDEXED BY scans_notable",
            (Some(_), Some(_)) => "scans INDEXED BY scans_by_station",
            (Some(_), None) => "scans INDEXED BY scans_by_part",
            (None, Some(_)) => "scans INDEXED BY scans_by_line",
            (None, None) => "scans INDEXED BY scans_by_time",
        };
        let (time, id) = if by_tag { ("tags.scanned_at", "tags.scan_id") } else { ("scans.scanned_at", "scans.id") };
        let (mut tests, mut values) = self.tests(by_tag);
        let (mut first, mut last) = self.time_span();
        let descending = paging.is_some_and(|paging| paging.newest_first);
        if let Some(Cursor { scanned_at: Time(at), scan_id }) = paging.and_then(|paging| paging.after) {
            (first, last) = if descending { (first, last.min(at)) } else { (first.max(at), last) };
            tests.push(if descending {
                "(scans.scanned_at != ? OR scans.id < ?)"
            } else {
                "(scans.scanned_at != ? OR scans.id > ?)"
            });
            values.extend([at, scan_id.0].map(Sql::from));
        }
        values.extend([first, last, paging.map_or(-1, |paging| paging.limit as i64 + 1)].map(Sql::from));
        let tests: String = tests.iter().flat_map(|test| [test, " AND "]).collect();
        let (order, reverse) = if descending { ("DESC", "ASC") } else { ("ASC", "DESC") };
        let first_key = if self.by_arrival { format!("is_backfill {reverse}") } else { format!("{time} {order}") };
        (
            format!(
                "FROM {source} {joined} WHERE {tests} {time} BETWEEN ? AND ? ORDER BY {first_key}, {id} {order} LIMIT ?"
            ),
            values,
        )
    }

    fn tests(&self, by_tag: bool) -> (Vec<&'static str>, Vec<Sql>) {
        let text = |text: Option<&str>| text.map(|text| Sql::Text(text.to_owned()));
        let tests = [
            ("scans.part = ?", text(self.part.as_deref())),
            ("scans.station = ?", text(self.station.as_deref())),
            ("scans.serial = ?", text(self.serial.as_deref())),
            ("scans.id >= ?", self.first_scan.map(|id| id.0.into())),
            ("scans.id <= ?", self.last_scan.map(|id| id.0.into())),
            ("scans.revision_id = ?", self.revision_id.map(|id| id.0.into())),
            ("scans.status = ?", text(self.status.map(Status::as_str))),
            ("scans.control = ?", text(self.control.map(Control::as_str))),
            ("scans.conformance = ?", text(self.conformance.map(Conformance::as_str))),
        ];
        let (mut tests, mut values): (Vec<_>, Vec<_>) =
            tests.into_iter().filter_map(|(test, value)| Some((test, value?))).unzip();
        tests.extend(
            self.replayed.then_some("EXISTS (SELECT 1 FROM replaced_results old WHERE old.scan_id = scans.id)"),
        );
        tests.extend(self.without_failed.then_some("scans.conformance IS NOT 'fail'"));
        tests.extend(self.fit_for_a_baseline.then_some(
            "scans.control != 'out_of_control' AND EXISTS (SELECT 1 FROM maps WHERE maps.scan_id = scans.id)
             AND NOT EXISTS (SELECT 1 FROM exclusions WHERE exclusions.scan_id = scans.id)",
        ));
        // A partial index is used only if its own condition is spelt out.
        tests.extend(self.is_notable().then_some("(control IS NOT 'in_control' OR conformance != 'pass')"));
        for (index, (name, value)) in self.tags.iter().enumerate() {
            tests.push(if by_tag && index == 0 {
                "tags.name = ? AND tags.value = ?"
            } else {
                "EXISTS (SELECT 1 FROM tags t WHERE t.name = ? AND t.value = ? AND t.scanned_at = scans.scanned_at AND t.scan_id = scans.id)"
            });
            values.extend([name.clone().into(), value.clone().into()]);
        }
        (tests, values)
    }
}
