//! The scans that a baseline is being made from, each as today's settings measure it and without any correction.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result};

use crate::inspect::setup::Setup;
use crate::inspect::{Measurement, Summary};
use crate::spc::{Baseline, Learned, Outlier, ReferenceScans};
use crate::station::past;
use crate::station::slow::{each_side_by_side, on_own_threads};
use crate::station::{StreamContext, faults};
use crate::store::{BaselineId, Member, NewBaseline, Origin, PackedMap, ScanId, StoredMap, StoredScan, unless_damaged};
use crate::surface::{DeviationMap, Progress};

/// Baselines of more nodes times scans than this are learned one at a time, so that their memory does not add up.
const LARGE_BASELINE: usize = 4_000_000;
static LEARNING_A_LARGE_ONE: Mutex<()> = Mutex::new(());

const FILE_IS_GONE: &str = "its file is gone or damaged, and it has no map that these settings can use";

/// Packed, so that the largest baseline fits in memory.
struct ReferenceScan {
    summary: Summary,
    map: PackedMap,
    /// What it was measured with.
    setup: Setup,
    /// What is wrong with its stored result or map, if that is why its file was measured.
    damage: Option<String>,
}

enum State {
    Used(Box<ReferenceScan>),
    /// By a person, or by an earlier screening.
    Excluded(String),
    Screened(String),
    /// Under these settings.
    Unusable(String),
    Damaged(String),
}

pub(super) struct Roll<'a> {
    context: StreamContext<'a>,
    scans: BTreeMap<ScanId, State>,
}

struct Reference<'a> {
    scans: Vec<&'a ReferenceScan>,
    progress: &'a dyn Progress,
}

impl ReferenceScans for Reference<'_> {
    fn count(&self) -> usize {
        self.scans.len()
    }

    fn summary(&self, index: usize) -> &Summary {
        &self.scans[index].summary
    }

    fn map(&self, index: usize) -> Cow<'_, DeviationMap> {
        // A sign of life, since learning can take longer than a watchdog waits.
        self.progress.advance(0);
        Cow::Owned(self.scans[index].map.unpack().expect("it was unpacked once when it joined the roll"))
    }
}

impl State {
    fn left_out(&self) -> Option<&String> {
        match self {
            Self::Used(_) => None,
            Self::Excluded(why) | Self::Screened(why) | Self::Unusable(why) | Self::Damaged(why) => Some(why),
        }
    }
}

impl<'a> Roll<'a> {
    pub fn new(context: StreamContext<'a>) -> Self {
        Self { context, scans: BTreeMap::new() }
    }

    fn those(&self, wanted: impl Fn(&State) -> bool) -> Vec<ScanId> {
        self.scans.iter().filter(|(_, state)| wanted(state)).map(|(id, _)| *id).collect()
    }

    pub fn used(&self) -> Vec<ScanId> {
        self.those(|state| matches!(state, State::Used(_)))
    }

