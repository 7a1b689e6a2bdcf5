//! One scan, which prints as a one-page report.

use anyhow::Result;
use axum::extract::{Path, State};
use maud::{Markup, html};

use super::frame::{self, Page, Shown};
use super::verdict::{areas, pin_numbers, remarks};
use super::widgets::{Viewer, conformance_badge, control_badge, figure, link, scan_link, sentence, stream_link, time};
use super::{alarms, features, fusion, shifts, views};
use crate::config::{Stream, Tag};
use crate::daemon::Daemon;
use crate::history::Place;
use crate::history::output::word;
use crate::inspect::Summary;
use crate::store::{AlarmFilter, Cursor, Db, Filter, Paging, ReplacedResult, ScanId, ScanResult};
use crate::web::Shared;
use crate::web::parameters::id;

/// A spot's history runs on for this many scans after this one.
const LATER_SCANS: usize = 30;

fn signals(daemon: &Daemon, db: &Db, scan: &ScanResult, pins_before: usize) -> Markup {
    let pins = pin_numbers(scan.signals.iter().map(|signal| signal.at_mm), pins_before);
    html! { @if !scan.signals.is_empty() { ul.signals {
                @for (signal, pin) in scan.signals.iter().zip(pins) {
                    li {
                        @if let Some(pin) = pin { button.pin type="button" data-pin=(pin) aria-label={ "Show signal " (pin) " on the part" } { (pin) } }
                        div {
                            @if signal.chart.contains(':') { (signal.message) } @else { (sentence(&signal.message)) }
                            @if let Some(forecast) = &signal.forecast { (shifts::forecast(forecast)) }
                            small {
                                (signal.chart) " chart: " (figure(signal.value)) " against a limit of " (figure(signal.limit)) ". It points to the " (word(&signal.source)) ". "
                                @if let Some(first) = signal.began.and_then(|onset| db.result(ScanId(onset.scan_id)).ok()) {
                                    "Began with " a href=[scan_link(first.id)] { (first.serial) } " at " (time(daemon, first.scanned_at)) "."
                                }
                            }
                        }
                    }
                }
            } }
    }
}

fn standings(scan: &ScanResult) -> Markup {
    html! {
        @if scan.baseline.is_some() {
            section.standings {
                p { "No chart signalled. Each stood at this share of its limit:" }
                @for point in &scan.charts {
                    label { (point.chart) progress value=(point.value) max=(point.limit) {} (format!("{:.0}%", 100.0 * point.value / point.limit)) }
                }
            }
        } @else if let Some(why) = &scan.reason {
            p.notice { "This scan is not charted: " (why) "." }
        } @else {
            p.empty { "No chart judged this scan, as " (scan.stream.as_ref().map_or("the station".to_owned(), Tag::to_string)) " was learning its baseline." }
        }
    }
}

fn tables(scan: &ScanResult, summary: &Summary) -> Markup {
    let (verdict, fitted, points) = (&summary.verdict, &summary.parameters, &summary.points);
    let with_error = |value: f64, log_error: f64| format!("{} mm ± {:.0}%", figure(value), 100.0 * log_error);
    let [variance_error, range_error, noise_error] = fitted.log_standard_errors;
    let free = if summary.free_motions.is_empty() {
        String::new()
    } else {
        format!(", {} motions free", summary.free_motions.len())
    };
    let fit = [
        ("Scanner noise", with_error(summary.noise_sd_mm, noise_error / 2.0)),
        ("Field's standard deviation", with_error(fitted.field_sd_mm, variance_error / 2.0)),
        ("Field's range", with_error(fitted.range_mm, range_error)),
    ];
    let trends = fitted.trends.iter().take(3).map(|trend| {
        let level = format!("{} ± {} mm", figure(trend.coefficients[0]), figure(trend.standard_errors[0]));
        (format!("Trend's level on patch {}", trend.patch), level)
    });
    let record = [
        ("Alignment", word(&summary.alignment).replace('_', " ") + &free),
        ("Points", points.to_string()),
        ("Stated uncertainty", format!("{} mm", verdict.uncertainty_mm)),
        (
            "Judged by",
            format!(
                "revision {}, {}{}",
                scan.revision.unwrap_or(0),
                scan.baseline.map_or("no baseline".to_owned(), |version| format!("baseline {version}")),
                scan.correction.map_or(String::new(), |version| format!(", correction {version}"))
            ),
        ),
    ];
    let evidence = summary.evidence.iter().flat_map(|evidence| {
        [
            ("Scanner", sentence(&evidence.scanner.to_string())),
            ("Places", evidence.places.to_string()),
            ("Outline judged from", format!("{} mm", figure(evidence.resolution_mm))),
        ]
    });
    // A remark says the same, if the opening has one.
    let openings = summary
        .particulars
        .covered_openings
        .iter()
        .filter(|opening| verdict.remarks.iter().all(|remark| remark.at_mm != Some(opening.at_mm)));
    html! {
        (areas(verdict))
        @for opening in openings { p.notice { "A hole or slot about " (figure(opening.width_mm)) " mm wide is missing at " (Place(opening.at_mm)) "." } }
        div.beside.even {
            section { h2 { "Fitted parameters" } table { tbody {
                @for (name, value) in fit.map(|(name, value)| (name.to_owned(), value)).into_iter().chain(trends) { tr { th scope="row" { (name) } td { (value) } } }
            } } }
            section { h2 { "Record" } table { tbody { @for (name, value) in evidence.chain(record) { tr { th scope="row" { (name) } td { (value) } } } } } }
        }
    }
}

