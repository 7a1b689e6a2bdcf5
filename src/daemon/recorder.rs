//! A scan's bytes become a stored result. The daemon and `import` share this.

use std::collections::{BTreeMap, HashMap};
use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::Result;

use super::{Part, Parts, baselines, fusion, handover};
use crate::config::{check_name, check_tags};
use crate::formats::Labels;
use crate::inspect::{Inspector, Measurement, Rejection};
use crate::spc::{Baseline, Control, Memory};
use crate::store::{Arrival, Db, Links, ScanResult, StoredMap, Time};

const MOST_STATIONS: usize = 1000;
/// Of those, at most this many may be of parts that the config lacks.
const MOST_UNKNOWN: usize = 50;
/// Rejections that get no station of their own are counted under this name, which no topic level can have.
const OTHERS: &str = "#";

#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Live,
    /// An old scan: it is charted, but opens no alarm and moves no metric.
    Import,
}

/// All that can be known of a scan without the history.
pub struct Outcome {
    pub scanned_at: Option<Time>,
    pub tags: BTreeMap<String, String>,
    pub measured: Result<Measurement, Rejection>,
    /// Rejected for killing the process, and so never to be tried again.
    pub set_aside: bool,
}

impl Outcome {
    pub fn rejected(reason: String) -> Self {
        Self { scanned_at: None, tags: BTreeMap::new(), measured: Err(Rejection(reason)), set_aside: false }
    }

    /// Reads and measures a file. `properties` override the labels within it.
    pub fn of(inspector: &Inspector, bytes: Vec<u8>, properties: &[(String, String)]) -> Self {
        let mut outcome = Self::rejected(String::new());
        let measure = AssertUnwindSafe(|| {
            let mut contents = inspector.read(&{ bytes });
            let labels = contents.as_mut().map(|contents| std::mem::take(&mut contents.labels));
            outcome.label(labels.unwrap_or_default(), properties).map_err(Rejection)?;
            inspector.measure_contents(contents?)
        });
        let failed = |_| {
            Err(Rejection(
                "formwatch failed while measuring it, which is a bug; scan the piece again, and report the file"
                    .to_owned(),
            ))
        };
        outcome.measured = catch_unwind(measure).unwrap_or_else(failed);
        outcome
    }

    fn label(
        &mut self,
        Labels { scanned_at, mut tags }: Labels,
        properties: &[(String, String)],
    ) -> Result<(), String> {
        tags.extend(properties.iter().cloned());
        tags.remove("serial");
        let scanned_at = tags.remove("scanned_at").or(scanned_at);
        check_tags(&tags)?;
        self.tags = tags;
        self.scanned_at = scanned_at
            .map(|text| Time::exact(&text).map_err(|fault| format!("its scanned_at is wrong: {fault}")))
            .transpose()?;
        Ok(())
    }
}

/// A spooled file and its part, or why it is rejected unread.
pub(super) fn open<'a>(
    parts: &'a Parts,
    arrival: &Arrival,
    read: impl FnOnce() -> std::io::Result<Vec<u8>>,
) -> Result<(&'a Part, Vec<u8>), String> {
    arrival.refusal.clone().map_or(Ok(()), Err)?;
    let part = parts.get(&arrival.name.part).map_err(|refusal| refusal.to_string())?;
    check_name("station", &arrival.name.station).and(check_name("serial", &arrival.name.serial))?;
    let unreadable = |error| format!("its spooled file cannot be read ({error}); check the disk, and send it again");
    Ok((part, read().map_err(unreadable)?))
}

/// The part of the work that runs in parallel.
pub fn examine(parts: &Parts, arrival: &Arrival, read: impl FnOnce() -> std::io::Result<Vec<u8>>) -> Outcome {
    match open(parts, arrival, read) {
        Ok((part, bytes)) => Outcome::of(&part.inspector, bytes, &arrival.properties),
        Err(reason) => {
            let mut outcome = Outcome::rejected(reason);
            let _ = outcome.label(Labels::default(), &arrival.properties);
            outcome
        }
    }
}

/// Charts and stores scans, one at a time.
#[derive(Default)]
pub struct Recorder {
    /// For each station, the baseline that it used last. An id alone could be reused after a rollback.
    baselines: HashMap<i64, InUse>,
}

struct InUse {
    stamp: (i64, Time),
    version: u32,
    baseline: Baseline,
    /// What is left of it for a camera's scans, if it needs a [`handover`].
    shape_only: Option<Baseline>,
}

impl Recorder {
    /// Returns the result, and whether it is new.
    pub fn record(
        &mut self,
        db: &Db,
        parts: &Parts,
        arrival: &Arrival,
        outcome: &Outcome,
        source: Source,
    ) -> Result<(ScanResult, bool)> {
        let (name, part) = (&arrival.name, parts.get(&arrival.name.part).ok());
        let (station_id, crowded) = station(db, parts, arrival)?;
        let too_many = Rejection(format!(
            "the limit of {MOST_STATIONS} stations is reached; check the station's name, or give it to another daemon"
        ));
        let measured =
            outcome.measured.as_ref().and_then(|measurement| if crowded { Err(&too_many) } else { Ok(measurement) });
        if let Some(earlier) =
            db.same_outcome(name, &arrival.digest, measured.err().map(|rejection| rejection.0.as_str()))?
        {
            return Ok((earlier, false));
        }
        let mut result = ScanResult {
            id: Some(db.next_scan_id()?),
            part: Some(name.part.clone()),
            station: Some(name.station.clone()),
            received_at: Some(arrival.received_at),
            tags: outcome.tags.clone(),
            ..ScanResult::new(
                &name.serial,
                &arrival.digest,
                outcome.scanned_at.unwrap_or(arrival.received_at),
                measured.map(|scan| &scan.summary),
            )
        };
        if let (Some(part), Ok(measurement)) = (part, measured) {
            let out_of_turn =
                source == Source::Import && db.latest_scan_time(name)?.is_some_and(|latest| result.scanned_at < latest);
            self.chart_and_store(db, (part, station_id), measurement, &mut result, out_of_turn)?;
            if source == Source::Live && result.control != Some(Control::Learning) {
                db.update_alarms(station_id, &result, part.settings.alarm_clears_after)?;
            }
            fusion::follow_scan(db, part, name, &result)?;
        } else {
            db.add_scan(station_id, &result, Links { set_aside: outcome.set_aside, ..Links::default() }, None)?;
        }
        if source == Source::Live {
            db.count_at_station(station_id, &result)?;
        }
        Ok((result, true))
    }

