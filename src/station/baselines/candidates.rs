//! The scans that a baseline is being made from, each as today's settings measure it and without any correction.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use super::failed;
use super::reference::{Reference, ReferenceScan};
use crate::spc::{self, Baseline, Learned, Outlier};
use crate::station::slow::{Turns, each_side_by_side, on_own_threads};
use crate::station::{StreamContext, faults, past, views};
use crate::store::{BaselineId, Member, NewBaseline, Origin, ScanId, StoredScan};

/// Baselines of more nodes times scans than this are learned one at a time, so that their memory does not add up.
const LARGE_BASELINE: usize = 4_000_000;
static LEARNING_A_LARGE_ONE: Turns = Turns::new();
/// After an upgrade every stream measures its files again, and they must not all be in hand at once.
static MEASURING_FILES: Turns = Turns::new();
/// A baseline lists no more failed pieces than it could have used, since retention keeps all that it lists.
const MOST_FAILED_LISTED: usize = *spc::PARTS.end();

/// Tells whether a scan's piece has failed.
pub(in crate::station) type HasFailed<'a> = &'a dyn Fn(ScanId) -> Result<bool>;

enum State {
    Used(Box<ReferenceScan>),
    /// By a person, or by an earlier screening.
    Excluded(String),
    Screened(String),
    Failed,
    /// Under these settings.
    Unusable(String),
    Damaged(String),
}

pub(super) struct Candidates<'a> {
    context: StreamContext<'a>,
    scans: BTreeMap<ScanId, State>,
    /// Failed pieces that it was told to take.
    taken_though_failed: BTreeSet<ScanId>,
}

impl State {
    fn left_out(&self) -> Option<&str> {
        match self {
            Self::Used(_) => None,
            Self::Failed => Some(failed::LEFT_OUT),
            Self::Excluded(why) | Self::Screened(why) | Self::Unusable(why) | Self::Damaged(why) => Some(why),
        }
    }
}

impl<'a> Candidates<'a> {
    pub fn new(context: StreamContext<'a>) -> Self {
        Self { context, scans: BTreeMap::new(), taken_though_failed: BTreeSet::new() }
    }

    fn those(&self, wanted: impl Fn(&State) -> bool) -> Vec<ScanId> {
        self.scans.iter().filter(|(_, state)| wanted(state)).map(|(id, _)| *id).collect()
    }

    pub fn used(&self) -> Vec<ScanId> {
        self.those(|state| matches!(state, State::Used(_)))
    }

    /// All but failed pieces, and those that these settings cannot use.
    pub fn eligible(&self) -> Vec<ScanId> {
        self.those(|state| !matches!(state, State::Unusable(_) | State::Failed))
    }

    pub fn excluded_or_screened(&self) -> usize {
        self.those(|state| matches!(state, State::Excluded(_) | State::Screened(_))).len()
    }

    /// Why the first scan that cannot be used cannot.
    pub fn first_obstacle(&self) -> Option<String> {
        let obstacles = self.with_reasons(|state| matches!(state, State::Unusable(_) | State::Damaged(_)));
        obstacles.first().map(|(id, why)| format!("for scan {id}, {why}"))
    }

    fn with_reasons(&self, wanted: impl Fn(&State) -> bool) -> Vec<(ScanId, String)> {
        let those = self.scans.iter().filter(|(_, state)| wanted(state));
        those.filter_map(|(id, state)| Some((*id, state.left_out()?.to_owned()))).collect()
    }

    pub fn screened(&self) -> Vec<(ScanId, String)> {
        self.with_reasons(|state| matches!(state, State::Screened(_)))
    }

    /// The scans that are lost to damage.
    pub fn damaged(&self) -> Vec<(ScanId, String)> {
        self.with_reasons(|state| matches!(state, State::Damaged(_)))
    }

    /// A sentence for each scan whose stored data are damaged, whether its file made up for that or not.
    pub fn faults(&self) -> Vec<String> {
        let of_scan = |(id, state): (&ScanId, &State)| match state {
            State::Damaged(why) => Some(format!("scan {id} is left out of the baseline, as {why}")),
            State::Used(scan) => {
                Some(format!("scan {id} was measured again for the baseline, as {}", scan.damage.as_ref()?))
            }
            _ => None,
        };
        self.scans.iter().filter_map(of_scan).collect()
    }

    /// Drops those that these settings cannot use, and returns each with why.
    pub fn remove_unusable(&mut self) -> Vec<(ScanId, String)> {
        let unusable = self.with_reasons(|state| matches!(state, State::Unusable(_)));
        self.scans.retain(|_, state| !matches!(state, State::Unusable(_)));
        unusable
    }

