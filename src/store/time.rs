use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, Datelike, NaiveDate, SecondsFormat, Utc};
use rusqlite::types::{Assign, FromSql, FromSqlResult, ToSql, ValueRef};
use serde::{Deserialize, Serialize};

use crate::formats::text::quoted;

/// Milliseconds since 1970; as text, RFC 3339 in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Time(pub i64);

impl Time {
    pub fn now() -> Self {
        Self(Utc::now().timestamp_millis())
    }

    /// RFC 3339 only: a time without a zone could be hours out.
    pub fn exact(text: &str) -> Result<Self, String> {
        let time = DateTime::parse_from_rfc3339(text.trim()).ok().filter(|time| (1..9999).contains(&time.year()));
        time.map(|time| Self(time.timestamp_millis()))
            .ok_or_else(|| format!("{} is not a time with a zone; write it as 2026-03-02T06:15:09Z", quoted(text)))
    }
}

/// Also a plain date, which begins at midnight UTC, or an age such as `7d`.
impl FromStr for Time {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let age = [("m", 60), ("h", 3600), ("d", 86_400), ("w", 604_800)].into_iter().find_map(|(unit, seconds)| {
            Some(Self(Self::now().0 - 1000 * seconds * i64::from(text.strip_suffix(unit)?.parse::<u16>().ok()?)))
        });
        let date = || {
            Some(Self(
                NaiveDate::parse_from_str(text, "%Y-%m-%d").ok()?.and_hms_opt(0, 0, 0)?.and_utc().timestamp_millis(),
            ))
        };
        // In a query string, the plus of a zone arrives as a blank.
        let zoned = || Self::exact(&text.rsplit_once(' ').map(|(time, zone)| format!("{time}+{zone}"))?).ok();
        Self::exact(text).or_else(|fault| {
            age.or_else(date).or_else(zoned).ok_or(format!("{fault}, as 2026-03-02, or as an age such as 12h or 7d"))
        })
    }
}

impl From<std::time::SystemTime> for Time {
    fn from(time: std::time::SystemTime) -> Self {
        Self(time.duration_since(std::time::UNIX_EPOCH).map_or(0, |since| since.as_millis() as i64))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(
            &DateTime::from_timestamp_millis(self.0).unwrap_or_default().to_rfc3339_opts(SecondsFormat::AutoSi, true),
        )
    }
}

impl TryFrom<String> for Time {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Time> for String {
    fn from(time: Time) -> Self {
        time.to_string()
    }
}

impl ToSql for Time {
    fn to_sql(&self, target: Assign) -> rusqlite::Result<()> {
        self.0.to_sql(target)
    }
}

impl FromSql for Time {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        value.as_i64().map(Self)
    }
}
