//! The room on the data directory's disk.

use std::path::{Path, PathBuf};

use anyhow::Error;

use super::is_transient;

/// With less room than this, an error of the machine is put down to a full disk. SQLite then only says "I/O error".
const LEAST_FREE_BYTES: u64 = 1 << 20;

pub struct Disk {
    pub available_bytes: u64,
    pub size_bytes: u64,
    has_room_for_a_file: bool,
}

/// The context of an error that a full disk has caused.
#[derive(Debug, thiserror::Error)]
#[error("the disk that holds {} is full; enlarge it, free some space, or set a shorter scans_days in [retention]", .0.display())]
pub struct DiskFull(PathBuf);

impl Disk {
    /// None if the system does not say.
    #[cfg(unix)]
    pub fn of(folder: &Path) -> Option<Self> {
        let disk = rustix::fs::statvfs(folder).ok()?;
        Some(Self {
            available_bytes: disk.f_bavail.saturating_mul(disk.f_frsize),
            size_bytes: disk.f_blocks.saturating_mul(disk.f_frsize),
            // Some file systems have no limit, and state zero for it.
            has_room_for_a_file: disk.f_files == 0 || disk.f_favail > 0,
        })
    }

    #[cfg(not(unix))]
    pub fn of(_: &Path) -> Option<Self> {
        None
    }
}

pub(super) fn is_full(folder: &Path) -> bool {
    Disk::of(folder).is_some_and(|disk| disk.available_bytes < LEAST_FREE_BYTES || !disk.has_room_for_a_file)
}

/// Adds [`DiskFull`] to an error, if that is its likely cause.
pub(super) fn explain(error: Error, folder: &Path) -> Error {
    if is_transient(&error) && !error.is::<DiskFull>() && is_full(folder) {
        error.context(DiskFull(folder.to_owned()))
    } else {
        error
    }
}
