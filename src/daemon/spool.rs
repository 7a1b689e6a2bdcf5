//! Puts a message on the disk. Only after that is it acknowledged.

use anyhow::Result;

use super::Daemon;
use super::mqtt::Message;
use crate::config::{Route, ScanName, check_name};
use crate::formats::limits;
use crate::formats::text::quoted;
use crate::station::views;
use crate::store::{Arrival, Chunk, Db, Time, Transfer, digest};

pub const MOST_PIECES: u32 = 16_384;
const MOST_OPEN_TRANSFERS: usize = 256;

type Properties = [(String, String)];

/// Where the topic has no serial, a user property gives it; failing that, the file's digest stands in.
fn arrival(name: &ScanName, digest: String, properties: &Properties, refusal: Option<String>) -> Arrival {
    let mut name = name.clone();
    if name.serial.is_empty() {
        let given = properties.iter().find(|(key, value)| key == "serial" && check_name("serial", value).is_ok());
        name.serial = given.map_or(&digest[..16], |(_, serial)| serial).to_owned();
    }
    Arrival { name, digest, received_at: Time::now(), properties: properties.to_vec(), refusal, views: Vec::new() }
}

/// A transfer that gives no file is known by a digest of its id.
fn refuse_transfer(db: &Db, name: &ScanName, transfer: &str, properties: &Properties, why: String) -> Result<()> {
    db.admit(&arrival(
        name,
        digest(transfer.as_bytes()),
        properties,
        Some(format!("transfer {} {why}", quoted(transfer))),
    ))
}

/// Runs of numbers, as in "2, 5-9".
fn ranges(numbers: &[u32]) -> String {
    let runs: Vec<&[u32]> = numbers.chunk_by(|a, b| a + 1 == *b).collect();
    let words = runs
        .iter()
        .take(20)
        .map(|run| if let [first, .., last] = run { format!("{first}-{last}") } else { run[0].to_string() });
    words.chain((runs.len() > 20).then(|| "and more".to_owned())).collect::<Vec<_>>().join(", ")
}

impl Daemon {
    pub(super) fn spool(&self, route: &Route, message: &Message) -> Result<()> {
        if let Some(piece) = &route.piece {
            self.store.write(|db| self.spool_chunk(db, &route.name, piece, message))?;
        } else {
            let digest = self.store.files.keep(|write| write(&message.payload))?;
            let arrival = arrival(&route.name, digest, &message.properties, None);
            self.store.write(|db| if route.is_probes { db.admit_probes(&arrival) } else { db.admit(&arrival) })?;
        }
        self.wake();
        Ok(())
    }

    fn wake(&self) {
        self.wake_pipeline();
        self.results_waiting.notify_one();
    }

    fn spool_chunk(
        &self,
        db: &Db,
        name: &ScanName,
        [transfer, index, count]: &[String; 3],
        message: &Message,
    ) -> Result<()> {
        let refuse = |why: String| refuse_transfer(db, name, transfer, &message.properties, why);
        let (index, count) = match (index.parse::<u32>(), count.parse::<u64>()) {
            (_, Ok(count)) if count > MOST_PIECES.into() => {
                return refuse(format!("has {count} pieces, and the limit is {MOST_PIECES}; send larger pieces"));
            }
            (Ok(index), Ok(count)) if u64::from(index) < count => (index, count as u32),
            _ => {
                return refuse(format!(
                    "has a piece {} of {}; number the pieces from 0 to one less than their count",
                    quoted(index),
                    quoted(count)
                ));
            }
        };
        let chunk = Chunk { name, transfer, index, count, properties: &message.properties, data: &message.payload };
        let known = db.find_transfer(&chunk)?;
        if known.is_none() && db.open_transfers()? >= MOST_OPEN_TRANSFERS {
            return refuse(format!(
                "passes the limit of {MOST_OPEN_TRANSFERS} unfinished transfers; finish those, and send it again"
            ));
        }
        let Some(progress) = db.add_chunk(&chunk, Time::now())? else {
            known.into_iter().try_for_each(|id| db.drop_transfer(id))?;
            return refuse(format!(
                "has two different pieces numbered {index}; give each file a transfer id of its own, and send it again"
            ));
        };
        // A file that is too large shows it with its first piece, if the pieces are of one size.
        if limits::check_bytes(progress.bytes.max(message.payload.len() as u64 * u64::from(count) / 2)).is_err() {
            db.drop_transfer(progress.id)?;
            return refuse(format!(
                "passes the limit of {} bytes; export the scan at a lower density",
                limits::MOST_BYTES
            ));
        }
        if progress.pieces == count {
            let digest = self.store.files.keep(|write| db.read_chunks(progress.id, write))?;
            db.finish_transfer(progress.id)?;
            db.admit(&arrival(name, digest, &progress.properties, None))?;
        }
        Ok(())
    }

    pub(super) fn expire_views(&self, listening_since: Time) -> Result<()> {
        if self.parts().map_or(Ok(false), |parts| views::close_overdue(&self.store, &parts, listening_since))? {
            self.wake();
        }
        Ok(())
    }

    pub(super) fn expire_transfers(&self) -> Result<()> {
        let seconds = self.config.mqtt.transfer_timeout_s;
        let expire = |db: &Db, stale: &Transfer| {
            let missing = db.missing_pieces(stale)?;
            if !missing.is_empty() {
                let why = format!(
                    "is unfinished after {seconds} s: of its {} pieces, {} never came; send the file again",
                    stale.count,
                    ranges(&missing)
                );
                refuse_transfer(db, &stale.name, &stale.transfer, &stale.properties, why)?;
            }
            db.drop_transfer(stale.id)
        };
        let since = Time(Time::now().0 - 1000 * i64::from(seconds));
        self.store.write(|db| db.transfers_untouched_since(since)?.iter().try_for_each(|stale| expire(db, stale)))?;
        self.store.files.sweep();
        self.wake();
        Ok(())
    }
}
