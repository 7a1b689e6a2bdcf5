//! Probe points, and what came of fusing them with scans.

use std::ops::Range;

use anyhow::{Context, Result};
use rusqlite::{Params, params};
use serde::{Deserialize, Serialize};

use super::{Arrival, Db, Filter, FusionId, Outbox, ProbesId, Refusal, ReplayId, ScanId, Time, blobs};
use crate::config::{ScanName, Stream};
use crate::geometry::Vec3;
use crate::inspect::{Conformance, Correction, FusedSummary};
use crate::spc::{ChartPoint, Signal};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum FusionStatus {
    /// For a measured scan of its serial.
    Waiting,
    Fused,
    Rejected,
}

/// As it is stored, published and served.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct FusedResult {
    pub id: FusionId,
    pub part: String,
    pub station: String,
    pub serial: String,
    /// Of the file of probe points, as is `received_at`.
    pub digest: String,
    pub received_at: Time,
    pub status: FusionStatus,
    pub reason: Option<String>,
    pub scan_id: Option<ScanId>,
    /// The scan's own verdict, and the version of the correction that it was judged with.
    pub scan_conformance: Option<Conformance>,
    pub correction: Option<u32>,
    /// The scanner against that correction.
    pub drift: Option<ChartPoint>,
    pub signals: Vec<Signal>,
    /// True if these probe points had met this outcome before this copy of them came.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub stored: bool,
    #[serde(flatten)]
    pub summary: Option<FusedSummary>,
}

/// One stored file of probe points.
pub struct Probes {
    pub id: ProbesId,
    pub name: ScanName,
    pub digest: String,
    pub received_at: Time,
    /// In mm; none if the file was rejected.
    pub points: Vec<Vec3>,
}

impl FusedResult {
    /// It gets its id when it is stored.
    pub fn waiting(probes: &Probes) -> Self {
        Self::unstored(&probes.name, &probes.digest, probes.received_at)
    }

    /// For probe points that have no row.
    pub fn of_arrival(arrival: &Arrival) -> Self {
        Self::unstored(&arrival.name, &arrival.digest, arrival.received_at)
    }

    fn unstored(name: &ScanName, digest: &str, received_at: Time) -> Self {
        Self {
            id: FusionId(0),
            part: name.part.clone(),
            station: name.station.clone(),
            serial: name.serial.clone(),
            digest: digest.to_owned(),
            received_at,
            status: FusionStatus::Waiting,
            reason: None,
            scan_id: None,
            scan_conformance: None,
            correction: None,
            drift: None,
            signals: Vec::new(),
            stored: false,
            summary: None,
        }
    }

    pub fn rejected(self, reason: String) -> Self {
        Self { status: FusionStatus::Rejected, reason: Some(reason), ..self }
    }

    pub fn conformance(&self) -> Option<Conformance> {
        self.summary.as_ref()?.verdict.conformance
    }

    /// Why it was rejected, or its signal.
    pub fn remark(&self) -> &str {
        self.reason.as_deref().or(self.signals.first().map(|signal| signal.message.as_str())).unwrap_or_default()
    }

    pub fn is_failure(&self) -> bool {
        self.status == FusionStatus::Rejected || self.conformance() == Some(Conformance::Fail)
    }
}

