//! Watches a folder for files that are whole. It polls, since change events fail on network shares.

use std::collections::{HashMap, HashSet};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::cli::import::files_of_views;
use crate::cli::options::modified;
use crate::formats::{self, ReadError, ReadOptions};
use crate::store::read_limited;

/// Lists the files that have their results. Without it they are sent again, which adds no row.
const JOURNAL: &str = ".formwatch-sent";
const UNFINISHED_ENDINGS: [&str; 6] = ["tmp", "temp", "part", "partial", "crdownload", "filepart"];
/// A file that reads as cut short gets this many settling times before it is sent, and rejected, as it is.
const PATIENCE: u32 = 30;

pub struct Folder {
    path: PathBuf,
    settle: Duration,
    views: Vec<String>,
    sent: HashSet<String>,
    /// When each version of a file was first seen, and how often it has since been found unfinished.
    seen: HashMap<String, (Instant, u32)>,
}

pub struct Whole {
    pub path: PathBuf,
    pub bytes: Vec<u8>,
    version: String,
}

fn version_of(folder: &Path, path: &Path) -> Option<String> {
    Some(format!(
        "{} {} {:?}",
        modified(path),
        std::fs::metadata(path).ok()?.len(),
        path.strip_prefix(folder).ok()?.as_os_str()
    ))
}

impl Folder {
    pub fn new(path: &Path, settle: Duration, views: &[String]) -> Result<Self> {
        std::fs::read_dir(path).with_context(|| format!("cannot watch {}", path.display()))?;
        let sent = std::fs::read_to_string(path.join(JOURNAL)).unwrap_or_default().lines().map(str::to_owned).collect();
        Ok(Self { path: path.to_owned(), settle, views: views.to_vec(), sent, seen: HashMap::new() })
    }

    /// The oldest file that has stopped changing and has not been sent.
    pub fn next_whole(&mut self) -> Result<Option<Whole>> {
        let is_temporary = |path: &PathBuf| {
            path.extension()
                .is_some_and(|ending| UNFINISHED_ENDINGS.iter().any(|known| ending.eq_ignore_ascii_case(known)))
        };
        let files = files_of_views(std::slice::from_ref(&self.path), &self.views)?
            .into_iter()
            .filter(|path| !is_temporary(path));
        let fresh: Vec<(String, PathBuf)> = files
            .filter_map(|path| Some((version_of(&self.path, &path)?, path)))
            .filter(|(version, _)| !self.sent.contains(version))
            .collect();
        self.seen = fresh
            .iter()
            .map(|(version, _)| (version.clone(), self.seen.get(version).copied().unwrap_or((Instant::now(), 0))))
            .collect();
        for (version, path) in fresh {
            let Some((_, doubts)) =
                self.seen.get_mut(&version).filter(|(since, doubts)| since.elapsed() >= self.settle * (1 + *doubts))
            else {
                continue;
            };
            *doubts += 1;
            let bytes = match read_limited(&path) {
                Ok(bytes) => bytes,
                Err(error) if *doubts == 1 => {
                    tracing::warn!("{error:#}; it is tried again later");
                    continue;
                }
                Err(_) => continue,
            };
            let unfinished = matches!(
                formats::read(&bytes, &ReadOptions::default()),
                Err(ReadError::CutShort { .. } | ReadError::Empty)
            );
            if (!unfinished || *doubts >= PATIENCE) && version_of(&self.path, &path).as_ref() == Some(&version) {
                return Ok(Some(Whole { path, bytes, version }));
            }
        }
        Ok(None)
    }

    pub fn mark_sent(&mut self, file: Whole) {
        let journal = std::fs::File::options().create(true).append(true).open(self.path.join(JOURNAL));
        if let Err(error) = journal.and_then(|mut journal| writeln!(journal, "{}", file.version)) {
            tracing::debug!(%error, "the journal cannot be written");
        }
        self.sent.insert(file.version);
    }
}
