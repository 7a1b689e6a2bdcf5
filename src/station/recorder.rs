//! The way of a scan, from its file to its stored result.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;

use super::baseline_in_use::BaselineInUse;
use super::charts::Point;
use super::judging::{Corrected, correct, judge};
use super::register::{register, too_many_stations};
use super::scan_time::is_backfill;
use super::streams::{self, Assignment};
use super::{Incoming, Part, Source, StreamContext, faults, fusion, views};
use crate::inspect::Measurement;
use crate::spc::Memory;
use crate::store::{Db, Links, Monitor, PackedMap, ScanId, ScanResult, StationId, Store, StreamId};
use crate::surface::Progress;

/// Records one station's scans, one at a time and in order.
#[derive(Default)]
pub struct Recorder {
    baselines: HashMap<StreamId, BaselineInUse>,
}

pub struct Recorded {
    pub scan_id: ScanId,
    /// With `stored` set if the same scan had been judged before.
    pub result: ScanResult,
}

impl Recorder {
    /// An error is the machine's, such as a full disk, or one that leaves not even a rejection to be stored. It is
    /// safe to try again: no scan is stored twice.
    pub fn record(&mut self, store: &Store, scan: &Incoming, progress: &dyn Progress) -> Result<Recorded> {
        let own_stream = &scan.arrival.name.stream();
        let row = register(store, &scan.parts, own_stream)?;
        let station_id = row.station_id;
        let outcome = scan.measure(&store.files);
        let part = match (scan.parts.get(&own_stream.part), &outcome.measured) {
            (Ok(part), Ok(_)) if !row.is_shared => part,
            (_, Ok(_)) => return reject(store, scan, station_id, &too_many_stations()),
            (_, Err(rejection)) => return reject(store, scan, station_id, &rejection.0),
        };
        let station = StreamContext::of_station(store, part, own_stream, station_id, progress);
        let Assignment { stream, stream_id, not_charted } =
            streams::assign(station, |name| outcome.tags.get(name).map(String::as_str))?;
        let not_charted =
            outcome.measured.as_ref().ok().and_then(|piece| views::incompleteness(&piece.summary)).or(not_charted);
        let context = station.of_stream(&stream, stream_id);
        self.baselines.retain(|_, baseline| baseline.is_checked());
        let record = || {
            let recorded = match &not_charted {
                None => self.record_in_stream(context, part, scan)?,
                Some(why) => self.take_through(context, scan, Some(why))?,
            };
            fusion::follow_scan(context, &scan.arrival.name, recorded.scan_id)?;
            Ok(recorded)
        };
        faults::contain(record)?.or_else(|why| {
            store.write_lightly(|db| faults::set_aside(db, &stream, stream_id, &why))?;
            reject(store, scan, station_id, &format!("{stream} is set aside, as {why}; then send the scan again"))
        })
    }

    /// Whether it holds nothing that would save work on the next scan.
    pub fn is_empty(&self) -> bool {
        !self.baselines.values().any(BaselineInUse::is_checked)
    }

    fn baseline(&mut self, context: StreamContext) -> &mut BaselineInUse {
        self.baselines.entry(context.stream_id).or_default()
    }

    /// The slow work stands before and after the scan's own steps, so that it is in no transaction.
    fn record_in_stream(&mut self, context: StreamContext, part: &Arc<Part>, scan: &Incoming) -> Result<Recorded> {
        self.baseline(context).before_scan(context, part)?;
        let recorded = self.take_through(context, scan, None)?;
        // The scan has its result now, whatever else goes wrong.
        if let Err(why) = faults::contain(|| self.baseline(context).after_scan(context, part, &recorded.result))? {
            context.store.write_lightly(|db| faults::set_aside(db, context.stream, context.stream_id, &why))?;
        }
        Ok(recorded)
    }

    /// The way of a scan. `not_charted` says why it is in no stream.
    fn take_through(&mut self, context: StreamContext, scan: &Incoming, not_charted: Option<&str>) -> Result<Recorded> {
        let StreamContext { store, part, station_id, .. } = context;
        // A scan is measured once and keeps the outcome. Callers ask for it early, to measure several side by side.
        let outcome = scan.measure(&store.files);
        let measurement = outcome.measured.as_ref().map_err(Clone::clone)?;

        let correction = store.read(|db| db.correction_in_use(station_id, part.revision.id))?;
        let corrected = correct(part, measurement, correction.as_ref());

        let judged = judge(part, &corrected, scan.named(outcome));

        let baseline = self.baselines.get(&context.stream_id).filter(|_| not_charted.is_none());
        let examined =
            baseline.and_then(BaselineInUse::loaded).map(|charts| charts.examine(part, &store.files, &judged));
        let novelty = match examined.transpose() {
            Ok(novelty) => novelty.flatten(),
            Err(why) => return reject(store, scan, station_id, &why.to_string()),
        };

        // Charting needs the scan's id, and moves the charts' memory, so it shares a transaction with storing.
        let kept = Kept::new(part, &corrected)?;
        scan.source.write(store, |db| {
            if let Some(earlier) = earlier(db, scan, None)? {
                return Ok(earlier);
            }
            let scan_id = db.next_scan_id()?;
            let result = ScanResult { id: Some(scan_id), ..judged };
            let correction = correction.as_ref().map(|numbered| &numbered.correction);
            let point = Point { scan_id, measurement: &kept.as_scanned, setup: &part.setup, correction, novelty };
            let charted = match not_charted {
                None => self.chart(db, context, scan.source, point, result)?,
                Some(why) => {
                    Charted { scan_id, result: result.not_charted(why), monitor: None, memory: Memory::default() }
                }
            };

            store_charted(db, context, scan.source, charted, &kept.map)
        })
    }

