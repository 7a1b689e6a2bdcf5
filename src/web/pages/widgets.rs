//! Pieces that several pages use.

use maud::{Markup, html};

use super::features::Drawn;
use crate::config::{Stream, Tag};
use crate::daemon::Daemon;
use crate::geometry::statistics::rounded;
use crate::history::Place;
use crate::inspect::{Conformance, Tolerance};
use crate::spc::Control;
use crate::store::{Db, Filter, Refusal, ScanId, ScanResult, Station, Time};
use crate::web::{Failure, Parameters};

/// A path with its query.
pub fn link<K: AsRef<str>, V: AsRef<str>>(path: &str, pairs: impl IntoIterator<Item = (K, V)>) -> String {
    let pairs: Vec<(K, V)> = pairs.into_iter().collect();
    let given: Vec<_> = pairs
        .iter()
        .map(|(name, value)| (name.as_ref(), value.as_ref()))
        .filter(|(_, value)| !value.is_empty())
        .collect();
    let query = serde_urlencoded::to_string(given).unwrap_or_default();
    if query.is_empty() {
        path.to_owned()
    } else {
        format!("{path}{}{query}", if path.contains('?') { '&' } else { '?' })
    }
}

pub fn scan_link(scan_id: Option<ScanId>) -> Option<String> {
    scan_id.map(|id| format!("/scans/{id}"))
}

pub fn station_link(path: &str, part: &str, station: &str) -> String {
    link(path, [("part", part), ("station", station)])
}

/// The same, narrowed to the stream's tag if it has one.
pub fn stream_link(path: &str, stream: &Stream) -> String {
    link(&station_link(path, &stream.part, &stream.station), [("tag", stream.tag_text().unwrap_or_default())])
}

/// To stand before what is said of one stream among several.
pub fn stream_prefix(tag: Option<&Tag>) -> Markup {
    html! { @if let Some(tag) = tag { b { (tag) } " " } }
}

pub fn sentence(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).chain(['.']).collect()
}

pub fn time(daemon: &Daemon, time: Time) -> Markup {
    html! { time datetime=(time) { (daemon.calendar.local(time.0).format("%Y-%m-%d %H:%M:%S %Z")) } }
}

pub fn age(time: Time) -> String {
    match (Time::now().0 - time.0).max(0) / 1000 {
        seconds @ 0..60 => format!("{seconds} s ago"),
        seconds @ 60..7200 => format!("{} min ago", seconds / 60),
        seconds @ 7200..172_800 => format!("{} h ago", seconds / 3600),
        seconds => format!("{} days ago", seconds / 86_400),
    }
}

/// Three digits, or a dash.
pub fn figure(value: impl Into<Option<f64>>) -> String {
    value.into().map_or("–".to_owned(), |value| rounded(value, 3))
}

/// Each has a sign as well as a colour.
pub fn badge(tone: &str, words: &str) -> Markup {
    html! { span class={ "badge " (tone) } { (words) } }
}

pub fn control_badge(control: Option<Control>) -> Markup {
    match control {
        Some(Control::InControl) => badge("good", "In control"),
        Some(Control::OutOfControl) => badge("alarm", "Out of control"),
        Some(Control::Learning) => badge("calm", "Learning"),
        Some(Control::NotCharted) => badge("warn", "Not charted"),
        None => badge("warn", "Rejected"),
    }
}

pub fn conformance_badge(conformance: Option<Conformance>) -> Markup {
    match conformance {
        Some(Conformance::Pass) => badge("good", "Pass"),
        Some(Conformance::Fail) => badge("fail", "Fail"),
        Some(Conformance::Undecided) => badge("warn", "Undecided"),
        None => html! { "–" },
    }
}

pub fn hidden(pairs: &[(String, String)]) -> Markup {
    html! { @for (name, value) in pairs { input type="hidden" name=(name) value=(value); } }
}

pub fn choice<'a>(
    label: &str,
    name: &str,
    chosen: &str,
    options: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> Markup {
    html! { label { (label) select name=(name) { @for (value, words) in options { option value=(value) selected[value == chosen] { (words) } } } } }
}

