//! The mean maps of two periods or two batches.

use axum::extract::State;
use maud::html;

use super::frame::{self, Page, Shown};
use super::heading::station_heading;
use super::widgets::{Viewer, hidden, link, range_fields, station_filter, station_of};
use crate::web::{Parameters, Shared};

const SIDES: [(&str, &str); 2] = [("A", "a_"), ("B", "b_")];

pub async fn show(State(daemon): Shared, mut parameters: Parameters) -> Shown {
    let filter = station_filter(&mut parameters)?;
    let ranges = [parameters.range("a_")?, parameters.range("b_")?];
    parameters.finish()?;
    frame::show(&daemon, move |daemon, db| {
        let (station, names) = (station_of(db, &filter)?, parameters.only(&["part", "station", "tag"]));
        let source = |prefix: &str| link(&link("/api/v1/mean-map", names.clone()), ["from", "to", "tag"].map(|name| (name, parameters.typed(&format!("{prefix}{name}")))));
        let summary = db.latest(&filter, 20)?.iter().rev().find_map(|scan| db.result(scan.scan_id).ok()?.summary);
        let body = html! {
            (station_heading(daemon, &station, &filter, "/compare"))
            form.sides {
                (hidden(&names))
                @for (side, prefix) in SIDES { fieldset.fields { legend { (side) } (range_fields(&parameters, prefix)) } }
                button { "Compare" }
            }
            @if ranges.iter().all(|range| range.from.or(range.to).is_none() && range.tags.is_empty()) {
                p.empty { "Give two periods, or two tags such as batch=B17 and batch=B18, to see where their mean shapes differ." }
            } @else {
                (Viewer {
                    sources: &SIDES.map(|(_, prefix)| source(prefix)),
                    tolerance: summary.and_then(|summary| summary.verdict.tolerance_mm),
                    pins: Vec::new(),
                    features: Vec::new(),
                    place_page: link("/place", names.clone()),
                }.markup())
                section #spot {}
            }
        };
        Ok(Page { title: "Compare".to_owned(), body })
    })
    .await
}