    /// Lists those that were left out of an earlier baseline, without using them.
    pub fn list_left_out(&mut self, members: &[Member]) {
        self.scans.extend(
            members.iter().filter_map(|member| Some((member.scan_id, State::Excluded(member.left_out.clone()?)))),
        );
    }

    /// Each from its stored map if that is enough and sound, and else from its file.
    pub fn add(&mut self, ids: &[ScanId]) -> Result<()> {
        let context = self.context;
        context.progress.stage("reading a baseline", ids.len());
        let from_maps = self.load(ids, |scan| match &scan.damage {
            Some(why) => Ok(State::Damaged(why.clone())),
            None if past::map_is_enough(context.part, scan) => from_map(context, scan),
            None => Ok(without_its_file(scan)),
        })?;
        let lacking =
            Vec::from_iter(from_maps.iter().filter(|(_, state)| state.left_out().is_some()).map(|(id, _)| *id));
        self.scans.extend(from_maps);

        let _turn = (!lacking.is_empty()).then(|| MEASURING_FILES.take(context.progress));
        context.progress.stage("measuring a baseline", lacking.len());
        for (id, from_file) in self.load(&lacking, |scan| from_file(context, scan))? {
            let state = match (self.scans.remove(&id), from_file) {
                (Some(State::Damaged(why)), State::Used(scan)) => {
                    State::Used(Box::new(ReferenceScan { damage: Some(why), ..*scan }))
                }
                (Some(damaged @ State::Damaged(_)), _) => damaged,
                (_, from_file) => from_file,
            };
            self.scans.insert(id, state);
        }
        Ok(())
    }

    /// Adds those that are not excluded. Failed pieces are only listed, unless it `takes_failed`.
    pub fn admit(&mut self, ids: &[ScanId], takes_failed: bool, has_failed: HasFailed) -> Result<()> {
        let mut admitted = Vec::new();
        for &id in ids {
            if !has_failed(id)? {
                admitted.push(id);
            } else if takes_failed {
                self.taken_though_failed.insert(id);
                admitted.push(id);
            } else if self.those(|state| matches!(state, State::Failed)).len() < MOST_FAILED_LISTED {
                self.scans.insert(id, State::Failed);
            }
        }
        self.add_unless_excluded(&admitted)
    }

    /// The same by the verdicts in the scans' results.
    pub fn admit_as_judged(&mut self, ids: &[ScanId], takes_failed: bool) -> Result<()> {
        let store = self.context.store;
        self.admit(ids, takes_failed, &|id| store.read(|db| db.has_failed(id)))
    }

    fn add_unless_excluded(&mut self, ids: &[ScanId]) -> Result<()> {
        let mut allowed = Vec::new();
        for &id in ids {
            match self.context.store.read(|db| db.exclusion(id))? {
                Some(origin) => drop(self.scans.insert(id, State::Excluded(origin.reason))),
                None => allowed.push(id),
            }
        }
        self.add(&allowed)
    }

    /// With fewer than `needed` scans, it also takes those that have only a map that was measured in another way.
    pub fn fall_back_on_older_maps(&mut self, needed: usize) -> Result<()> {
        if self.used().len() >= needed {
            return Ok(());
        }
        let context = self.context;
        let lacking = self.those(|state| matches!(state, State::Unusable(_) | State::Damaged(_)));
        let from_maps = self.load(&lacking, |scan| {
            if past::has_usable_map(context.part, scan) { from_map(context, scan) } else { Ok(without_its_file(scan)) }
        })?;
        self.scans.extend(from_maps.into_iter().filter(|(_, state)| !matches!(state, State::Unusable(_))));
        Ok(())
    }

    fn load(&self, ids: &[ScanId], take: impl Fn(&StoredScan) -> Result<State> + Sync) -> Result<Vec<(ScanId, State)>> {
        let StreamContext { store, progress, .. } = self.context;
        let states = each_side_by_side(ids, |&id| {
            let state = faults::contain(|| {
                let scan = store.read(|db| db.stored_scan(id))?;
                unfit_views(self.context, &scan).map_or_else(|| take(&scan), Ok)
            });
            progress.advance(1);
            Ok((id, state?.unwrap_or_else(State::Damaged)))
        })?;
        states.into_iter().collect()
    }

    fn reference_scans(&self) -> impl Iterator<Item = (ScanId, &ReferenceScan)> {
        self.scans
            .iter()
            .filter_map(|(id, state)| if let State::Used(scan) = state { Some((*id, &**scan)) } else { None })
    }

