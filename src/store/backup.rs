//! A backup is a folder laid out as a data directory is, with a manifest that is written last.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rusqlite::{Connection, OpenFlags};
use serde::{Deserialize, Serialize};

use super::files::new_file_in;
use super::{Db, FILE, Files, Store, Time, disk, lock, owner, require_history, schema, take};

/// Within the data directory, for the copies that formwatch makes by itself.
pub(super) const FOLDER: &str = "backups";
const MANIFEST: &str = "backup.json";

/// Which scan files go with the database.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    AllScans,
    /// Only those that are not judged yet.
    WaitingScans,
}

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    pub created_at: Time,
    pub scans: usize,
    pub scan_files: usize,
    /// Scan files that no longer matched their digests, and are left out.
    pub damaged_files: Vec<String>,
    database_digest: String,
}

fn digest_of(path: &Path) -> Result<String> {
    Ok(blake3::Hasher::new().update_reader(File::open(path)?)?.finalize().to_hex().to_string())
}

/// Never migrates, so that any version can back up a running daemon's database, and restore for an older one.
fn open_as_it_is(path: &Path) -> Result<Connection> {
    let open = |locking_mode: &str| -> Result<Connection> {
        let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        connection.busy_timeout(super::BUSY_TIMEOUT)?;
        connection.pragma_update(None, "locking_mode", locking_mode)?;
        schema::applied(&connection, schema::MIGRATIONS.len())?;
        Ok(connection)
    };
    // Sharing a database takes a small file of its own. Alone, SQLite needs no room on the disk to read it.
    open("NORMAL").or_else(|error| if disk::is_full(path) { open("EXCLUSIVE") } else { Err(error) })
}

pub(super) fn copy_database(source: &Connection, target: &Path) -> Result<()> {
    // Absolute, so that SQLite never takes it for a URI.
    let target = std::path::absolute(target)?;
    source.execute("VACUUM INTO ?", [target.to_str().context("its name is not UTF-8")?])?;
    Ok(())
}

/// Reads a history of any schema without upgrading it. None if there is no history yet.
pub fn peek<T>(data_dir: &Path, work: impl FnOnce(&Db) -> Result<T>) -> Result<Option<T>> {
    let database = data_dir.join(FILE);
    database.exists().then(|| work(&Db(&open_as_it_is(&database)?))).transpose()
}

/// The database as it stands at one moment, while the daemon goes on writing.
pub fn back_up(data_dir: &Path, target: &Path, extent: Extent) -> Result<Manifest> {
    require_history(data_dir)?;
    back_up_with(data_dir, target, extent, |copy| copy_database(&open_as_it_is(&data_dir.join(FILE))?, copy))
}

impl Store {
    /// Backs up a database that is gone from its folder, through the connection that still has it open.
    pub fn rescue(&self) -> Result<PathBuf> {
        let target = std::path::absolute(self.folder.join(FOLDER).join(format!("rescued-{}", Time::now().0)))?;
        let copy = |copy: &Path| copy_database(&take(&self.writer), copy);
        back_up_within(&target, || back_up_with(&self.folder, &target, Extent::WaitingScans, copy))?;
        Ok(target)
    }
}

/// For a backup in the data directory. Half of one must not keep that disk full.
pub(super) fn back_up_within(target: &Path, back_up: impl FnOnce() -> Result<Manifest>) -> Result<()> {
    owner::create_folder(target).with_context(|| format!("cannot make {}", target.display()))?;
    back_up().map(drop).inspect_err(|_| drop(std::fs::remove_dir_all(target)))
}

fn back_up_with(
    data_dir: &Path,
    target: &Path,
    extent: Extent,
    copy_to: impl FnOnce(&Path) -> Result<()>,
) -> Result<Manifest> {
    ensure!(
        !target.exists() || target.read_dir().is_ok_and(|mut entries| entries.next().is_none()),
        "{} is not an empty folder, and a backup replaces nothing; choose a new one",
        target.display()
    );
    let write = || -> Result<Manifest> {
        std::fs::create_dir_all(target)?;
        let copy = target.join(FILE);
        let created_at = Time::now();
        copy_to(&copy)?;
        File::options().write(true).open(&copy)?.sync_all()?;
        let connection = open_as_it_is(&copy)?;
        let db = Db(&connection);
        let files = Files::new(data_dir);
        let verdict: Option<String> = db.value("PRAGMA quick_check", [])?;
        ensure!(verdict.as_deref() == Some("ok"), "the copy is damaged: {}", verdict.unwrap_or_default());
        let digests = if extent == Extent::AllScans { files.digests()? } else { db.waiting_digests()? };
        let (scan_files, damaged_files) = files.copy_to(&Files::new(target), &digests)?;
        let scans = db.count("SELECT count(*) FROM scans", [])?;
        let manifest = Manifest { created_at, scans, scan_files, damaged_files, database_digest: digest_of(&copy)? };
        let mut file = File::create(target.join(MANIFEST))?;
        serde_json::to_writer_pretty(&mut file, &manifest)?;
        file.sync_all().and(File::open(target)?.sync_all())?;
        Ok(manifest)
    };
    write().with_context(|| format!("cannot write the backup {}", target.display()))
}

/// Also returns where the database that it replaced is kept. Scan files that are there already stay.
pub fn restore(source: &Path, data_dir: &Path, replace: bool) -> Result<(Manifest, Option<PathBuf>)> {
    let read = || -> Result<Manifest> { Ok(serde_json::from_slice(&std::fs::read(source.join(MANIFEST))?)?) };
    let manifest = read().with_context(|| {
        format!("{} has no readable {MANIFEST}; give a folder that `formwatch backup` finished", source.display())
    })?;
    let _lock = lock(data_dir, "stop it before restoring")?;
    let database = data_dir.join(FILE);
    ensure!(
        replace || !database.exists(),
        "{} holds a history already; give --replace to put that aside",
        data_dir.display()
    );
    let put_back = || -> Result<Option<PathBuf>> {
        let staged = new_file_in(data_dir)?;
        std::fs::copy(source.join(FILE), &staged)?;
        staged.as_file().sync_all()?;
        ensure!(digest_of(staged.path())? == manifest.database_digest, "its database is damaged; use another backup");
        open_as_it_is(staged.path())?;
        let files = Files::new(source);
        let (whole, _) = files.copy_to(&Files::new(data_dir), &files.digests()?)?;
        ensure!(
            whole >= manifest.scan_files,
            "only {whole} of its {} scan files are whole; use another backup, or lower scan_files in its {MANIFEST} to do without the rest",
            manifest.scan_files
        );
        let replaced = put_aside(data_dir)?;
        staged.persist(&database)?;
        File::open(data_dir)?.sync_all()?;
        Ok(replaced)
    };
    let replaced = put_back().with_context(|| format!("cannot restore {}", source.display()))?;
    Ok((manifest, replaced))
}

/// With its write-ahead log, which SQLite would otherwise play into the restored file.
fn put_aside(data_dir: &Path) -> Result<Option<PathBuf>> {
    let folder = data_dir.join(FOLDER).join(format!("replaced-{}", Time::now().0));
    for name in ["", "-wal", "-shm"].map(|ending| format!("{FILE}{ending}")) {
        if data_dir.join(&name).exists() {
            owner::create_folder(&folder)?;
            std::fs::rename(data_dir.join(&name), folder.join(name))?;
        }
    }
    Ok(folder.exists().then_some(folder))
}