    /// All but those that these settings cannot use.
    pub fn eligible(&self) -> Vec<ScanId> {
        self.those(|state| !matches!(state, State::Unusable(_)))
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
        those.filter_map(|(id, state)| Some((*id, state.left_out()?.clone()))).collect()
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

    pub fn forget_unusable(&mut self) {
        self.scans.retain(|_, state| !matches!(state, State::Unusable(_)));
    }

    /// Lists those that were left out of an earlier baseline, without using them.
    pub fn list_left_out(&mut self, members: &[Member]) {
        self.scans.extend(
            members.iter().filter_map(|member| Some((member.scan_id, State::Excluded(member.left_out.clone()?)))),
        );
    }

    pub fn add(&mut self, ids: &[ScanId]) -> Result<()> {
        self.load(ids, from_map_or_file)
    }

    pub fn add_unless_excluded(&mut self, ids: &[ScanId]) -> Result<()> {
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
        let mut with_maps = Vec::new();
        for id in self.those(|state| matches!(state, State::Unusable(_))) {
            let scan = self.context.store.read(|db| db.stored_scan(id))?;
            with_maps.extend(past::has_usable_map(self.context.part, &scan).then_some(id));
        }
        self.load(&with_maps, from_map)
    }

    fn load(&mut self, ids: &[ScanId], take: fn(StreamContext, &StoredScan) -> Result<State>) -> Result<()> {
        let context = self.context;
        context.progress.stage("reading a baseline", ids.len());
        let states = each_side_by_side(ids, |&id| {
            let state = faults::contain(|| take(context, &context.store.read(|db| db.stored_scan(id))?));
            context.progress.advance(1);
            Ok((id, state?.unwrap_or_else(State::Damaged)))
        })?;
        self.scans.extend(states.into_iter().collect::<Result<Vec<_>>>()?);
        Ok(())
    }

    fn reference_scans(&self) -> impl Iterator<Item = (ScanId, &ReferenceScan)> {
        self.scans
            .iter()
            .filter_map(|(id, state)| if let State::Used(scan) = state { Some((*id, &**scan)) } else { None })
    }

    pub fn learn(&self) -> Result<Learned> {
        let StreamContext { part, progress, .. } = self.context;
        let reference = Reference { scans: self.reference_scans().map(|(_, scan)| scan).collect(), progress };
        let is_large = reference.count() * part.inspector.nominal.layout().nodes.len() > LARGE_BASELINE;
        let _turn = is_large.then(|| LEARNING_A_LARGE_ONE.lock().unwrap_or_else(PoisonError::into_inner));
        progress.stage("learning a baseline", 1);
        on_own_threads(|| Baseline::learn(part.places(), &reference, &part.charts))
    }

    /// Leaves out up to `allowed` of the scans that stand apart. Returns how many it did.
    pub fn screen(&mut self, learned: &Learned, allowed: usize) -> usize {
        let used = self.used();
        let outliers = &learned.outliers[..allowed.min(learned.outliers.len())];
        for Outlier { index, chart } in outliers {
            let why = format!("screened out: it stands apart on the {chart} chart");
            self.scans.insert(used[*index], State::Screened(why));
        }
        outliers.len()
    }

    pub fn freeze(&self, learned: Learned, origin: Origin, renews: Option<BaselineId>) -> NewBaseline {
        let Learned { baseline, outliers, mut warnings } = learned;
        if !outliers.is_empty() {
            let used = self.used();
            let apart = Vec::from_iter(outliers.iter().map(|outlier| used[outlier.index].0));
            let advice = "the process may not have been stable, so its limits may be too wide";
            warnings.push(format!("scans {apart:?} stand apart but are in it; {advice}"));
        }
        let today = &self.context.part.setup;
        let older = self.reference_scans().map(|(_, scan)| &scan.setup).find(|setup| !setup.may_measure_like(today));
        let member = |(id, state): (&ScanId, &State)| Member { scan_id: *id, left_out: state.left_out().cloned() };
        NewBaseline {
            baseline,
            setup: older.map_or_else(|| today.clone(), |older| today.on_map_of(older)),
            origin,
            renews,
            warnings,
            members: self.scans.iter().map(member).collect(),
            numbers: self.reference_scans().map(|(id, scan)| (id, scan.summary.numbers())).collect(),
        }
    }
}

/// Judged by today's drawing, so that a baseline can chart regions that are newer than its scans.
fn used(context: StreamContext, summary: &Summary, map: PackedMap, setup: Setup) -> Result<State> {
    let summary = context.part.inspector.judge_again(summary, &map.unpack()?);
    Ok(State::Used(Box::new(ReferenceScan { summary, map, setup, damage: None })))
}

fn packed(measurement: &Measurement) -> Result<PackedMap> {
    StoredMap::new(&measurement.map, measurement.summary.noise_sd_mm).pack()
}

/// From its stored map if that is enough and sound, and else from its file.
fn from_map_or_file(context: StreamContext, scan: &StoredScan) -> Result<State> {
    let mut damage = scan.damage.clone();
    if past::map_is_enough(context.part, scan) {
        match unless_damaged(from_map(context, scan))? {
            Ok(state) => return Ok(state),
            Err(why) => damage = Some(why),
        }
    }
    Ok(match (from_file(context, scan)?, damage) {
        (State::Used(scan), damage) => State::Used(Box::new(ReferenceScan { damage, ..*scan })),
        (_, Some(why)) => State::Damaged(why),
        (state, None) => state,
    })
}

fn from_map(context: StreamContext, scan: &StoredScan) -> Result<State> {
    let (summary, setup) = scan.result.summary.as_ref().zip(scan.setup.clone()).context("it was rejected")?;
    let is_corrected = scan.result.correction.is_some();
    let map = context
        .store
        .read(|db| if is_corrected { packed(&db.uncorrected(scan.id)?) } else { db.packed_map(scan.id) })?;
    used(context, summary, map, setup)
}

fn from_file(context: StreamContext, scan: &StoredScan) -> Result<State> {
    let part = context.part;
    match past::measure_again(part, scan, &context.store.files)?.map(|outcome| outcome.measured) {
        Some(Ok(measurement)) => used(context, &measurement.summary, packed(&measurement)?, part.setup.clone()),
        Some(Err(rejection)) => Ok(State::Unusable(format!("these settings reject its file: {rejection}"))),
        None => Ok(State::Unusable(FILE_IS_GONE.to_owned())),
    }
}
