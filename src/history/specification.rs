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

/// The value of a characteristic in each scan that has one.
pub(super) fn values_of(db: &Db, characteristic: Characteristic, samples: &[Sample]) -> Result<Vec<f64>> {
    // Reading a whole result is slow, so it is done only where the stored number will not do.
    let mut will_do: HashMap<SetupId, bool> = HashMap::new();
    let mut values = Vec::with_capacity(samples.len());
    for sample in samples {
        let is_stored = match sample.setup_id.map(|id| will_do.entry(id)) {
            None => characteristic.is_same_under_any_setup(),
            Some(Entry::Occupied(known)) => *known.get(),
            Some(Entry::Vacant(new)) => {
                let then = db.setup(*new.key())?;
                *new.insert(characteristic.is_stored_under(&then))
            }
        };
        if is_stored {
            values.push(sample.value);
        } else if let Some(summary) = db.result(sample.scan_id)?.summary {
            values.extend(characteristic.value_in(&summary, &db.setup_of(sample.scan_id, &summary)?));
        }
    }
    Ok(values)
}
