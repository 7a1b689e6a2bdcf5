//! Brings a database up to this version's schema, after a backup.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use rusqlite::{Connection, TransactionBehavior};

use super::backup::{self, Extent};
use super::lock;
use super::schema::applied;

/// Applies all that are due, or none. `data_dir` gets the backup; a scratch copy needs none.
pub fn migrate(connection: &mut Connection, data_dir: Option<&Path>, migrations: &[&str]) -> Result<()> {
    let up_to_date = applied(connection, migrations.len())? == migrations.len();
    connection.pragma_update(None, "journal_mode", "WAL")?;
    if up_to_date {
        return Ok(());
    }
    // A migration may rebuild a table that others refer to, so the references are checked at the end.
    connection.pragma_update(None, "foreign_keys", false)?;
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let from = applied(&transaction, migrations.len())?;
    let _lock = data_dir
        .filter(|_| (1..migrations.len()).contains(&from))
        .map(|data_dir| secure(data_dir, from))
        .transpose()?;
    for (number, migration) in (1u32..).zip(migrations).skip(from) {
        let failed = || format!("migration {number} failed, and the database is as it was");
        transaction.execute_batch(migration).with_context(failed)?;
        transaction.pragma_update(None, "user_version", number)?;
    }
    let dangling = transaction.prepare("PRAGMA foreign_key_check")?.exists([])?;
    ensure!(!dangling, "some rows refer to rows that are gone, so it is not upgraded; restore it from a backup");
    Ok(transaction.commit()?)
}

/// Backs the old database up, and keeps daemons away from it while the returned lock lives.
fn secure(data_dir: &Path, schema: usize) -> Result<std::fs::File> {
    let lock = lock(data_dir, "it may be an older version, so restart it with this one to upgrade the database")?;
    let copy = data_dir.join(backup::FOLDER).join(format!("schema-{schema}"));
    tracing::warn!(backup = %copy.display(), "upgrading the database");
    // One that is there is from an upgrade that failed or was rolled back, and so is no newer than the database.
    if copy.exists() {
        std::fs::remove_dir_all(&copy).with_context(|| format!("cannot replace {}", copy.display()))?;
    }
    let made = backup::back_up_within(&copy, || backup::back_up(data_dir, &copy, Extent::WaitingScans));
    made.context("it is not upgraded without a backup, so make room for one")?;
    Ok(lock)
}
