//! A verdict's remarks and its table of areas, for a scan or a fused result.

use maud::{Markup, html};

use super::widgets::{conformance_badge, figure, sentence};
use crate::inspect::{Conformance, Deviations, Profile, Remark, Tolerance, Verdict};

/// The number of each one's pin, for those that have a place. `before` pins are taken.
pub fn pin_numbers(
    places: impl Iterator<Item = Option<[f64; 3]>>,
    before: usize,
) -> impl Iterator<Item = Option<usize>> {
    places.scan(before, |pins, place| Some(place.map(|_| *pins += 1).map(|()| *pins)))
}

/// Why the piece does not plainly pass. With `pinned`, they have the first pins on the part.
pub fn remarks(remarks: &[Remark], pinned: bool) -> Markup {
    let pins = pin_numbers(remarks.iter().map(|remark| remark.at_mm.filter(|_| pinned)), 0);
    html! { @if !remarks.is_empty() { ul.signals.remarks {
        @for (remark, pin) in remarks.iter().zip(pins) {
            li {
                @if let Some(pin) = pin { button.pin type="button" data-pin=(pin) aria-label={ "Show remark " (pin) " on the part" } { (pin) } }
                div {
                    (sentence(&remark.message))
                    small { (conformance_badge(Some(remark.conformance))) @if let Some([x, y, z]) = remark.at_mm { (format!(" at {x:.1}, {y:.1}, {z:.1}")) } }
                }
            }
        }
    } } }
}

fn area_row(
    name: &str,
    (deviation, coverage): (Option<Deviations>, f64),
    (zone, profile): (Option<Tolerance>, Option<Profile>),
    verdict: Option<Conformance>,
) -> Markup {
    html! {
        tr {
            th scope="row" { (name) }
            @for value in [deviation.map(|found| found.min), deviation.map(|found| found.max), deviation.map(|found| found.mean), deviation.map(|found| found.rms)] {
                td.number { (figure(value)) }
            }
            td.number { (format!("{:.0}%", 100.0 * coverage)) }
            td { @if let Some([lower, upper]) = zone.map(<[f64; 2]>::from) { (figure(lower)) " to " (figure(upper)) } @else { "–" } }
            td.number { (figure(profile.map(|profile| profile.value_mm))) }
            td.number { (figure(profile.map(|profile| profile.guard_band_mm))) }
            td { (conformance_badge(verdict)) }
        }
    }
}

pub fn areas(verdict: &Verdict) -> Markup {
    html! {
        h2 { "Deviation in mm" }
        div.scrolls { table {
            thead { tr {
                th { "Area" } @for name in ["Min", "Max", "Mean", "RMS", "Scanned"] { th.number { (name) } }
                th { "Tolerance" } th.number { "Profile" } th.number { "Guard band" } th { "Verdict" }
            } }
            tbody {
                (area_row("Whole part", (Some(verdict.deviation_mm), verdict.coverage), (verdict.tolerance_mm, verdict.profile), verdict.conformance))
                @for (name, region) in &verdict.regions { (area_row(name, (region.deviation_mm, region.coverage), (region.tolerance_mm, region.profile), region.conformance)) }
            }
        } }
    }
}
