//! Keeps retention from trusting a clock that has jumped forwards.
//!
//! Each reading of the clock is compared with the one before. A long gap between two adds to no scan's age, so a jump
//! removes nothing early. A long stop looks the same, and only makes old data stay that much longer.

use anyhow::Result;
use serde::Serialize;

use super::{Db, Time};

/// Who reads the clock. That tells how long a gap is still usual.
#[derive(Clone, Copy)]
pub enum ClockReader {
    Daemon,
    Command,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct ClockGap {
    pub began_at: Time,
    pub ended_at: Time,
}

pub(super) struct Clock {
    pub now: Time,
    read_at: Time,
    /// Oldest first. None overlaps another.
    gaps: Vec<ClockGap>,
}

impl ClockReader {
    fn longest_usual_gap(self) -> i64 {
        match self {
            // It reads the clock every hour, but may be off over a long weekend.
            Self::Daemon => 4 * Time::DAY,
            // It may be run once a month.
            Self::Command => 35 * Time::DAY,
        }
    }
}

impl ClockGap {
    pub fn length(self) -> i64 {
        self.ended_at.0 - self.began_at.0
    }

    /// What is left of it once the clock has been set back to `now`. Less than a day is not worth counting.
    fn before(self, now: Time) -> Option<Self> {
        Some(Self { ended_at: self.ended_at.min(now), ..self }).filter(|left| left.length() >= Time::DAY)
    }
}

impl std::fmt::Display for ClockGap {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            formatter,
            "the clock went from {} to {} while formwatch was not watching it. Retention does not count those {} days; \
             if the clock is right, `formwatch prune --trust-clock` counts them",
            self.began_at,
            self.ended_at,
            self.length() / Time::DAY
        )
    }
}

impl Clock {
    /// What arrived before this moment is surely older than so many days. The gaps that it reaches past come with it.
    pub fn days_ago(&self, days: u32) -> (Time, Vec<ClockGap>) {
        let mut limit = Time(self.now.0 - Time::DAY * i64::from(days));
        let mut passed = Vec::new();
        for gap in self.gaps.iter().rev().filter_map(|gap| gap.before(self.now)) {
            if gap.ended_at > limit {
                limit.0 -= gap.length();
                passed.push(gap);
            }
        }
        (limit, passed)
    }
}

impl Db<'_> {
    /// Oldest first.
    pub fn clock_gaps(&self) -> Result<Vec<ClockGap>> {
        self.all("SELECT began_at, ended_at FROM clock_gaps ORDER BY began_at", [], |row| {
            Ok(ClockGap { began_at: row.get(0)?, ended_at: row.get(1)? })
        })
    }

    /// The clock after one more reading. Nothing is stored.
    pub(super) fn clock(&self, now: Time, reader: ClockReader) -> Result<Clock> {
        let last_read_at: Time = self.value("SELECT read_at FROM clock", [])?.unwrap_or(now);
        let mut gaps = Vec::from_iter(self.clock_gaps()?.into_iter().filter_map(|gap| gap.before(last_read_at)));
        let gap = ClockGap { began_at: last_read_at, ended_at: now };
        gaps.extend((gap.length() > reader.longest_usual_gap()).then_some(gap));
        // A machine may start in 1970 and get its time soon after. That matters only once a scan bears such a time.
        Ok(Clock { now, read_at: now.max(last_read_at), gaps })
    }

    /// For each scan that is stored. If the clock has been set back, the way forwards again will be a gap.
    pub(super) fn note_clock_set_back(&self, now: Time) -> Result<()> {
        self.run("UPDATE clock SET read_at = ?1 WHERE read_at > ?1", [now]).map(drop)
    }

    /// Stores a reading, and logs a gap that is new.
    pub fn note_clock(&self, now: Time, reader: ClockReader) -> Result<()> {
        let Clock { read_at, gaps, .. } = self.clock(now, reader)?;
        let known = self.clock_gaps()?;
        gaps.iter().filter(|gap| gap.ended_at == now && !known.contains(gap)).for_each(|gap| tracing::warn!("{gap}"));
        self.trust_clock(read_at)?;
        let add = |gap: &ClockGap| self.run("INSERT INTO clock_gaps VALUES (?, ?)", [gap.began_at, gap.ended_at]);
        gaps.iter().try_for_each(|gap| add(gap).map(drop))
    }

    /// All the time up to `now` has really passed.
    pub fn trust_clock(&self, now: Time) -> Result<()> {
        self.run("UPDATE clock SET read_at = ?", [now])?;
        self.run("DELETE FROM clock_gaps", []).map(drop)
    }
}
