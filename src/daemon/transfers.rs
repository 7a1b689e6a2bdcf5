//! Joins a file's chunks. Each costs one write to its transfer's log; only the first and the last touch the database.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::mqtt::Message;
use super::spool::{Properties, arrival};
use crate::config::ScanName;
use crate::formats::limits;
use crate::formats::text::quoted;
use crate::store::{ChunkLog, DamagedPiece, Db, Store, Transfer, TransferId, TransferKey, digest};

pub const MOST_PIECES: u32 = 16_384;
const MOST_OPEN_TRANSFERS: usize = 256;
/// A rejection names this many runs of missing pieces.
const MOST_RUNS: usize = 20;

/// The transfers that this process has met.
#[derive(Default)]
pub struct Transfers {
    logs: HashMap<TransferId, ChunkLog>,
    /// When each last got a piece.
    touched: HashMap<TransferId, Instant>,
}

/// A transfer that gives no file is known by a digest of its id.
fn refuse(db: &Db, name: &ScanName, transfer: &str, properties: &Properties, why: &str) -> Result<()> {
    let refusal = format!("transfer {} {why}", quoted(transfer));
    db.admit(&arrival(name, digest(transfer.as_bytes()), properties, Some(refusal)))
}

/// Runs of numbers, as in "2, 5-9".
fn ranges(numbers: &[u32]) -> String {
    let runs: Vec<&[u32]> = numbers.chunk_by(|a, b| a + 1 == *b).collect();
    let in_words =
        |run: &&[u32]| if let [first, .., last] = run { format!("{first}-{last}") } else { run[0].to_string() };
    let more = (runs.len() > MOST_RUNS).then(|| "and more".to_owned());
    Vec::from_iter(runs.iter().take(MOST_RUNS).map(in_words).chain(more)).join(", ")
}

/// A chunk's index and count, or what is wrong with them.
fn numbers(index: &str, count: &str) -> Result<(u32, u32), String> {
    match (index.parse::<u32>(), count.parse::<u64>()) {
        (_, Ok(count)) if count > MOST_PIECES.into() => {
            Err(format!("has {count} pieces, and the limit is {MOST_PIECES}; send larger pieces"))
        }
        (Ok(index), Ok(count)) if u64::from(index) < count => Ok((index, count as u32)),
        _ => Err(format!(
            "has a piece {} of {}; number the pieces from 0 to one less than their count",
            quoted(index),
            quoted(count)
        )),
    }
}

