//! Fused results: beside their scan, one by one, and as a station's probe checks and corrections.

use anyhow::Result;
use axum::extract::{Path, State};
use maud::{Markup, html};

use super::frame::{self, Page, Shown};
use super::heading::station_heading;
use super::verdict::{areas, remarks};
use super::widgets::{
    Viewer, badge, conformance_badge, figure, hidden, link, sentence, station_filter, station_link, station_of, time,
    who_field,
};
use crate::daemon::Daemon;
use crate::history::output::{Report, word};
use crate::history::{Fusions, Place};
use crate::store::{CorrectionRecord, Db, FusedResult, FusionId, FusionStatus, Paging};
use crate::surface::fusion::Findings;
use crate::web::parameters::id;
use crate::web::{Parameters, Shared};

/// A station's page lists the fused results of this many scans.
const LISTED: usize = 100;

pub fn table<'a>(daemon: &Daemon, fusions: impl Iterator<Item = &'a FusedResult>) -> Markup {
    html! {
        div.scrolls { table.fusions {
            thead { tr {
                th { "Fusion" } th { "Probes received" } th { "Scan alone" } th { "Fused" }
                @for name in ["Min", "Max", "Drift"] { th.number { (name) } } th { "Remark" }
            } }
            tbody { @for fusion in fusions {
                @let deviation = fusion.summary.as_ref().map(|summary| summary.verdict.deviation_mm);
                tr {
                    td { a href={ "/fusions/" (fusion.id) } { (fusion.id) ": " (fusion.serial) } }
                    td { (time(daemon, fusion.received_at)) }
                    td { (conformance_badge(fusion.scan_conformance)) } td { (verdict(fusion)) }
                    td.number { (figure(deviation.map(|found| found.min))) } td.number { (figure(deviation.map(|found| found.max))) }
                    td.number { @if let Some(drift) = &fusion.drift { (format!("{:.0}%", 100.0 * drift.value / drift.limit)) } @else { "–" } }
                    td.remark { (fusion.remark()) }
                }
            } }
        } }
    }
}

fn verdict(fusion: &FusedResult) -> Markup {
    match fusion.status {
        FusionStatus::Waiting => badge("calm", "Waiting"),
        FusionStatus::Rejected => badge("warn", "Rejected"),
        FusionStatus::Fused => conformance_badge(fusion.conformance()),
    }
}

/// `fields` say what is changed.
fn change_form(verb: &str, title: &str, fields: &[(String, String)], back: &str) -> Markup {
    html! {
        form.fields id=(verb) method="post" action=(link(&format!("/api/v1/corrections/{verb}"), [("back", back)])) {
            (hidden(fields))
            label.wide { "Why" input name="reason" required maxlength="500"; } (who_field()) button { (title) }
        }
    }
}

fn findings(found: &Findings) -> Markup {
    let (counts, noise) = (found.probes, found.probe_noise);
    let rows = [
        ("Probe points", format!("{}: {} off the scan, {} stray", counts.valid, counts.off_scan, counts.stray)),
        ("Probe noise", format!("{} mm ({})", figure(noise.sd), word(&noise.source))),
        ("Shift", format!("{} to {} mm", figure(found.shift[0]), figure(found.shift[1]))),
        ("Its standard deviation", format!("{} mm", figure(found.shift_sd))),
        ("Significant on", format!("{:.0}% of the surface", 100.0 * found.significant_share)),
        ("Scale", format!("{:.5} to {:.5}", found.scale[0], found.scale[1])),
    ];
    html! {
        table { tbody { @for (name, value) in rows { tr { th scope="row" { (name) } td { (value) } } } } }
        h2 { "Where to probe next" }
        ul.signals { @for (index, at) in found.probe_next.iter().enumerate() { li {
            button.pin type="button" data-pin=(index + 1) aria-label={ "Show point " (index + 1) " on the part" } { (index + 1) }
            div { (at.map(|coordinate| format!("{coordinate:.1}")).join(", ")) }
        } } }
    }
}

