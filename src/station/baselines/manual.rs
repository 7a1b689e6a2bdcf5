//! New baselines that people ask for.

use anyhow::{Context, Result};

use super::candidates::Candidates;
use super::freezing::freeze;
use super::learning::count_not_excluded;
use super::standing::{Standing, standing};
use crate::spc::{self, most_screened};
use crate::station::StreamContext;
use crate::store::{BaselineRecord, Filter, Monitor, Origin, Refusal, ScanId, Status};

/// A range may hold this many times a baseline's most scans, since many of them may be excluded.
const LONGEST_RANGE: usize = 10;

/// From the stream's measured scans in a range, on whichever revision they were measured.
pub fn build(context: StreamContext, range: Filter, origin: Origin) -> Result<BaselineRecord> {
    let measured = Filter { status: Some(Status::Measured), ..range }.within(context.stream);
    let in_range = context.store.read(|db| db.latest(&measured, LONGEST_RANGE * spc::PARTS.end()))?;
    build_from(context, &Vec::from_iter(in_range.iter().map(|entry| entry.scan_id)), origin)
}

/// From the scans of the one in use, or of the one that could not be carried over, less those that were excluded since.
pub fn rebuild(context: StreamContext, origin: Origin) -> Result<BaselineRecord> {
    let members = context.store.read(|db| {
        let none = || Refusal::Invalid("the station has no baseline to rebuild; give a range of scans".to_owned());
        let last = db.last_standing(context.station_id, context.part.revision.id)?;
        let lost = db.lost_baseline(&last)?.map(|(id, _)| id);
        let members = last.baseline_id.or(lost).map(|id| db.baseline_scans(id)).transpose()?;
        Ok(members.filter(|members| !members.is_empty()).ok_or_else(none)?)
    })?;
    build_from(context, &Vec::from_iter(members.iter().map(|member| member.scan_id)), origin)
}

/// Has a stream learn anew from its next scans, as after a tool change.
pub fn restart(context: StreamContext, origin: Origin) -> Result<Standing> {
    let StreamContext { store, part, station_id, .. } = context;
    store.write(|db| {
        let monitor =
            Monitor { learning_after: db.last_scan_id()?, origin, ..Monitor::new(station_id, part.revision.id) };
        db.start_monitor(&monitor)?;
        db.mark_set_aside(station_id, false)?;
        standing(db, part, station_id)
    })
}

fn build_from(context: StreamContext, ids: &[ScanId], origin: Origin) -> Result<BaselineRecord> {
    let StreamContext { store, part, stream, .. } = context;
    let (least, most) = spc::PARTS.into_inner();
    let refuse = |found: String| {
        Refusal::Invalid(format!("a baseline needs from {least} to {most} scans, and {found}; choose another range"))
    };
    let allowed = store.read(|db| count_not_excluded(db, ids))?;
    if !spc::PARTS.contains(&allowed) {
        return Err(refuse(format!("{allowed} measured scans are in that range and are not excluded")).into());
    }
    let mut candidates = Candidates::new(context);
    candidates.add_unless_excluded(ids)?;
    candidates.fall_back_on_older_maps(least)?;
    let usable = candidates.used().len();
    if usable < least {
        let obstacle = candidates.first_obstacle().unwrap_or_default();
        return Err(refuse(format!(
            "only {usable} in that range can be used on revision {} ({obstacle})",
            part.revision.number
        ))
        .into());
    }
    let mut may_screen = most_screened(usable).min(usable - least);
    let new = loop {
        let learned = candidates.learn()?;
        match candidates.screen(&learned, may_screen) {
            0 => break candidates.freeze(learned, origin, None),
            screened => may_screen -= screened,
        }
    };
    store.write(|db| {
        let monitor =
            Monitor { revision_id: part.revision.id, ..db.last_standing(context.station_id, part.revision.id)? };
        freeze(db, context, &monitor, &new)?;
        db.baselines(Some(&stream.part), Some(&stream.station))?.pop().context("the new baseline was not stored")
    })
}
