//! The plant's local time: its days and shifts, and the times that people type. Instants are milliseconds since 1970.

use anyhow::{Context, Result, ensure};
use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, TimeZone, Timelike};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use crate::formats::text::quoted;

const HOUR: i64 = 3_600_000;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, clap::ValueEnum, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Period {
    Hour,
    Shift,
    Day,
}

#[derive(Clone, Debug)]
pub struct Calendar {
    pub zone: Tz,
    shifts: Vec<NaiveTime>,
}

impl Calendar {
    pub(super) fn new(zone: Option<&str>, shifts: &[String]) -> Result<Self> {
        let of_machine = || {
            [std::env::var("TZ").ok(), iana_time_zone::get_timezone().ok()]
                .into_iter()
                .find_map(|name| name?.parse().ok())
        };
        let zone = zone.map_or_else(|| Some(of_machine().unwrap_or(Tz::UTC)), |name| name.parse().ok());
        let start =
            |text: &String| NaiveTime::parse_from_str(text, "%H:%M").ok().filter(|time| time.minute() % 15 == 0);
        let shifts: Vec<NaiveTime> = shifts.iter().map(start).collect::<Option<_>>().unwrap_or_default();
        ensure!(
            !shifts.is_empty(),
            "shifts lists when each begins, on a quarter of an hour, as in [\"06:00\", \"14:30\"]"
        );
        Ok(Self { zone: zone.context("time_zone must be an IANA name, such as \"Europe/Berlin\"")?, shifts })
    }

    pub fn local(&self, instant: i64) -> DateTime<Tz> {
        DateTime::from_timestamp_millis(instant).unwrap_or_default().with_timezone(&self.zone)
    }

    /// A time that the clocks show twice is the first; one that they skip is an hour later.
    fn instant(&self, local: NaiveDateTime) -> Option<i64> {
        let shown = |hours| self.zone.from_local_datetime(&(local + TimeDelta::hours(hours))).earliest();
        shown(0).or_else(|| shown(1)).map(|time| time.timestamp_millis())
    }

    /// RFC 3339; a local date, or date and time; or an age such as `7d`.
    pub fn parse(&self, text: &str, now: i64) -> Result<i64, String> {
        let text = text.trim();
        let units = [("m", HOUR / 60), ("h", HOUR), ("d", 24 * HOUR), ("w", 168 * HOUR)];
        let age = units
            .into_iter()
            .find_map(|(unit, length)| Some(now - length * i64::from(text.strip_suffix(unit)?.parse::<u16>().ok()?)));
        // In a query string, the plus of a zone arrives as a blank.
        let spellings = [Some(text.to_owned()), text.rsplit_once(' ').map(|(time, zone)| format!("{time}+{zone}"))];
        let zoned = spellings
            .into_iter()
            .flatten()
            .find_map(|text| {
                DateTime::parse_from_rfc3339(&text)
                    .or_else(|_| DateTime::parse_from_str(&text, "%Y-%m-%dT%H:%M:%S%.f%z"))
                    .ok()
            })
            .map(|time| time.timestamp_millis());
        let with_time = |format| NaiveDateTime::parse_from_str(&text.replacen(' ', "T", 1), format).ok();
        let local = ["%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M"].into_iter().find_map(with_time);
        let local = local.or_else(|| NaiveDate::parse_from_str(text, "%Y-%m-%d").ok().map(NaiveDateTime::from));
        age.or(zoned).or_else(|| self.instant(local.filter(|local| (1000..9999).contains(&local.year()))?)).ok_or_else(|| {
            format!("{} is not a time; write it as 2026-03-02T06:15:09Z, 2026-03-02, 2026-03-02 06:15, or an age such as 12h or 7d", quoted(text))
        })
    }

    /// The hour, shift or day that holds an instant.
    pub fn span(&self, period: Period, instant: i64) -> std::ops::Range<i64> {
        let local = self.local(instant);
        let starts = match period {
            Period::Hour => {
                let start = instant - local.naive_local().and_utc().timestamp_millis().rem_euclid(HOUR);
                return start..start + HOUR;
            }
            Period::Shift => &self.shifts[..],
            Period::Day => &[NaiveTime::MIN],
        };
        let on_day = |day: i64| {
            starts
                .iter()
                .filter_map(move |start| self.instant((local.date_naive() + TimeDelta::days(day)).and_time(*start)))
        };
        let (before, after): (Vec<i64>, Vec<i64>) = (-1..=1).flat_map(on_day).partition(|start| *start <= instant);
        before.into_iter().max().unwrap_or(instant)..after.into_iter().min().unwrap_or(instant + 24 * HOUR)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn calendar(zone: &str) -> Calendar {
        Calendar::new(Some(zone), &["06:00", "14:00", "22:00"].map(str::to_owned)).unwrap()
    }

    fn utc(text: &str) -> i64 {
        DateTime::parse_from_rfc3339(&format!("2026-{text}:00Z")).unwrap().timestamp_millis()
    }

    #[test]
    fn times_without_a_zone_are_the_plants() {
        let (berlin, midnight) = (calendar("Europe/Berlin"), utc("03-01T23:00"));
        for text in [
            "2026-03-02",
            "2026-03-02 00:00",
            "2026-03-02T00:00:00",
            "2026-03-02T04:30:00+05:30",
            "2026-03-02T04:30:00 05:30",
            "7d",
        ] {
            assert_eq!(berlin.parse(text, utc("03-08T23:00")), Ok(midnight), "{text}");
        }
        assert!(["02/03/2026", "26-03-02", "-7d", ""].into_iter().all(|text| berlin.parse(text, 0).is_err()));
    }

    #[test]
    fn days_and_shifts_follow_the_clocks_when_they_change() {
        let berlin = calendar("Europe/Berlin");
        assert_eq!(berlin.span(Period::Day, utc("03-29T12:00")), utc("03-28T23:00")..utc("03-29T22:00"));
        assert_eq!(berlin.span(Period::Shift, utc("10-25T01:30")), utc("10-24T20:00")..utc("10-25T05:00"));
        assert_eq!(berlin.span(Period::Shift, utc("10-25T05:00")).start, utc("10-25T05:00"));
        assert_eq!(
            calendar("Asia/Kathmandu").span(Period::Hour, utc("06-01T12:00")),
            utc("06-01T11:15")..utc("06-01T12:15")
        );
    }
}
