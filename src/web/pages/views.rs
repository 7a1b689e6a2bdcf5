//! The table of a piece's views.

use maud::{Markup, html};

use super::widgets::{figure, sentence};
use crate::inspect::Summary;

pub fn table(summary: &Summary) -> Markup {
    html! { @if !summary.views.is_empty() {
        h2 { "Views" }
        div.scrolls { table.views {
            thead { tr { @for name in ["View", "Points", "Shows", "Noise", "From the nearest view", "Scanner"] { th { (name) } } } }
            tbody {
                @for view in &summary.views { tr {
                    th scope="row" { (view.name) }
                    td { (view.points) }
                    td { (format!("{:.0}%", 100.0 * view.seen)) }
                    td { (figure(view.noise_sd_mm)) " mm" }
                    td { @if let Some(rms) = view.difference_mm { (figure(rms)) " mm RMS" } @else { "No overlap" } }
                    td { (sentence(&view.scanner.to_string())) }
                } }
                @for name in &summary.particulars.missing_views { tr { th scope="row" { (name) } td colspan="5" { "It did not come." } } }
            }
        } }
    } }
}
