//! Carries a baseline over to new settings, a new revision or a new release, by learning its scans again.

use anyhow::Result;

use super::candidates::Candidates;
use crate::inspect::setup::METHOD;
use crate::spc::{self, Control};
use crate::station::StreamContext;
use crate::station::charts::{Charts, Mismatch};
use crate::store::{BaselineHeader, BaselineId, Entry, Filter, Member, NewBaseline, Origin, ScanId, unless_damaged};

const LEAST_SCANS: usize = *spc::PARTS.start();

/// What stands for a baseline under today's settings.
pub(in crate::station) enum Renewal {
    /// The baseline itself, or one that has learned its scans again.
    Suits {
        id: BaselineId,
        charts: Box<Charts>,
    },
    Learned(Box<NewBaseline>),
    /// Too few of its scans can be measured again, but it lies on today's nodes, so it still charts the shape.
    Outdated {
        id: BaselineId,
        charts: Box<Charts>,
        warning: String,
    },
    /// Too few can, and it lies on other nodes.
    Lost {
        usable: Vec<ScanId>,
        why: String,
    },
}

/// Whether later scans may take the place of those whose files are gone.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::station) enum StandIns {
    LatestInControl,
    None,
}

/// Also returns a sentence for each of its scans whose stored data are damaged.
pub(in crate::station) fn renew(
    context: StreamContext,
    id: BaselineId,
    stand_ins: StandIns,
) -> Result<(Renewal, Vec<String>)> {
    let StreamContext { store, part, .. } = context;
    let header = store.read(|db| db.baseline_header(id))?;
    let mut stored = on_this_revision(context, id, &header)?;
    let suits = |(_, charts): &(BaselineId, Charts)| {
        charts.mismatch(part).is_none() && charts.setup.may_measure_like(&part.setup)
    };
    if let Some(at) = stored.iter().position(suits) {
        let (id, charts) = stored.swap_remove(at);
        return Ok((Renewal::Suits { id, charts: Box::new(charts) }, Vec::new()));
    }
    let mut candidates = Candidates::new(context);
    let renewal = learn_again(context, &mut candidates, Old { id, header, stored }, stand_ins)?;
    Ok((renewal, candidates.faults()))
}

/// A baseline that does not suit today's settings.
struct Old {
    id: BaselineId,
    header: BaselineHeader,
    /// What [`on_this_revision`] found.
    stored: Vec<(BaselineId, Charts)>,
}

fn learn_again(context: StreamContext, candidates: &mut Candidates, old: Old, stand_ins: StandIns) -> Result<Renewal> {
    let Old { id, header, mut stored } = old;
    let reason = reason(context, &header, stored.first().filter(|(first, _)| *first == id).map(|(_, charts)| charts));
    let members = context.store.read(|db| db.baseline_scans(id))?;
    let own_scans = Member::used(&members);
    candidates.list_left_out(&members);
    candidates.add(&own_scans)?;
    let shortfall = candidates.first_obstacle().map(|obstacle| {
        let counts = format!("{} of the {} scans", candidates.used().len(), own_scans.len());
        format!("only {counts} of version {} can be measured again ({obstacle})", header.version)
    });
    // Learning its older maps again helps only if a baseline of them is lacking.
    let of_older_maps = stored.iter().position(|(_, charts)| charts.mismatch(context.part).is_none());
    if of_older_maps.is_none() {
        candidates.fall_back_on_older_maps(LEAST_SCANS)?;
    }
    if candidates.used().len() < LEAST_SCANS && stored.is_empty() && stand_ins == StandIns::LatestInControl {
        add_stand_ins(context, candidates, id, &members)?;
    }

    if candidates.used().len() >= LEAST_SCANS {
        let mut new = candidates.freeze(candidates.learn()?, Origin::by_itself(reason), Some(header.original));
        new.warnings.extend(shortfall);
        return Ok(Renewal::Learned(Box::new(new)));
    }
    let why = format!("{reason}, and {}", shortfall.unwrap_or("too few of its scans are left".to_owned()));
    if stored.is_empty() {
        return Ok(Renewal::Lost { usable: candidates.used(), why });
    }
    let warning = format!(
        "{why}; it stays in use, and if its fitted numbers no longer compare, it charts the shape alone until enough \
         new scans are in control and have not failed"
    );
    let (id, charts) = stored.swap_remove(of_older_maps.unwrap_or(0));
    Ok(Renewal::Outdated { id, charts: Box::new(charts), warning })
}

/// The baseline itself first, if it is on today's revision; then the others that have learned the same scans.
fn on_this_revision(
    context: StreamContext,
    id: BaselineId,
    header: &BaselineHeader,
) -> Result<Vec<(BaselineId, Charts)>> {
    context.store.read(|db| {
        let all = db.renewals(header.original, context.part.revision.id)?;
        let mut found =
            Vec::from_iter(all.contains(&id).then(|| Charts::load(db, id)).transpose()?.map(|charts| (id, charts)));
        for other in all.into_iter().filter(|other| *other != id) {
            found.extend(unless_damaged(Charts::load(db, other))?.ok().map(|charts| (other, charts)));
        }
        Ok(found)
    })
}

/// `own` is the baseline itself, if it is on today's revision.
fn reason(context: StreamContext, header: &BaselineHeader, own: Option<&Charts>) -> String {
    let part = context.part;
    match own.map_or(Some(Mismatch::Revision), |charts| charts.mismatch(part)) {
        Some(Mismatch::Revision) => format!("the part moved to revision {}", part.revision.number),
        Some(Mismatch::Method) => "an upgrade changed how baselines are learned".to_owned(),
        Some(Mismatch::ChartSettings) => "the chart settings in the config changed".to_owned(),
        Some(Mismatch::Meaning) if header.setup.scanning.is_none() => {
            "an upgrade could not tell whether its charted regions and zones are still the same".to_owned()
        }
        Some(Mismatch::Meaning) => "the region, the zone or the feature of a charted number changed".to_owned(),
        None if header.setup.method != METHOD => "an upgrade changed how scans are measured".to_owned(),
        None => "the settings for reading and measuring scans changed".to_owned(),
    }
}

/// The baseline has passed these scans, so they show the same process. Failed pieces among them are the last resort
/// before a stream that no chart watches.
fn add_stand_ins(
    context: StreamContext,
    candidates: &mut Candidates,
    id: BaselineId,
    members: &[Member],
) -> Result<()> {
    let wanted = Member::used(members).len().max(LEAST_SCANS);
    for takes_failed in [context.part.settings.learn_from_failed, true] {
        let known = candidates.used();
        if known.len() >= LEAST_SCANS {
            break;
        }
        let filter = Filter { control: Some(Control::InControl), without_failed: !takes_failed, ..Filter::default() };
        let passed = context.store.read(|db| {
            let mut passed = Vec::new();
            for Entry { scan_id, .. } in db.latest(&filter.arrived_in(context.stream), wanted)? {
                let is_new = !known.contains(&scan_id) && members.iter().all(|member| member.scan_id != scan_id);
                passed.extend((is_new && db.baseline_of(scan_id)? == Some(id)).then_some(scan_id));
            }
            Ok(passed)
        })?;
        let lacking = wanted - known.len();
        candidates.admit_as_judged(&passed[passed.len().saturating_sub(lacking)..], takes_failed)?;
    }
    Ok(())
}
