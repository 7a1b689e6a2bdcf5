//! Baselines: review, exclude, rebuild.

use anyhow::Result;
use axum::extract::State;
use maud::{Markup, html};

use super::frame::{self, Page, Shown};
use super::widgets::{
    badge, figure, hidden, link, range_fields, sentence, station_heading, station_link, station_of, time, who_field,
};
use crate::daemon::Daemon;
use crate::station::baselines::{self, Standing, standing};
use crate::store::{Db, Filter, Member, Station, unless_damaged};
use crate::web::{Parameters, Shared};

fn progress(standing: &Standing) -> Markup {
    html! {
        @match standing.baseline {
            Some(version) => { (badge("good", "Frozen")) " Version " (version) ", from " (standing.scans) " scans" }
            None => { (badge("calm", "Learning")) " " (standing.scans) " of " (standing.scans_needed) " scans" @if let Some(reason) = &standing.learning_reason { br; small { (sentence(reason)) } } }
        }
    }
}

fn all_stations(daemon: &Daemon, db: &Db) -> Result<Markup> {
    let stations = db.stations()?;
    let known: Vec<_> = stations.iter().filter_map(|station| Some((station, daemon.part(&station.part)?))).collect();
    Ok(html! {
        h1 { "Baselines" }
        p.note { "A baseline is the set of good scans that a station's charts compare each new scan with." }
        @if known.is_empty() { p.empty { "A station starts learning its baseline with its first scan." } } @else {
            table { tbody { @for (at, part) in &known {
                tr { td { a href=(station_link("/baselines", &at.part, &at.station)) { (at.part) " at " (at.station) } } td { @match unless_damaged(standing(db, part, at.id))? { Ok(standing) => (progress(&standing)), Err(why) => (sentence(&why)), } } }
            } } }
        }
    })
}

fn versions(daemon: &Daemon, db: &Db, station: &Station) -> Result<Markup> {
    let versions = db.baselines(Some(&station.part), Some(&station.station))?;
    Ok(html! {
        @if !versions.is_empty() { div.scrolls { table {
            thead { tr { @for name in ["Version", "Revision", "Made", "By", "Scans", "Why"] { th { (name) } } } }
            tbody { @for baseline in versions.iter().rev() { tr {
                td { (baseline.version) @if baseline.in_use { " (in use)" } }
                td { (baseline.revision) }
                td { (time(daemon, baseline.created_at)) }
                td { (baseline.created_by.as_deref().unwrap_or("formwatch")) }
                td { (baseline.scans.len()) @if !baseline.left_out.is_empty() { ", and " (baseline.left_out.len()) " left out" } }
                td.remark { (baseline.reason) @for warning in &baseline.warnings { p.notice { (sentence(warning)) } } }
            } } }
        } } }
    })
}

fn members(daemon: &Daemon, db: &Db, scans: &[Member], action: &dyn Fn(&str) -> String) -> Result<Markup> {
    Ok(html! {
        form #include method="post" action=(action("include")) {}
        form #exclude method="post" action=(action("exclude")) {
            div.fields { label.wide { "Why exclude the ticked scans" input name="reason" required maxlength="500"; } (who_field()) button { "Exclude" } }
            div.scrolls { table {
                thead { tr { th { "Serial" } th { "Scanned" } @for name in ["RMS", "Worst", "Noise", "Coverage"] { th.number { (name) } } th { "Remark" } } }
                tbody { @for Member { scan_id: id, left_out } in scans {
                    @let (scan, excluded) = (db.result_or_stand_in(*id)?, db.exclusion(*id)?);
                    @let numbers = scan.numbers();
                    tr {
                        td { input type="checkbox" name="scans" value=(id) disabled[excluded.is_some()] aria-label={ "Exclude " (scan.serial) }; " " a href={ "/scans/" (id) } { (scan.serial) } }
                        td { (time(daemon, scan.scanned_at)) }
                        @for name in ["rms_mm", "worst_mm", "noise_sd_mm", "coverage"] { td.number { (figure(numbers.get(name).copied())) } }
                        td.remark {
                            @match (left_out, &excluded) {
                                (Some(reason), _) => { "Left out: " (reason) }
                                (None, Some(origin)) => { "Excluded, but in use until you rebuild: " (origin.reason) }
                                (None, None) => {}
                            }
                            @if excluded.is_some() { " " button.plain form="include" name="scans" value=(id) { "Allow again" } }
                        }
                    }
                } }
            } }
        }
    })
}

fn one_station(daemon: &Daemon, db: &Db, station: &Station, parameters: &Parameters) -> Result<Markup> {
    let here = station_link("/baselines", &station.part, &station.station);
    let action = |verb: &str| link(&format!("/api/v1/baselines/{verb}"), [("back", &here)]);
    let change = |verb: &str, title: &str, effect: &str, fields: Markup| {
        html! {
            details id=(verb) {
                summary { (title) }
                p.note { (effect) }
                form.fields method="post" action=(action(verb)) {
                    (hidden(&parameters.only(&["part", "station"]))) (fields)
                    label.wide { "Why" input name="reason" required maxlength="500"; } (who_field()) button { (title) }
                }
            }
        }
    };
    let part = daemon.part(&station.part);
    Ok(html! {
        (station_heading(station, "/baselines"))
        @if let Some(part) = &part {
            @let standing = standing(db, part, station.id)?;
            p { (progress(&standing)) }
            (versions(daemon, db, station)?)
            h2 { "Make a new version" }
            @if standing.baseline.is_some() { (change("rebuild", "Rebuild", "From the same scans, without those excluded since. Old results do not change.", html! {})) }
            (change("build", "Build from past scans", "From the 20 to 300 scans in a range, screened for outliers.", range_fields(parameters, "")))
            (change("restart", "Learn anew", "From the next scans, as after a tool change. No alarm is raised until it is learned.", html! {}))
            h2 { "Its scans" }
            (members(daemon, db, &baselines::members(db, part, station.id)?, &action)?)
        } @else {
            p.empty { "This part is not loaded, so its baselines cannot be changed." }
            (versions(daemon, db, station)?)
        }
    })
}

pub async fn show(State(daemon): Shared, mut parameters: Parameters) -> Shown {
    let filter = Filter { part: parameters.take("part")?, station: parameters.take("station")?, ..Filter::default() };
    parameters.finish()?;
    frame::show(&daemon, move |daemon, db| {
        let body = if filter.station.is_some() {
            one_station(daemon, db, &station_of(db, &filter)?, &parameters)
        } else {
            all_stations(daemon, db)
        }?;
        Ok(Page { title: "Baselines".to_owned(), body })
    })
    .await
}
