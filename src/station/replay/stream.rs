//! Replays one stream's scans in the order that they came.

use std::rc::Rc;

use anyhow::Result;

use super::again::{Again, NewMap, judge_again};
use super::eras::Eras;
use super::report::{Basis, Change, Report, Verdicts};
use super::run::Run;
use super::selection::Selected;
use crate::inspect::Measurement;
use crate::inspect::setup::Setup;
use crate::spc::{Control, Memory};
use crate::station::charts::{Charts, Point};
use crate::station::slow::each_side_by_side;
use crate::station::{StreamContext, faults, fusion};
use crate::store::{BaselineId, Bookmark, Db, Links, PackedMap, ReplayStamp, ScanId, ScanResult, Store, StoredScan};

/// Scans in one transaction. The daemon's results wait while it is written, and a kill loses no more than these.
const BATCH: usize = 16;

/// A scan with its result under today's settings.
struct Replayed {
    old: StoredScan,
    basis: Basis,
    result: ScanResult,
    setup: Option<Setup>,
    baseline_id: Option<BaselineId>,
    new_map: Option<PackedMap>,
}

/// What came of the steps that scans take side by side.
enum Examined {
    Judged(Box<(StoredScan, Again)>),
    Neither,
    /// With the reason, if people need to hear of it.
    PassedOver(Option<String>),
}

struct StreamReplay<'a> {
    context: StreamContext<'a>,
    eras: Eras<'a>,
    /// The charts that saw the last charted scan, and what they remember.
    last_charts: Option<Rc<Charts>>,
    bookmark: Bookmark,
}

pub(super) fn replay_stream(
    context: StreamContext,
    selected: &[Selected],
    run: &Run,
    report: &mut Report,
) -> Result<()> {
    let StreamContext { store, station_id, stream, .. } = context;
    let bookmark = run.replay_id().map(|id| store.read(|db| db.bookmark(id, station_id))).transpose()?.flatten();
    let bookmark =
        bookmark.unwrap_or(Bookmark { last_scan: ScanId::BEFORE_ALL, baseline_id: None, memory: Memory::default() });
    let due = &selected[selected.partition_point(|scan| scan.id <= bookmark.last_scan)..];
    run.count_done(selected.len() - due.len());
    let offered = Vec::from_iter(due.iter().filter(|scan| scan.may_be_tried).map(|scan| scan.id));
    let eras = match faults::contain(|| Eras::new(context, &offered, run.replay_id().is_some()))? {
        Ok(eras) => eras,
        Err(why) => {
            run.pass_over(due, format!("{stream} is passed over, as {why}"), report);
            return Ok(());
        }
    };
    let mut replay = StreamReplay { context, eras, last_charts: None, bookmark };
    for batch in due.chunks(BATCH) {
        run.show_progress();
        let replayed = replay.judge_and_chart(batch, run, report)?;
        replay.eras.notes.drain(..).for_each(|note| report.tally.note(format!("{stream}: {note}")));
        match run.stamp() {
            Some(stamp) => store.write_lightly(|db| replay.keep(db, &replayed, &stamp, report))?,
            None => report.changes.extend(replayed.iter().filter_map(Replayed::change)),
        }
        Store::let_others_write();
    }
    if run.replay_id().is_some()
        && let Err(why) = faults::contain(|| fusion::redo_replaced(context))?
    {
        report.tally.note(format!("{stream}: some probe points are not fused again, as {why}"));
    }
    Ok(())
}

fn examine(context: StreamContext, selected: &Selected) -> Result<Examined> {
    if !selected.may_be_tried {
        return Ok(Examined::PassedOver(None));
    }
    let examine = || {
        let old = context.store.read(|db| db.stored_scan(selected.id))?;
        Ok(judge_again(context, &old)?.map_or(Examined::Neither, |again| Examined::Judged(Box::new((old, again)))))
    };
    let damaged = |why: String| Examined::PassedOver(Some(format!("scan {} is passed over, as {why}", selected.id)));
    Ok(faults::contain(examine)?.unwrap_or_else(damaged))
}

