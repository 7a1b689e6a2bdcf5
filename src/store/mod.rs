//! SQLite, and the scan files beside it.

mod alarming;
mod alarms;
mod backup;
mod baselines;
mod blobs;
mod broker;
mod chunk_log;
mod clock;
mod corrections;
mod damage;
mod disk;
mod files;
mod filter;
mod fusions;
mod ids;
mod inbox;
mod maps;
mod monitors;
mod numbers;
mod origin;
mod outbox;
mod owner;
mod presence;
mod replays;
mod result;
mod results;
mod retention;
mod retirement;
mod revisions;
mod scans;
mod schema;
mod setups;
mod stations;
mod streams;
#[cfg(test)]
mod tests;
mod time;
mod transfers;
mod upgrade;
mod views;

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use rusqlite::{Connection, OptionalExtension, Params, Row, TransactionBehavior};
use tempfile::TempDir;

pub use self::alarms::{Alarm, AlarmFilter, AlarmKind, AlarmState, Note};
pub use self::backup::{Extent, back_up, peek, restore};
pub use self::baselines::{BaselineHeader, BaselineRecord, Member, NewBaseline};
pub use self::chunk_log::{ChunkLog, DamagedPiece};
pub use self::clock::{ClockGap, ClockReader};
pub use self::corrections::{Adoption, CorrectionRecord, NumberedCorrection};
pub use self::damage::{is_transient, unless_damaged};
pub use self::disk::{Disk, DiskFull};
pub use self::files::{Cache, Files, digest, read_limited};
pub use self::filter::{Cursor, Filter, Paging};
pub use self::fusions::{FusedResult, FusionStatus, Probes};
pub use self::ids::*;
pub use self::inbox::{Arrival, Waiting};
pub use self::maps::{PackedMap, StoredMap};
pub use self::monitors::Monitor;
pub use self::numbers::{Moments, Sample};
pub use self::origin::{Origin, ReplayStamp};
pub use self::outbox::{Outbox, Unpublished};
pub use self::presence::DatabaseLost;
use self::presence::Presence;
pub use self::replays::{Bookmark, ReplacedResult};
pub use self::result::{ALWAYS_PRESENT, CHART_NUMBER, ScanResult, Status};
pub use self::retention::{Removed, make_room, prune};
pub use self::retirement::Retirement;
pub use self::revisions::Revision;
pub use self::scans::{Entry, Links, StoredScan};
pub use self::stations::Station;
pub use self::streams::{Counts, Fault, StreamRecord};
pub use self::time::Time;
pub use self::transfers::{Transfer, TransferKey};
pub use self::views::{ViewArrival, ViewFile, piece_digest};

const FILE: &str = "formwatch.db";
/// How long a write waits for another process's.
const BUSY_TIMEOUT: Duration = Duration::from_secs(60);
const PAUSE_BETWEEN_BATCHES: Duration = Duration::from_millis(5);
/// More than the way of a scan and the pages use between them.
const PREPARED_STATEMENTS: usize = 200;
/// The write-ahead log is cut back to this size after a burst.
const IDLE_LOG_BYTES: i64 = 16 << 20;

/// The request is at fault, and not the system. The text says how to mend it.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    NotFound(String),
}

/// One data directory. Threads share it: they read side by side, and write in turn.
pub struct Store {
    folder: PathBuf,
    database: PathBuf,
    writer: Mutex<Connection>,
    idle_readers: Mutex<Vec<Connection>>,
    /// It stands after the connections, so that it is dropped after them.
    presence: Presence,
    pub files: Files,
    /// Holds the database, if that is a copy for a trial.
    _scratch: Option<TempDir>,
}

/// The database within one transaction.
pub struct Db<'a>(&'a Connection);

/// Takes the data directory for as long as the file is open. The system releases it if the process is killed.
pub fn lock(folder: &Path, remedy: &str) -> Result<File> {
    lock_file(folder, "daemon.lock", "formwatch", remedy)
}

fn lock_file(folder: &Path, name: &str, holder: &str, remedy: &str) -> Result<File> {
    let lock = std::fs::create_dir_all(folder).and_then(|()| File::create(folder.join(name)));
    let lock = lock.with_context(|| format!("cannot write in the data_dir {}", folder.display()));
    let lock = lock.map_err(|error| disk::explain(error, folder))?;
    owner::hand_over(&folder.join(name));
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => bail!("another {holder} is running on {}; {remedy}", folder.display()),
        other => other.with_context(|| format!("cannot lock {}; put data_dir on a local disk", folder.display()))?,
    }
    Ok(lock)
}

fn require_history(folder: &Path) -> Result<()> {
    ensure!(
        folder.join(FILE).exists(),
        "there is no history in {} yet; `formwatch run` or `formwatch import` starts one",
        folder.display()
    );
    Ok(())
}

/// A panic rolls its transaction back, so a poisoned lock is safe to take.
fn take<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn connect(database: &Path) -> Result<Connection> {
    let connection = Connection::open(database)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(PREPARED_STATEMENTS);
    Ok(connection)
}

impl Store {
    /// Creates the folder and the database if they are missing.
    pub fn open(folder: &Path) -> Result<Self> {
        if !folder.join(FILE).exists() && Files::new(folder).has_any() {
            tracing::warn!(
                "{FILE} is gone, so an empty history begins; to keep the old one, stop and `formwatch restore` a backup"
            );
        }
        Self::open_with(folder, None)
    }

