//! Reads a scan's newest result, or stands in for one that is damaged.

use anyhow::{Result, anyhow};
use serde_json::value::RawValue;

use super::damage::lossy_name;
use super::{Db, Refusal, ScanId, ScanResult, unless_damaged};

impl Db<'_> {
    fn read_result(&self, scan_id: ScanId) -> Result<(ScanResult, String)> {
        let json =
            self.first("SELECT json FROM results WHERE scan_id = ?", [scan_id], |row| lossy_name(row, "json"))?;
        if json.is_none() && !self.has_scan(scan_id)? {
            return Err(Refusal::NotFound(format!("there is no scan {scan_id}")).into());
        }
        let json = json.unwrap_or_default();
        let remedy = "`formwatch replay --apply` measures its file again";
        let damaged = |cause| anyhow!("the stored result of scan {scan_id} is damaged ({cause}); {remedy}");
        Ok((serde_json::from_str(&json).map_err(damaged)?, json))
    }

    pub fn result(&self, scan_id: ScanId) -> Result<ScanResult> {
        Ok(self.read_result(scan_id)?.0)
    }

    /// For lists, where one damaged result must not hide the others.
    pub fn result_or_stand_in(&self, scan_id: ScanId) -> Result<ScanResult> {
        unless_damaged(self.result(scan_id))?.or_else(|why| self.stand_in(scan_id, &why))
    }

    /// The same as text. A sound result is exactly as it is stored.
    pub fn json_or_stand_in(&self, scan_id: ScanId) -> Result<Box<RawValue>> {
        let json = match unless_damaged(self.read_result(scan_id))? {
            Ok((_, json)) => json,
            Err(why) => self.stand_in(scan_id, &why)?.to_json().to_string(),
        };
        Ok(RawValue::from_string(json)?)
    }

    /// A rejection with what the other tables know of the scan. It claims no verdict.
    pub(super) fn stand_in(&self, scan_id: ScanId, why: &str) -> Result<ScanResult> {
        let tags = self.all("SELECT name, value FROM tags WHERE scan_id = ?", [scan_id], |row| {
            Ok((lossy_name(row, "name")?, lossy_name(row, "value")?))
        })?;
        let named = self.first("SELECT * FROM scans WHERE id = ?", [scan_id], |row| {
            let scanned_at = row.get("scanned_at")?;
            Ok(ScanResult {
                id: Some(scan_id),
                part: Some(lossy_name(row, "part")?),
                station: Some(lossy_name(row, "station")?),
                // The time of its arrival is lost, and this is the nearest to it.
                received_at: Some(scanned_at),
                ..ScanResult::blank(&lossy_name(row, "serial")?, &lossy_name(row, "digest")?, scanned_at)
            })
        })?;
        let named = named.ok_or_else(|| Refusal::NotFound(format!("there is no scan {scan_id}")))?;
        Ok(ScanResult { tags: tags.into_iter().collect(), ..named }.rejected(why))
    }
}
