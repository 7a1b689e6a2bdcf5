//! Files that arrive in pieces.

use anyhow::Result;
use rusqlite::params;

use super::inbox::scan_name;
use super::{Db, Time, TransferId};
use crate::config::ScanName;

pub struct Chunk<'a> {
    pub name: &'a ScanName,
    pub transfer: &'a str,
    pub index: u32,
    pub count: u32,
    pub properties: &'a [(String, String)],
    pub data: &'a [u8],
}

/// Where a transfer stands.
pub struct Transfer {
    pub id: TransferId,
    pub name: ScanName,
    pub transfer: String,
    pub count: u32,
    pub properties: Vec<(String, String)>,
    /// How many pieces are here, and their size.
    pub pieces: u32,
    pub bytes: u64,
}

impl Db<'_> {
    pub fn find_transfer(&self, chunk: &Chunk) -> Result<Option<TransferId>> {
        let ScanName { part, station, serial } = chunk.name;
        let sql =
            "SELECT id FROM transfers WHERE transfer = ? AND serial = ? AND station = ? AND part = ? AND count = ?";
        self.value(sql, params![chunk.transfer, serial, station, part, chunk.count])
    }

    pub fn open_transfers(&self) -> Result<usize> {
        self.count("SELECT count(*) FROM transfers WHERE finished_pieces IS NULL", [])
    }

    /// None if the transfer holds other bytes as this piece already.
    pub fn add_chunk(&self, chunk: &Chunk, now: Time) -> Result<Option<Transfer>> {
        let ScanName { part, station, serial } = chunk.name;
        let sql = "INSERT INTO transfers (part, station, serial, transfer, count, properties, touched_at) VALUES (?, ?, ?, ?, ?, ?, ?)
                   ON CONFLICT DO UPDATE SET touched_at = excluded.touched_at,
                       properties = iif(excluded.properties = '[]', properties, excluded.properties)";
        self.run(
            sql,
            params![part, station, serial, chunk.transfer, chunk.count, serde_json::to_string(chunk.properties)?, now],
        )?;
        let id = self.find_transfer(chunk)?;
        let digest = *blake3::hash(chunk.data).as_bytes();
        match self.value::<[u8; 32]>(
            "SELECT digest FROM chunks WHERE transfer_id = ? AND position = ?",
            params![id, chunk.index],
        )? {
            Some(known) if known != digest => return Ok(None),
            Some(_) => {}
            None => {
                self.run("INSERT INTO chunks VALUES (?, ?, ?, ?)", params![id, chunk.index, digest, chunk.data])?;
            }
        }
        Ok(self.transfers("id = ?", id)?.pop())
    }

    fn transfers(&self, condition: &str, value: impl rusqlite::ToSql) -> Result<Vec<Transfer>> {
        let sql = format!(
            "SELECT id, part, station, serial, transfer, count, properties, count(position) AS pieces, total(length(data)) AS bytes
             FROM transfers LEFT JOIN chunks ON transfer_id = id WHERE {condition} GROUP BY id"
        );
        self.all(&sql, [value], |row| {
            Ok(Transfer {
                id: row.get("id")?,
                name: scan_name(row)?,
                transfer: row.get("transfer")?,
                count: row.get("count")?,
                properties: serde_json::from_str(&row.get::<_, String>("properties")?)?,
                pieces: row.get("pieces")?,
                bytes: row.get::<_, f64>("bytes")? as u64,
            })
        })
    }

    pub fn transfers_untouched_since(&self, time: Time) -> Result<Vec<Transfer>> {
        self.transfers("touched_at < ?", time)
    }

    /// One piece at a time, in order.
    pub fn read_chunks(&self, transfer_id: TransferId, take: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        self.all("SELECT data FROM chunks WHERE transfer_id = ? ORDER BY position", [transfer_id], |row| {
            take(row.get_ref(0)?.as_blob()?)
        })
        .map(drop)
    }

    fn piece_digests(&self, transfer_id: TransferId) -> Result<Vec<(u32, [u8; 32])>> {
        self.all("SELECT position, digest FROM chunks WHERE transfer_id = ? ORDER BY position", [transfer_id], |row| {
            Ok((row.get(0)?, row.get(1)?))
        })
    }

    pub fn finish_transfer(&self, transfer_id: TransferId) -> Result<()> {
        let digests: Vec<u8> = self.piece_digests(transfer_id)?.into_iter().flat_map(|(_, digest)| digest).collect();
        self.run("UPDATE transfers SET finished_pieces = ? WHERE id = ?", params![digests, transfer_id])?;
        self.run("DELETE FROM chunks WHERE transfer_id = ?", [transfer_id]).map(drop)
    }

    /// None of them, if those that are here only repeat a file that was whole before.
    pub fn missing_pieces(&self, transfer: &Transfer) -> Result<Vec<u32>> {
        let finished: Option<Vec<u8>> =
            self.value("SELECT finished_pieces FROM transfers WHERE id = ?", [transfer.id])?;
        let here = self.piece_digests(transfer.id)?;
        if finished.is_some_and(|finished| {
            here.iter().all(|(index, digest)| finished.as_chunks().0.get(*index as usize) == Some(digest))
        }) {
            return Ok(Vec::new());
        }
        Ok((0..transfer.count).filter(|index| here.binary_search_by_key(index, |piece| piece.0).is_err()).collect())
    }

    pub fn drop_transfer(&self, transfer_id: TransferId) -> Result<()> {
        self.run("DELETE FROM transfers WHERE id = ?", [transfer_id]).map(drop)
    }
}
