//! Files that arrive in pieces. Each has a row here, and its pieces are in a [`ChunkLog`].

use std::collections::HashSet;
use std::path::PathBuf;

use anyhow::Result;
use rusqlite::{Params, params};

use super::damage::lossy_name;
use super::inbox::scan_name;
use super::{ChunkLog, Db, Store, Time, TransferId, digest};
use crate::config::ScanName;

const FOLDER: &str = "transfers";

/// What tells one transfer from another.
#[derive(Clone)]
pub struct TransferKey {
    pub name: ScanName,
    /// The id that its sender chose.
    pub transfer: String,
    /// Of its pieces.
    pub count: u32,
}

pub struct Transfer {
    pub id: TransferId,
    pub key: TransferKey,
    pub properties: Vec<(String, String)>,
}

impl Store {
    fn chunk_log_path(&self, TransferKey { name, transfer, count }: &TransferKey) -> PathBuf {
        let key = serde_json::json!([name.part, name.station, name.serial, transfer, count]);
        self.folder.join(FOLDER).join(digest(key.to_string().as_bytes()))
    }

    /// A log that an earlier transfer of this name has left behind goes first, or their pieces would be mixed.
    pub fn begin_transfer(&self, key: &TransferKey, properties: &[(String, String)]) -> Result<Transfer> {
        ChunkLog::open(self.chunk_log_path(key))?.clear()?;
        self.write(|db| db.put_transfer(key, properties))
    }

    /// Before schema 7 the pieces were in the table `chunks`. Any that are still there move into the log.
    pub fn chunk_log(&self, transfer: &Transfer) -> Result<ChunkLog> {
        let mut log = ChunkLog::open(self.chunk_log_path(&transfer.key))?;
        let sql = "SELECT position, digest, data FROM chunks WHERE transfer_id = ?";
        let moved = self.read(|db| {
            db.all(sql, [transfer.id], |row| {
                let bytes = row.get_ref("data")?.as_blob()?;
                let is_intact = blake3::hash(bytes).as_bytes() == row.get_ref("digest")?.as_blob()?;
                Ok(is_intact && log.add(row.get("position")?, bytes)?)
            })
        })?;
        if !moved.is_empty() {
            self.write(|db| db.run("DELETE FROM chunks WHERE transfer_id = ?", [transfer.id]))?;
        }
        Ok(log)
    }

    /// Removes the logs of all but these transfers. A crash or a restore can leave some behind.
    pub fn sweep_chunk_logs(&self, kept: &[Transfer]) {
        let kept: HashSet<PathBuf> = kept.iter().map(|transfer| self.chunk_log_path(&transfer.key)).collect();
        let logs = self.folder.join(FOLDER).read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        logs.filter(|path| !kept.contains(path)).for_each(|path| drop(std::fs::remove_file(path)));
    }
}

impl Db<'_> {
    pub fn find_transfer(&self, TransferKey { name, transfer, count }: &TransferKey) -> Result<Option<Transfer>> {
        let condition = "transfer = ? AND serial = ? AND station = ? AND part = ? AND count = ?";
        Ok(self.transfers_where(condition, params![transfer, name.serial, name.station, name.part, count])?.pop())
    }

    /// With those that were finished a short while ago.
    pub fn transfers(&self) -> Result<Vec<Transfer>> {
        self.transfers_where("true", [])
    }

    fn transfers_where(&self, condition: &str, values: impl Params) -> Result<Vec<Transfer>> {
        let sql =
            format!("SELECT id, part, station, serial, transfer, count, properties FROM transfers WHERE {condition}");
        self.all(&sql, values, |row| {
            Ok(Transfer {
                id: row.get("id")?,
                key: TransferKey {
                    name: scan_name(row)?,
                    transfer: lossy_name(row, "transfer")?,
                    count: row.get("count")?,
                },
                // A damaged row must not hold up the subscription.
                properties: serde_json::from_str(&lossy_name(row, "properties")?).unwrap_or_default(),
            })
        })
    }

    pub fn open_transfers(&self) -> Result<usize> {
        self.count("SELECT count(*) FROM transfers WHERE finished_pieces IS NULL", [])
    }

    /// Adds a transfer, or gives it these properties.
    pub fn put_transfer(&self, key: &TransferKey, properties: &[(String, String)]) -> Result<Transfer> {
        let TransferKey { name, transfer, count } = key;
        let sql = "INSERT INTO transfers (part, station, serial, transfer, count, properties, touched_at) VALUES (?, ?, ?, ?, ?, ?, ?)
                   ON CONFLICT DO UPDATE SET properties = excluded.properties RETURNING id";
        let json = serde_json::to_string(properties)?;
        let values = params![name.part, name.station, name.serial, transfer, count, json, Time::now()];
        let id = self.all(sql, values, |row| Ok(row.get(0)?))?.remove(0);
        Ok(Transfer { id, key: key.clone(), properties: properties.to_vec() })
    }

    pub fn finish_transfer(&self, id: TransferId, log: &ChunkLog) -> Result<()> {
        let digests: Vec<u8> = log.digests().flat_map(|(_, digest)| digest).collect();
        self.run("UPDATE transfers SET finished_pieces = ? WHERE id = ?", params![digests, id]).map(drop)
    }

    /// Whether the pieces in this log, if any, only repeat a file that was whole before.
    pub fn repeats_finished_transfer(&self, id: TransferId, log: &ChunkLog) -> Result<bool> {
        let finished: Option<Vec<u8>> = self.value("SELECT finished_pieces FROM transfers WHERE id = ?", [id])?;
        Ok(finished.is_some_and(|finished| {
            log.digests().all(|(index, digest)| finished.as_chunks().0.get(index as usize) == Some(&digest))
        }))
    }

    pub fn drop_transfer(&self, id: TransferId) -> Result<()> {
        self.run("DELETE FROM transfers WHERE id = ?", [id]).map(drop)
    }
}
