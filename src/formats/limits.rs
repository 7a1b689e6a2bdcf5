//! The most that one file may hold.

use super::ReadError;

pub const MOST_BYTES: u64 = 1 << 30;
pub const MOST_POINTS: u64 = 20_000_000;
pub const MOST_TRIANGLES: u64 = 20_000_000;

pub(super) fn check(count: u64, limit: u64, what: &'static str) -> Result<(), ReadError> {
    if count > limit { Err(ReadError::TooLarge { what, limit }) } else { Ok(()) }
}

pub fn check_bytes(count: u64) -> Result<(), ReadError> {
    check(count, MOST_BYTES, "bytes")
}

pub(super) fn check_points(count: u64) -> Result<(), ReadError> {
    check(count, MOST_POINTS, "points")
}

pub(super) fn check_triangles(count: u64) -> Result<(), ReadError> {
    check(count, MOST_TRIANGLES, "triangles")
}
