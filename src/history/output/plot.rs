//! A run of values as an SVG chart.

use maud::{Markup, html};

use super::axis::{ALERT, Axis, FAINT, GRID, INK, PLAIN, frame};
use super::one_line;
use crate::config::Calendar;
use crate::geometry::statistics::rounded;
use crate::spc::Control;
use crate::store::{Entry, ScanId, Time};

const HEIGHT: f64 = 220.0;
/// In a row of its own, and beside another.
const WIDTHS: (f64, f64) = (1100.0, 620.0);
/// Of the area within the axes.
const LEFT: f64 = 56.0;
const UP: (f64, f64) = (190.0, 34.0);

pub struct Dot {
    pub x: f64,
    pub time: Time,
    pub value: f64,
    /// Drawn to each side of the value.
    pub spread: Option<f64>,
    pub signals: bool,
    pub scan_id: Option<ScanId>,
    pub label: String,
}

#[derive(Clone, Copy)]
pub enum Stroke {
    Centre,
    Limit,
}

pub struct Line {
    pub value: f64,
    pub label: &'static str,
    pub stroke: Stroke,
}

#[derive(Default)]
pub struct Plot {
    pub title: String,
    /// In order of `x`.
    pub dots: Vec<Dot>,
    pub lines: Vec<Line>,
    /// Where something changed, and what.
    pub marks: Vec<(f64, String)>,
    /// The range of `x`, if it is wider than the dots'.
    pub extent: Vec<f64>,
    /// Values above it are drawn at it, so that one gross fault does not flatten the rest.
    pub ceiling: Option<f64>,
    pub narrow: bool,
}

impl Dot {
    pub fn new(x: f64, time: Time, value: f64) -> Self {
        Self { x, time, value, spread: None, signals: false, scan_id: None, label: String::new() }
    }
}