/// The results that this one has replaced, the newest first.
fn earlier_results(daemon: &Daemon, replaced: &[ReplacedResult]) -> Result<Markup> {
    Ok(html! { @if !replaced.is_empty() {
        h2 #earlier { "Earlier results" }
        div.scrolls { table.earlier {
            thead { tr { @for name in ["Result", "Process", "Tolerance", "Revision", "Replaced", "Why"] { th { (name) } } } }
            tbody { @for (index, earlier) in replaced.iter().enumerate().rev() {
                @let (result, stamp) = (earlier.parsed()?, &earlier.replaced_by);
                tr {
                    td { @if index == 0 { "As published" } @else { "Judged again" } }
                    td { (control_badge(result.control)) } td { (conformance_badge(result.conformance())) }
                    td { @if let Some(revision) = result.revision { (revision) } @else { "–" } }
                    td { (time(daemon, stamp.at)) @if let Some(by) = &stamp.by { " by " (by) } }
                    td.remark { (stamp.reason) }
                }
            } }
        } }
    } })
}

fn page(daemon: &Daemon, db: &Db, id: ScanId) -> Result<Page> {
    let scan = db.result_or_stand_in(id)?;
    let [part, station] = [&scan.part, &scan.station].map(|name| name.as_deref().unwrap_or_default());
    let own_station = Filter { part: scan.part.clone(), station: scan.station.clone(), ..Filter::default() };
    let stream = Stream::new(part, station).with_tag(scan.stream.clone());
    // A signal shows its own shift.
    let quiet_shifts = scan.shifts.iter().filter(|shift| {
        scan.signals.iter().all(|signal| signal.chart != shift.chart || signal.forecast != shift.forecast)
    });
    let beside = |newest_first, limit| {
        db.page(
            &own_station,
            Paging { limit, after: Some(Cursor { scanned_at: scan.scanned_at, scan_id: id }), newest_first },
        )
    };
    let ((before, _), (later, more)) = (beside(true, 1)?, beside(false, LATER_SCANS)?);
    let until = more.and(later.last()).map(|last| last.scanned_at.to_string()).unwrap_or_default();
    let alarms = db.alarms(&AlarmFilter { signalled_by: Some(id), ..AlarmFilter::default() }, 20)?;
    let fusions = db.fusions_of(id)?;
    let present_part = daemon.part(part).filter(|part| Some(part.revision.number) == scan.revision);
    let body = html! {
        header.scan {
            h1 { (scan.serial) }
            (control_badge(scan.control)) @if scan.conformance().is_some() { (conformance_badge(scan.conformance())) }
            nav.pager aria-label="This station's scans" {
                @for (scan, words) in [(before.first(), "Previous"), (later.first(), "Next")] { @if let Some(scan) = scan { a href={ "/scans/" (scan.scan_id) } { (words) } } }
                a href={ "/api/v1/scans/" (id) } { "JSON" }
                button #print type="button" { "Print" }
            }
        }
        p.note {
            a href=(stream_link("/station", &stream)) { (stream) } " · " (time(daemon, scan.scanned_at)) " · scan " (id)
            @for (name, value) in &scan.tags { " · " a href=(link("/scans", [("tag", format!("{name}={value}"))])) { (name) " " (value) } }
        }
        @if let Some(warning) = &scan.time_warning { p.notice { (sentence(warning)) } }
        @if let Some(stamp) = &scan.replay {
            p.notice { "Judged again at " (time(daemon, stamp.at)) ". This is not " a href="#earlier" { "the result that was published" } "." }
        }
        @if let Some(summary) = &scan.summary {
            @let remarked = summary.verdict.remarks.iter().filter_map(|remark| remark.at_mm);
            @let viewer = Viewer {
                sources: &[format!("/api/v1/scans/{id}/map")],
                tolerance: summary.verdict.tolerance_mm,
                pins: remarked.clone().chain(scan.signals.iter().filter_map(|signal| signal.at_mm)).map(Place).collect(),
                features: features::drawn(&summary.verdict.features, present_part.as_ref().map(|part| &part.inspector)),
                place_page: link(&stream_link("/place", &stream), [("to", until)]),
            };
            div.beside.report {
                (viewer.of_scan(db, id)?)
                aside {
                    (remarks(&summary.verdict.remarks, true))
                    (signals(daemon, db, &scan, remarked.count()))
                    (shifts::list(quiet_shifts.map(|shift| (None, shift))))
                    @if scan.signals.is_empty() { (standings(&scan)) }
                    @for alarm in &alarms { (alarms::settlement(daemon, alarm, &format!("/scans/{id}"))) }
                }
            }
            (features::table(&summary.verdict.features, &stream_link("/station", &stream)))
            @if !fusions.is_empty() { h2 { "With probe points" } (fusion::table(daemon, fusions.iter())) }
            section #spot data-scan=(id) {}
            (views::table(summary))
            (tables(&scan, summary))
        } @else {
            p.notice { (sentence(scan.remark())) }
            p { "Nothing was measured, so this says nothing of the piece. Once the cause is mended, send the scan again." }
        }
        (earlier_results(daemon, &db.replaced_results(id)?)?)
    };
    Ok(Page { title: scan.serial.clone(), body })
}

pub async fn show(State(daemon): Shared, Path(scan): Path<String>) -> Shown {
    let scan = id(&scan)?;
    frame::show(&daemon, move |daemon, db| page(daemon, db, scan)).await
}
