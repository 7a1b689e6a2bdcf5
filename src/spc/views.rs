//! The `views` chart: two views of one piece that show different surfaces. It needs no baseline.

use super::signal::{Signal, Source, at_place, moved};
use crate::inspect::Summary;

pub const CHART: &str = "views";

/// None if the piece's views agree, or differ by less than the least change that matters.
pub fn signal(summary: &Summary, least_change_mm: f64) -> Option<Signal> {
    let found = summary.particulars.disagreement.as_ref()?;
    let limit = found.limit_mm.max(least_change_mm);
    let message = format!(
        "view {} shows the surface {} than view {} does{}; check those scanners' calibration and mounting, and that the \
         piece lay still",
        found.view,
        moved(found.difference_mm),
        found.other,
        at_place(found.at_mm.into())
    );
    (found.difference_mm.abs() > limit).then(|| Signal {
        chart: CHART.to_owned(),
        value: found.difference_mm.abs(),
        limit,
        source: Source::Scanner,
        at_mm: Some(found.at_mm),
        change_mm: None,
        began: None,
        forecast: None,
        message,
    })
}
