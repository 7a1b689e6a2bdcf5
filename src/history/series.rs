//! One number of one station for a classical chart, beside its values in the baseline.
//!
//! Both mean what the config's drawing means by the number's name, so a change of zone or region is no signal.

use anyhow::Result;

use super::specification::{Setups, of_other_areas, restated, setup_in_force, value_in};
use super::streams::{note_on_mixing, only_stream};
use super::{invalid, only_station};
use crate::inspect::numbers::Number;
use crate::store::{Db, Filter, Sample, ScanId, Station};

pub struct StoredSeries {
    /// Oldest first.
    pub samples: Vec<Sample>,
    pub baseline: Vec<f64>,
    /// Why some scans in the range are left out, or why no baseline sets the limits.
    pub notes: Vec<String>,
}

impl StoredSeries {
    pub fn new(db: &Db, setups: Setups, name: &str, filter: &Filter) -> Result<Self> {
        let station = only_station(db, filter)?;
        let stored = db.samples(&station, name, filter, None)?;
        let Some(newest) = stored.iter().map(|sample| sample.scan_id).max() else {
            let known = db.number_names(station.id)?.join(", ");
            return Err(invalid(format!("no scan in that range has {name}; widen it, or choose from {known}")));
        };
        let baseline = baseline_values(db, setups, &station, filter, newest, name)?;
        let mut notes = Vec::from_iter(note_on_mixing(db, filter, newest)?);
        let setup = setup_in_force(db, setups, &station.part, newest)?;
        let Ok(number) = Number::named(name) else { return Ok(Self { samples: stored, baseline, notes }) };
        let samples = restated(db, setup.characteristic(number), &stored)?;
        // No scan has it as today's drawing means it. So it is charted as it is stored, and sets its own limits.
        if samples.is_empty() {
            return Ok(Self { samples: stored, baseline: Vec::new(), notes });
        }
        if samples.len() < stored.len() {
            notes.push(of_other_areas(name, stored.len() - samples.len(), stored.len()));
        }
        Ok(Self { samples, baseline, notes })
    }
}

/// A number in each scan of the baseline that is in use for a query's newest scan. There are none while that is being
/// learned, or if the query holds several streams.
pub fn baseline_values(
    db: &Db,
    setups: Setups,
    station: &Station,
    filter: &Filter,
    scan_id: ScanId,
    name: &str,
) -> Result<Vec<f64>> {
    let Some(stream_id) = only_stream(db, station, filter, scan_id)? else { return Ok(Vec::new()) };
    let monitor = db.revision_of(scan_id)?.map(|revision| db.monitor(stream_id, revision)).transpose()?;
    let Some(id) = monitor.and_then(|monitor| monitor.baseline_id) else { return Ok(Vec::new()) };
    let setup = setup_in_force(db, setups, &station.part, scan_id)?;
    let characteristic = Number::named(name).ok().map(|number| setup.characteristic(number));
    let learned_under = db.baseline_header(id)?.setup;
    let mut values = Vec::new();
    for (scan_id, numbers) in db.baseline_numbers(id)? {
        values.extend(match (characteristic, numbers) {
            (None, _) => db.result_or_stand_in(scan_id)?.numbers().remove(name),
            (Some(characteristic), Some(mut numbers)) if characteristic.is_stored_under(&learned_under) => {
                numbers.remove(name)
            }
            (Some(characteristic), _) => value_in(db, characteristic, scan_id)?,
        });
    }
    Ok(values)
}
