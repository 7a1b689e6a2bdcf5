//! What a stream's baseline needs before its next scan. Planning is slow and writes nothing; carrying out is quick.

use anyhow::Result;

use super::candidates::Candidates;
use super::freezing::freeze;
use super::learning::{Learning, learn_if_ready};
use super::renewal::{Renewal, StandIns, renew};
use crate::station::{StreamContext, faults};
use crate::store::{BaselineId, Db, Monitor, NewBaseline, Origin, ScanId};

pub(in crate::station) struct Plan {
    /// The stored monitor that the plan was made for.
    found: Option<Monitor>,
    /// The same on today's revision. `step` has its baseline.
    pub monitor: Monitor,
    pub step: Step,
    /// The stream's last baseline, if it had one.
    pub last_baseline: Option<BaselineId>,
    /// For people, if the stream is less well monitored than it was.
    pub warning: Option<String>,
    /// Scans that no baseline is to use, each with why.
    excluded: Vec<(ScanId, String)>,
    faults: Vec<String>,
}

pub(in crate::station) enum Step {
    /// A stored baseline. With `restamp`, its record is to say that it suits today's setup.
    Use {
        id: BaselineId,
        restamp: bool,
    },
    Freeze(Box<NewBaseline>),
    /// It goes on learning, with these `inherited` scans if they change.
    Learn {
        inherited: Option<Vec<ScanId>>,
    },
}

impl Plan {
    /// A learning stream may also take the scans `offered`, if they came since it was last told to learn anew.
    pub fn make(context: StreamContext, offered: &[ScanId]) -> Result<Self> {
        let StreamContext { store, part, station_id, .. } = context;
        let (found, last, lost) = store.read(|db| {
            let last = db.last_standing(station_id, part.revision.id)?;
            Ok((db.stored_monitor(station_id, part.revision.id)?, last.clone(), db.lost_baseline(&last)?))
        })?;
        let is_on_new_revision = last.revision_id != part.revision.id;
        // A wrong setting may be why it was lost, so each new setup gets a try.
        let worth_a_try = lost.filter(|(_, tried_with)| is_on_new_revision || *tried_with != part.setup);
        let mut plan = Self {
            found,
            monitor: Monitor { revision_id: part.revision.id, baseline_id: None, ..last.clone() },
            step: Step::Learn { inherited: None },
            last_baseline: last.baseline_id.or(worth_a_try.map(|(id, _)| id)),
            warning: None,
            excluded: Vec::new(),
            faults: Vec::new(),
        };
        if let Some(id) = plan.last_baseline {
            plan.carry_over(context, id)?;
        }
        if is_on_new_revision && last.baseline_id.is_none() {
            plan.inherit_learning(context, &last)?;
        }
        plan.learn_on(context, offered)?;
        Ok(plan)
    }

    fn carry_over(&mut self, context: StreamContext, id: BaselineId) -> Result<()> {
        let (renewal, faults) = renew(context, id, StandIns::LatestInControl)?;
        self.faults = faults;
        self.step = match renewal {
            Renewal::Suits { id, charts } => {
                let was_outdated = context.store.read(|db| db.is_marked_outdated(id))?;
                Step::Use { id, restamp: was_outdated || charts.setup.scanning.is_none() }
            }
            Renewal::Learned(new) => Step::Freeze(new),
            Renewal::Outdated { id, warning, .. } => {
                self.warning = Some(warning);
                Step::Use { id, restamp: false }
            }
            Renewal::Lost { usable, why } => {
                self.warning =
                    Some(format!("{why}; it learns from its next scans, and no chart watches it until then"));
                self.monitor.origin = Origin::by_itself(why);
                Step::Learn { inherited: Some(usable) }
            }
        };
        Ok(())
    }

    /// A stream that was learning on its last revision keeps those scans.
    fn inherit_learning(&mut self, context: StreamContext, last: &Monitor) -> Result<()> {
        let Step::Learn { inherited } = &mut self.step else { return Ok(()) };
        let mut candidates = Candidates::new(context);
        candidates.add_unless_excluded(&context.store.read(|db| db.learning_scans(last))?)?;
        *inherited = Some(candidates.eligible());
        let shortfall = candidates.first_obstacle().map(|obstacle| {
            let kept = candidates.used().len();
            format!("only {kept} of the scans that it was learning from can be measured again ({obstacle})")
        });
        self.warning = self.warning.take().or(shortfall);
        Ok(())
    }

    fn learn_on(&mut self, context: StreamContext, offered: &[ScanId]) -> Result<()> {
        let Step::Learn { inherited } = &self.step else { return Ok(()) };
        let inherited = inherited.as_deref().unwrap_or_default();
        let Some(learning) = learn_if_ready(context, &self.monitor, inherited, offered)? else { return Ok(()) };
        let Learning { baseline, kept, excluded, faults } = learning;
        self.excluded = excluded;
        self.faults.extend(faults);
        self.step = match baseline {
            Some(new) => {
                self.warning = None;
                Step::Freeze(Box::new(new))
            }
            None => Step::Learn { inherited: Some(kept) },
        };
        Ok(())
    }

    /// The stored baseline that it is to use.
    pub fn stored_baseline(&self) -> Option<BaselineId> {
        if let Step::Use { id, .. } = self.step { Some(id) } else { None }
    }

    fn is_in_use_already(&self, id: BaselineId) -> bool {
        self.found.as_ref().is_some_and(|found| found.baseline_id == Some(id))
    }

    /// Returns the baseline that is then in use.
    pub fn carry_out(&self, context: StreamContext) -> Result<Option<BaselineId>> {
        let changes_nothing = match self.step {
            Step::Use { id, restamp } => self.is_in_use_already(id) && !restamp && self.warning.is_none(),
            Step::Freeze(_) => false,
            Step::Learn { ref inherited } => inherited.is_none(),
        };
        if changes_nothing {
            return Ok(self.stored_baseline());
        }
        context.store.write(|db| {
            let stored = db.stored_monitor(self.monitor.station_id, self.monitor.revision_id)?;
            // A person or another process may have changed the baseline meanwhile. That stands.
            if stored == self.found {
                self.write(db, context)
            } else {
                Ok(stored.and_then(|monitor| monitor.baseline_id))
            }
        })
    }

    fn write(&self, db: &Db, context: StreamContext) -> Result<Option<BaselineId>> {
        let StreamContext { part, stream, station_id, .. } = context;
        for (scan_id, why) in &self.excluded {
            db.exclude(*scan_id, &Origin::by_itself(why))?;
        }
        self.faults.iter().try_for_each(|fault| faults::note(db, stream, station_id, fault))?;
        if let Some(warning) = &self.warning {
            let [part, station] = stream.names();
            tracing::warn!(part, station, warning, "the baseline cannot be carried over");
        }
        match &self.step {
            Step::Freeze(new) => return freeze(db, context, &self.monitor, new).map(Some),
            &Step::Use { id, restamp } => {
                db.mark_outdated(id, self.warning.as_deref())?;
                if restamp {
                    db.complete_setup(id, &part.setup)?;
                }
                if !self.is_in_use_already(id) {
                    db.start_monitor(&Monitor { baseline_id: Some(id), ..self.monitor.clone() })?;
                }
            }
            Step::Learn { inherited } => {
                db.save_monitor(&self.monitor, &Default::default())?;
                db.set_inherited(&self.monitor, inherited.as_deref().unwrap_or_default())?;
                self.last_baseline
                    .into_iter()
                    .try_for_each(|id| db.set_lost_baseline(&self.monitor, id, &part.setup))?;
            }
        }
        Ok(self.stored_baseline())
    }
}
