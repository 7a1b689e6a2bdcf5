//! gzip, zstd or ZIP around a file.

use std::borrow::Cow;
use std::io::{ErrorKind, Read};

use super::archive::{Archive, Package, is_zip};
use super::{ReadError, limits};

/// Archives within archives, to this depth.
const MOST_LAYERS: usize = 3;
/// A file is unpacked in one go up to this size. A larger one is measured first, so that a bomb costs no memory.
const TRUSTED: u64 = 64 << 20;

/// The bytes within; or these, if they are not packed.
pub fn unpack(bytes: &[u8]) -> Result<Cow<'_, [u8]>, ReadError> {
    let mut bytes = Cow::Borrowed(bytes);
    for _ in 0..=MOST_LAYERS {
        bytes = Cow::Owned(match *bytes {
            [0x1f, 0x8b, 8, ..] => inflate("gzip", || Ok(flate2::bufread::MultiGzDecoder::new(&bytes[..])))?,
            // The second is a skippable frame, which parallel compressors put first.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                inflate("zstd", || zstd::Decoder::with_buffer(&bytes[..]))?
            }
            _ if is_zip(&bytes) => match sole_file(&bytes)? {
                Some(file) => file,
                None => return Ok(bytes),
            },
            _ => return Ok(bytes),
        });
    }
    Err(ReadError::TooLarge { what: "layers of compression", limit: MOST_LAYERS as u64 })
}

fn sole_file(bytes: &[u8]) -> Result<Option<Vec<u8>>, ReadError> {
    let mut archive = Archive::open(bytes)?;
    match archive.package() {
        Package::Files(names) if names.len() == 1 => archive.entry(&names[0]).map(Some),
        _ => Ok(None),
    }
}

fn inflate<R: Read>(format: &'static str, open: impl Fn() -> std::io::Result<R>) -> Result<Vec<u8>, ReadError> {
    let fault = |error: std::io::Error| match error.kind() {
        ErrorKind::UnexpectedEof => ReadError::cut_short(format, "the compressed stream has no end"),
        _ => ReadError::malformed(format, error.to_string()),
    };
    let mut bytes = Vec::new();
    if open().and_then(|reader| reader.take(TRUSTED).read_to_end(&mut bytes)).map_err(fault)? < TRUSTED as usize {
        return Ok(bytes);
    }
    let size = open()
        .and_then(|reader| std::io::copy(&mut reader.take(limits::MOST_BYTES + 1), &mut std::io::sink()))
        .map_err(fault)?;
    limits::check_bytes(size)?;
    bytes = Vec::with_capacity(size as usize);
    open().and_then(|mut reader| reader.read_to_end(&mut bytes)).map_err(fault)?;
    Ok(bytes)
}
