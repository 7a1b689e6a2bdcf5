//! A scan's features: their table, and what the picture draws of them.

use maud::{Markup, html};
use serde::Serialize;

use super::widgets::{badge, conformance_badge, link};
use crate::geometry::statistics::rounded;
use crate::inspect::features::{FeatureResult, FeatureResults, FeatureValue, Measure, tidy};
use crate::inspect::{Conformance, Inspector};

/// A feature on the picture of the part.
#[derive(Serialize)]
pub struct Drawn {
    name: String,
    at: [f64; 3],
    conformance: Option<Conformance>,
    lines: Vec<[[f64; 3]; 2]>,
}

/// `inspector` is the part's, if the scan lies on its present nominal. Without it, features get labels but no outlines.
pub fn drawn(features: &FeatureResults, inspector: Option<&Inspector>) -> Vec<Drawn> {
    let draw = |(name, feature): (&String, &FeatureResult)| {
        let lines = inspector.into_iter().flat_map(|inspector| inspector.features().outline(name, feature));
        let lines = lines.map(|ends| ends.each_ref().map(tidy)).collect();
        Drawn { name: name.clone(), at: feature.at_mm, conformance: feature.conformance, lines }
    };
    features.iter().map(draw).collect()
}

fn amount(value: f64) -> String {
    format!("{value:.3}")
}

fn limits(value: &FeatureValue) -> String {
    match (value.lower, value.upper, value.bonus_mm) {
        (Some(lower), Some(upper), _) => format!("{lower} to {upper}"),
        (_, Some(upper), Some(bonus)) => format!("up to {upper}, plus a bonus of {}", amount(bonus)),
        (_, Some(upper), None) => format!("up to {upper}"),
        _ => "–".to_owned(),
    }
}

fn number_cells(name: &str, measure: Measure, value: &FeatureValue, station_page: &str) -> Markup {
    let trend = link(station_page, [("name", format!("{name}.{}", measure.name()))]);
    let words = format!("{}{}", measure.words(), if measure.is_angle() { " in °" } else { "" });
    html! {
        td {
            @if value.value.is_some() && !value.too_little_seen { a href=(trend) { (words) } } @else { (words) }
            @if !value.references.is_empty() { " to " (value.references.join(" | ")) }
            @if let Some([x, y, z]) = value.displacement_mm { br; small { (format!("off by {x:+.3}, {y:+.3}, {z:+.3}")) } }
        }
        td.number { (value.value.map_or("–".to_owned(), amount)) }
        td.number { (value.sd.map_or("–".to_owned(), |sd| rounded(sd, 2))) }
        td.number { @if value.nominal == 0.0 { "–" } @else { (amount(value.nominal)) } }
        td { (limits(value)) }
        td { @if value.conformance.is_some() { (conformance_badge(value.conformance)) } @if value.too_little_seen { " " small { "too little seen" } } }
    }
}

/// Each number links to its trend on `station_page`.
pub fn table(features: &FeatureResults, station_page: &str) -> Markup {
    let name_cells = |name: &str, feature: &FeatureResult| {
        let rows = feature.values.len().max(1);
        html! {
            th scope="rowgroup" rowspan=(rows) {
                button.feature type="button" data-feature=(name) aria-label={ "Show feature " (name) " on the part" } { (name) }
                " " small { (feature.kind.as_str()) } @if feature.missing { " " (badge("fail", "Missing")) }
            }
            td.number rowspan=(rows) { (format!("{:.0}%", 100.0 * feature.coverage)) }
        }
    };
    html! { @if !features.is_empty() {
        h2 { "Features in mm" }
        div.scrolls { table.features {
            thead { tr {
                th { "Feature" } th.number { "Scanned" } th { "Number" } @for name in ["Value", "Sd", "Nominal"] { th.number { (name) } }
                th { "Limits" } th { "Verdict" }
            } }
            @for (name, feature) in features { tbody {
                @if feature.values.is_empty() { tr { (name_cells(name, feature)) td colspan="6" { "Nothing is asked of it alone." } } }
                @for (rank, (measure, value)) in feature.in_order().enumerate() {
                    tr { @if rank == 0 { (name_cells(name, feature)) } (number_cells(name, measure, value, station_page)) }
                }
            } }
        } }
    } }
}
