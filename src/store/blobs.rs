//! How maps, layouts and baselines become bytes: a version byte, then zstd around postcard.
//!
//! These bytes outlive the release that wrote them. Each kind has its own version. When a stored type changes, raise
//! its version, keep the old type beside it, and read that in [`Blob::from_older`].

use anyhow::{Context, Result, bail};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::geometry::Vec3;
use crate::inspect::Correction;
use crate::spc::{Baseline, Memory};
use crate::surface::Layout;

pub trait Blob: Serialize + DeserializeOwned {
    /// What an error calls it.
    const KIND: &str;
    const VERSION: u8;

    /// Reads the postcard bytes of an earlier version.
    fn from_older(version: u8, _bytes: &[u8]) -> Result<Self> {
        bail!("no release wrote version {version}")
    }
}

impl Blob for Layout {
    const KIND: &str = "layout";
    const VERSION: u8 = 1;
}

impl Blob for Baseline {
    const KIND: &str = "baseline";
    const VERSION: u8 = 1;
}

impl Blob for Memory {
    const KIND: &str = "memory of the charts";
    const VERSION: u8 = 1;
}

impl Blob for Correction {
    const KIND: &str = "correction";
    const VERSION: u8 = 1;
}

impl Blob for Vec<Vec3> {
    const KIND: &str = "set of probe points";
    const VERSION: u8 = 1;
}

/// The fastest level, since a scan's map is packed while its piece waits.
const COMPRESSION_LEVEL: i32 = 1;

pub fn pack<T: Blob>(value: &T) -> Result<Vec<u8>> {
    let mut bytes = vec![T::VERSION];
    bytes.extend(zstd::bulk::compress(&postcard::to_stdvec(value)?, COMPRESSION_LEVEL)?);
    Ok(bytes)
}

pub fn unpack<T: Blob>(bytes: &[u8]) -> Result<T> {
    let damaged = || format!("a stored {} is damaged", T::KIND);
    let (&version, packed) = bytes.split_first().with_context(damaged)?;
    if version > T::VERSION {
        bail!("{}, or a newer formwatch wrote it (version {version})", damaged());
    }
    let read = || {
        let plain = zstd::decode_all(packed)?;
        if version == T::VERSION { Ok(postcard::from_bytes(&plain)?) } else { T::from_older(version, &plain) }
    };
    read().with_context(damaged)
}