fn page(daemon: &Daemon, db: &Db, id: FusionId) -> Result<Page> {
    let fusion = db.fusion(id)?;
    let FusedResult { part, station, serial, .. } = &fusion;
    let (checks, has_map) = (station_link("/probes", part, station), db.shifts_of(&fusion).is_ok());
    let body = html! {
        header.scan { h1 { (serial) span.at { " with probe points" } } (verdict(&fusion)) nav.pager { a href={ "/api/v1/fusions/" (id) } { "JSON" } } }
        p.note {
            a href=(checks) { (part) " at " (station) } " · " (time(daemon, fusion.received_at)) " · fusion " (id)
            @if let Some(scan) = fusion.scan_id { " · " a href={ "/scans/" (scan) } { "scan " (scan) } }
        }
        @if !fusion.remark().is_empty() { p.notice { (sentence(fusion.remark())) } }
        @if fusion.status == FusionStatus::Waiting { p.empty { "These probe points wait for a measured scan of their piece." } }
        @if let Some(summary) = &fusion.summary {
            @let viewer = Viewer {
                sources: &[format!("/api/v1/fusions/{id}/map")],
                tolerance: summary.verdict.tolerance_mm,
                pins: summary.linkage.probe_next.iter().copied().map(Place).collect(),
                features: Vec::new(),
                place_page: station_link("/place", part, station),
            };
            div.beside.report {
                @if has_map { (viewer.markup()) } @else { p.empty { "Its map was removed, under the retention settings or when its scan was measured again." } }
                aside { (remarks(&summary.verdict.remarks, false)) (findings(&summary.linkage)) }
            }
            section #spot {}
            (areas(&summary.verdict))
            @if has_map {
                h2 { "Correct the station" }
                p.note { "Its next scans get this shift, in place of any correction in use. Old results and the control charts do not change." }
                (change_form("adopt", "Adopt", &[("fusion".to_owned(), id.to_string())], &checks))
            }
        }
    };
    Ok(Page { title: format!("{serial} with probe points"), body })
}

pub async fn show(State(daemon): Shared, Path(fusion): Path<String>) -> Shown {
    let fusion = id(&fusion)?;
    frame::show(&daemon, move |daemon, db| page(daemon, db, fusion)).await
}

fn corrections(daemon: &Daemon, records: &[CorrectionRecord]) -> Markup {
    let deed = |at, by: &Option<String>, why: &str| html! { (why) br; small { (by.as_deref().unwrap_or_default()) ", " (time(daemon, at)) } };
    html! {
        div.scrolls { table.corrections {
            thead { tr { @for name in ["Version", "Revision", "From", "Adopted", "Ended"] { th { (name) } } } }
            tbody { @for record in records.iter().rev() { tr {
                td { (record.version) } td { (record.revision) }
                td { a href={ "/fusions/" (record.fusion_id) } { "fusion " (record.fusion_id) } }
                td { (deed(record.adopted_at, &record.adopted_by, &record.reason)) }
                td { @if let Some(at) = record.ended_at { (deed(at, &record.ended_by, record.end_reason.as_deref().unwrap_or_default())) } @else { (badge("good", "In use")) } }
            } } }
        } }
    }
}

pub async fn of_station(State(daemon): Shared, mut parameters: Parameters) -> Shown {
    let filter = station_filter(&mut parameters)?;
    parameters.finish()?;
    frame::show(&daemon, move |daemon, db| {
        let (station, names) = (station_of(db, &filter)?, parameters.only(&["part", "station"]));
        let (found, records) = (Fusions::new(db, &filter, Paging::newest(LISTED))?, db.corrections(Some(&station.part), Some(&station.station))?);
        let revision = daemon.part(&station.part).map(|part| part.revision.number);
        let body = html! {
            (station_heading(daemon, &station, &filter, "/probes"))
            h2 { "Corrections" }
            @if records.is_empty() { p.empty { "None has been adopted. Open a fusion below to adopt its shift." } } @else { (corrections(daemon, &records)) }
            @if records.iter().any(|record| record.in_use && Some(record.revision) == revision) {
                (change_form("withdraw", "Withdraw", &names, &link("/probes", names.clone())))
            }
            div #checks data-live {
                h2 { "Probe checks" }
                @if let Some(plot) = found.plot()?.filter(|plot| !plot.dots.is_empty()) { div.scrolls { (plot.draw(&daemon.calendar, true)) } }
                @if found.fusions.is_empty() && found.unpaired.is_empty() { p.empty { "No probe points have come for this station." } }
                @else { (table(daemon, found.unpaired.iter().rev().chain(&found.fusions))) }
            }
        };
        Ok(Page { title: "Probes".to_owned(), body })
    })
    .await
}
