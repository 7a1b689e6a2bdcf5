//! The deviation at one spot over time. Other pages show its section `spot` too.

use axum::extract::State;
use maud::html;

use super::frame::{self, Page, Shown};
use super::heading::{present_unless_narrowed, station_heading};
use super::widgets::{Viewer, hidden, link, range_fields, station_filter, station_of};
use crate::history::output::Report;
use crate::history::{Place, PlaceHistory};
use crate::store::{Filter, Paging, Status};
use crate::web::{Parameters, Shared};

const CHARTED: usize = 500;

pub async fn show(State(daemon): Shared, mut parameters: Parameters) -> Shown {
    let (filter, at): (_, Option<Place>) = (station_filter(&mut parameters)?, parameters.take("at")?);
    parameters.finish()?;
    frame::show(&daemon, move |daemon, db| {
        let (station, range) = (station_of(db, &filter)?, parameters.only(&["part", "station", "from", "to", "tag"]));
        let filter = present_unless_narrowed(&station, &filter);
        let newest = db.latest(&Filter { status: Some(Status::Measured), ..filter.clone() }, 1)?.pop();
        let history = at.filter(|_| newest.is_some()).map(|at| PlaceHistory::new(db, at, &filter, Paging::newest(CHARTED))).transpose()?;
        let with_place = |path: &str| link(&link(path, range.clone()), [("at", parameters.typed("at"))]);
        let body = html! {
            (station_heading(daemon, &station, &filter, "/place"))
            form.fields {
                (hidden(&parameters.only(&["part", "station"])))
                label { "Place in mm" input name="at" value=(parameters.typed("at")) placeholder="x,y,z" size="20"; }
                (range_fields(&parameters, ""))
                button { "Show" }
            }
            @if let Some(newest) = newest {
                section #spot {
                    @if let Some(history) = history {
                        div.plot { (history.plot()?.unwrap_or_default().draw(&daemon.calendar, true)) }
                        p.note {
                            "This spot, scan by scan; ▲ is a scan that signalled. " @if history.next.is_some() { "These are the latest " (CHARTED) " in the range. " }
                            a href=(with_place("/place")) { "Choose the range" } ", or download as "
                            a href=(with_place("/api/v1/place?format=csv&order=newest&limit=10000")) { "CSV" } "."
                        }
                    } @else {
                        p.empty { "Click a spot on the part to see its deviation over time." }
                    }
                }
                h2 { "The latest scan in the range: " a href={ "/scans/" (newest.scan_id) } { (newest.serial) } }
                (Viewer {
                    sources: &[format!("/api/v1/scans/{}/map", newest.scan_id)],
                    tolerance: db.result(newest.scan_id)?.summary.and_then(|summary| summary.verdict.tolerance_mm),
                    pins: Vec::new(),
                    features: Vec::new(),
                    place_page: link("/place", range.clone()),
                }.of_scan(db, newest.scan_id)?)
            } @else {
                p.empty { "No scan was measured in this range. Try a wider one." }
            }
        };
        Ok(Page { title: "History of a place".to_owned(), body })
    })
    .await
}