impl Db<'_> {
    /// The same file again keeps its row, and its points too once they have been fused.
    pub fn keep_probes(&self, arrival: &Arrival, points: Option<&[Vec3]>) -> Result<Probes> {
        let Arrival { name, digest, received_at, .. } = arrival;
        let sql = "INSERT INTO probes VALUES (NULL, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET points = iif(
                       EXISTS (SELECT 1 FROM fusions WHERE probes_id = probes.id AND status = 'fused'), points, excluded.points
                   ) RETURNING *";
        let points = points.map(|points| blobs::pack(&points.to_vec())).transpose()?;
        let values = params![name.part, name.station, name.serial, digest, received_at, points];
        Ok(self.probes(sql, values)?.remove(0))
    }

    fn probes(&self, sql: &str, values: impl Params) -> Result<Vec<Probes>> {
        self.all(sql, values, |row| {
            Ok(Probes {
                id: row.get("id")?,
                name: super::inbox::scan_name(row)?,
                digest: row.get("digest")?,
                received_at: row.get("received_at")?,
                points: row.get_ref("points")?.as_blob_or_null()?.map_or(Ok(Vec::new()), blobs::unpack)?,
            })
        })
    }

    /// A piece's probe points that wait for a scan; or, if there are none and `or_latest`, its latest if those have been fused.
    pub fn probes_for_a_new_scan(&self, name: &ScanName, or_latest: bool) -> Result<Vec<Probes>> {
        let sql = "WITH own AS (
                       SELECT *, EXISTS (SELECT 1 FROM fusions WHERE probes_id = probes.id AND status = 'waiting') AS waits
                       FROM probes WHERE serial = ? AND station = ? AND part = ? AND points IS NOT NULL)
                   SELECT * FROM own WHERE waits OR ? AND id = (SELECT max(id) FROM own HAVING NOT max(waits))
                       AND EXISTS (SELECT 1 FROM fusions WHERE probes_id = own.id AND status = 'fused') ORDER BY id";
        self.probes(sql, params![name.serial, name.station, name.part, or_latest])
    }

    /// The first scan that these probe points were fused with, in this file or in another. It shows the piece that they
    /// touched.
    pub fn probed_scan(&self, probes_id: ProbesId) -> Result<Option<ScanId>> {
        let sql = "SELECT min(scan_id) FROM probes own CROSS JOIN probes same USING (serial, station, part, points)
                   CROSS JOIN fusions ON probes_id = same.id WHERE own.id = ? AND status = 'fused'";
        self.value(sql, [probes_id])
    }

    /// The last scan among `ids` that has the name of this one and was rejected, if it is of another file.
    pub fn other_rejected_scan(&self, scan_id: ScanId, ids: Range<ScanId>) -> Result<Option<ScanId>> {
        let sql = "SELECT max(other.id) FROM scans own CROSS JOIN scans other INDEXED BY scans_by_serial USING (serial, station, part)
                   WHERE own.id = ? AND other.id >= ? AND other.id < ? AND other.status = 'rejected' AND other.digest != own.digest";
        self.value(sql, [scan_id, ids.start, ids.end])
    }

    pub fn latest_measured_scan(&self, name: &ScanName) -> Result<Option<ScanId>> {
        let sql = "SELECT max(id) FROM scans INDEXED BY scans_by_serial
                   WHERE serial = ? AND station = ? AND part = ? AND status = 'measured'";
        self.value(sql, [&name.serial, &name.station, &name.part])
    }

    /// Gives it its id. It replaces the note that its probe points wait.
    pub fn add_fusion(&self, probes: &Probes, result: &mut FusedResult, shifts: Option<&Correction>) -> Result<()> {
        self.run("DELETE FROM fusions WHERE probes_id = ? AND status = 'waiting'", [probes.id])?;
        result.id = FusionId(self.count("SELECT seq FROM sqlite_sequence WHERE name = 'fusions'", [])? as i64 + 1);
        let json = serde_json::json!(result);
        let shifts = shifts.map(blobs::pack).transpose()?;
        let values = params![result.id, probes.id, result.scan_id, json["status"].as_str(), json.to_string(), shifts];
        self.run("INSERT INTO fusions VALUES (?, ?, ?, ?, ?, ?, NULL)", values).map(drop)
    }

    pub fn announce_fusion(&self, result: &FusedResult) -> Result<()> {
        let FusedResult { part, station, serial, .. } = result.clone();
        self.announce_json(Outbox::Fused, &ScanName { part, station, serial }, &serde_json::json!(result).to_string())
    }

    pub fn have_met(&self, probes_id: ProbesId, scan_id: ScanId) -> Result<bool> {
        let sql = "SELECT count(*) FROM fusions WHERE probes_id = ? AND scan_id = ? AND replaced_by IS NULL";
        Ok(self.count(sql, (probes_id, scan_id))? > 0)
    }

    /// They stay on record under their ids, and leave the lists.
    pub fn mark_fusions_replaced(&self, scan_id: ScanId, by: ReplayId) -> Result<()> {
        self.run("UPDATE fusions SET replaced_by = ? WHERE scan_id = ? AND replaced_by IS NULL", (by, scan_id))
            .map(drop)
    }

    /// The probe points and scans that a replay has left unfused: it replaced their fusion, or it measured a scan that
    /// they were waiting for.
    pub fn fusions_due(&self, stream: &Stream) -> Result<Vec<(ProbesId, ScanId)>> {
        let sql = "SELECT probes_id, scan_id FROM fusions JOIN probes ON probes.id = probes_id
                       WHERE part = ?1 AND station = ?2 AND scan_id IS NOT NULL
                       GROUP BY 1, 2 HAVING min(replaced_by IS NOT NULL)
                   UNION SELECT probes_id, max(scans.id) FROM fusions JOIN probes ON probes.id = probes_id
                       CROSS JOIN scans INDEXED BY scans_by_serial USING (serial, part, station)
                       WHERE part = ?1 AND station = ?2 AND fusions.status = 'waiting' AND scans.status = 'measured'
                           AND EXISTS (SELECT 1 FROM replaced_results old WHERE old.scan_id = scans.id)
                       GROUP BY 1";
        self.all(sql, stream.names(), |row| Ok(row.try_into()?))
    }

    pub fn probes_by_id(&self, id: ProbesId) -> Result<Probes> {
        self.probes("SELECT * FROM probes WHERE id = ?", [id])?.pop().context("some probe points are missing")
    }

    fn fusions(&self, clauses: &str, values: impl Params) -> Result<Vec<FusedResult>> {
        self.all(&format!("SELECT json FROM fusions {clauses}"), values, |row| {
            Ok(serde_json::from_str(row.get_ref(0)?.as_str()?)?)
        })
    }

    pub fn fusion(&self, id: FusionId) -> Result<FusedResult> {
        let found = self.fusions("WHERE id = ?", [id])?.pop();
        Ok(found.ok_or_else(|| Refusal::NotFound(format!("there is no fusion {id}")))?)
    }

    pub fn latest_fusion(&self, probes: &Probes) -> Result<Option<FusedResult>> {
        Ok(self.fusions("WHERE probes_id = ? ORDER BY id DESC LIMIT 1", [probes.id])?.pop())
    }

    pub fn fusions_of(&self, scan_id: ScanId) -> Result<Vec<FusedResult>> {
        self.fusions("WHERE scan_id = ? AND replaced_by IS NULL ORDER BY id", [scan_id])
    }

    /// The latest `limit` that have no scan, oldest first. Of the filter, only the names and times apply.
    pub fn unpaired_probes(&self, filter: &Filter, limit: usize) -> Result<Vec<FusedResult>> {
        let clauses = "JOIN probes ON probes.id = probes_id WHERE scan_id IS NULL
                       AND fusions.id = (SELECT max(id) FROM fusions later WHERE later.probes_id = probes.id)
                       AND part = ifnull(?, part) AND station = ifnull(?, station) AND serial = ifnull(?, serial)
                       AND received_at BETWEEN ? AND ? ORDER BY fusions.id DESC LIMIT ?";
        let (first, last) = filter.time_span();
        let values = params![filter.part, filter.station, filter.serial, first, last, limit as i64];
        Ok(self.fusions(clauses, values)?.into_iter().rev().collect())
    }

    pub fn waiting_probes(&self) -> Result<usize> {
        self.count("SELECT count(*) FROM fusions WHERE scan_id IS NULL AND status = 'waiting'", [])
    }

    /// The shifts that a fusion found, and the scan that they are of.
    pub fn shifts_of(&self, fusion: &FusedResult) -> Result<(Correction, ScanId)> {
        let id = fusion.id;
        let shifts = self.value::<Vec<u8>>("SELECT shifts FROM fusions WHERE id = ?", [id])?;
        let Some((shifts, scan_id)) = shifts.zip(fusion.scan_id) else {
            return Err(Refusal::NotFound(match fusion.status {
                FusionStatus::Fused => format!("the map of fusion {id} was removed, under the retention settings or when its scan was measured again"),
                FusionStatus::Waiting => format!("fusion {id} has no map, as it waits for its scan; send that"),
                FusionStatus::Rejected => format!("fusion {id} has no map, as it was rejected: {}", fusion.remark()),
            })
            .into());
        };
        Ok((blobs::unpack(&shifts)?, scan_id))
    }
}