impl Transfers {
    fn log(&mut self, store: &Store, transfer: &Transfer) -> Result<&mut ChunkLog> {
        Ok(match self.logs.entry(transfer.id) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(store.chunk_log(transfer)?),
        })
    }

    /// Returns whether it has put anything in the spool.
    pub fn add(
        &mut self,
        store: &Store,
        name: &ScanName,
        [transfer, index, count]: &[String; 3],
        message: &Message,
    ) -> Result<bool> {
        let Message { payload, properties, .. } = message;
        let refuse_at_once = |why: &str| store.write(|db| refuse(db, name, transfer, properties, why)).map(|()| true);
        let (index, count) = match numbers(index, count) {
            Ok(numbers) => numbers,
            Err(_) if payload.is_empty() => return Ok(false),
            Err(why) => return refuse_at_once(&why),
        };
        let key = TransferKey { name: name.clone(), transfer: transfer.clone(), count };
        let known = store.read(|db| db.find_transfer(&key))?;
        // An empty message clears a retained one, unless a transfer waits for that piece.
        if payload.is_empty() && (message.is_retained || !self.awaits(store, known.as_ref(), index)?) {
            return Ok(false);
        }
        let transfer = match known {
            Some(known) if properties.is_empty() || known.properties == *properties => known,
            None if store.read(|db| db.open_transfers())? >= MOST_OPEN_TRANSFERS => {
                return refuse_at_once(&format!(
                    "passes the limit of {MOST_OPEN_TRANSFERS} unfinished transfers; finish those, and send it again"
                ));
            }
            None => store.begin_transfer(&key, properties)?,
            Some(_) => store.write(|db| db.put_transfer(&key, properties))?,
        };
        self.add_piece(store, &transfer, index, payload)
    }

    fn awaits(&mut self, store: &Store, transfer: Option<&Transfer>, index: u32) -> Result<bool> {
        let Some(transfer) = transfer else { return Ok(false) };
        self.log(store, transfer).map(|log| log.count() > 0 && !log.has(index))
    }

    fn add_piece(&mut self, store: &Store, transfer: &Transfer, index: u32, bytes: &[u8]) -> Result<bool> {
        self.touched.insert(transfer.id, Instant::now());
        let log = self.log(store, transfer)?;
        let count = transfer.key.count;
        // A file that is too large shows it with its first piece, if the pieces are of one size.
        let foreseen_bytes = bytes.len() as u64 * u64::from(count) / 2;
        let fault = if !log.add(index, bytes)? {
            format!(
                "has two different pieces numbered {index}; give each file a transfer id of its own, and send it again"
            )
        } else if limits::check_bytes(log.bytes().max(foreseen_bytes)).is_err() {
            format!("passes the limit of {} bytes; export the scan at a lower density", limits::MOST_BYTES)
        } else if log.count() == count as usize {
            return self.finish(store, transfer).map(|()| true);
        } else {
            return Ok(false);
        };
        self.end(store, transfer, Some(&fault)).map(|()| true)
    }

    /// Its row stays until it expires, so that late repeats of its pieces are no new transfer.
    fn finish(&mut self, store: &Store, transfer: &Transfer) -> Result<()> {
        let log = self.log(store, transfer)?;
        let digest = match store.files.keep(|write| log.read(write)) {
            Ok(digest) => digest,
            Err(error) => return self.end(store, transfer, Some(&error.downcast::<DamagedPiece>()?.to_string())),
        };
        store.write(|db| {
            db.finish_transfer(transfer.id, log)?;
            db.admit(&arrival(&transfer.key.name, digest, &transfer.properties, None))
        })?;
        log.clear()
    }

    /// Forgets a transfer. With a `fault`, that becomes its rejection.
    fn end(&mut self, store: &Store, transfer: &Transfer, fault: Option<&str>) -> Result<()> {
        let Transfer { id, key, properties } = transfer;
        store.write(|db| {
            fault.iter().try_for_each(|why| refuse(db, &key.name, &key.transfer, properties, why))?;
            db.drop_transfer(*id)
        })?;
        self.touched.remove(id);
        self.logs.remove(id).map_or(Ok(()), |mut log| log.clear())
    }

    /// Ends those that have had no piece for this long. The caller must have been listening for all that time.
    pub fn expire(&mut self, store: &Store, timeout: Duration) -> Result<()> {
        let transfers = store.read(|db| db.transfers())?;
        store.sweep_chunk_logs(&transfers);
        for transfer in &transfers {
            if self.touched.get(&transfer.id).is_none_or(|at| at.elapsed() >= timeout) {
                self.expire_one(store, transfer, timeout)?;
            }
        }
        Ok(())
    }

    fn expire_one(&mut self, store: &Store, transfer: &Transfer, timeout: Duration) -> Result<()> {
        let log = self.log(store, transfer)?;
        let count = transfer.key.count;
        let missing = Vec::from_iter((0..count).filter(|index| !log.has(*index)));
        if store.read(|db| db.repeats_finished_transfer(transfer.id, log))? {
            self.end(store, transfer, None)
        } else if missing.is_empty() {
            // The process died between saving the last piece and joining them.
            self.finish(store, transfer)
        } else {
            let why = format!(
                "is unfinished after {} s: of its {count} pieces, {} never came; send the file again",
                timeout.as_secs(),
                ranges(&missing)
            );
            self.end(store, transfer, Some(&why))
        }
    }
}
