//! Every station at a glance, from across the room.

use axum::extract::State;
use maud::{Markup, html};

use super::frame::{self, Page, Shown};
use super::widgets::{age, link, scan_link, sentence, station_link, stream_prefix, time};
use super::{retirement, shifts, streams};
use crate::config::ScanName;
use crate::daemon::Daemon;
use crate::geometry::statistics::median;
use crate::inspect::Conformance;
use crate::spc::Control;
use crate::store::{AlarmFilter, AlarmKind, AlarmState, Db, Entry, Time, unless_damaged};
use crate::web::Shared;
use crate::web::api::stations::{StationNow, Stations};

/// A fault that no longer stops a station stays on its card as long as its alert fires.
const FAULT_SHOWN_MS: i64 = 3_600_000;
/// When the tolerance is wrong, every stream stalls for the same reason.
const STALLS_SHOWN: usize = 2;
const STRIP: usize = 40;
/// A station is silent after this many of its usual gaps, and this many milliseconds.
const SILENT: (f64, f64) = (10.0, 300_000.0);

/// A tone and words.
fn verdict(scan: &Entry) -> (&'static str, &'static str) {
    match (scan.control, scan.conformance) {
        (_, Some(Conformance::Fail)) => ("fail", "Part failed"),
        (Some(Control::OutOfControl), _) => ("alarm", "Out of control"),
        (None, _) => ("warn", "Rejected"),
        (Some(Control::NotCharted), _) => ("warn", "Not charted"),
        (_, Some(Conformance::Undecided)) => ("warn", "Undecided"),
        (Some(Control::Learning), _) => ("calm", "Learning"),
        (Some(Control::InControl), _) => ("good", "In control"),
    }
}

/// A dead scanner must not look like a good line. Its last gap is measured against its usual ones.
fn is_silent(now: &StationNow) -> bool {
    let mut gaps: Vec<f64> =
        now.recent.windows(2).map(|pair| (pair[1].scanned_at.0 - pair[0].scanned_at.0) as f64).collect();
    let since = now.station.counts.last_received_at.map_or(f64::MAX, |last| (Time::now().0 - last.0) as f64);
    since > (SILENT.0 * median(&mut gaps)).max(SILENT.1)
}

fn state(now: &StationNow) -> (&'static str, &'static str) {
    let learning = now.standings().any(|(_, standing)| standing.baseline.is_none());
    match now.last_scan.as_ref().map_or(("warn", "Rejected"), verdict) {
        _ if now.station.fault.as_ref().is_some_and(|fault| fault.is_set_aside) => ("fail", "Not judging"),
        last @ ("fail", _) => last,
        _ if now.unanswered_failed_pieces > 0 => ("fail", "Part failed"),
        _ if !now.alarmed_charts.is_empty() => ("alarm", "Alarm"),
        ("alarm", _) => ("warn", "Acknowledged"),
        ("good" | "calm", _) if is_silent(now) => ("calm", "Silent"),
        ("good" | "calm", _) if now.all_shifts().next().is_some() => ("warn", "Shifted"),
        ("good", _) if learning => ("calm", "Learning"),
        ("calm", _) if !learning => ("good", "Ready"),
        last => last,
    }
}