/// The fields for times and a tag, whose names begin with `prefix`.
pub fn range_fields(parameters: &Parameters, prefix: &str) -> Markup {
    let fields = [("From", "from", "7d, or a date"), ("To", "to", "now"), ("Tag", "tag", "batch=B17")];
    html! {
        @for (label, name, example) in fields {
            @let name = format!("{prefix}{name}");
            label { (label) input name=(name) value=(parameters.typed(&name)) placeholder=(example) size="14"; }
        }
    }
}

pub fn who_field() -> Markup {
    html! { label { "Your name" input name="who" required size="14" maxlength="200" autocomplete="name"; } }
}

/// A filter that names one station.
pub fn station_filter(parameters: &mut Parameters) -> Result<Filter, Failure> {
    Ok(Filter {
        part: Some(parameters.need("part")?),
        station: Some(parameters.need("station")?),
        ..parameters.range("")?
    })
}

pub fn station_of(db: &Db, filter: &Filter) -> anyhow::Result<Station> {
    let is_it = |station: &Station| {
        filter.part.as_ref() == Some(&station.part) && filter.station.as_ref() == Some(&station.station)
    };
    Ok(db
        .stations()?
        .into_iter()
        .find(is_it)
        .ok_or_else(|| Refusal::NotFound("that part has had no scan at that station".to_owned()))?)
}

pub fn scan_table(daemon: &Daemon, scans: &[ScanResult]) -> Markup {
    html! {
        div.scrolls { table.scans {
            thead { tr { th { "Serial" } th { "Scanned" } th { "Part and station" } th { "Process" } th { "Tolerance" } th { "Remark" } } }
            tbody { @for scan in scans {
                @let [part, station] = [&scan.part, &scan.station].map(|name| name.as_deref().unwrap_or_default());
                tr {
                    td { a href=[scan_link(scan.id)] { (scan.serial) } }
                    td { (time(daemon, scan.scanned_at)) }
                    td { (part) " at " (station) @if let Some(tag) = &scan.stream { small { (tag) } } }
                    td { (control_badge(scan.control)) }
                    td { (conformance_badge(scan.conformance())) }
                    td.remark { (scan.remark()) }
                }
            } }
        } }
    }
}

/// The part in 3D. The script fills it from the maps at `sources`: one scan's, or two mean maps to compare.
pub struct Viewer<'a> {
    pub sources: &'a [String],
    pub tolerance: Option<Tolerance>,
    pub pins: Vec<Place>,
    pub features: Vec<Drawn>,
    /// The page of a place's history, but for the place.
    pub place_page: String,
}

impl Viewer<'_> {
    pub fn of_scan(&self, db: &Db, scan_id: ScanId) -> anyhow::Result<Markup> {
        let gone = html! { p.empty { "This scan's map was removed under the retention settings." } };
        Ok(if db.has_map(scan_id)? { self.markup() } else { gone })
    }

    pub fn markup(&self) -> Markup {
        let limit = self.tolerance.map(<[f64; 2]>::from).map(|[lower, upper]| upper.max(-lower));
        let settings = serde_json::json!({ "sources": self.sources, "limit": limit, "pins": self.pins, "features": self.features, "placePage": self.place_page });
        html! {
            figure #viewer data-settings=(settings) {
                div.controls {
                    div.layers role="radiogroup" aria-label="What the colours show" {}
                    label { "Scale " select.scale {} }
                    button.flatten type="button" { "Lay flat" }
                    button.reset type="button" { "Reset" }
                }
                div.stage tabindex="0" role="application" aria-label="The part. Arrow keys turn it, plus and minus zoom, and Enter picks the spot in the middle." {}
                div.legend {}
                figcaption {
                    output.reading { noscript { "The picture needs JavaScript." } }
                    span.hint { "Drag to turn, Shift-drag to move, scroll or pinch to zoom. Click a spot for its history." }
                }
                script type="module" src="/assets/viewer.js" {}
            }
        }
    }
}
