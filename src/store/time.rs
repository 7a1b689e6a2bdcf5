//! A moment, as it is stored and as it is written.

use std::borrow::Cow;
use std::fmt;

use chrono::{DateTime, SecondsFormat, Utc};
use rusqlite::types::{Assign, FromSql, FromSqlResult, ToSql, ValueRef};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use crate::formats::text::quoted;

/// The years 1 to 9998, and a day more at each end. A zone can move a time of those years that far, and what was taken
/// in one zone must read again in UTC.
const POSSIBLE: std::ops::Range<i64> = -62_135_683_200_000..253_370_851_200_000;

/// Milliseconds since 1970; as text, RFC 3339 in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Time(pub i64);

impl Time {
    pub const MINUTE: i64 = 60_000;
    pub const HOUR: i64 = 60 * Self::MINUTE;
    pub const DAY: i64 = 24 * Self::HOUR;

    pub fn now() -> Self {
        Self(Utc::now().timestamp_millis())
    }

    pub fn seconds(self) -> f64 {
        self.0 as f64 / 1000.0
    }

    /// Whether it is less than so many milliseconds ago. A later time is not: the clock was wrong then.
    pub fn is_within_last(self, span: i64) -> bool {
        (0..span).contains(&(Self::now().0 - self.0))
    }

    /// The nearest time that [`Self::exact`] takes.
    pub fn made_possible(self) -> Self {
        Self(self.0.clamp(POSSIBLE.start, POSSIBLE.end - 1))
    }

    /// RFC 3339, or another form of ISO 8601 with a zone. A time without a zone could be hours out.
    pub fn exact(text: &str) -> Result<Self, String> {
        const OTHER_FORMS: [&str; 4] =
            ["%Y-%m-%dT%H:%M:%S%.f%#z", "%Y-%m-%d %H:%M:%S%.f %#z", "%Y%m%dT%H%M%S%.f%#z", "%Y-%m-%dT%H:%M%#z"];
        let other =
            || OTHER_FORMS.iter().find_map(|form| DateTime::parse_from_str(&text.trim().replace(',', "."), form).ok());
        let milliseconds =
            DateTime::parse_from_rfc3339(text.trim()).ok().or_else(other).map(|time| time.timestamp_millis());
        match milliseconds {
            Some(time) if POSSIBLE.contains(&time) => Ok(Self(time)),
            Some(_) => Err(format!("{} is outside the years 1 to 9998; set the clock that gave it", quoted(text))),
            None => Err(format!("{} is not a time with a zone; write it as 2026-03-02T06:15:09Z", quoted(text))),
        }
    }
}

impl JsonSchema for Time {
    fn schema_name() -> Cow<'static, str> {
        "Time".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "format": "date-time" })
    }
}

impl From<std::time::SystemTime> for Time {
    fn from(time: std::time::SystemTime) -> Self {
        let since = time.duration_since(std::time::UNIX_EPOCH).unwrap_or_default();
        Self(since.as_millis().try_into().unwrap_or(i64::MAX)).made_possible()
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

    /// A stored time may be of any year, as a file's own time was once taken unchecked.
    fn try_from(text: String) -> Result<Self, String> {
        text.parse::<DateTime<Utc>>().map(|time| Self(time.timestamp_millis())).or_else(|_| Self::exact(&text))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_that_is_taken_reads_again_as_it_is_written() {
        for text in ["0001-01-01T00:00:00+23:59", "9998-12-31T23:59:59-23:59", "2026-03-02T06:15:09.25+01:00"] {
            let time = Time::exact(text).unwrap();
            assert_eq!(Time::exact(&time.to_string()), Ok(time));
        }
        assert!(["0000-01-01T00:00:00Z", "9999-12-31T00:00:00Z"].iter().all(|text| Time::exact(text).is_err()));
    }

    #[test]
    fn a_stored_time_of_any_year_reads_and_a_files_time_is_one_that_is_taken() {
        for time in [POSSIBLE.start - Time::DAY * 400, POSSIBLE.end + Time::DAY * 40_000].map(Time) {
            assert_eq!(Time::try_from(time.to_string()), Ok(time));
        }
        let far = Time::from(std::time::UNIX_EPOCH + std::time::Duration::from_secs(1 << 60));
        assert_eq!(Time::exact(&far.to_string()), Ok(far));
    }

    #[test]
    fn a_zone_is_taken_however_it_is_spelt_but_never_assumed() {
        let spellings = [
            "2026-03-02T06:15:00+0000",
            "2026-03-02T07:45:00.000+0130",
            "2026-03-02 01:15:00 -0500",
            "2026-03-02 08:15:00+02",
            "20260302T061500Z",
            "2026-03-02T06:15:00,0Z",
            "2026-03-02T06:15Z",
        ];
        spellings.iter().for_each(|text| assert_eq!(Time::exact(text), Time::exact("2026-03-02T06:15:00Z"), "{text}"));
        assert!(
            ["2026-03-02T06:15:00", "2026-03-02 06:15", "2026-03-02"].iter().all(|text| Time::exact(text).is_err())
        );
    }
}
