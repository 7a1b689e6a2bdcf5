use anyhow::{Result, ensure};
use rusqlite::{Connection, TransactionBehavior};

/// In order. A released migration is never edited.
const MIGRATIONS: [&str; 1] = [include_str!("../../migrations/0001_history.sql")];

fn applied(connection: &Connection) -> Result<usize> {
    let (version, known) =
        (connection.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))? as usize, MIGRATIONS.len());
    ensure!(
        version <= known,
        "a newer formwatch wrote it (schema {version}, and this one knows {known}); upgrade formwatch"
    );
    Ok(version)
}

pub fn migrate(connection: &mut Connection) -> Result<()> {
    let up_to_date = applied(connection)? == MIGRATIONS.len();
    connection.pragma_update(None, "journal_mode", "WAL")?;
    if !up_to_date {
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        MIGRATIONS[applied(&transaction)?..].iter().try_for_each(|migration| transaction.execute_batch(migration))?;
        transaction.pragma_update(None, "user_version", MIGRATIONS.len() as u32)?;
        transaction.commit()?;
    }
    Ok(())
}
