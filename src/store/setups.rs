//! The setups that scans were judged with, and that baselines were learned with.

use anyhow::{Context, Result};

use super::{Db, ScanId, SetupId};
use crate::inspect::Summary;
use crate::inspect::setup::Setup;

impl Db<'_> {
    /// Its row is made if it is new.
    pub(super) fn setup_id(&self, setup: &Setup) -> Result<SetupId> {
        let json = serde_json::to_string(setup)?;
        let known = self.value("SELECT id FROM setups WHERE json = ?", [&json])?;
        known.map_or_else(|| self.insert("INSERT INTO setups (json) VALUES (?)", [&json]), Ok)
    }

    pub fn setup(&self, id: SetupId) -> Result<Setup> {
        let json: Option<String> = self.value("SELECT json FROM setups WHERE id = ?", [id])?;
        serde_json::from_str(&json.unwrap_or_default())
            .with_context(|| format!("the stored setup {id} is damaged; restore the database from a backup"))
    }

    /// Of a measured scan, whose stored `summary` this is.
    pub fn setup_of(&self, scan_id: ScanId, summary: &Summary) -> Result<Setup> {
        let id = self.value("SELECT setup_id FROM scans WHERE id = ?", [scan_id])?;
        id.map_or_else(|| Ok(Setup::recalled(summary)), |id| self.setup(id))
    }
}
