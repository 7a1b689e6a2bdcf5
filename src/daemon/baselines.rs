//! When baselines are made, and from which scans. They are always built from stored maps, less any correction.

use anyhow::Result;
use serde::Serialize;

use super::Part;
use crate::inspect::Measurement;
use crate::spc::{self, Baseline, Learned, Memory, most_screened};
use crate::store::{BaselineRecord, Db, Filter, Monitor, Origin, Refusal, Status};

/// Each scan that was considered, with why it is left out.
type Roll = Vec<(i64, Option<String>)>;

fn screened(chart: &str) -> String {
    format!("screened out: it stands apart on the {chart} chart")
}

fn used(roll: &Roll) -> Vec<i64> {
    roll.iter().filter(|(_, left_out)| left_out.is_none()).map(|(id, _)| *id).collect()
}

fn roll_of(db: &Db, scans: impl IntoIterator<Item = i64>) -> Result<Roll> {
    let left_out = |id: i64| -> Result<_> {
        let gone = (!db.has_map(id)?).then(|| "its map was removed under the retention settings".to_owned());
        Ok(db.exclusion(id)?.map(|origin| origin.reason).or(gone))
    };
    scans.into_iter().map(|id| Ok((id, left_out(id)?))).collect()
}

fn learn(db: &Db, part: &Part, scans: &[i64]) -> Result<Learned> {
    let mut measurements: Vec<Measurement> = scans.iter().map(|id| db.uncorrected(*id)).collect::<Result<_>>()?;
    measurements.iter_mut().for_each(|measurement| part.inspector.judge_again(measurement));
    Ok(Baseline::learn(part.places(), &measurements.iter().collect::<Vec<_>>(), &part.charts))
}

fn freeze(db: &Db, monitor: &mut Monitor, mut learned: Learned, origin: &Origin, roll: &Roll) -> Result<()> {
    if !learned.outliers.is_empty() {
        let (scans, advice) = (used(roll), "the process may not have been stable, so its limits may be too wide");
        learned.warnings.push(format!(
            "scans {:?} stand apart but are in it; {advice}",
            Vec::from_iter(learned.outliers.iter().map(|(at, _)| scans[*at]))
        ));
    }
    learned.warnings.iter().for_each(|warning| tracing::warn!(warning, "about the new baseline"));
    db.add_baseline(monitor, &learned, origin, roll)
}

/// Once a learning station has enough scans: freezes its baseline, or screens some out and waits for more.
pub(super) fn learn_if_ready(db: &Db, part: &Part, station: &str, monitor: &mut Monitor) -> Result<()> {
    let roll = roll_of(db, db.learning_scans(monitor, station)?)?;
    let (scans, wanted) = (used(&roll), part.settings.baseline_parts);
    if scans.len() < wanted {
        return Ok(());
    }
    let learned = learn(db, part, &scans)?;
    let allowed = most_screened(wanted).saturating_sub(roll.len() - scans.len());
    if learned.outliers.is_empty() || allowed == 0 {
        tracing::info!(part = part.name, station, scans = scans.len(), "baseline frozen");
        return freeze(db, monitor, learned, &monitor.origin.clone(), &roll);
    }
    learned
        .outliers
        .iter()
        .take(allowed)
        .try_for_each(|(at, chart)| db.exclude(scans[*at], &Origin { reason: screened(chart), by: None }))
}

/// The same scans under the chart settings that the config now has.
pub(super) fn follow_settings(db: &Db, part: &Part, monitor: &mut Monitor, baseline_id: i64) -> Result<()> {
    let roll = db.baseline_scans(baseline_id)?;
    let origin = Origin { reason: "the chart settings in the config changed".to_owned(), by: None };
    freeze(db, monitor, learn(db, part, &used(&roll))?, &origin, &roll)
}

fn monitor_of(db: &Db, part: &Part, station: &str) -> Result<Monitor> {
    let missing = || Refusal::NotFound(format!("part {} has had no scan at a station {station:?}", part.name));
    db.monitor(db.station_id(&part.name, station)?.ok_or_else(missing)?, part.revision.id)
}

/// Builds a baseline from past scans and puts it to use. With no `range`, it takes those of the one in use.
pub fn build(db: &Db, part: &Part, station: &str, range: Option<Filter>, origin: &Origin) -> Result<BaselineRecord> {
    let (mut monitor, (least, most)) = (monitor_of(db, part, station)?, spc::PARTS.into_inner());
    let candidates = match (range, monitor.baseline_id) {
        (Some(range), _) => {
            let (part_name, revision_id) = (Some(part.name.clone()), Some(part.revision.id));
            db.latest(
                &Filter {
                    part: part_name,
                    station: Some(station.to_owned()),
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
        (None, Some(id)) => db.baseline_scans(id)?.into_iter().map(|(scan, _)| scan).collect(),
        (None, None) => {
            return Err(
                Refusal::Invalid("the station has no baseline to rebuild; give a range of scans".to_owned()).into()
            );
        }
    };
    let mut roll = roll_of(db, candidates)?;
    let count = used(&roll).len();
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
        let scans = used(&roll);
        let learned = learn(db, part, &scans)?;
        if learned.outliers.is_empty() || allowed == 0 {
            freeze(db, &mut monitor, learned, origin, &roll)?;
            return db
                .baselines(Some(&part.name), Some(station))?
                .pop()
                .ok_or_else(|| anyhow::anyhow!("the new baseline was not stored"));
        }
        for (at, chart) in learned.outliers.iter().take(allowed) {
            roll.iter_mut()
                .filter(|(id, _)| *id == scans[*at])
                .for_each(|(_, left_out)| *left_out = Some(screened(chart)));
            allowed -= 1;
        }
    }
}

/// Has a station learn anew from its next scans, as after a tool change.
pub fn restart(db: &Db, part: &Part, station: &str, origin: Origin) -> Result<Standing> {
    let monitor = monitor_of(db, part, station)?;
    db.save_monitor(&Monitor {
        baseline_id: None,
        learning_after: db.next_scan_id()? - 1,
        origin,
        memory: Memory::default(),
        ..monitor
    })?;
    standing(db, part, station)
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

pub fn standing(db: &Db, part: &Part, station: &str) -> Result<Standing> {
    let monitor = monitor_of(db, part, station)?;
    let roll = roll(db, part, station)?;
    let baseline = monitor.baseline_id.map(|id| db.baseline_stamp(id)).transpose()?.map(|(version, _)| version);
    Ok(Standing {
        revision: part.revision.number,
        baseline,
        scans: used(&roll).len(),
        scans_needed: part.settings.baseline_parts,
    })
}

/// The scans of the baseline that a station uses or is learning.
pub fn roll(db: &Db, part: &Part, station: &str) -> Result<Roll> {
    let monitor = monitor_of(db, part, station)?;
    monitor.baseline_id.map_or_else(|| roll_of(db, db.learning_scans(&monitor, station)?), |id| db.baseline_scans(id))
}