    /// A scan that is `out_of_turn` is older than others, so it neither reads nor feeds the charts' memory.
    fn chart_and_store(
        &mut self,
        db: &Db,
        (part, station_id): (&Part, i64),
        measurement: &Measurement,
        result: &mut ScanResult,
        out_of_turn: bool,
    ) -> Result<()> {
        let (version, correction) = db.correction_in_use(station_id, part.revision.id)?.unzip();
        let corrected = correction.as_ref().map(|correction| part.inspector.correct(measurement, correction));
        let map = corrected.as_ref().map_or(&measurement.map, |corrected| &corrected.map);
        let stored = StoredMap::new(map, measurement.summary.noise_sd_mm);
        if let Some(corrected) = corrected {
            (result.correction, result.refit, result.summary) = (version, corrected.refit, Some(corrected.summary));
        }
        let mut monitor = db.monitor(station_id, part.revision.id)?;
        if let Some(id) = monitor.baseline_id
            && self.baseline(db, station_id, id)?.baseline.settings != part.charts
        {
            baselines::follow_settings(db, part, &mut monitor, id)?;
        }
        (result.revision, result.control) = (Some(part.revision.number), Some(Control::Learning));
        let mut is_handing_over = false;
        if let Some(id) = monitor.baseline_id {
            let InUse { version, baseline, shape_only, .. } = self.baseline(db, station_id, id)?;
            let shape_only = shape_only
                .as_ref()
                .filter(|_| measurement.summary.evidence.is_some_and(|evidence| evidence.has_rays_or_shared_noise()));
            is_handing_over = shape_only.is_some();
            let (baseline, mut unused) = (shape_only.unwrap_or(baseline), Memory::default());
            // The charts see what the scanner saw, so a change of correction is no change to them.
            let map = correction.iter().fold(stored.to_map(), |map, correction| correction.taken_from(&map));
            let map =
                result.refit.iter().fold(map, |map, refit| refit.taken_from(part.inspector.nominal.layout(), &map));
            let scan = Measurement { summary: measurement.summary.clone(), map };
            let findings = baseline.judge(
                part.places(),
                (result.id.unwrap_or(0), &scan),
                if out_of_turn { &mut unused } else { &mut monitor.memory },
            );
            result.control = Some(if findings.signals.is_empty() { Control::InControl } else { Control::OutOfControl });
            (result.baseline, result.signals, result.charts) = (Some(*version), findings.signals, findings.points);
        }
        let links = Links { revision_id: Some(part.revision.id), baseline_id: monitor.baseline_id, set_aside: false };
        db.add_scan(station_id, result, links, Some(&stored))?;
        db.save_monitor(&monitor)?;
        let station = result.station.as_deref().unwrap_or_default();
        if monitor.baseline_id.is_none() {
            baselines::learn_if_ready(db, part, station, &mut monitor)?;
        } else if is_handing_over {
            handover::finish_if_ready(db, part, station)?;
        }
        Ok(())
    }

    fn baseline(&mut self, db: &Db, station_id: i64, id: i64) -> Result<&InUse> {
        let (version, created_at) = db.baseline_stamp(id)?;
        let stamp = (id, created_at);
        if self.baselines.get(&station_id).is_none_or(|in_use| in_use.stamp != stamp) {
            let baseline = db.baseline(id)?;
            let shape_only = handover::is_due(db, id)?.then(|| baseline.shape_only());
            self.baselines.insert(station_id, InUse { stamp, version, baseline, shape_only });
        }
        Ok(&self.baselines[&station_id])
    }
}

/// The row that counts this scan, and whether that is the shared one because there is no room for its own.
fn station(db: &Db, parts: &Parts, arrival: &Arrival) -> Result<(i64, bool)> {
    let (part, station) = (arrival.name.part.as_str(), arrival.name.station.as_str());
    if let Some(id) = db.station_id(part, station)? {
        return Ok((id, false));
    }
    let (known, unknown): (Vec<_>, Vec<_>) =
        db.stations()?.into_iter().partition(|station| parts.get(&station.part).is_ok());
    let has_room = if parts.get(part).is_ok() { known.len() < MOST_STATIONS } else { unknown.len() < MOST_UNKNOWN };
    if has_room && check_name("part", part).and(check_name("station", station)).is_ok() {
        return Ok((db.add_station(part, station)?, false));
    }
    Ok((db.station_id(OTHERS, OTHERS)?.map_or_else(|| db.add_station(OTHERS, OTHERS), Ok)?, true))
}