    pub fn learn(&self) -> Result<Learned> {
        let StreamContext { part, progress, .. } = self.context;
        let reference = Reference { scans: self.reference_scans().collect(), context: self.context };
        let is_large = reference.scans.len() * part.inspector.nominal.layout().nodes.len() > LARGE_BASELINE;
        let _turn = is_large.then(|| LEARNING_A_LARGE_ONE.take(progress));
        progress.stage("learning a baseline", 1);
        on_own_threads(|| Baseline::learn(part.places(), &reference, &part.charts))
    }

    /// One round of screening. None if it has left out some scans, at most `allowed`, and must learn again.
    pub fn learn_or_screen(&mut self, allowed: usize) -> Result<Option<Learned>> {
        let learned = self.learn()?;
        Ok((self.screen(&learned, allowed) == 0).then_some(learned))
    }

    /// For when no other scans can take the places of those that are screened out. It needs the least that a baseline has.
    pub fn learn_screened(&mut self) -> Result<Learned> {
        let usable = self.used().len();
        let least = (usable - spc::most_screened(usable)).max(*spc::PARTS.start());
        loop {
            if let Some(learned) = self.learn_or_screen(self.used().len() - least)? {
                return Ok(learned);
            }
        }
    }

    /// Leaves out up to `allowed` of the scans that stand apart. Returns how many it did.
    fn screen(&mut self, learned: &Learned, allowed: usize) -> usize {
        let used = self.used();
        let outliers = &learned.outliers[..allowed.min(learned.outliers.len())];
        for Outlier { index, chart } in outliers {
            let why = format!("screened out: it stands apart on the {chart} chart");
            self.scans.insert(used[*index], State::Screened(why));
        }
        outliers.len()
    }

    pub fn freeze(&self, learned: Learned, origin: Origin, renews: Option<BaselineId>) -> NewBaseline {
        let Learned { baseline, outliers, notes, mut warnings } = learned;
        if !outliers.is_empty() {
            let used = self.used();
            let apart = Vec::from_iter(outliers.iter().map(|outlier| used[outlier.index].0));
            let advice = "the process may not have been stable, so its limits may be too wide";
            warnings.push(format!("scans {apart:?} stand apart but are in it; {advice}"));
        }
        let failed = self.used().iter().filter(|id| self.taken_though_failed.contains(id)).count();
        if failed > 0 {
            warnings.push(format!("failed pieces are in it ({failed}), so pieces like them will count as in control"));
        }
        let today = &self.context.part.setup;
        let older = self.reference_scans().map(|(_, scan)| &scan.setup).find(|setup| !setup.may_measure_like(today));
        let member =
            |(id, state): (&ScanId, &State)| Member { scan_id: *id, left_out: state.left_out().map(str::to_owned) };
        NewBaseline {
            baseline,
            setup: older.map_or_else(|| today.clone(), |older| today.on_map_of(older)),
            origin,
            renews,
            notes,
            warnings,
            members: self.scans.iter().map(member).collect(),
            numbers: self.reference_scans().map(|(id, scan)| (id, scan.summary.numbers())).collect(),
        }
    }
}

/// None if it has just the views that the part has now.
fn unfit_views(context: StreamContext, scan: &StoredScan) -> Option<State> {
    let missing = &scan.result.summary.as_ref()?.particulars.missing_views;
    let is_fit = missing.is_empty() && views::has_todays_views(context.part, &scan.result);
    (!is_fit).then(|| State::Unusable("it does not have the views that the part has now".to_owned()))
}

fn without_its_file(scan: &StoredScan) -> State {
    let map = if scan.has_map {
        "its map was made in another way"
    } else {
        "its map was removed under the retention settings"
    };
    State::Unusable(format!("its file is gone or damaged, and {map}"))
}

fn from_map(context: StreamContext, scan: &StoredScan) -> Result<State> {
    Ok(State::Used(Box::new(ReferenceScan::of_stored(context, scan)?)))
}

fn from_file(context: StreamContext, scan: &StoredScan) -> Result<State> {
    let StreamContext { store, part, .. } = context;
    Ok(match past::measure_again(part, scan, &store.files)?.map(|outcome| outcome.measured) {
        Some(Ok(measurement)) => State::Used(Box::new(ReferenceScan::of_measured(part, &measurement)?)),
        Some(Err(rejection)) => State::Unusable(format!("these settings reject its file: {rejection}")),
        None => without_its_file(scan),
    })
}
