//! One station's control charts, and the trend and capability of any number.

use anyhow::Result;
use axum::extract::State;
use maud::{Markup, html};

use super::frame::{self, Page, Shown};
use super::heading::{chosen_stream, present_unless_narrowed, station_heading};
use super::widgets::{choice, figure, hidden, link, range_fields, sentence, station_filter, station_link, station_of};
use super::{retirement, shifts, streams};
use crate::config::{Period, Tag};
use crate::daemon::Daemon;
use crate::history::output::{Line, Plot, Report, Stroke};
use crate::history::{Buckets, Limits, Numbers, Study, baseline_values};
use crate::spc::classic::{Design, Kind};
use crate::store::{CHART_NUMBER, Db, Filter, Paging, Refusal, Station};
use crate::web::api::stations::StationNow;
use crate::web::{Parameters, Shared};

const CHARTED: usize = 300;
const STUDIED: usize = 5000;
const CHARTS: [(&str, &str); 5] = [
    ("novelty", "shapes that no good piece has shown"),
    ("local", "dents, bumps and scratches"),
    ("form", "the overall shape"),
    ("drift", "slow change"),
    ("parameters", "the scanner and the surface's texture"),
];

/// Each statistic is shown as a share of its limit, since the limit differs between statistics and baselines.
fn control_chart(numbers: &Numbers, name: &str) -> Plot {
    let (mut plot, chart) = (numbers.plot_of(name), name.trim_start_matches(CHART_NUMBER));
    plot.dots.iter_mut().for_each(|dot| dot.signals = dot.value > 1.0);
    // The scans that the first baseline was learned from have no points.
    plot.extent[0] = plot.dots.first().map_or(0.0, |first| first.x - 1.0);
    plot.marks.retain(|(x, _)| *x >= plot.extent[0]);
    let title = CHARTS
        .iter()
        .find(|(known, _)| *known == chart)
        .map_or(chart.to_owned(), |(_, catches)| format!("{chart}: {catches}"));
    let lines = vec![
        Line { value: 1.0, label: "limit", stroke: Stroke::Limit },
        Line { value: 0.0, label: "", stroke: Stroke::Centre },
    ];
    Plot { title, lines, ceiling: Some(1.8), narrow: true, ..plot }
}

fn trend(daemon: &Daemon, db: &Db, station: &Station, filter: &Filter, numbers: &Numbers, name: &str) -> Result<Plot> {
    let mut plot = numbers.plot_of(name);
    let values = plot.dots.last().and_then(|dot| dot.scan_id).map_or(Ok(Vec::new()), |scan| {
        baseline_values(db, &|part| daemon.setup_of(part), station, filter, scan, name)
    })?;
    if let Ok(usual) = Design::new(Kind::Individuals).reference(&values) {
        let lines =
            [(-3.0, "−3 sigma", Stroke::Limit), (0.0, "baseline", Stroke::Centre), (3.0, "+3 sigma", Stroke::Limit)];
        plot.lines.extend(lines.map(|(sigmas, label, stroke)| Line {
            value: usual.centre + sigmas * usual.sigma,
            label,
            stroke,
        }));
    }
    Ok(plot)
}

fn capability(daemon: &Daemon, db: &Db, name: &str, filter: &Filter) -> Result<Markup> {
    let study = match Study::of_history(
        db,
        &|part| daemon.setup_of(part),
        name,
        Limits::default(),
        filter,
        Some(STUDIED),
    ) {
        Ok(study) => study,
        Err(error) => {
            return Ok(
                html! { p.empty { (sentence(error.downcast::<Refusal>()?.to_string().split(';').next().unwrap_or_default())) } },
            );
        }
    };
    let found = &study.capability;
    Ok(html! {
        div.beside {
            div.plot { (study.chart()) }
            div {
                table {
                    thead { tr { th { "Index" } th.number { "Value" } th.number { "95% interval" } } }
                    tbody { @for (name, index) in study.indices() {
                        tr { td { (name) } td.number { (format!("{:.2}", index.value)) } td.number { (format!("{:.2} to {:.2}", index.interval[0], index.interval[1])) } }
                    } }
                }
                p.note {
                    "Of the latest " (found.count) " scans in the range, " (found.outside_limits) " outside the limits. Mean " (figure(found.mean))
                    "; sigma " (figure(found.sd_within)) " within and " (figure(found.sd_overall)) " overall. The indices mean little unless the process is in control."
                }
                @for note in &study.notes { p.notice { (sentence(note)) } }
            }
        }
    })
}

