//! Scan files, kept as they came and named by their digest. No sender's name ever becomes a path.

use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::formats::limits;

pub struct Files {
    folder: PathBuf,
}

pub fn digest(bytes: &[u8]) -> String {
    blake3::hash(bytes).to_hex().to_string()
}

/// A file that a user names. One that is too large is refused before it is read.
pub fn read_limited(path: &Path) -> Result<Vec<u8>> {
    let read = || -> Result<Vec<u8>> {
        let (file, mut bytes) = (File::open(path)?, Vec::new());
        limits::check_bytes(file.metadata()?.len())?;
        bytes.reserve_exact(file.metadata()?.len() as usize + 1);
        file.take(limits::MOST_BYTES + 1).read_to_end(&mut bytes)?;
        Ok(bytes)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

/// Readers see the old file or the whole new one, never a part.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> Result<()> {
    let folder = path.parent().unwrap_or(Path::new(""));
    std::fs::create_dir_all(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(bytes)?;
    file.persist(path)?;
    Ok(())
}

impl Files {
    pub fn new(data_dir: &Path) -> Self {
        Self { folder: data_dir.join("scans") }
    }

    fn path(&self, digest: &str) -> PathBuf {
        self.folder.join(&digest[..2]).join(digest)
    }

    fn unfinished(&self) -> PathBuf {
        self.folder.join("unfinished")
    }

    /// Keeps the bytes that `fill` writes, and returns their digest once they are on the disk.
    pub fn keep(&self, fill: impl FnOnce(&mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()>) -> Result<String> {
        let keep = || -> Result<String> {
            std::fs::create_dir_all(self.unfinished())?;
            let (mut file, mut hasher) = (tempfile::NamedTempFile::new_in(self.unfinished())?, blake3::Hasher::new());
            fill(&mut |bytes| {
                hasher.update(bytes);
                Ok(file.write_all(bytes)?)
            })?;
            file.as_file().sync_all()?;
            let digest = hasher.finalize().to_hex().to_string();
            let shelf = self.folder.join(&digest[..2]);
            if !shelf.exists() {
                std::fs::create_dir_all(&shelf)?;
                File::open(&self.folder)?.sync_all()?;
            }
            file.persist(self.path(&digest))?;
            File::open(shelf)?.sync_all()?;
            Ok(digest)
        };
        keep().with_context(|| format!("cannot save a scan in {}", self.folder.display()))
    }

    pub fn read(&self, digest: &str) -> std::io::Result<Vec<u8>> {
        std::fs::read(self.path(digest))
    }

    /// Removes what a killed process left half written. Another process may be writing now, so recent files stay.
    pub fn sweep(&self) {
        for entry in std::fs::read_dir(self.unfinished()).into_iter().flatten().flatten() {
            let age =
                entry.metadata().and_then(|metadata| metadata.modified()).ok().and_then(|time| time.elapsed().ok());
            if age.is_some_and(|age| age.as_secs() > 3600) {
                let _ = std::fs::remove_file(entry.path());
            }
        }
    }
}
