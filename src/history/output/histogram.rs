use maud::{Markup, html};
use serde::Serialize;

use super::axis::{ALERT, Axis, FAINT, GRID, PLAIN, frame};

const SIZE: (f64, f64) = (620.0, 240.0);
const ACROSS: (f64, f64) = (50.0, 605.0);
const UP: (f64, f64) = (212.0, 46.0);

#[derive(Serialize, schemars::JsonSchema)]
pub struct Histogram {
    /// The lower edge of the first bin.
    start: f64,
    bin_width: f64,
    counts: Vec<u32>,
}

impl Histogram {
    /// The values must not all be the same.
    pub fn new(values: &[f64]) -> Self {
        let (start, end) =
            values.iter().fold((f64::MAX, f64::MIN), |(min, max), value| (min.min(*value), max.max(*value)));
        let bins = (2.0 * (values.len() as f64).cbrt()).clamp(5.0, 50.0) as usize;
        let (bin_width, mut counts) = ((end - start) / bins as f64, vec![0; bins]);
        values.iter().for_each(|value| counts[(((value - start) / bin_width) as usize).min(bins - 1)] += 1);
        Self { start, bin_width, counts }
    }

    pub fn draw(&self, name: &str, limits: [Option<f64>; 2]) -> Markup {
        let edge = |bin: usize| self.start + self.bin_width * bin as f64;
        let across = Axis::holding(
            [edge(0), edge(self.counts.len())].into_iter().chain(limits.into_iter().flatten()),
            0.08,
            ACROSS,
        );
        let up = Axis::holding(self.counts.iter().map(|count| f64::from(*count)).chain([0.0, 4.0]), 0.0, UP);
        let body = html! {
            @for (y, label) in up.ticks(4.0) {
                line x1=(ACROSS.0) x2=(ACROSS.1) y1=(y) y2=(y) stroke=(GRID) {}
                text x=(ACROSS.0 - 6.0) y=(y + 4.0) text-anchor="end" { (label) }
            }
            @for (x, label) in across.ticks(7.0) {
                line x1=(x) x2=(x) y1=(UP.0) y2=(UP.0 + 5.0) stroke=(FAINT) {}
                text x=(x) y=(UP.0 + 20.0) text-anchor="middle" { (label) }
            }
            @for (bin, count) in self.counts.iter().enumerate().filter(|(_, count)| **count > 0) {
                @let (left, top) = (across.pixel(edge(bin)), up.pixel((*count).into()).min(UP.0 - 2.0));
                rect x=(left) y=(top) width=((across.pixel(edge(bin + 1)) - left - 0.5).max(1.0)) height=(UP.0 - top) fill=(PLAIN) { title { (count) } }
            }
            @for (x, label) in limits.into_iter().zip(["lower limit", "upper limit"]).filter_map(|(limit, label)| Some((across.pixel(limit?), label))) {
                line x1=(x) x2=(x) y1=(UP.0) y2=(UP.1 - 4.0) stroke=(ALERT) stroke-dasharray="7 4" {}
                text x=(x) y=(UP.1 - 9.0) text-anchor="middle" fill=(ALERT) { (label) }
            }
        };
        frame(&format!("Scans by {name}"), SIZE, body)
    }
}
