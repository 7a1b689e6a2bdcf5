//! A station's name, and the way to its other pages and its streams.

use maud::{Markup, html};

use super::widgets::{station_of, stream_link};
use crate::config::Stream;
use crate::daemon::Daemon;
use crate::store::{Db, Filter, Station, StreamRecord};

/// Probe points are of the station's scanner, so this page is the same for all its streams.
const PROBES: &str = "/probes";
const TABS: [(&str, &str); 7] = [
    ("/station", "Charts"),
    ("/scans", "Scans"),
    ("/place", "History of a place"),
    ("/compare", "Compare"),
    ("/alarms", "Alarms"),
    ("/baselines", "Baselines"),
    (PROBES, "Probes"),
];

/// The stream that a filter's tags name; else the station's own.
pub fn chosen_stream<'a>(station: &'a Station, filter: &Filter) -> &'a StreamRecord {
    let is_named = |record: &&StreamRecord| {
        record.stream.tag.as_ref().is_some_and(|tag| filter.tag(&tag.name).as_ref() == Some(tag))
    };
    station.streams.iter().find(is_named).unwrap_or(&station.streams[0])
}

/// Without a range or a batch, a page shows the scans that arrived last. A wrong clock then cannot hide them.
pub fn present_unless_narrowed(station: &Station, filter: &Filter) -> Filter {
    let stream_tags = usize::from(chosen_stream(station, filter).stream.tag.is_some());
    Filter { by_arrival: filter.from.or(filter.to).is_none() && filter.tags.len() == stream_tags, ..filter.clone() }
}

pub fn station_heading(daemon: &Daemon, station: &Station, filter: &Filter, current: &str) -> Markup {
    let whole = station.stream();
    let chosen = if current == PROBES { &whole } else { &chosen_stream(station, filter).stream };
    let part = daemon.part(&station.part);
    let is_offered = |stream: &&Stream| {
        stream.tag.is_some() && current != PROBES && part.as_ref().is_some_and(|part| part.settings.uses_stream(stream))
    };
    let offered = Vec::from_iter(station.streams.iter().map(|record| &record.stream).filter(is_offered));
    html! {
        h1 { (station.part) span.at { " at " } (station.station) @if let Some(tag) = &chosen.tag { span.at { ", " (tag) } } }
        nav.tabs aria-label="This station" {
            @for (path, name) in TABS {
                a href=(stream_link(path, if path == PROBES { &whole } else { chosen })) aria-current=[(path == current).then_some("page")] { (name) }
            }
        }
        @if !offered.is_empty() {
            nav.streams aria-label="This station's streams" {
                @for stream in [&whole].into_iter().chain(offered) {
                    a href=(stream_link(current, stream)) aria-current=[(stream == chosen).then_some("true")] { (stream.tag_text().unwrap_or("All".to_owned())) }
                }
            }
        }
    }
}

/// The heading of a list that may be of one station.
pub fn list_heading(daemon: &Daemon, db: &Db, filter: &Filter, path: &str, title: &str) -> Markup {
    let of_station = station_of(db, filter).map(|station| station_heading(daemon, &station, filter, path));
    of_station.unwrap_or_else(|_| html! { h1 { (title) } })
}
