//! The limits that stored numbers are held against, and the values that those limits may judge.
//!
//! Limits are those of the drawing in the config, so they follow a change at once. A value counts only if it means
//! what that drawing means by its name.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use anyhow::Result;

use crate::inspect::setup::{Characteristic, Setup};
use crate::store::{Db, Sample, ScanId, SetupId};

/// Gives a part's setup under the config, if that has the part.
pub type Setups<'a> = &'a dyn Fn(&str) -> Option<Setup>;

/// The config's; or, for a part that the config has lost, that of the `newest` scan.
pub(super) fn setup_in_force(db: &Db, setups: Setups, part: &str, newest: ScanId) -> Result<Setup> {
    setups(part).map_or_else(|| Ok(db.stored_scan(newest)?.setup.unwrap_or_default()), Ok)
}

/// The scans that have a characteristic, each with its value.
pub(super) fn restated(db: &Db, characteristic: Characteristic, samples: &[Sample]) -> Result<Vec<Sample>> {
    // Reading a whole result is slow, so it is done only where the stored number will not do.
    let mut will_do: HashMap<SetupId, bool> = HashMap::new();
    let mut restated = Vec::with_capacity(samples.len());
    for sample in samples {
        let is_stored = match sample.setup_id.map(|id| will_do.entry(id)) {
            None => characteristic.is_same_under_any_setup(),
            Some(Entry::Occupied(known)) => *known.get(),
            Some(Entry::Vacant(new)) => {
                let then = db.setup(*new.key())?;
                *new.insert(characteristic.is_stored_under(&then))
            }
        };
        let value = if is_stored { Some(sample.value) } else { value_in(db, characteristic, sample.scan_id)? };
        restated.extend(value.map(|value| Sample { value, ..*sample }));
    }
    Ok(restated)
}

pub(super) fn value_in(db: &Db, characteristic: Characteristic, scan_id: ScanId) -> Result<Option<f64>> {
    let Some(summary) = db.result_or_stand_in(scan_id)?.summary else { return Ok(None) };
    Ok(characteristic.value_in(&summary, &db.setup_of(scan_id, &summary)?))
}

/// Says why some scans' values are left out.
pub(super) fn of_other_areas(name: &str, left_out: usize, scans: usize) -> String {
    format!(
        "{left_out} of the {scans} scans were judged with other regions or features, so their {name} is left out; \
         `formwatch replay --apply` judges them again"
    )
}
