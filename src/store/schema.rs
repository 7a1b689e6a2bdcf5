//! The versions of the database's schema.

use anyhow::{Result, ensure};
use rusqlite::Connection;

/// In order. A released migration is never edited.
pub const MIGRATIONS: &[&str] = &[
    include_str!("../../migrations/0001_history.sql"),
    include_str!("../../migrations/0002_operations.sql"),
    include_str!("../../migrations/0003_fusion.sql"),
    include_str!("../../migrations/0004_replay.sql"),
    include_str!("../../migrations/0005_streams.sql"),
    include_str!("../../migrations/0006_views.sql"),
    include_str!("../../migrations/0007_upkeep.sql"),
];

/// How many migrations the database has had. It must be no more than are `known`.
pub fn applied(connection: &Connection, known: usize) -> Result<usize> {
    let version = connection.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0))? as usize;
    ensure!(
        version <= known,
        "a newer formwatch wrote it (schema {version}, and this one knows {known}); upgrade formwatch"
    );
    Ok(version)
}
