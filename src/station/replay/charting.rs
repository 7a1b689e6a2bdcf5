//! Charts a stream's scans again, one after another, as the charts' memory needs.

use std::rc::Rc;

use anyhow::Result;

use super::again::{Again, NewMap, remeasure_and_judge};
use super::eras::Eras;
use super::replayed::Replayed;
use crate::config::Stream;
use crate::inspect::Measurement;
use crate::inspect::setup::Setup;
use crate::spc::{Control, Memory, NOVELTY};
use crate::station::charts::{Charts, Point, Unexamined};
use crate::station::slow::each_side_by_side;
use crate::station::{StreamContext, faults, streams, views};
use crate::store::{Bookmark, ScanId, ScanResult, StoredScan};

/// After a gap, the charts first see up to this many of the scans in it. An older one weighs under a hundredth as much
/// as the newest in the `drift` chart's average.
const WARM_UP: usize = 30;

pub(super) struct Charting<'a> {
    context: StreamContext<'a>,
    pub eras: Eras<'a>,
    /// Holds the charts' memory, and the stored baseline that it belongs to.
    pub bookmark: Bookmark,
    /// The charts that the memory belongs to, stored or not.
    charts: Option<Rc<Charts>>,
    /// The last scan that they saw.
    last_seen: ScanId,
}

impl<'a> Charting<'a> {
    pub fn new(context: StreamContext<'a>, eras: Eras<'a>, bookmark: Bookmark) -> Self {
        Self { context, eras, last_seen: bookmark.last_scan, bookmark, charts: None }
    }

    pub fn chart(&mut self, old: StoredScan, again: Again) -> Result<Replayed> {
        let Again { basis, result, setup, new_map } = again;
        let (new_map, as_scanned) = new_map.map(|NewMap { packed, as_scanned }| (packed, as_scanned)).unzip();
        let replayed = Replayed { old, basis, result, setup, baseline_id: None, new_map };
        let Replayed { old, setup: Some(setup), .. } = &replayed else { return Ok(replayed) };
        let has_same_least_change =
            old.setup.as_ref().is_some_and(|then| then.least_change_mm == setup.least_change_mm);
        if as_scanned.is_none() && has_same_least_change && self.eras.findings_hold(old)? {
            return Ok(Replayed { baseline_id: old.baseline_id, ..replayed });
        }
        let uncharted = ScanResult {
            control: Some(Control::Learning),
            baseline: None,
            reason: None,
            signals: Vec::new(),
            shifts: Vec::new(),
            charts: Vec::new(),
            ..replayed.result.clone()
        };
        if let Some(result) = kept_from_charts(self.context, &uncharted) {
            return Ok(Replayed { result, ..replayed });
        }
        let Some(charts) = self.eras.charts_for(old)? else {
            let result = without_a_baseline(self.context, old, uncharted);
            return Ok(Replayed { result, ..replayed });
        };
        let stream = self.eras.stream_of(&charts)?;
        let measurement = as_scanned.map_or_else(|| stored_as_scanned(self.context, old.id), Ok)?;
        self.catch_up(&charts, &stream, old.id)?;
        let uncharted = ScanResult { stream: stream.tag, ..uncharted };
        let (mut result, unexamined) = self.judge(&charts, old.id, &measurement, setup, uncharted)?;
        if let Some(why @ Unexamined::TooSparse) = unexamined {
            let result = result.named().rejected(&why.to_string());
            return Ok(Replayed { result, setup: None, new_map: None, ..replayed });
        }
        if unexamined.is_some() {
            self.eras.notes.push("scans whose files are gone keep what the novelty chart said of them".to_owned());
            keep_novelty(&old.result, &mut result);
        }
        Ok(Replayed { result, baseline_id: charts.id, ..replayed })
    }

    /// Without the scan's file, the charts other than `novelty` judge it. One that is too sparse moves no chart.
    fn judge(
        &mut self,
        charts: &Charts,
        scan_id: ScanId,
        measurement: &Measurement,
        setup: &Setup,
        uncharted: ScanResult,
    ) -> Result<(ScanResult, Option<Unexamined>)> {
        let StreamContext { part, store, .. } = self.context;
        let examined = charts.examine(part, &store.files, &uncharted);
        let unexamined = examined.as_ref().err().copied();
        if unexamined == Some(Unexamined::TooSparse) {
            return Ok((uncharted, unexamined));
        }
        let numbered = store.read(|db| db.correction_of(&uncharted))?;
        let correction = numbered.as_ref().map(|numbered| &numbered.correction);
        let point = Point { scan_id, measurement, setup, correction, novelty: examined.unwrap_or_default() };
        Ok((charts.chart(part, point, &mut self.bookmark.memory, uncharted), unexamined))
    }

