//! When baselines are made, and from which scans. They are always built from stored maps, less any correction.

use anyhow::Result;
use serde::Serialize;

use super::Part;
use crate::config::Stream;
use crate::inspect::Measurement;
use crate::spc::{self, Baseline, Learned, Memory, most_screened};
use crate::store::{BaselineId, BaselineRecord, Db, Filter, Member, Monitor, Origin, Refusal, ScanId, Status};

fn screened(chart: &str) -> String {
    format!("screened out: it stands apart on the {chart} chart")
}

fn roll_of(db: &Db, scans: impl IntoIterator<Item = ScanId>) -> Result<Vec<Member>> {
    let left_out = |id: ScanId| -> Result<_> {
        let gone = (!db.has_map(id)?).then(|| "its map was removed under the retention settings".to_owned());
        Ok(db.exclusion(id)?.map(|origin| origin.reason).or(gone))
    };
    scans.into_iter().map(|id| Ok(Member { scan_id: id, left_out: left_out(id)? })).collect()
}

fn learn(db: &Db, part: &Part, scans: &[ScanId]) -> Result<Learned> {
    let mut measurements: Vec<Measurement> = scans.iter().map(|id| db.uncorrected(*id)).collect::<Result<_>>()?;
    measurements.iter_mut().for_each(|measurement| part.inspector.judge_again(measurement));
    Ok(Baseline::learn(part.places(), &measurements.iter().collect::<Vec<_>>(), &part.charts))
}

fn freeze(db: &Db, monitor: &mut Monitor, mut learned: Learned, origin: &Origin, roll: &[Member]) -> Result<()> {
    if !learned.outliers.is_empty() {
        let (scans, advice) =
            (Member::used(roll), "the process may not have been stable, so its limits may be too wide");
        learned.warnings.push(format!(
            "scans {:?} stand apart but are in it; {advice}",
            Vec::from_iter(learned.outliers.iter().map(|(at, _)| scans[*at].0))
        ));
    }
    learned.warnings.iter().for_each(|warning| tracing::warn!(warning, "about the new baseline"));
    db.add_baseline(monitor, &learned, origin, roll)
}

/// Once a learning station has enough scans: freezes its baseline, or screens some out and waits for more.
pub(super) fn learn_if_ready(db: &Db, part: &Part, stream: &Stream, monitor: &mut Monitor) -> Result<()> {
    let roll = roll_of(db, db.learning_scans(monitor, &stream.station)?)?;
    let (scans, wanted) = (Member::used(&roll), part.settings.baseline_parts);
    if scans.len() < wanted {
        return Ok(());
    }
    let learned = learn(db, part, &scans)?;
    let allowed = most_screened(wanted).saturating_sub(roll.len() - scans.len());
    if learned.outliers.is_empty() || allowed == 0 {
        tracing::info!(part = part.name, station = &*stream.station, scans = scans.len(), "baseline frozen");
        return freeze(db, monitor, learned, &monitor.origin.clone(), &roll);
    }
    learned
        .outliers
        .iter()
        .take(allowed)
        .try_for_each(|(at, chart)| db.exclude(scans[*at], &Origin { reason: screened(chart), by: None }))
}

/// The same scans under the chart settings that the config now has.
pub(super) fn follow_settings(db: &Db, part: &Part, monitor: &mut Monitor, baseline_id: BaselineId) -> Result<()> {
    let roll = db.baseline_scans(baseline_id)?;
    let origin = Origin { reason: "the chart settings in the config changed".to_owned(), by: None };
    freeze(db, monitor, learn(db, part, &Member::used(&roll))?, &origin, &roll)
}

fn monitor_of(db: &Db, part: &Part, stream: &Stream) -> Result<Monitor> {
    db.monitor(db.known_station(stream)?, part.revision.id)
}

/// Builds a baseline from past scans and puts it to use. With no `range`, it takes those of the one in use.
pub fn build(db: &Db, part: &Part, stream: &Stream, range: Option<Filter>, origin: &Origin) -> Result<BaselineRecord> {
    let (mut monitor, (least, most)) = (monitor_of(db, part, stream)?, spc::PARTS.into_inner());
    let candidates = match (range, monitor.baseline_id) {
        (Some(range), _) => {
            let (part_name, revision_id) = (Some(part.name.clone()), Some(part.revision.id));
            db.latest(
                &Filter {
                    part: part_name,
                    station: Some(stream.station.to_string()),
                    status: Some(Status::Measured),
                    revision_id,
                    ..range
                },
                10 * most,
            )?
            .into_iter()
            .map(|entry| entry.scan_id)
            .collect::<Vec<_>>()
        }
        (None, Some(id)) => db.baseline_scans(id)?.into_iter().map(|member| member.scan_id).collect(),
        (None, None) => {
            return Err(
                Refusal::Invalid("the station has no baseline to rebuild; give a range of scans".to_owned()).into()
            );
        }
    };
    let mut roll = roll_of(db, candidates)?;
    let count = Member::used(&roll).len();
    if !spc::PARTS.contains(&count) {
        let found = format!(
            "{count} measured scans of revision {} are in that range, have their maps and are not excluded",
            part.revision.number
        );
        return Err(Refusal::Invalid(format!(
            "a baseline needs from {least} to {most} scans, and {found}; choose another range"
        ))
        .into());
    }
    let mut allowed = most_screened(count).min(count - least);
    loop {
        let scans = Member::used(&roll);
        let learned = learn(db, part, &scans)?;
        if learned.outliers.is_empty() || allowed == 0 {
            freeze(db, &mut monitor, learned, origin, &roll)?;
            return db
                .baselines(Some(&part.name), Some(&stream.station))?
                .pop()
                .ok_or_else(|| anyhow::anyhow!("the new baseline was not stored"));
        }
        for (at, chart) in learned.outliers.iter().take(allowed) {
            roll.iter_mut()
                .filter(|member| member.scan_id == scans[*at])
                .for_each(|member| member.left_out = Some(screened(chart)));
            allowed -= 1;
        }
    }
}

/// Has a station learn anew from its next scans, as after a tool change.
pub fn restart(db: &Db, part: &Part, stream: &Stream, origin: Origin) -> Result<Standing> {
    let monitor = monitor_of(db, part, stream)?;
    db.save_monitor(&Monitor {
        baseline_id: None,
        learning_after: db.last_scan_id()?,
        origin,
        memory: Memory::default(),
        ..monitor
    })?;
    standing(db, part, stream)
}

/// How far a station is with its baseline.
#[derive(Debug, Serialize, schemars::JsonSchema)]
pub struct Standing {
    pub revision: u32,
    /// The version in use; None while it is learning.
    pub baseline: Option<u32>,
    pub scans: usize,
    pub scans_needed: usize,
}

pub fn standing(db: &Db, part: &Part, stream: &Stream) -> Result<Standing> {
    let monitor = monitor_of(db, part, stream)?;
    let roll = members(db, part, stream)?;
    let baseline = monitor.baseline_id.map(|id| db.baseline_stamp(id)).transpose()?.map(|(version, _)| version);
    Ok(Standing {
        revision: part.revision.number,
        baseline,
        scans: Member::used(&roll).len(),
        scans_needed: part.settings.baseline_parts,
    })
}

/// The scans of the baseline that a station uses or is learning.
pub fn members(db: &Db, part: &Part, stream: &Stream) -> Result<Vec<Member>> {
    let monitor = monitor_of(db, part, stream)?;
    monitor
        .baseline_id
        .map_or_else(|| roll_of(db, db.learning_scans(&monitor, &stream.station)?), |id| db.baseline_scans(id))
}
