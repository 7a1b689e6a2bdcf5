//! How maps, layouts and baselines become bytes: a version byte, then zstd around postcard.
//!
//! These bytes outlive the release that wrote them. A change to a stored type needs a new version, and the old
//! type kept beside it for reading.

use anyhow::{Context, Result, bail};
use serde::Serialize;
use serde::de::DeserializeOwned;

const VERSION: u8 = 1;

pub fn pack(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut bytes = vec![VERSION];
    bytes.extend(zstd::bulk::compress(&postcard::to_stdvec(value)?, 1)?);
    Ok(bytes)
}

pub fn unpack<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let [VERSION, body @ ..] = bytes else {
        bail!("stored data are in a format that this formwatch does not know; upgrade formwatch")
    };
    let unpacked = || -> Result<T> { Ok(postcard::from_bytes(&zstd::decode_all(body)?)?) };
    unpacked().context("stored data are damaged; restore the database from a backup")
}