fn charts(
    daemon: &Daemon,
    db: &Db,
    (station, filter): (&Station, &Filter),
    parameters: &Parameters,
    by: Option<Period>,
) -> Result<Markup> {
    let (mut charts, known): (Vec<String>, Vec<String>) =
        db.number_names(station.id)?.into_iter().partition(|name| name.starts_with(CHART_NUMBER));
    if known.is_empty() {
        let rejected = link(&station_link("/scans", &station.part, &station.station), [("status", "rejected")]);
        return Ok(
            html! { p.empty { "No scan has been measured here yet. " a href=(rejected) { "See why they were rejected." } } },
        );
    }
    charts.sort_by_key(|name| {
        CHARTS.iter().position(|(chart, _)| name[CHART_NUMBER.len()..] == **chart).unwrap_or(CHARTS.len())
    });
    let usual = if known.iter().any(|name| name == "profile_mm") { "profile_mm" } else { "rms_mm" };
    let name = Some(parameters.typed("name")).filter(|name| !name.is_empty()).unwrap_or(usual);
    let numbers = Numbers::new(
        db,
        &[&charts[..], &[name.to_owned()]].concat(),
        &present_unless_narrowed(station, filter),
        Paging::newest(CHARTED),
    )?;
    let trend = match by {
        Some(by) => Buckets::new(db, name, by, filter, &daemon.calendar)?.plot()?.unwrap_or_default(),
        None => trend(daemon, db, station, filter, &numbers, name)?,
    };
    let range = parameters.only(&["part", "station", "from", "to", "tag", "by"]);
    let export = |format: &str| {
        let route = if by.is_some() { "/api/v1/buckets" } else { "/api/v1/numbers?order=newest&limit=10000" };
        link(&link(route, range.clone()), [("name", name), ("format", format)])
    };
    Ok(html! {
        form.fields {
            (hidden(&parameters.only(&["part", "station"])))
            (range_fields(parameters, ""))
            (choice("Number", "name", name, known.iter().map(|name| (name.as_str(), name.as_str()))))
            (choice("Trend by", "by", parameters.typed("by"), [("", "scan"), ("hour", "hour"), ("shift", "shift"), ("day", "day")]))
            button { "Show" }
        }
        div #charts data-live {
            h2 { "Control charts" }
            @if charts.is_empty() {
                p.empty { "The control charts begin once the baseline is learned." }
            } @else {
                p.note {
                    "Each scan as a share of its limit; ▲ is a signal. Click a point to open its scan. "
                    @if numbers.next.is_some() { "These are the latest " (CHARTED) " scans in the range; set To for earlier ones." }
                }
                div.plots { @for name in &charts { div.plot { (control_chart(&numbers, name).draw(&daemon.calendar, true)) } } }
            }
            h2 { "Trend" }
            p.note {
                @if by.is_none() { "These lines raise no alarm; ▲ is a scan that signalled on any chart. " }
                "Download as " a href=(export("csv")) { "CSV" } ", " a href=(export("svg")) download="formwatch.svg" { "SVG" }
                @if by.is_none() { " or " a href=(export("dfq")) { "Q-DAS" } } "."
            }
            div.plot { (trend.draw(&daemon.calendar, true)) }
            h2 { "Capability" }
            (capability(daemon, db, name, filter)?)
        }
    })
}

/// What people should know before they read the charts: of the chosen stream, or of them all.
fn present_state(daemon: &Daemon, db: &Db, station: &Station, filter: &Filter) -> Result<Markup> {
    let now = StationNow::new(daemon, db, station.clone())?;
    let chosen = chosen_stream(station, filter).stream.tag.as_ref();
    let is_shown = |tag: &Option<&Tag>| chosen.is_none() || chosen == *tag;
    let lasting = Vec::from_iter(now.all_shifts().filter(|(tag, _)| is_shown(tag)));
    Ok(html! {
        div #now data-live {
            @if chosen.is_none() { (streams::not_charted_notice(daemon, db, &now)?) (streams::table(&now)) }
            @for (tag, standing) in now.standings().filter(|(tag, _)| is_shown(tag)) { (streams::stall_notice(tag, standing)) }
            @if !lasting.is_empty() { h2 { "Lasting shifts" } (shifts::list(lasting)) }
        }
    })
}

pub async fn show(State(daemon): Shared, mut parameters: Parameters) -> Shown {
    let (filter, by, _): (_, _, Option<String>) =
        (station_filter(&mut parameters)?, parameters.choice("by")?, parameters.take("name")?);
    parameters.finish()?;
    frame::show(&daemon, move |daemon, db| {
        let station = station_of(db, &filter)?;
        let body = html! {
            (station_heading(daemon, &station, &filter, "/station"))
            (retirement::notice(daemon, &station))
            (present_state(daemon, db, &station, &filter)?)
            (charts(daemon, db, (&station, &filter), &parameters, by)?)
            (retirement::offer(&station))
        };
        Ok(Page { title: format!("{} at {}", station.part, station.station), body })
    })
    .await
}
