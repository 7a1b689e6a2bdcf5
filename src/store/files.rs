//! Scan files, kept as they came and named by their digest. No sender's name ever becomes a path.

use std::collections::HashSet;
use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tempfile::NamedTempFile;

use super::{Time, owner};
use crate::formats::limits;

/// No scan takes this long to write.
const ABANDONED_AFTER: Duration = Duration::from_secs(3600);

pub struct Files {
    folder: PathBuf,
}

pub fn digest(bytes: &[u8]) -> String {
    blake3::hash(bytes).to_hex().to_string()
}

/// A file that a user names. One that is too large is refused before it is read.
pub fn read_limited(path: &Path) -> Result<Vec<u8>> {
    let read = || -> Result<Vec<u8>> {
        let file = File::open(path)?;
        let mut bytes = Vec::new();
        limits::check_bytes(file.metadata()?.len())?;
        bytes.reserve_exact(file.metadata()?.len() as usize + 1);
        file.take(limits::MOST_BYTES + 1).read_to_end(&mut bytes)?;
        Ok(bytes)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

/// Where prepared nominals are kept between starts. The default keeps none.
#[derive(Clone, Default)]
pub struct Cache {
    folder: Option<PathBuf>,
    may_write: bool,
}

impl Cache {
    pub fn new(data_dir: &Path) -> Self {
        Self { folder: Some(data_dir.join("cache")), may_write: true }
    }

    /// For commands that must not make a data directory.
    pub fn if_there(data_dir: &Path) -> Self {
        if data_dir.exists() { Self::new(data_dir) } else { Self::default() }
    }

    pub fn read_only(self) -> Self {
        Self { may_write: false, ..self }
    }

    pub fn get(&self, key: &str) -> Option<Vec<u8>> {
        std::fs::read(self.folder.as_ref()?.join(key)).ok()
    }

    /// Readers see no file or the whole one, never a part. A failure costs only time, so it is no error.
    pub fn put(&self, key: &str, bytes: impl FnOnce() -> Vec<u8>) {
        let Some(folder) = self.folder.as_ref().filter(|_| self.may_write) else { return };
        let write = || -> Result<()> {
            let mut file = new_file_in(folder)?;
            file.write_all(&bytes())?;
            file.persist(folder.join(key))?;
            Ok(())
        };
        if let Err(error) = write() {
            let folder = folder.display();
            tracing::warn!(%error, "a nominal cannot be cached, so each start will prepare it again; if {folder} is another user's, delete it");
        }
    }
}

/// It has no lasting name yet, and is removed if it gets none.
pub(super) fn new_file_in(folder: &Path) -> std::io::Result<NamedTempFile> {
    owner::create_folder(folder)?;
    NamedTempFile::new_in(folder).inspect(|file| owner::hand_over(file.path()))
}

/// A file may be missing, as another process may be pruning.
pub(super) fn if_there<T>(outcome: std::io::Result<T>) -> std::io::Result<Option<T>> {
    outcome.map(Some).or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(None) } else { Err(error) })
}

impl Files {
    pub fn new(data_dir: &Path) -> Self {
        Self { folder: data_dir.join("scans") }
    }

    fn path(&self, digest: &str) -> PathBuf {
        self.folder.join(digest.get(..2).unwrap_or_default()).join(digest)
    }

    fn unfinished(&self) -> PathBuf {
        self.folder.join("unfinished")
    }

