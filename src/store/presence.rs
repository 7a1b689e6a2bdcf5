//! Notices that the database has been deleted, replaced or overwritten under this process.
//!
//! SQLite goes on using the file that it has open. All that it writes there is gone when the process ends.

use std::fs::File;
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::take;

/// Places in the header of an SQLite file. Its numbers have four bytes, highest first.
const FILE_FORMAT_AT: usize = 18;
const PAGE_COUNT_AT: usize = 28;
const SCHEMA_COOKIE_AT: usize = 40;
const HEADER_BYTES: usize = 44;
/// The file format with a write-ahead log. A backup has the other.
const WAL_FORMAT: u8 = 2;

#[derive(Debug, thiserror::Error)]
pub enum DatabaseLost {
    /// The old file is still open, and whole.
    #[error("{} has been deleted or replaced while it was in use", .0.display())]
    Unlinked(PathBuf),
    #[error("{} has been overwritten while it was in use", .0.display())]
    Overwritten(PathBuf),
}

pub(super) struct Presence {
    /// The database and its write-ahead log, each with the file that its path led to at the start.
    files: [(PathBuf, Option<FileId>); 2],
    /// Closing this releases SQLite's locks on the database, so it must outlive every connection.
    database: Mutex<(File, Header)>,
}

/// The device and the inode.
type FileId = (u64, u64);

#[derive(Clone, Copy, Default)]
struct Header {
    pages: u32,
    schema_cookie: u32,
}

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

impl Header {
    /// None if it is not that of a database in use.
    fn read(mut file: &File) -> Option<Self> {
        let mut bytes = [0; HEADER_BYTES];
        file.rewind().and_then(|()| file.read_exact(&mut bytes)).ok()?;
        let number = |at: usize| bytes[at..].first_chunk().copied().map(u32::from_be_bytes);
        let header = Self { pages: number(PAGE_COUNT_AT)?, schema_cookie: number(SCHEMA_COOKIE_AT)? };
        (bytes[FILE_FORMAT_AT] == WAL_FORMAT).then_some(header)
    }

    /// A database shrinks only by VACUUM, which changes its cookie. So a smaller one is an older copy.
    fn can_follow(self, earlier: Self) -> bool {
        self.pages >= earlier.pages || self.schema_cookie != earlier.schema_cookie
    }
}

impl Presence {
    /// The database must be open.
    pub fn of(database: &Path) -> std::io::Result<Self> {
        let files = [database.to_owned(), log_path(database)].map(|path| {
            let id = file_id(&path);
            (path, id)
        });
        Ok(Self { files, database: Mutex::new((File::open(database)?, Header::default())) })
    }

    pub fn check(&self) -> Result<(), DatabaseLost> {
        if let Some((path, _)) = self.files.iter().find(|(path, id)| id.is_some() && file_id(path) != *id) {
            return Err(DatabaseLost::Unlinked(path.clone()));
        }
        let (file, last) = &mut *take(&self.database);
        let header = Header::read(file).filter(|header| header.can_follow(*last));
        *last = header.ok_or_else(|| DatabaseLost::Overwritten(self.files[0].0.clone()))?;
        Ok(())
    }
}