impl StreamReplay<'_> {
    fn judge_and_chart(&mut self, batch: &[Selected], run: &Run, report: &mut Report) -> Result<Vec<Replayed>> {
        let context = self.context;
        let examined = each_side_by_side(batch, |selected| examine(context, selected).inspect(|_| run.count_done(1)))?;
        let tally = &mut report.tally;
        let mut all = Vec::new();
        for (selected, examined) in batch.iter().zip(examined) {
            let mut after = selected.verdicts;
            match examined? {
                Examined::Neither => tally.count_basis(None),
                Examined::PassedOver(why) => tally.pass_over(why),
                Examined::Judged(judged) => {
                    match faults::contain(|| self.chart(judged.0, judged.1))? {
                        Err(why) => tally.pass_over(Some(format!("scan {} is passed over, as {why}", selected.id))),
                        Ok(replayed) => {
                            after = Verdicts::of(&replayed.result);
                            tally.count_basis(Some(replayed.basis));
                            tally.new_results += usize::from(replayed.is_new());
                            if replayed.old.result.correction.is_some()
                                && replayed.setup.is_some()
                                && replayed.result.correction.is_none()
                            {
                                tally.note(format!("{}: its corrections lie on other nodes, so scans that had one are judged without it", context.stream));
                            }
                            all.push(replayed);
                        }
                    }
                }
            }
            tally.count(selected.verdicts, after);
            self.bookmark.last_scan = selected.id;
        }
        Ok(all)
    }

    fn chart(&mut self, old: StoredScan, again: Again) -> Result<Replayed> {
        let Again { basis, result, setup, new_map } = again;
        let (new_map, as_scanned) = new_map.map(|NewMap { packed, as_scanned }| (packed, as_scanned)).unzip();
        let mut replayed = Replayed { old, basis, result, setup, baseline_id: None, new_map };
        let Replayed { old, setup: Some(setup), .. } = &replayed else { return Ok(replayed) };
        if as_scanned.is_none() && self.eras.findings_hold(old)? {
            replayed.baseline_id = old.baseline_id;
            return Ok(replayed);
        }
        let uncharted = ScanResult {
            control: Some(Control::Learning),
            baseline: None,
            signals: Vec::new(),
            charts: Vec::new(),
            ..replayed.result.clone()
        };
        let Some(charts) = self.eras.charts_for(old)? else { return Ok(Replayed { result: uncharted, ..replayed }) };
        let measurement = as_scanned.map_or_else(|| self.stored_as_scanned(old.id), Ok)?;
        self.follow(&charts);
        let point = Point { scan_id: old.id, measurement: &measurement, setup };
        let result = charts.chart(self.context.part, point, &mut self.bookmark.memory, uncharted);
        Ok(Replayed { result, baseline_id: charts.id, ..replayed })
    }

    fn stored_as_scanned(&self, scan_id: ScanId) -> Result<Measurement> {
        let Measurement { summary, map } = self.context.store.read(|db| db.uncorrected(scan_id))?;
        Ok(Measurement { summary: self.context.part.inspector.judge_again(&summary, &map), map })
    }

    /// Each baseline's charts start with no memory.
    fn follow(&mut self, charts: &Rc<Charts>) {
        let is_same_stored = charts.id.is_some() && charts.id == self.bookmark.baseline_id;
        if !is_same_stored && !self.last_charts.as_ref().is_some_and(|last| Rc::ptr_eq(last, charts)) {
            self.bookmark.memory = Memory::default();
        }
        self.bookmark.baseline_id = charts.id;
        self.last_charts = Some(charts.clone());
    }

    /// Stores a batch with the bookmark and the counts, so that after a kill the three agree.
    fn keep(&self, db: &Db, batch: &[Replayed], stamp: &ReplayStamp, report: &Report) -> Result<()> {
        for replayed in batch {
            // Retention may have removed it meanwhile.
            if db.has_scan(replayed.old.id)? {
                replayed.keep(db, self.context, stamp)?;
            }
        }
        db.save_bookmark(stamp.id, self.context.station_id, &self.bookmark)?;
        db.save_tally(stamp.id, &report.tally)
    }
}

impl Replayed {
    fn change(&self) -> Option<Change> {
        Change::between(self.old.id, &self.old.result, &self.result)
    }

    fn is_new(&self) -> bool {
        self.old.result != ScanResult { replay: self.old.result.replay.clone(), ..self.result.clone() }
    }

    /// It opens no alarm, moves no counter and publishes nothing.
    fn keep(&self, db: &Db, context: StreamContext, stamp: &ReplayStamp) -> Result<()> {
        let id = self.old.id;
        let revision_id = self.setup.as_ref().map(|_| context.part.revision.id);
        if revision_id != self.old.revision_id {
            db.remove_map(id)?;
        }
        self.new_map.iter().try_for_each(|map| db.put_map(id, map))?;
        if !self.is_new() {
            return db.set_setup(id, self.setup.as_ref());
        }
        if self.result.summary != self.old.result.summary {
            db.mark_fusions_replaced(id, stamp.id)?;
        }
        db.keep_on_record(id, stamp, self.change().as_ref())?;
        let links = Links { revision_id, baseline_id: self.baseline_id, setup: self.setup.as_ref(), set_aside: false };
        db.replace_scan(
            context.station_id,
            id,
            &ScanResult { replay: Some(stamp.clone()), ..self.result.clone() },
            links,
        )
    }
}
