//! A stream's first baseline: Phase I, in which scans that stand apart are screened out and later ones replace them.

use std::collections::BTreeSet;

use anyhow::Result;

use super::candidates::Candidates;
use crate::spc::{self, most_screened};
use crate::station::StreamContext;
use crate::store::{Db, Monitor, NewBaseline, ScanId};

/// What came of an attempt to freeze a baseline.
pub(super) struct Learning {
    /// None if too few scans are left, so that it waits for more.
    pub baseline: Option<NewBaseline>,
    /// The scans that it goes on with in that case.
    pub kept: Vec<ScanId>,
    /// Each with why.
    pub excluded: Vec<(ScanId, String)>,
    pub faults: Vec<String>,
}

/// None while it has too few scans to try. `inherited` ones are not stored yet. Those `offered` are taken, oldest first,
/// as far as they are needed.
pub(super) fn learn_if_ready(
    context: StreamContext,
    monitor: &Monitor,
    inherited: &[ScanId],
    offered: &[ScanId],
) -> Result<Option<Learning>> {
    let StreamContext { store, part, .. } = context;
    let wanted = part.settings.baseline_parts;
    let mut own = BTreeSet::from_iter(store.read(|db| db.learning_scans(monitor))?);
    own.extend(inherited);
    let at_hand = store.read(|db| count_not_excluded(db, &own))?;
    let mut queue = own.clone();
    queue.extend(offered.iter().filter(|id| **id > monitor.learning_after));
    if at_hand + queue.len() - own.len() < wanted {
        return Ok(None);
    }

    let mut queue = queue.into_iter();
    // It may have more than it wants, if `baseline_parts` was lowered.
    let mut target = at_hand.clamp(wanted, *spc::PARTS.end());
    let mut candidates = Candidates::new(context);
    let mut excluded = Vec::new();
    let baseline = loop {
        while candidates.used().len() < target && queue.len() > 0 {
            candidates.add_unless_excluded(&Vec::from_iter(queue.by_ref().take(target - candidates.used().len())))?;
        }
        candidates.fall_back_on_older_maps(wanted)?;
        // Left in, they would count as at hand, and every next scan would start this work again.
        excluded.extend(candidates.remove_unusable().into_iter().filter(|(id, _)| own.contains(id)));
        if candidates.used().len() < wanted {
            break None;
        }
        let learned = candidates.learn()?;
        let may_screen = most_screened(wanted).saturating_sub(candidates.excluded_or_screened());
        if candidates.screen(&learned, may_screen) == 0 {
            break Some(candidates.freeze(learned, monitor.origin.clone(), None));
        }
        target = wanted;
    };
    excluded.extend([candidates.screened(), candidates.damaged()].concat());
    Ok(Some(Learning { baseline, kept: candidates.eligible(), excluded, faults: candidates.faults() }))
}

pub(super) fn count_not_excluded<'a>(db: &Db, scans: impl IntoIterator<Item = &'a ScanId>) -> Result<usize> {
    scans.into_iter().map(|id| Ok(usize::from(db.exclusion(*id)?.is_none()))).sum()
}
