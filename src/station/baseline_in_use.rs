//! What a recorder keeps of one stream's baseline from scan to scan, and the work that a scan makes due on it.

use std::sync::{Arc, Weak};

use anyhow::Result;

use super::charts::Charts;
use super::{Part, StreamContext, baselines};
use crate::spc::Control;
use crate::store::{BaselineId, Db, ScanResult};

#[derive(Default)]
pub(super) struct BaselineInUse {
    /// None while the stream is learning.
    charts: Option<Charts>,
    /// The settings under which the stream needed no more work.
    checked_for: Weak<Part>,
    /// The log has said that failed pieces stall its learning.
    is_known_to_stall: bool,
}

impl BaselineInUse {
    /// False after a reload, when it is of no more use.
    pub fn is_checked(&self) -> bool {
        self.checked_for.strong_count() > 0
    }

    /// As [`Self::before_scan`] left them.
    pub fn loaded(&self) -> Option<&Charts> {
        self.charts.as_ref()
    }

    pub fn charts(&mut self, db: &Db, id: BaselineId) -> Result<&Charts> {
        let known = self.charts.take().filter(|charts| charts.id == Some(id));
        if known.is_none() {
            self.checked_for = Weak::new();
        }
        Ok(self.charts.insert(known.map_or_else(|| Charts::load(db, id), Ok)?))
    }

    /// Learns, or learns again, if the settings or a person have changed something since the last scan.
    pub fn before_scan(&mut self, context: StreamContext, part: &Arc<Part>) -> Result<()> {
        let stored = |db: &Db| Ok(db.monitor(context.stream_id, part.revision.id)?.baseline_id);
        let is_checked = self.checked_for.ptr_eq(&Arc::downgrade(part));
        if is_checked && context.store.read(stored)? == self.charts.as_ref().and_then(|charts| charts.id) {
            return Ok(());
        }
        self.bring_up_to_date(context, part)
    }

    /// The scan may be the last that a new baseline was waiting for.
    pub fn after_scan(&mut self, context: StreamContext, part: &Arc<Part>, result: &ScanResult) -> Result<()> {
        if result.control == Some(Control::Learning) {
            self.bring_up_to_date(context, part)?;
            if result.has_failed() { self.tell_of_stall(context) } else { Ok(()) }
        } else if self.is_handing_over(part, result) {
            baselines::finish_handover_if_ready(context)
        } else {
            Ok(())
        }
    }

    fn bring_up_to_date(&mut self, context: StreamContext, part: &Arc<Part>) -> Result<()> {
        self.checked_for = Weak::new();
        self.charts = baselines::bring_up_to_date(context)?;
        self.checked_for = Arc::downgrade(part);
        Ok(())
    }

    fn is_handing_over(&self, part: &Part, result: &ScanResult) -> bool {
        let charts = self.charts.as_ref().filter(|_| result.summary.is_some() && !result.stored);
        charts.is_some_and(|charts| !charts.suit_wholly(part, &part.setup))
    }

    fn tell_of_stall(&mut self, context: StreamContext) -> Result<()> {
        let stall = context.store.read(|db| baselines::standing(db, context.part, context.stream_id))?.stall;
        if let Some(why) = stall.as_ref().filter(|_| !self.is_known_to_stall) {
            let [part, station] = context.stream.names();
            tracing::warn!(part, station, stream = context.stream.tag_text(), why, "learning has stalled");
        }
        self.is_known_to_stall = stall.is_some();
        Ok(())
    }
}
