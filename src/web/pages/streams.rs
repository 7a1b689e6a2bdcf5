//! Where each of a station's streams stands, and what keeps scans from its charts.

use anyhow::Result;
use maud::{Markup, html};

use super::widgets::{badge, link, sentence, station_link, stream_link, stream_prefix, time};
use crate::config::Tag;
use crate::daemon::Daemon;
use crate::spc::Control;
use crate::station::baselines::Standing;
use crate::store::{Db, Entry};
use crate::web::api::stations::{StationNow, StreamNow};

/// A tone and words.
fn state(now: &StreamNow) -> (&'static str, &'static str) {
    match &now.standing {
        _ if now.fault.as_ref().is_some_and(|fault| fault.is_set_aside) => ("fail", "Not judging"),
        _ if now.unanswered_failed_pieces > 0 => ("fail", "Part failed"),
        _ if !now.alarmed_charts.is_empty() => ("alarm", "Alarm"),
        _ if !now.shifts.is_empty() => ("warn", "Shifted"),
        Some(Standing { stall: Some(_), .. }) => ("warn", "Stalled"),
        Some(Standing { baseline: None, .. }) => ("calm", "Learning"),
        _ => ("good", "No alarm"),
    }
}

fn page_of(station: &StationNow, now: &StreamNow) -> String {
    stream_link("/station", &station.station.stream().with_tag(now.stream.clone()))
}

/// For the station's card.
pub fn badges(station: &StationNow) -> Markup {
    html! { @if !station.streams.is_empty() { p.stream-badges {
        @for now in &station.streams { @if let Some(tag) = &now.stream {
            @let (tone, words) = state(now);
            a href=(page_of(station, now)) title=(words) aria-label={ (tag) ": " (words) } { (badge(tone, &tag.to_string())) }
        } }
    } } }
}

pub fn table(station: &StationNow) -> Markup {
    html! { @if !station.streams.is_empty() { div.scrolls { table.streams {
        thead { tr {
            @for name in ["Stream", "State", "Baseline"] { th { (name) } }
            @for name in ["Scans", "Out of control", "Failed"] { th.number { (name) } }
        } }
        tbody { @for now in &station.streams { @if let Some(tag) = &now.stream {
            @let (tone, words) = state(now);
            tr {
                td { a href=(page_of(station, now)) { (tag) } }
                td { (badge(tone, words)) }
                td { @match &now.standing {
                    Some(Standing { baseline: Some(version), .. }) => { "Version " (version) }
                    Some(standing) => { (standing.scans) " of " (standing.scans_needed) " scans" }
                    None => "–",
                } }
                @for count in [now.counts.measured, now.counts.out_of_control, now.counts.nonconforming] { td.number { (count) } }
            }
        } } }
    } } } }
}

pub fn stall_notice(tag: Option<&Tag>, standing: &Standing) -> Markup {
    html! { @if let Some(why) = &standing.stall { p.notice { (stream_prefix(tag)) "Learning has stalled. " (sentence(why)) } } }
}

/// Says so while any of the station's recent scans was not charted, with the reason of the latest.
pub fn not_charted_notice(daemon: &Daemon, db: &Db, station: &StationNow) -> Result<Markup> {
    let not_charted = Vec::from_iter(station.recent.iter().filter(|scan| scan.control == Some(Control::NotCharted)));
    let has_views = |scan: &Entry| daemon.part(&scan.part).is_some_and(|part| part.settings.has_views());
    let Some(latest) = not_charted.last().filter(|scan| station.baseline_by.is_some() || has_views(scan)) else {
        return Ok(html! {});
    };
    let why = db.result_or_stand_in(latest.scan_id)?.reason.unwrap_or_default();
    let list =
        link(&station_link("/scans", &latest.part, &latest.station), [("control", Control::NotCharted.as_str())]);
    Ok(html! {
        p.notice {
            a href=(list) { "Not charted: " (not_charted.len()) " of the last " (station.recent.len()) " scans." }
            " The latest is " (latest.serial) ": " (why) "." small { (time(daemon, latest.scanned_at)) }
        }
    })
}