    /// Gives the memory what it would hold before this scan, so that a filter does not change a scan's signals. The
    /// charts' own `stream` differs from the replayed one if they are from before a change of `baseline_by`.
    fn catch_up(&mut self, charts: &Rc<Charts>, stream: &Stream, scan_id: ScanId) -> Result<()> {
        let context = self.context;
        let gap =
            context.store.read(|db| db.last_measured_in(stream, ScanId(self.last_seen.0 + 1)..scan_id, WARM_UP))?;
        if !self.has_memory_of(charts) || gap.len() == WARM_UP {
            self.bookmark.memory = Memory::default();
        }
        self.bookmark.baseline_id = charts.id;
        self.charts = Some(charts.clone());
        self.last_seen = scan_id;

        let mut of_these_charts = Vec::new();
        for id in gap {
            let scan = context.store.read(|db| db.stored_scan(id))?;
            let is_theirs = self.eras.charts_for(&scan)?.is_some_and(|own| self.has_memory_of(&own));
            of_these_charts.extend(is_theirs.then_some(scan));
        }
        if of_these_charts.is_empty() {
            return Ok(());
        }
        let measured = each_side_by_side(&of_these_charts, |scan| faults::contain(|| as_scanned_again(context, scan)))?;
        for (scan, measured) in of_these_charts.iter().zip(measured) {
            // One that cannot be measured leaves a gap, as a rejected scan does.
            if let Ok(Some((measurement, Again { result, setup: Some(setup), .. }))) = measured?
                && kept_from_charts(context, &result).is_none()
            {
                self.judge(charts, scan.id, &measurement, &setup, result)?;
            }
        }
        Ok(())
    }

    fn has_memory_of(&self, charts: &Rc<Charts>) -> bool {
        let is_same_stored = charts.id.is_some() && charts.id == self.bookmark.baseline_id;
        is_same_stored || self.charts.as_ref().is_some_and(|own| Rc::ptr_eq(own, charts))
    }
}

/// The result of a piece that lacks views, or whose views disagree.
fn kept_from_charts(context: StreamContext, uncharted: &ScanResult) -> Option<ScanResult> {
    match views::incompleteness(uncharted.summary.as_ref()?) {
        Some(why) => Some(uncharted.clone().not_charted(&why)),
        None => views::signalled(context.part, &ScanResult { stream: context.stream.tag.clone(), ..uncharted.clone() }),
    }
}

/// Without this, a piece that only the `novelty` chart has stopped would now be in control.
fn keep_novelty(old: &ScanResult, new: &mut ScanResult) {
    new.charts.extend(old.charts.iter().filter(|point| point.chart == NOVELTY).cloned());
    new.signals.extend(old.signals.iter().filter(|signal| signal.chart == NOVELTY).cloned());
    if !new.signals.is_empty() {
        new.control = Some(Control::OutOfControl);
    }
}

/// It is a scan that its stream learns from; or, if it is in no stream, it says why.
fn without_a_baseline(context: StreamContext, old: &StoredScan, uncharted: ScanResult) -> ScanResult {
    let settings = &context.part.settings;
    match &settings.baseline_by {
        Some(name) if context.stream.tag.is_none() => {
            // A baseline from before `baseline_by` may have learned from it.
            if old.result.control == Some(Control::Learning) {
                return ScanResult { stream: old.result.stream.clone(), ..uncharted };
            }
            let tag = streams::tag_of(name, uncharted.tags.get(name).map(String::as_str));
            uncharted.not_charted(&tag.map_or_else(|why| why, |tag| streams::too_many(settings, &tag)))
        }
        _ => ScanResult { stream: context.stream.tag.clone(), ..uncharted },
    }
}

fn stored_as_scanned(context: StreamContext, scan_id: ScanId) -> Result<Measurement> {
    let Measurement { summary, map } = context.store.read(|db| db.uncorrected(scan_id))?;
    Ok(Measurement { summary: context.part.inspector.judge_again(&summary, &map), map })
}

/// None if it cannot be measured.
fn as_scanned_again(context: StreamContext, scan: &StoredScan) -> Result<Option<(Measurement, Again)>> {
    let Some(mut again) = remeasure_and_judge(context, scan)?.filter(|again| again.setup.is_some()) else {
        return Ok(None);
    };
    let measurement =
        again.new_map.take().map_or_else(|| stored_as_scanned(context, scan.id), |new| Ok(new.as_scanned))?;
    Ok(Some((measurement, again)))
}