    /// Keeps the bytes that `fill` writes, and returns their digest once they are on the disk.
    pub fn keep(&self, fill: impl FnOnce(&mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()>) -> Result<String> {
        let keep = || -> Result<String> {
            let mut file = new_file_in(&self.unfinished())?;
            let mut hasher = blake3::Hasher::new();
            fill(&mut |bytes| {
                hasher.update(bytes);
                Ok(file.write_all(bytes)?)
            })?;
            file.as_file().sync_all()?;
            let digest = hasher.finalize().to_hex().to_string();
            let shelf = self.folder.join(&digest[..2]);
            if !shelf.exists() {
                owner::create_folder(&shelf)?;
                File::open(&self.folder)?.sync_all()?;
            }
            file.persist(self.path(&digest))?;
            File::open(shelf)?.sync_all()?;
            Ok(digest)
        };
        keep().with_context(|| format!("cannot save a scan in {}", self.folder.display()))
    }

    fn read(&self, digest: &str) -> std::io::Result<Vec<u8>> {
        std::fs::read(self.path(digest))
    }

    pub fn has(&self, digest: &str) -> bool {
        self.path(digest).exists()
    }

    pub(super) fn has_any(&self) -> bool {
        self.folder.exists()
    }

    /// None if the file is gone, or is no longer what came. An error in reading it counts
    /// as lasting, so that one file cannot hold its stream up for ever.
    pub fn read_intact(&self, name: &str) -> Result<Option<Vec<u8>>> {
        let unreadable = |error| anyhow!("the file {} cannot be read ({error})", self.path(name).display());
        Ok(if_there(self.read(name)).map_err(unreadable)?.filter(|bytes| digest(bytes) == name))
    }

    /// Of every file that is kept. Anything else in the folder is not formwatch's, and is left alone.
    pub(super) fn digests(&self) -> Result<Vec<String>> {
        let mut digests = Vec::new();
        for shelf in (0..=u8::MAX).map(|byte| format!("{byte:02x}")) {
            let folder = self.folder.join(&shelf);
            let entries = if_there(folder.read_dir()).with_context(|| format!("cannot list {}", folder.display()))?;
            for entry in entries.into_iter().flatten() {
                let name = entry?.file_name().into_string().ok();
                digests.extend(name.filter(|name| name.starts_with(&shelf) && blake3::Hash::from_hex(name).is_ok()));
            }
        }
        Ok(digests)
    }

    /// Returns how many it copied, and which are damaged. Copies keep their age, which retention goes by.
    pub(super) fn copy_to(&self, target: &Self, digests: &[String]) -> Result<(usize, Vec<String>)> {
        let mut copied = 0;
        let mut damaged = Vec::new();
        for name in digests {
            let path = self.path(name);
            let found = path.metadata().and_then(|metadata| Ok((metadata.modified()?, self.read(name)?)));
            match if_there(found).with_context(|| format!("cannot read {}", path.display()))? {
                Some((written, bytes)) if digest(&bytes) == *name => {
                    target.keep(|write| write(&bytes))?;
                    File::options().write(true).open(target.path(name))?.set_modified(written)?;
                    copied += 1;
                }
                Some(_) => {
                    tracing::warn!(file = %path.display(), "a scan file is damaged, and is left out; check the disk");
                    damaged.push(name.clone());
                }
                None => {}
            }
        }
        Ok((copied, damaged))
    }

    /// A file is written anew each time that it arrives, so its own time is that of the last scan to need it.
    pub(super) fn remove_older(&self, limit: Time, except: &HashSet<String>) -> Result<usize> {
        let remove = |path: PathBuf| {
            let is_old = path.metadata().and_then(|metadata| Ok(Time::from(metadata.modified()?) < limit));
            let removed = is_old.and_then(|old| if old { std::fs::remove_file(&path).map(|()| 1) } else { Ok(0) });
            Ok(if_there(removed).with_context(|| format!("cannot remove {}", path.display()))?.unwrap_or(0))
        };
        self.digests()?.iter().filter(|name| !except.contains(*name)).map(|name| remove(self.path(name))).sum()
    }

    /// Removes what a killed process left half written. Another process may be writing now, so recent files stay.
    pub fn sweep(&self) {
        for entry in std::fs::read_dir(self.unfinished()).into_iter().flatten().flatten() {
            let age =
                entry.metadata().and_then(|metadata| metadata.modified()).ok().and_then(|time| time.elapsed().ok());
            if age.is_some_and(|age| age > ABANDONED_AFTER) {
                let _ = std::fs::remove_file(entry.path());
            }
        }
    }
}