    /// For work that must change nothing. A history of an older schema is copied, and only the copy is upgraded.
    pub fn open_on_trial(folder: &Path) -> Result<Self> {
        require_history(folder)?;
        let known = schema::MIGRATIONS.len();
        let copy_if_older = |db: &Db| {
            if schema::applied(db.0, known)? == known {
                return Ok(None);
            }
            let scratch = tempfile::tempdir()?;
            backup::copy_database(db.0, &scratch.path().join(FILE))
                .context("an older release's history is tried on a copy; set TMPDIR to a folder with room for one")?;
            Ok(Some(scratch))
        };
        Self::open_with(folder, peek(folder, copy_if_older)?.flatten())
    }

    fn open_with(folder: &Path, scratch: Option<TempDir>) -> Result<Self> {
        let database = scratch.as_ref().map_or(folder, TempDir::path).join(FILE);
        let open = || -> Result<Connection> {
            std::fs::create_dir_all(folder)?;
            let mut writer = connect(&database)?;
            owner::hand_over(&database);
            upgrade::migrate(&mut writer, scratch.is_none().then_some(folder), schema::MIGRATIONS)?;
            writer.pragma_update(None, "foreign_keys", true)?;
            writer.pragma_update(None, "journal_size_limit", IDLE_LOG_BYTES)?;
            // Reading makes the write-ahead log, so that its presence can be watched too.
            schema::applied(&writer, schema::MIGRATIONS.len())?;
            Ok(writer)
        };
        let writer = open().with_context(|| format!("cannot open the database in {}", folder.display()));
        let writer = writer.map_err(|error| disk::explain(error, folder))?;
        Ok(Self {
            folder: folder.to_owned(),
            presence: Presence::of(&database)?,
            database,
            writer: Mutex::new(writer),
            idle_readers: Mutex::default(),
            files: Files::new(folder),
            _scratch: scratch,
        })
    }

    pub fn open_existing(folder: &Path) -> Result<Self> {
        require_history(folder)?;
        Self::open(folder)
    }

    pub fn cache(&self) -> Cache {
        Cache::new(&self.folder)
    }

    /// Keeps other replays from being applied for as long as the file is open.
    pub fn lock_for_replay(&self) -> Result<File> {
        lock_file(&self.folder, "replay.lock", "replay", "wait for it to end")
    }

    /// Every read and write makes this check too.
    pub fn check_presence(&self) -> Result<(), DatabaseLost> {
        self.presence.check()
    }

    /// The size of the write-ahead log. It cannot be cut back while any program keeps a read open.
    pub fn log_bytes(&self) -> u64 {
        presence::log_path(&self.database).metadata().map_or(0, |log| log.len())
    }

    /// Sees the database as of one moment, and holds up no writer.
    pub fn read<T>(&self, work: impl FnOnce(&Db) -> Result<T>) -> Result<T> {
        self.check_presence()?;
        let idle = take(&self.idle_readers).pop();
        let mut reader = idle.map_or_else(|| connect(&self.database), Ok)?;
        let value = work(&Db(&*reader.transaction()?));
        take(&self.idle_readers).push(reader);
        value
    }

    /// All or nothing, and on the disk when it returns. Every stream waits meanwhile, so `work` must be quick.
    pub fn write<T>(&self, work: impl FnOnce(&Db) -> Result<T>) -> Result<T> {
        self.commit("FULL", work)
    }

    /// For what a power cut may undo without harm.
    pub fn write_lightly<T>(&self, work: impl FnOnce(&Db) -> Result<T>) -> Result<T> {
        self.commit("NORMAL", work)
    }

    /// For a loop of writes. The locks are not fair, and would go straight back to the thread that has had them.
    pub fn let_others_write() {
        std::thread::sleep(PAUSE_BETWEEN_BATCHES);
    }

    fn commit<T>(&self, synchronous: &str, work: impl FnOnce(&Db) -> Result<T>) -> Result<T> {
        let commit = || {
            let mut writer = take(&self.writer);
            self.check_presence()?;
            writer.pragma_update(None, "synchronous", synchronous)?;
            let transaction = writer.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let value = work(&Db(&transaction))?;
            transaction.commit()?;
            // What went into a deleted file must not be acknowledged.
            self.check_presence()?;
            Ok(value)
        };
        commit().map_err(|error| disk::explain(error, &self.folder))
    }
}

impl Db<'_> {
    /// Returns how many rows changed.
    fn run(&self, sql: &str, values: impl Params) -> Result<usize> {
        Ok(self.0.prepare_cached(sql)?.execute(values)?)
    }

    /// Returns the new row's id.
    fn insert<Id: From<i64>>(&self, sql: &str, values: impl Params) -> Result<Id> {
        Ok(self.0.prepare_cached(sql)?.insert(values)?.into())
    }

    fn all<T>(&self, sql: &str, values: impl Params, convert: impl FnMut(&Row) -> Result<T>) -> Result<Vec<T>> {
        self.0.prepare_cached(sql)?.query_and_then(values, convert)?.collect()
    }

    fn first<T>(&self, sql: &str, values: impl Params, convert: impl FnMut(&Row) -> Result<T>) -> Result<Option<T>> {
        self.0.prepare_cached(sql)?.query_and_then(values, convert)?.next().transpose()
    }

    /// The first column of the first row.
    fn value<T: rusqlite::types::FromSql>(&self, sql: &str, values: impl Params) -> Result<Option<T>> {
        Ok(self.0.prepare_cached(sql)?.query_row(values, |row| row.get::<_, Option<T>>(0)).optional()?.flatten())
    }

    fn count(&self, sql: &str, values: impl Params) -> Result<usize> {
        Ok(self.value::<i64>(sql, values)?.unwrap_or(0) as usize)
    }
}