impl Plot {
    /// One step for each scan, in their order, with changes of baseline marked.
    pub fn of_scans<'a>(title: &str, scans: impl Iterator<Item = (&'a Entry, Option<f64>)>) -> Self {
        let mut scans: Vec<_> = scans.collect();
        scans.sort_by_key(|(scan, _)| scan.rank);
        let dot = |(index, (scan, value)): (usize, &(&Entry, Option<f64>))| {
            value.map(|value| Dot {
                signals: scan.control == Some(Control::OutOfControl),
                scan_id: Some(scan.scan_id),
                label: format!("{}: {}", scan.serial, rounded(value, 3)),
                ..Dot::new(index as f64, scan.scanned_at, value)
            })
        };
        let stream_of = |scan: &Entry| scan.station().with_tag(scan.stream.clone());
        let one_stream = scans.windows(2).all(|pair| stream_of(pair[0].0) == stream_of(pair[1].0));
        let changes =
            (1..scans.len()).filter(|&index| one_stream && scans[index].0.baseline != scans[index - 1].0.baseline);
        let mark = |index: usize| {
            (
                index as f64 - 0.5,
                scans[index].0.baseline.map_or("learning".to_owned(), |version| format!("baseline {version}")),
            )
        };
        Self {
            title: title.to_owned(),
            dots: scans.iter().enumerate().filter_map(dot).collect(),
            marks: changes.map(mark).collect(),
            extent: vec![0.0, scans.len().max(2) as f64 - 1.0],
            ..Self::default()
        }
    }

    /// If `linked`, each dot opens its scan's page.
    pub fn draw(&self, calendar: &Calendar, linked: bool) -> Markup {
        let width = if self.narrow { WIDTHS.1 } else { WIDTHS.0 };
        let right = width - if self.narrow { 46.0 } else { 76.0 };
        let across =
            Axis::holding(self.dots.iter().map(|dot| dot.x).chain(self.extent.iter().copied()), 0.01, (LEFT, right));
        let drawn = |value: f64| value.min(self.ceiling.unwrap_or(f64::MAX));
        let reach = self
            .dots
            .iter()
            .flat_map(|dot| [-1.0, 1.0].map(|side| drawn(dot.value + side * dot.spread.unwrap_or(0.0))));
        let up = Axis::holding(reach.chain(self.lines.iter().map(|line| line.value)), 0.07, UP);
        let at = |dot: &Dot| (across.pixel(dot.x), up.pixel(drawn(dot.value)));
        let path: String = self.dots.iter().map(at).map(|(x, y)| format!("{x},{y} ")).collect();
        let pitch = ((right - LEFT)
            / (self.extent.last().map_or(self.dots.len() as f64, |last| last - self.extent[0] + 1.0)))
        .clamp(1.0, 24.0);
        let body = html! {
            @for (y, label) in up.ticks(5.0) {
                line x1=(LEFT) x2=(right) y1=(y) y2=(y) stroke=(GRID) {}
                text x=(LEFT - 6.0) y=(y + 4.0) text-anchor="end" { (label) }
            }
            (self.time_labels(&across, width, calendar))
            @for (x, label) in self.marks.iter().map(|(x, label)| (across.pixel(*x), label)) {
                line x1=(x) x2=(x) y1=(UP.0) y2=(UP.1 - 10.0) stroke=(FAINT) stroke-dasharray="2 3" {}
                text x=(x + 4.0) y=(UP.1 - 1.0) { (label) }
            }
            @for line in &self.lines {
                @let (y, (colour, dashes)) = (up.pixel(line.value), match line.stroke { Stroke::Centre => (FAINT, "none"), Stroke::Limit => (ALERT, "7 4") });
                line x1=(LEFT) x2=(right) y1=(y) y2=(y) stroke=(colour) stroke-dasharray=(dashes) {}
                text x=(right + 6.0) y=(y + 4.0) fill=(colour) { (line.label) }
            }
            polyline points=(path) fill="none" stroke=(PLAIN) stroke-opacity="0.45" {}
            @for dot in &self.dots {
                @let shape = dot.draw(at(dot), (&up, pitch), calendar);
                @match dot.scan_id.filter(|_| linked) {
                    // The keyboard stops only at signals; the list of scans leads to the rest.
                    Some(id) => a href={ "/scans/" (id) } tabindex=(if dot.signals { 0 } else { -1 }) class=[dot.signals.then_some("signal")] { (shape) },
                    None => g { (shape) },
                }
            }
            @if self.dots.is_empty() { text x=(width / 2.0) y=(HEIGHT / 2.0) text-anchor="middle" fill=(INK) { "No values in this range" } }
        };
        frame(&self.title, (width, HEIGHT), body)
    }

    fn time_labels(&self, across: &Axis, width: f64, calendar: &Calendar) -> Markup {
        let (Some(first), Some(last)) = (self.dots.first(), self.dots.last()) else { return html! {} };
        let format = match (last.time.0 - first.time.0) / 60_000 {
            0..30 => "%H:%M:%S",
            30..7200 => "%-d %b %H:%M",
            _ => "%-d %b %Y",
        };
        let mut free_from = 0.0;
        let spaced = self.dots.iter().filter(|dot| {
            (free_from..width - 90.0)
                .contains(&across.pixel(dot.x))
                .then(|| free_from = across.pixel(dot.x) + 130.0)
                .is_some()
        });
        html! {
            @for (x, dot) in spaced.map(|dot| (across.pixel(dot.x), dot)) {
                line x1=(x) x2=(x) y1=(UP.0) y2=(UP.0 + 5.0) stroke=(FAINT) {}
                text x=(x) y=(UP.0 + 20.0) text-anchor="middle" { (calendar.local(dot.time.0).format(format)) }
            }
            text x=(width - 4.0) y=(UP.0 + 20.0) text-anchor="end" { (calendar.local(last.time.0).format("%Z")) }
        }
    }
}

impl Dot {
    /// A signal differs in shape as well as colour.
    fn draw(&self, (x, y): (f64, f64), (up, pitch): (&Axis, f64), calendar: &Calendar) -> Markup {
        html! {
            title { (one_line(&self.label)) ", " (calendar.local(self.time.0).format("%Y-%m-%d %H:%M:%S %Z")) }
            rect x=(format!("{:.1}", x - pitch / 2.0)) y=(UP.1) width=(format!("{pitch:.1}")) height=(UP.0 - UP.1) fill="#fff" fill-opacity="0" {}
            @if let Some(spread) = self.spread {
                line x1=(x) x2=(x) y1=(up.pixel(self.value - spread)) y2=(up.pixel(self.value + spread)) stroke=(PLAIN) stroke-opacity="0.4" stroke-width="2" {}
            }
            @if self.signals {
                path d={ "M" (x) " " (y) "m0 -7l7 12h-14z" } fill=(ALERT) {}
            } @else {
                circle cx=(x) cy=(y) r=(if pitch < 4.0 { 1.5 } else { 2.6 }) fill=(PLAIN) {}
            }
        }
    }
}
