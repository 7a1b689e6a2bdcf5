//! Reads a scan's newest result, or stands in for one that is damaged.

use anyhow::{Result, anyhow};
use serde_json::value::RawValue;

use super::damage::lossy_name;
use super::{Db, Refusal, ScanId, ScanResult, Time, unless_damaged};

impl Db<'_> {
    fn stored_json(&self, scan_id: ScanId) -> Result<String> {
        let json =
            self.first("SELECT json FROM results WHERE scan_id = ?", [scan_id], |row| lossy_name(row, "json"))?;
        if json.is_none() && !self.has_scan(scan_id)? {
            return Err(Refusal::NotFound(format!("there is no scan {scan_id}")).into());
        }
        Ok(json.unwrap_or_default())
    }

    pub fn result(&self, scan_id: ScanId) -> Result<ScanResult> {
        let remedy = "`formwatch replay --apply` measures its file again";
        let damaged = |cause| anyhow!("the stored result of scan {scan_id} is damaged ({cause}); {remedy}");
        serde_json::from_str(&self.stored_json(scan_id)?).map_err(damaged)
    }

    /// Its result; or a stand-in, with why that is needed.
    pub(super) fn result_and_damage(&self, scan_id: ScanId) -> Result<(ScanResult, Option<String>)> {
        Ok(match unless_damaged(self.result(scan_id))? {
            Ok(result) => (result, None),
            Err(why) => (self.stand_in(scan_id, &why)?, Some(why)),
        })
    }

    /// For lists, where one damaged result must not hide the others.
    pub fn result_or_stand_in(&self, scan_id: ScanId) -> Result<ScanResult> {
        Ok(self.result_and_damage(scan_id)?.0)
    }

    /// The same as text, exactly as it is stored. To be quick, it checks only that this is a JSON object.
    pub fn json_or_stand_in(&self, scan_id: ScanId) -> Result<Box<RawValue>> {
        match RawValue::from_string(self.stored_json(scan_id)?) {
            Ok(json) if json.get().starts_with('{') => Ok(json),
            _ => Ok(RawValue::from_string(self.checked_json(scan_id)?)?),
        }
    }

    /// Likewise, but it is sure to read as a result.
    pub(super) fn checked_json(&self, scan_id: ScanId) -> Result<String> {
        match self.result_and_damage(scan_id)? {
            (_, None) => self.stored_json(scan_id),
            (stand_in, Some(_)) => Ok(stand_in.to_json().to_string()),
        }
    }

    /// For a scan whose own time of arrival is lost. It came no later than this, so retention will not remove it early.
    fn next_arrival(&self, scan_id: ScanId) -> Result<Time> {
        let sql = "SELECT json ->> 'received_at' FROM results WHERE scan_id > ? AND json_valid(json) ORDER BY scan_id";
        let next = self.first(sql, [scan_id], |row| Ok(row.get_ref(0)?.as_str().ok().map(Time::exact)))?;
        Ok(next.flatten().and_then(Result::ok).unwrap_or_else(Time::now))
    }

    /// A rejection with what the other tables know of the scan. It claims no verdict.
    fn stand_in(&self, scan_id: ScanId, why: &str) -> Result<ScanResult> {
        let tags = self.all("SELECT name, value FROM tags WHERE scan_id = ?", [scan_id], |row| {
            Ok((lossy_name(row, "name")?, lossy_name(row, "value")?))
        })?;
        let named = self.first("SELECT * FROM scans WHERE id = ?", [scan_id], |row| {
            let scanned_at = row.get("scanned_at")?;
            Ok(ScanResult {
                id: Some(scan_id),
                part: Some(lossy_name(row, "part")?),
                station: Some(lossy_name(row, "station")?),
                received_at: Some(self.next_arrival(scan_id)?),
                ..ScanResult::blank(&lossy_name(row, "serial")?, &lossy_name(row, "digest")?, scanned_at)
            })
        })?;
        let named = named.ok_or_else(|| Refusal::NotFound(format!("there is no scan {scan_id}")))?;
        let view_files = self.view_files(scan_id)?;
        Ok(ScanResult { tags: tags.into_iter().collect(), view_files, ..named }.rejected(why))
    }
}
