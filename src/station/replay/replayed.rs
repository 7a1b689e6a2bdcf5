//! A scan that has been judged again, and how its new result takes the old one's place.

use anyhow::Result;

use super::report::{Basis, Change};
use crate::inspect::setup::Setup;
use crate::spc::Control;
use crate::station::StreamContext;
use crate::store::{BaselineId, Db, Links, Origin, PackedMap, ReplayStamp, ScanResult, StoredScan};

/// A scan with its result under today's settings.
pub(super) struct Replayed {
    pub old: StoredScan,
    pub basis: Basis,
    pub result: ScanResult,
    pub setup: Option<Setup>,
    pub baseline_id: Option<BaselineId>,
    pub new_map: Option<PackedMap>,
}

impl Replayed {
    pub fn change(&self) -> Option<Change> {
        Change::between(self.old.id, &self.old.result, &self.result)
    }

    pub fn is_new(&self) -> bool {
        self.old.result != ScanResult { replay: self.old.result.replay.clone(), ..self.result.clone() }
    }

    pub fn lost_its_correction(&self) -> bool {
        self.old.result.correction.is_some() && self.result.summary.is_some() && self.result.correction.is_none()
    }

    /// It opens no alarm, moves no counter and publishes nothing.
    pub fn keep(&self, db: &Db, context: StreamContext, stamp: &ReplayStamp) -> Result<()> {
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
        // Uncharted, it would count as a scan to learn from.
        let lost_its_signal = self.old.result.control == Some(Control::OutOfControl)
            && matches!(self.result.control, Some(Control::Learning | Control::NotCharted));
        if lost_its_signal && db.exclusion(id)?.is_none() {
            db.exclude(id, &Origin::by_itself("it had signalled before it was judged again"))?;
        }
        db.keep_on_record(id, stamp, self.change().as_ref())?;
        let links =
            Links { revision_id, baseline_id: self.baseline_id, setup: self.setup.as_ref(), ..Links::default() };
        db.replace_scan(
            context.station_id,
            id,
            &ScanResult { replay: Some(stamp.clone()), ..self.result.clone() },
            links,
        )
    }
}
