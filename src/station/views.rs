//! Gathers a piece's views, which come one by one and in any order.
//!
//! A view waits in the history until the last one comes, or until its time is up. Then they enter the spool again as
//! one piece, which is measured and recorded as any scan is.

use anyhow::Result;
use serde_json::{Value, json};

use super::{Part, Parts};
use crate::config::{self, ScanName, VIEW_TAG};
use crate::formats::{self, text::quoted};
use crate::inspect::views::in_words;
use crate::inspect::{Inspector, Summary};
use crate::spc::{self, Control};
use crate::store::{Arrival, Db, Outbox, ScanResult, Store, Time, ViewArrival};

/// The `status` in the receipt of a view that waits.
pub const WAITING: &str = "waiting";

/// Which view a file is, by its `properties` or else by the tags within it; or why it is none.
pub fn view_of(inspector: &Inspector, properties: &[(String, String)], bytes: &[u8]) -> Result<String, String> {
    let names = || Vec::from_iter(inspector.views.names()).join(", ");
    let given = properties.iter().rfind(|(name, _)| name == VIEW_TAG).map(|(_, value)| value.clone());
    let name =
        given.or_else(|| formats::labels(bytes, inspector.read_options()).tags.remove(VIEW_TAG)).ok_or_else(|| {
            format!(
                "it has no tag {VIEW_TAG}, and each piece of this part has several; send it with one of {}",
                names()
            )
        })?;
    match inspector.views.named(&name) {
        Some(_) => Ok(name),
        None => Err(format!(
            "its tag {VIEW_TAG} is {}, and the part's views are {}; mend the sender",
            quoted(&name),
            names()
        )),
    }
}

/// Takes one view. Its sender gets either a receipt that it waits, or its piece's result.
pub fn gather(db: &Db, part: &Part, arrival: &Arrival, view: &str) -> Result<()> {
    let Arrival { name, digest, received_at, properties, .. } = arrival;
    let new = ViewArrival {
        name: view.to_owned(),
        digest: digest.clone(),
        received_at: *received_at,
        properties: properties.clone(),
    };
    let waiting = db.waiting_views(name)?;
    let rival = waiting.iter().find(|other| other.name == new.name);
    let is_repeat = rival.is_some_and(|rival| rival.digest == new.digest);
    if let Some(piece) = db.piece_with(name, &new)?.filter(|_| !is_repeat) {
        let views = db.views_of(name, &piece)?;
        let is_settled = views.len() == part.settings.views.len() && db.settled_scan(name, &piece)?.is_some();
        // A view of a piece that was rejected or incomplete may be sent again to join a new one.
        if is_settled || waiting.is_empty() || rival.is_some() {
            return db.admit(&Arrival::of_piece(name, views, *received_at));
        }
    }
    if !is_repeat {
        if rival.is_some() {
            tracing::warn!(serial = name.serial, view, "a view has come anew, and replaces the one that waited");
        }
        db.add_waiting_view(name, &new)?;
    }
    let has_come = |wanted: &&String| **wanted == new.name || waiting.iter().any(|view| view.name == **wanted);
    let awaited = Vec::from_iter(part.settings.views.iter().filter(|wanted| !has_come(wanted)).cloned());
    if awaited.is_empty() {
        db.close_piece(name, *received_at)
    } else {
        db.announce_json(Outbox::Results, name, &receipt(arrival, view, &awaited, is_repeat).to_string())
    }
}

/// It has a result's fields, so that a sender can read both alike.
fn receipt(arrival: &Arrival, view: &str, awaited: &[String], is_repeat: bool) -> Value {
    let Arrival { name, digest, received_at, .. } = arrival;
    let blank = ScanResult {
        part: Some(name.part.clone()),
        station: Some(name.station.clone()),
        received_at: Some(*received_at),
        tags: [(VIEW_TAG.to_owned(), view.to_owned())].into(),
        reason: Some(format!("view {view} is stored, and waits for {}", in_words(awaited))),
        stored: is_repeat,
        ..ScanResult::blank(&name.serial, digest, *received_at)
    };
    let mut receipt = blank.to_json();
    receipt["status"] = WAITING.into();
    receipt["waiting_for"] = json!(awaited);
    receipt
}

/// Closes the pieces whose time is up, and returns whether there were any. No view could come before `listening_since`.
pub fn close_overdue(store: &Store, parts: &Parts, listening_since: Time) -> Result<bool> {
    let now = Time::now();
    let is_overdue = |(name, latest): &(ScanName, Time)| {
        let seconds =
            parts.get(&name.part).map_or(config::Part::default().view_timeout_s, |part| part.settings.view_timeout_s);
        // A view from the future was stamped by a clock that has since been set back.
        let since = if *latest > now { listening_since } else { listening_since.max(*latest) };
        now.0 - since.0 >= 1000 * i64::from(seconds)
    };
    if !store.read(|db| db.idle_pieces())?.iter().any(is_overdue) {
        return Ok(false);
    }
    store.write(|db| {
        db.idle_pieces()?.iter().filter(|piece| is_overdue(piece)).try_for_each(|(name, _)| db.close_piece(name, now))
    })?;
    Ok(true)
}

/// Why a piece is not charted, if it lacks views. Its map would differ from the baseline's for that alone.
pub(super) fn incompleteness(summary: &Summary) -> Option<String> {
    let missing = &summary.particulars.missing_views;
    (!missing.is_empty()).then(|| format!("it lacks {}, so no chart watches it; check that scanner", in_words(missing)))
}

/// The result of a piece whose views disagree. No other chart sees it, since they would blame the part.
pub(super) fn signalled(part: &Part, result: &ScanResult) -> Option<ScanResult> {
    let signal = spc::views::signal(result.summary.as_ref()?, part.settings.least_change_mm)?;
    let point = spc::ChartPoint { chart: signal.chart.clone(), value: signal.value, limit: signal.limit };
    Some(ScanResult {
        control: Some(Control::OutOfControl),
        signals: vec![signal],
        charts: vec![point],
        ..result.clone()
    })
}

/// Whether a stored scan was taken with the views that the part has now, or with none as now.
pub(super) fn has_todays_views(part: &Part, result: &ScanResult) -> bool {
    let views = &part.settings.views;
    let came = result.view_files.iter().map(|file| &file.name);
    match &result.summary {
        Some(summary) => {
            let mut expected = came.chain(&summary.particulars.missing_views);
            expected.clone().count() == views.len() && expected.all(|name| views.contains(name))
        }
        None => result.view_files.is_empty() == views.is_empty() && came.into_iter().all(|name| views.contains(name)),
    }
}
