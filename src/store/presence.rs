//! Notices that the database has been deleted or replaced under this process.
//!
//! SQLite goes on using the file that it has open. All that it writes there is gone when the process ends.

use std::path::{Path, PathBuf};

#[derive(Debug, thiserror::Error)]
#[error("{} has been deleted or replaced while it was in use", .0.display())]
pub struct DatabaseLost(PathBuf);

/// The database and its write-ahead log, each with the file that its path led to at the start.
pub(super) struct Presence([(PathBuf, Option<FileId>); 2]);

/// The device and the inode.
type FileId = (u64, u64);

/// It must not open the file: closing it again would release SQLite's locks.
#[cfg(unix)]
fn file_id(path: &Path) -> Option<FileId> {
    use std::os::unix::fs::MetadataExt;

    path.metadata().ok().map(|file| (file.dev(), file.ino()))
}

/// Other systems do not let an open database be deleted.
#[cfg(not(unix))]
fn file_id(_: &Path) -> Option<FileId> {
    None
}

pub(super) fn log_path(database: &Path) -> PathBuf {
    database.with_extension("db-wal")
}

impl Presence {
    /// The database must be open.
    pub fn of(database: &Path) -> Self {
        Self([database.to_owned(), log_path(database)].map(|path| {
            let id = file_id(&path);
            (path, id)
        }))
    }

    pub fn check(&self) -> Result<(), DatabaseLost> {
        let lost = self.0.iter().find(|(path, id)| id.is_some() && file_id(path) != *id);
        lost.map_or(Ok(()), |(path, _)| Err(DatabaseLost(path.clone())))
    }
}