fn card(daemon: &Daemon, db: &Db, now: &StationNow) -> anyhow::Result<Markup> {
    let ((part, station), (tone, words)) = ((&now.station.part, &now.station.station), state(now));
    let open = AlarmFilter {
        part: Some(part.clone()),
        station: Some(station.clone()),
        state: Some(AlarmState::Open),
        ..AlarmFilter::default()
    };
    let alarms = if now.alarmed_charts.is_empty() && now.unanswered_failed_pieces == 0 {
        Vec::new()
    } else {
        unless_damaged(db.alarms(&open, 10))?.unwrap_or_default()
    };
    let last_result = now.last_scan.as_ref().map(|scan| db.result_or_stand_in(scan.scan_id)).transpose()?;
    let judged = now.recent.iter().filter(|scan| scan.conformance.is_some()).count();
    Ok(html! {
        article class={ "card " (tone) } {
            @if now.last_scan.is_some() {
                a.state href=(station_link("/station", part, station)) { h2 { (part) span.at { " at " } (station) } strong { (words) } }
            } @else {
                a.state href=(link("/scans", [("status", "rejected")])) { h2 { "Other stations" } strong { (words) } }
            }
            @if let Some(fault) = now.station.fault.as_ref().filter(|fault| fault.is_set_aside || Time::now().0 - fault.at.0 < FAULT_SHOWN_MS) {
                p.notice { @if fault.is_set_aside { "This station is set aside. " } (sentence(&fault.message)) " " small { (time(daemon, fault.at)) } }
            }
            @if let Some(warning) = last_result.as_ref().and_then(|scan| scan.time_warning.as_ref()) { p.notice { "The last scan's time is doubtful. " (sentence(warning)) } }
            (streams::not_charted_notice(daemon, db, now)?)
            @for (tag, standing) in now.standings().filter(|(_, standing)| standing.stall.is_some()).take(STALLS_SHOWN) { (streams::stall_notice(tag, standing)) }
            dl {
                div { dt { "Last scan" } dd {
                    @if let Some(scan) = &last_result { a href=[scan_link(scan.id)] { (scan.serial) } small { (age(scan.believed_time())) } } @else { "–" }
                } }
                div { dt { "Yield" } dd {
                    @if let Some(share) = now.recent_yield { (format!("{:.0}%", (100.0 * share + 1e-9).floor())) small { "of the last " (judged) } } @else { "–" }
                } }
                div { dt { "Baseline" } dd {
                    @match now.standing.as_ref().map(|standing| (standing, standing.baseline)) {
                        Some((standing, None)) => { (standing.scans) " of " (standing.scans_needed) progress value=(standing.scans) max=(standing.scans_needed) {} }
                        Some((standing, Some(version))) => { "Version " (version) small { (standing.scans) " scans" } }
                        None if !now.streams.is_empty() => {
                            (now.standings().filter(|(_, standing)| standing.baseline.is_some()).count()) " of " (now.streams.len()) small { "streams have one" }
                        }
                        None => { "–" @if daemon.part(part).is_none() { small { "not in the config" } } }
                    }
                } }
            }
            div.strip role="img" aria-label="The latest scans, oldest first" {
                @for scan in &now.recent[now.recent.len().saturating_sub(STRIP)..] {
                    @let (tone, words) = verdict(scan);
                    a class=(tone) href={ "/scans/" (scan.scan_id) } tabindex="-1" title={ (scan.serial) ": " (words) } {}
                }
            }
            (streams::badges(now))
            (shifts::list(now.all_shifts()))
            @if !alarms.is_empty() { ul.open-alarms {
                @for (alarm, event) in alarms.iter().filter_map(|alarm| Some((alarm, alarm.last_signal()?))) {
                    li { a href=[scan_link(event.scan_id)] { (stream_prefix(alarm.stream.as_ref())) @if alarm.kind == AlarmKind::Chart { b { (alarm.chart) } " " } (event.message.as_deref().unwrap_or_default()) } small { (time(daemon, event.at)) } }
                }
            } }
        }
    })
}

pub async fn show(State(daemon): Shared) -> Shown {
    frame::show(&daemon, |daemon, db| {
        let (stations, topics) = (Stations::new(daemon, db, false)?.stations, daemon.config.mqtt.topics()?);
        let cards: Vec<Markup> = stations.iter().map(|now| card(daemon, db, now)).collect::<anyhow::Result<_>>()?;
        let parts = daemon.parts();
        let silent = parts.iter().flat_map(|parts| parts.all()).map(|part| &part.name).filter(|part| stations.iter().all(|now| now.station.part != **part));
        let body = html! {
            h1.unseen { "Overview" }
            div #stations.cards data-live {
                @for card in cards { (card) }
                @for part in silent {
                    article.card.calm {
                        div.state { h2 { (part) } strong { "No scan yet" } }
                        p { "Run " code { "formwatch send FILE" } ", or publish a scan to "
                            code { (topics.scan(&ScanName { part: part.clone(), station: "STATION".to_owned(), serial: "SERIAL".to_owned() })) } "." }
                    }
                }
            }
            (retirement::list(&db.stations()?))
        };
        Ok(Page { title: "Overview".to_owned(), body })
    })
    .await
}
