//! The pieces of one transfer, in a file that only grows. They stay out of the database and its write-ahead log.
//!
//! Each record is a header and then the piece. The header holds the piece's number and length (four bytes each, lowest
//! first), its digest, and a check of those three.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};

use super::files::if_there;
use super::owner;

pub type PieceDigest = [u8; 32];

const CHECKED_BYTES: usize = 4 + 4 + 32;
const CHECK_BYTES: usize = 8;
const HEADER_BYTES: usize = CHECKED_BYTES + CHECK_BYTES;

#[derive(Debug, thiserror::Error)]
#[error("has had its piece {0} damaged on the disk; check the disk, and send it again")]
pub struct DamagedPiece(u32);

#[derive(Clone, Copy)]
struct Piece {
    /// Of its bytes in the file.
    offset: u64,
    length: u32,
    digest: PieceDigest,
}

pub struct ChunkLog {
    path: PathBuf,
    pieces: BTreeMap<u32, Piece>,
    /// Of all the pieces.
    bytes: u64,
    /// Where the next record goes. Half a record, as a crash leaves it, is written over.
    end: u64,
}

fn digest_of(bytes: &[u8]) -> PieceDigest {
    *blake3::hash(bytes).as_bytes()
}

impl Piece {
    fn header(&self, index: u32) -> Vec<u8> {
        let checked = [&index.to_le_bytes()[..], &self.length.to_le_bytes(), &self.digest].concat();
        [&checked[..], &digest_of(&checked)[..CHECK_BYTES]].concat()
    }

    /// With its number. None if the header is damaged.
    fn of_header(header: &[u8; HEADER_BYTES], offset: u64) -> Option<(u32, Self)> {
        let (index, rest) = header.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let index = u32::from_le_bytes(*index);
        let piece = Self { offset, length: u32::from_le_bytes(*length), digest: *rest.first_chunk()? };
        (piece.header(index) == header).then_some((index, piece))
    }

    /// `file` stands at its offset. None if the bytes are not those that came.
    fn read(&self, file: &mut impl Read) -> std::io::Result<Option<Vec<u8>>> {
        let mut bytes = Vec::new();
        file.take(self.length.into()).read_to_end(&mut bytes)?;
        Ok((digest_of(&bytes) == self.digest).then_some(bytes))
    }
}

impl ChunkLog {
    /// A damaged piece counts as one that has not come.
    pub(super) fn open(path: PathBuf) -> Result<Self> {
        let mut log = Self { path, pieces: BTreeMap::new(), bytes: 0, end: 0 };
        log.read_records().with_context(|| format!("cannot read {}", log.path.display()))?;
        Ok(log)
    }

    fn read_records(&mut self) -> std::io::Result<()> {
        let Some(file) = if_there(File::open(&self.path))? else { return Ok(()) };
        let mut file = BufReader::new(file);
        let mut header = [0; HEADER_BYTES];
        loop {
            match file.read_exact(&mut header) {
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(()),
                read => read?,
            }
            let Some((index, piece)) = Piece::of_header(&header, self.end + HEADER_BYTES as u64) else { return Ok(()) };
            self.end = piece.offset + u64::from(piece.length);
            if piece.read(&mut file)?.is_some() {
                self.note(index, piece);
            }
        }
    }

    fn note(&mut self, index: u32, piece: Piece) {
        if self.pieces.insert(index, piece).is_none() {
            self.bytes += u64::from(piece.length);
        }
    }

    /// It is on the disk when this returns. False if the log holds other bytes as this piece.
    pub fn add(&mut self, index: u32, bytes: &[u8]) -> Result<bool> {
        let digest = digest_of(bytes);
        if let Some(known) = self.pieces.get(&index) {
            return Ok(known.digest == digest);
        }
        let piece = Piece { offset: self.end + HEADER_BYTES as u64, length: bytes.len().try_into()?, digest };
        self.append(&piece.header(index), bytes).with_context(|| format!("cannot write {}", self.path.display()))?;
        self.end = piece.offset + u64::from(piece.length);
        self.note(index, piece);
        Ok(true)
    }

    fn append(&self, header: &[u8], bytes: &[u8]) -> Result<()> {
        let folder = self.path.parent().context("it is in no folder")?;
        owner::create_folder(folder)?;
        let mut file = File::options().write(true).create(true).truncate(false).open(&self.path)?;
        file.seek(SeekFrom::Start(self.end))?;
        file.write_all(header)?;
        file.write_all(bytes)?;
        file.sync_data()?;
        if self.end == 0 {
            owner::hand_over(&self.path);
            File::open(folder)?.sync_all()?;
        }
        Ok(())
    }

    pub fn count(&self) -> usize {
        self.pieces.len()
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn has(&self, index: u32) -> bool {
        self.pieces.contains_key(&index)
    }

    /// Each with its number, in order.
    pub fn digests(&self) -> impl Iterator<Item = (u32, PieceDigest)> {
        self.pieces.iter().map(|(index, piece)| (*index, piece.digest))
    }

    /// One piece at a time, in order. The error may be a [`DamagedPiece`].
    pub fn read(&self, take: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let mut file = if_there(File::open(&self.path))?.ok_or(DamagedPiece(0))?;
        for (index, piece) in &self.pieces {
            file.seek(SeekFrom::Start(piece.offset))?;
            take(&piece.read(&mut file)?.ok_or(DamagedPiece(*index))?)?;
        }
        Ok(())
    }

    pub fn clear(&mut self) -> Result<()> {
        if_there(std::fs::remove_file(&self.path)).with_context(|| format!("cannot remove {}", self.path.display()))?;
        self.pieces.clear();
        self.bytes = 0;
        self.end = 0;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn whole(log: &ChunkLog) -> Result<Vec<u8>> {
        let mut whole = Vec::new();
        log.read(&mut |bytes| Ok(whole.write_all(bytes)?))?;
        Ok(whole)
    }

    #[test]
    fn whatever_byte_is_damaged_or_cut_off_sending_the_pieces_again_gives_the_file() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log");
        let pieces: [(u32, &[u8]); 3] = [(2, b"ef"), (0, b"ab"), (1, b"cd")];
        let fill = || {
            let mut log = ChunkLog::open(path.clone()).unwrap();
            let before = log.count();
            assert!(pieces.iter().all(|(index, bytes)| log.add(*index, bytes).unwrap()));
            assert_eq!((whole(&log).unwrap(), log.bytes()), (b"abcdef".to_vec(), 6));
            assert_eq!(whole(&ChunkLog::open(path.clone()).unwrap()).unwrap(), b"abcdef");
            before
        };
        fill();
        let sound = std::fs::read(&path).unwrap();
        for at in 0..sound.len() {
            let mut flipped = sound.clone();
            flipped[at] ^= 0x80;
            for damaged in [&flipped[..], &sound[..at]] {
                std::fs::write(&path, damaged).unwrap();
                assert!(fill() < 3, "{at}");
            }
        }
    }

    #[test]
    fn other_bytes_under_a_known_number_are_not_taken_and_later_damage_is_named() {
        let folder = tempfile::tempdir().unwrap();
        let mut log = ChunkLog::open(folder.path().join("log")).unwrap();
        assert_eq!([b"a", b"a", b"b"].map(|bytes| log.add(7, bytes).unwrap()), [true, true, false]);
        std::fs::write(&log.path, [0; HEADER_BYTES + 1]).unwrap();
        assert!(whole(&log).unwrap_err().to_string().contains("piece 7 damaged"));
    }
}