    fn chart(
        &mut self,
        db: &Db,
        context: StreamContext,
        source: Source,
        mut point: Point,
        judged: ScanResult,
    ) -> Result<Charted> {
        let StreamContext { part, stream, stream_id, .. } = context;
        let scan_id = point.scan_id;
        let result = ScanResult { stream: stream.tag.clone(), ..judged };
        if let Some(result) = views::signalled(part, &result) {
            return Ok(Charted { scan_id, result, monitor: None, memory: Memory::default() });
        }
        let monitor = db.monitor(stream_id, part.revision.id)?;
        let Some(baseline_id) = monitor.baseline_id else {
            return Ok(Charted { scan_id, result, monitor: Some(monitor), memory: Memory::default() });
        };
        let mut memory = db.memory(&monitor)?;
        // An imported scan that is older than others neither reads nor feeds the charts' memory.
        let is_late = is_backfill(db, source, stream, &result)?;
        let own_memory = if is_late { &mut Memory::default() } else { &mut memory };
        let baseline = self.baseline(context);
        let was_examined = baseline.loaded().is_some_and(|charts| charts.id == Some(baseline_id));
        let charts = baseline.charts(db, baseline_id)?;
        // A person has made a new baseline while this scan was on its way.
        if !was_examined {
            point.novelty = charts.examine(part, &context.store.files, &result)?;
        }
        let result = charts.chart(part, point, own_memory, result);
        Ok(Charted { scan_id, result, monitor: Some(monitor), memory })
    }
}

/// What the transaction needs of a scan's map, made ready before it begins.
struct Kept {
    map: PackedMap,
    as_scanned: Measurement,
}

impl Kept {
    fn new(part: &Part, corrected: &Corrected) -> Result<Self> {
        Ok(Self { map: corrected.map.pack()?, as_scanned: corrected.as_scanned(part) })
    }
}

struct Charted {
    scan_id: ScanId,
    result: ScanResult,
    /// None if it is in no stream, or no baseline has a say in it.
    monitor: Option<Monitor>,
    /// What the charts remember after this scan.
    memory: Memory,
}

fn store_charted(
    db: &Db,
    context: StreamContext,
    source: Source,
    charted: Charted,
    map: &PackedMap,
) -> Result<Recorded> {
    let StreamContext { part, stream_id, station_id, .. } = context;
    let Charted { scan_id, result, monitor, memory } = charted;
    let baseline_id = monitor.as_ref().and_then(|monitor| monitor.baseline_id);
    let links = Links {
        revision_id: Some(part.revision.id),
        baseline_id,
        setup: Some(&part.setup),
        is_rejected_for_good: false,
        is_backfill: is_backfill(db, source, &context.stream.with_tag(None), &result)?,
    };
    db.add_scan(station_id, &result, links, Some(map))?;
    monitor.iter().try_for_each(|monitor| db.save_monitor(monitor, &memory))?;
    db.mark_set_aside(stream_id, false)?;
    if source == Source::Live {
        db.count_in_stream(stream_id, &result)?;
        if baseline_id.is_some() || !result.signals.is_empty() {
            db.update_alarms(stream_id, scan_id, &result, part.settings.alarm_clears_after)?;
        }
        if result.has_failed() {
            db.report_failed_piece(stream_id, scan_id, &result.serial, result.first_remark())?;
        }
    }
    Ok(Recorded { scan_id, result })
}

fn reject(store: &Store, scan: &Incoming, station_id: StationId, reason: &str) -> Result<Recorded> {
    let rejected = scan.named(scan.measure(&store.files)).rejected(reason);
    scan.source.write(store, |db| {
        if let Some(earlier) = earlier(db, scan, Some(reason))? {
            return Ok(earlier);
        }
        let scan_id = db.next_scan_id()?;
        let result = ScanResult { id: Some(scan_id), ..rejected };
        let links = Links {
            is_rejected_for_good: scan.is_rejected_for_good,
            is_backfill: is_backfill(db, scan.source, &scan.arrival.name.stream(), &result)?,
            ..Links::default()
        };
        db.add_scan(station_id, &result, links, None)?;
        if scan.source == Source::Live {
            db.count_in_stream(station_id.own_stream(), &result)?;
        }
        Ok(Recorded { scan_id, result })
    })
}

/// The same scan's stored result, if it was measured or was rejected for the same `reason`.
fn earlier(db: &Db, scan: &Incoming, reason: Option<&str>) -> Result<Option<Recorded>> {
    let found = db.same_outcome(&scan.arrival.name, &scan.arrival.digest, reason)?;
    Ok(found.map(|(scan_id, result)| {
        // After a crash, the daemon meets again the very arrival that it had stored and not yet answered.
        let is_own = scan.source == Source::Live && result.received_at == Some(scan.arrival.received_at);
        Recorded { scan_id, result: ScanResult { stored: !is_own, ..result } }
    }))
}
