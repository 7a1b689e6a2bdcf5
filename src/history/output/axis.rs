//! What the charts share: their colours, frame and scales.

use maud::{Markup, html};

use super::one_line;

pub const INK: &str = "#1c2430";
pub const FAINT: &str = "#566170";
pub const GRID: &str = "#e2e6eb";
/// Blue and vermilion stay apart under the common kinds of colour blindness.
pub const PLAIN: &str = "#1f62a8";
pub const ALERT: &str = "#c2340e";

/// Maps values to pixels.
pub struct Axis {
    low: f64,
    high: f64,
    pixels: (f64, f64),
}

impl Axis {
    /// It holds all the values, with this share of their range to spare at each end.
    pub fn holding(values: impl Iterator<Item = f64>, spare: f64, pixels: (f64, f64)) -> Self {
        let (low, high) = values
            .fold(None, |range, value| {
                Some(range.map_or((value, value), |(low, high): (f64, f64)| (low.min(value), high.max(value))))
            })
            .unwrap_or((0.0, 1.0));
        let spare = if high - low > 1e-9 * high.abs() { spare * (high - low) } else { (0.1 * high.abs()).max(1e-3) };
        Self { low: low - spare, high: high + spare, pixels }
    }

    pub fn pixel(&self, value: f64) -> f64 {
        let share = ((value - self.low) / (self.high - self.low)).clamp(0.0, 1.0);
        (10.0 * (self.pixels.0 + share * (self.pixels.1 - self.pixels.0))).round() / 10.0
    }

    /// Up to about `count` round values, each with its label.
    pub fn ticks(&self, count: f64) -> Vec<(f64, String)> {
        let rough = (self.high - self.low) / count;
        let decade = 10f64.powf(rough.log10().floor());
        let step =
            [1.0, 2.0, 5.0].into_iter().map(|lead| lead * decade).find(|step| *step >= rough).unwrap_or(10.0 * decade);
        let decimals = (-(step.log10() + 1e-9).floor()).max(0.0) as usize;
        let steps = (self.low / step).ceil() as i64..=(self.high / step).floor() as i64;
        steps.map(|index| index as f64 * step).map(|value| (self.pixel(value), format!("{value:.decimals$}"))).collect()
    }
}

/// A whole SVG file, which a page can hold as well.
pub fn frame(title: &str, (width, height): (f64, f64), body: Markup) -> Markup {
    html! {
        svg xmlns="http://www.w3.org/2000/svg" viewBox={ "0 0 " (width) " " (height) } role="group" aria-label=(one_line(title))
            font-family="system-ui, sans-serif" font-size="13" fill=(FAINT) {
            rect width="100%" height="100%" fill="#fff" {}
            text x="4" y="17" font-size="15" font-weight="600" fill=(INK) { (one_line(title)) }
            (body)
        }
    }
}
