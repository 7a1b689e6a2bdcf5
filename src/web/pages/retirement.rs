//! Retiring a station, and finding it again.

use maud::{Markup, html};

use super::widgets::{hidden, link, station_link, time, who_field};
use crate::daemon::Daemon;
use crate::store::Station;

fn form(station: &Station, verb: &str, back: &str, fields: Markup) -> Markup {
    let names =
        [("part", &station.part), ("station", &station.station)].map(|(key, name)| (key.to_owned(), name.clone()));
    html! {
        form.fields id=(verb) method="post" action=(link(&format!("/api/v1/stations/{verb}"), [("back", back)])) { (hidden(&names)) (fields) }
    }
}

/// For the head of a retired station's page.
pub fn notice(daemon: &Daemon, station: &Station) -> Markup {
    let own_page = station_link("/station", &station.part, &station.station);
    html! {
        @if let Some(retired) = &station.retired {
            p.notice { "Retired at " (time(daemon, retired.at)) " by " (retired.by.as_deref().unwrap_or_default()) ": " (retired.reason) }
            (form(station, "reinstate", &own_page, html! { button { "Bring it back" } }))
        }
    }
}

/// For the foot of the page of a station in use.
pub fn offer(station: &Station) -> Markup {
    let fields =
        html! { label.wide { "Why" input name="reason" required maxlength="500"; } (who_field()) button { "Retire" } };
    html! {
        @if station.retired.is_none() {
            details #retirement {
                summary { "Retire this station" }
                p.note { "It leaves the overview and the metrics, and its alarms are cleared. Its history stays, and its next scan brings it back." }
                (form(station, "retire", "/", fields))
            }
        }
    }
}

/// For the overview.
pub fn list(stations: &[Station]) -> Markup {
    let retired = Vec::from_iter(stations.iter().filter(|station| station.retired.is_some()));
    html! {
        @if !retired.is_empty() {
            details #retired {
                summary { "Retired stations: " (retired.len()) }
                ul { @for Station { part, station, .. } in retired { li { a href=(station_link("/station", part, station)) { (part) " at " (station) } } } }
            }
        }
    }
}
