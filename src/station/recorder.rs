//! The way of a scan, from its file to its stored result.

use std::collections::HashMap;

use anyhow::Result;

use super::charts::Charts;
use super::{Incoming, Parts, Source, baselines, fusion, handover, judging};
use crate::config::{Stream, check_name};
use crate::inspect::Rejection;
use crate::spc::{Control, Memory};
use crate::store::{BaselineId, Db, Links, ScanId, ScanResult, StationId, Store};

const MOST_STATIONS: usize = 1000;
/// Of those, at most this many may be of parts that the config lacks.
const MOST_UNKNOWN: usize = 50;
/// Rejections that get no station of their own are counted under this name, which no topic level can have.
const OTHERS: &str = "#";

/// Records scans, one at a time.
#[derive(Default)]
pub struct Recorder {
    /// For each station, the baseline that it used last.
    charts: HashMap<StationId, Charts>,
}

pub struct Recorded {
    pub scan_id: ScanId,
    pub result: ScanResult,
    /// False if the same scan was stored before.
    pub is_new: bool,
}

impl Recorder {
    pub fn record(&mut self, db: &Db, store: &Store, scan: &Incoming) -> Result<Recorded> {
        let (name, stream) = (&scan.arrival.name, scan.arrival.name.stream());
        let outcome = scan.measure(&store.files);
        let (station_id, crowded) = station(db, &scan.parts, &stream)?;
        let too_many = Rejection(format!(
            "the limit of {MOST_STATIONS} stations is reached; check the station's name, or give it to another daemon"
        ));
        let measured =
            outcome.measured.as_ref().and_then(|measurement| if crowded { Err(&too_many) } else { Ok(measurement) });
        let reason = measured.err().map(|rejection| rejection.0.as_str());
        if let Some((scan_id, result)) = db.same_outcome(name, &scan.arrival.digest, reason)? {
            return Ok(Recorded { scan_id, result, is_new: false });
        }
        let scan_id = db.next_scan_id()?;
        let scanned_at = outcome.scanned_at.unwrap_or(scan.default_time());
        let mut result = ScanResult {
            id: Some(scan_id),
            part: Some(name.part.clone()),
            station: Some(name.station.clone()),
            received_at: Some(scan.arrival.received_at),
            tags: outcome.tags.clone(),
            ..ScanResult::new(&name.serial, &scan.arrival.digest, scanned_at, measured.map(|scan| &scan.summary))
        };
        if let (Ok(part), Ok(measurement)) = (scan.parts.get(&name.part), measured) {
            let correction = db.correction_in_use(station_id, part.revision.id)?;
            let corrected = judging::correct(part, measurement, correction);
            corrected.judge(part, &mut result);

            let mut monitor = db.monitor(station_id, part.revision.id)?;
            if let Some(id) = monitor.baseline_id
                && self.charts(db, station_id, id)?.baseline.settings != part.charts
            {
                baselines::follow_settings(db, part, &mut monitor, id)?;
            }
            let mut is_handing_over = false;
            if let Some(id) = monitor.baseline_id {
                let is_late = scan.source != Source::Live
                    && db.latest_scan_time(&stream)?.is_some_and(|latest| scanned_at < latest);
                let mut unused = Memory::default();
                let memory = if is_late { &mut unused } else { &mut monitor.memory };
                let charts = self.charts(db, station_id, id)?;
                charts.chart(part, scan_id, &corrected.as_scanned(part), memory, &mut result);
                is_handing_over = charts.shape_only_for(&measurement.summary).is_some();
            }

            let links =
                Links { revision_id: Some(part.revision.id), baseline_id: monitor.baseline_id, set_aside: false };
            db.add_scan(station_id, &result, links, Some(&corrected.map))?;
            db.save_monitor(&monitor)?;
            if monitor.baseline_id.is_none() {
                baselines::learn_if_ready(db, part, &stream, &mut monitor)?;
            } else if is_handing_over {
                handover::finish_if_ready(db, part, &stream)?;
            }
            if scan.source == Source::Live && result.control != Some(Control::Learning) {
                db.update_alarms(station_id, scan_id, &result.signals, part.settings.alarm_clears_after)?;
            }
            fusion::follow_scan(db, part, name, scan_id)?;
        } else {
            db.add_scan(station_id, &result, Links { set_aside: scan.is_set_aside, ..Links::default() }, None)?;
        }
        if scan.source == Source::Live {
            db.count_at_station(station_id, &result)?;
        }
        Ok(Recorded { scan_id, result, is_new: true })
    }

    fn charts(&mut self, db: &Db, station_id: StationId, id: BaselineId) -> Result<&Charts> {
        let (_, created_at) = db.baseline_stamp(id)?;
        if self.charts.get(&station_id).is_none_or(|charts| charts.stamp != (id, created_at)) {
            self.charts.insert(station_id, Charts::load(db, id)?);
        }
        Ok(&self.charts[&station_id])
    }
}

/// The row that counts this scan, and whether that is the shared one because there is no room for its own.
fn station(db: &Db, parts: &Parts, stream: &Stream) -> Result<(StationId, bool)> {
    if let Some(id) = db.station_id(stream)? {
        return Ok((id, false));
    }
    let (known, unknown): (Vec<_>, Vec<_>) =
        db.stations()?.into_iter().partition(|station| parts.get(&station.part).is_ok());
    let has_room =
        if parts.get(&stream.part).is_ok() { known.len() < MOST_STATIONS } else { unknown.len() < MOST_UNKNOWN };
    if has_room && check_name("part", &stream.part).and(check_name("station", &stream.station)).is_ok() {
        return Ok((db.add_station(stream)?, false));
    }
    let others = Stream::new(OTHERS, OTHERS);
    Ok((db.station_id(&others)?.map_or_else(|| db.add_station(&others), Ok)?, true))
}
