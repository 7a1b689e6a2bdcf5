//! The names that say where a scan belongs.

use std::fmt;
use std::ops::Deref;

/// A key of `[parts]`, or what a sender gave for one.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PartName(String);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StationName(String);

/// The scans of one part at one station. A stream owns a baseline, the charts' memory, a correction and alarms.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stream {
    pub part: PartName,
    pub station: StationName,
}

/// As a topic or a command gives them, before they are checked.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ScanName {
    pub part: String,
    pub station: String,
    pub serial: String,
}

impl Deref for PartName {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl Deref for StationName {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl Stream {
    pub fn new(part: &str, station: &str) -> Self {
        Self { part: PartName(part.to_owned()), station: StationName(station.to_owned()) }
    }

    /// The part's and then the station's.
    pub fn names(&self) -> [&str; 2] {
        [&self.part, &self.station]
    }
}

impl fmt::Display for Stream {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} at {}", self.part.0, self.station.0)
    }
}

impl ScanName {
    pub fn stream(&self) -> Stream {
        Stream::new(&self.part, &self.station)
    }
}
