//! How far a scan's own time can be believed. Scanners' clocks get reset, and are set wrongly.

use anyhow::Result;

use super::Source;
use crate::config::Stream;
use crate::store::{Db, ScanResult, Time};

/// Clocks that nobody keeps in step drift apart by minutes. A wrong zone makes it half an hour or more.
const MOST_AHEAD: i64 = 10 * Time::MINUTE;
/// A sender may catch up after a long stop, but hardly after more than a week.
const MOST_BEHIND: i64 = 7 * Time::DAY;

/// None if the time is plausible. An imported scan may be of any age.
pub(super) fn warning(scanned_at: Time, received_at: Time, source: Source) -> Option<String> {
    let lead = scanned_at.0.saturating_sub(received_at.0);
    let side = match lead {
        lead if lead > MOST_AHEAD => "after",
        lead if lead < -MOST_BEHIND && source == Source::Live => "before",
        _ => return None,
    };
    let span = in_words(lead.saturating_abs());
    Some(format!(
        "it is dated {span} {side} it arrived, and queries by time find it there; check the scanner's clock, and this machine's"
    ))
}

fn in_words(span: i64) -> String {
    let units = [("years", 365 * Time::DAY), ("days", Time::DAY), ("hours", Time::HOUR)];
    let (name, unit) = units.into_iter().find(|(_, unit)| span >= 2 * unit).unwrap_or(("minutes", Time::MINUTE));
    format!("{:.0} {name}", span as f64 / unit as f64)
}

/// Whether it is an imported scan that is older than the last one in this stream.
pub(super) fn is_backfill(db: &Db, source: Source, stream: &Stream, result: &ScanResult) -> Result<bool> {
    Ok(source != Source::Live && db.latest_scan_time(stream)?.is_some_and(|latest| result.scanned_at < latest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_doubted_if_it_is_ahead_or_if_a_live_scan_is_long_behind() {
        let now = Time::exact("2026-03-02T06:00:00Z").unwrap();
        let said =
            |text: &str, source| Some(warning(Time::exact(text).unwrap(), now, source)?.split(',').next()?.to_owned());
        let import = Source::Import { written_at: now };
        assert_eq!(said("1970-01-01T00:00:00Z", Source::Live).unwrap(), "it is dated 56 years before it arrived");
        assert_eq!(said("2026-03-02T07:00:00Z", import).unwrap(), "it is dated 60 minutes after it arrived");
        let plausible = [
            ("1970-01-01T00:00:00Z", import),
            ("2026-02-26T00:00:00Z", Source::Live),
            ("2026-03-02T06:05:00Z", Source::Live),
        ];
        assert_eq!(plausible.map(|(text, source)| said(text, source)), [None, None, None]);
    }
}
