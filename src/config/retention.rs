//! The `[retention]` table.

use anyhow::{Result, ensure};
use serde::Deserialize;

/// Days from a scan's arrival. None: for ever.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Retention {
    pub scans_days: Option<u32>,
    pub maps_days: Option<u32>,
    pub numbers_days: Option<u32>,
}

impl Retention {
    pub fn check(&self) -> Result<()> {
        ensure!(
            ![self.scans_days, self.maps_days, self.numbers_days].contains(&Some(0)),
            "a number of days must be at least 1; leave the key out to keep things for ever"
        );
        ensure!(
            self.maps_days.zip(self.numbers_days).is_none_or(|(maps, numbers)| maps <= numbers),
            "a map goes when its scan's numbers do, so maps_days must be no more than numbers_days"
        );
        Ok(())
    }
}
