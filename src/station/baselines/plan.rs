//! What a stream's baseline needs before its next scan. Planning is slow and writes nothing; carrying out is quick.

use anyhow::Result;

use super::freezing::freeze;
use super::renewal::{Renewal, StandIns, renew};
use super::roll::Roll;
use super::standing::learning_members;
use crate::spc::{self, most_screened};
use crate::station::{StreamContext, faults};
use crate::store::{BaselineId, Db, Member, Monitor, NewBaseline, Origin, ScanId};

pub(in crate::station) struct Plan {
    /// The stored monitor that the plan was made for.
    found: Option<Monitor>,
    /// As it is to be, but for a new baseline.
    pub monitor: Monitor,
    pub new_baseline: Option<NewBaseline>,
    /// The stream's last baseline, if the planned one stands for it.
    pub carried_over: Option<BaselineId>,
    /// For people, if the stream is less well monitored than it was.
    pub warning: Option<String>,
    /// The scans that it goes on learning with, if they change.
    inherited: Option<Vec<ScanId>>,
    /// Screened out or damaged, each with why.
    excluded: Vec<(ScanId, String)>,
    faults: Vec<String>,
    /// Its baseline was outdated, and suits the settings again.
    suits_again: bool,
    /// Its baseline was stored without its settings, and is taken to have today's.
    completes_setup: bool,
}

impl Plan {
    /// A learning stream may also take the scans `offered`, if they came since it was last told to learn anew.
    pub fn make(context: StreamContext, offered: &[ScanId]) -> Result<Self> {
        let StreamContext { store, part, station_id, .. } = context;
        let found = store.read(|db| db.stored_monitor(station_id, part.revision.id))?;
        // On a revision that is new to it, a stream goes on from where it last stood.
        let last = if found.is_some() { found.clone() } else { store.read(|db| db.latest_monitor(station_id))? };
        let last = last.unwrap_or(Monitor::new(station_id, part.revision.id));
        let mut plan = Self {
            found,
            monitor: Monitor { revision_id: part.revision.id, baseline_id: None, ..last.clone() },
            new_baseline: None,
            carried_over: None,
            warning: None,
            inherited: None,
            excluded: Vec::new(),
            faults: Vec::new(),
            suits_again: false,
            completes_setup: false,
        };
        match last.baseline_id {
            Some(id) => plan.carry_over(context, id)?,
            None if last.revision_id != part.revision.id => plan.inherit_learning(context, &last)?,
            None => {}
        }
        if plan.monitor.baseline_id.is_none() && plan.new_baseline.is_none() {
            plan.learn_if_ready(context, offered)?;
        }
        Ok(plan)
    }

    fn carry_over(&mut self, context: StreamContext, id: BaselineId) -> Result<()> {
        self.carried_over = Some(id);
        let (renewal, faults) = renew(context, id, StandIns::LatestInControl)?;
        self.faults = faults;
        match renewal {
            Renewal::Suits(charts) => {
                self.monitor.baseline_id = charts.id;
                self.suits_again =
                    charts.id.map(|id| context.store.read(|db| db.is_marked_outdated(id))).transpose()? == Some(true);
                self.completes_setup = charts.setup.scanning.is_none();
            }
            Renewal::Learned(new) => self.new_baseline = Some(*new),
            Renewal::Outdated { charts, warning } => {
                self.monitor.baseline_id = charts.id;
                self.warning = Some(warning);
            }
            Renewal::Lost { usable, why } => {
                self.carried_over = None;
                self.warning =
                    Some(format!("{why}; it learns from its next scans, and no chart watches it until then"));
                self.monitor.origin = Origin::by_itself(why);
                self.inherited = Some(usable);
            }
        }
        Ok(())
    }

    fn inherit_learning(&mut self, context: StreamContext, last: &Monitor) -> Result<()> {
        let mut roll = Roll::new(context);
        roll.add_unless_excluded(&context.store.read(|db| db.learning_scans(last))?)?;
        self.warning = roll.first_obstacle().map(|obstacle| {
            format!(
                "only {} of the scans that it was learning from can be measured again ({obstacle})",
                roll.used().len()
            )
        });
        self.inherited = Some(roll.eligible());
        Ok(())
    }

    /// With enough scans, it freezes their baseline; or it screens some out, and waits for more.
    fn learn_if_ready(&mut self, context: StreamContext, offered: &[ScanId]) -> Result<()> {
        let wanted = context.part.settings.baseline_parts;
        let own = match &self.inherited {
            Some(inherited) => inherited.iter().map(|&scan_id| Member { scan_id, left_out: None }).collect(),
            None => context.store.read(|db| learning_members(db, &self.monitor))?,
        };
        let is_new =
            |id: &&ScanId| **id > self.monitor.learning_after && own.iter().all(|member| member.scan_id != **id);
        let offered = Vec::from_iter(offered.iter().filter(is_new).copied());
        let at_hand = Member::used(&own).len();
        if at_hand + offered.len() < wanted {
            return Ok(());
        }
        let mut candidates = Vec::from_iter(own.iter().map(|member| member.scan_id).chain(offered));
        candidates.sort();
        let mut candidates = candidates.into_iter();
        // It may have more than it wants, if `baseline_parts` was lowered.
        let mut target = at_hand.clamp(wanted, *spc::PARTS.end());
        let mut roll = Roll::new(context);
        loop {
            while roll.used().len() < target && candidates.len() > 0 {
                roll.add_unless_excluded(&Vec::from_iter(candidates.by_ref().take(target - roll.used().len())))?;
            }
            roll.fall_back_on_older_maps(wanted)?;
            roll.forget_unusable();
            if roll.used().len() < wanted {
                self.inherited = Some(roll.eligible());
                break;
            }
            let learned = roll.learn()?;
            if roll.screen(&learned, most_screened(wanted).saturating_sub(roll.excluded_or_screened())) == 0 {
                self.new_baseline = Some(roll.freeze(learned, self.monitor.origin.clone(), None));
                self.warning = None;
                break;
            }
            target = wanted;
        }
        self.excluded = [roll.screened(), roll.damaged()].concat();
        self.faults.extend(roll.faults());
        Ok(())
    }

    fn changes_nothing(&self) -> bool {
        let is_same = self.found.as_ref().map_or(self.monitor.baseline_id.is_none(), |found| *found == self.monitor);
        is_same
            && self.new_baseline.is_none()
            && self.inherited.is_none()
            && self.warning.is_none()
            && !self.completes_setup
            && !self.suits_again
    }

    /// Returns the baseline that is then in use.
    pub fn carry_out(&self, context: StreamContext) -> Result<Option<BaselineId>> {
        if self.changes_nothing() {
            return Ok(self.monitor.baseline_id);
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
            tracing::warn!(
                part = part.name,
                station = &*stream.station,
                warning,
                "the baseline cannot be carried over"
            );
        }
        if let Some(new) = &self.new_baseline {
            return freeze(db, context, &self.monitor, new).map(Some);
        }
        if let Some(id) = self.monitor.baseline_id {
            db.mark_outdated(id, self.warning.as_deref())?;
            if self.completes_setup {
                db.complete_setup(id, &part.setup)?;
            }
        }
        if self.found.as_ref() != Some(&self.monitor) || self.inherited.is_some() {
            db.start_monitor(&self.monitor, self.inherited.as_deref().unwrap_or_default())?;
        }
        Ok(self.monitor.baseline_id)
    }
}
