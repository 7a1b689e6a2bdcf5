//! Takes the packets that hold no data out from between those that do. The crate `e57` loses its place after one.
//!
//! A file is made of pages that each end in a checksum. A *logical* offset counts only the other bytes.

use std::ops::Range;

use e57::PointCloud;

const PAGE_BYTES: usize = 1024;
const CHECKSUM_BYTES: usize = 4;
const CONTENT_BYTES: usize = PAGE_BYTES - CHECKSUM_BYTES;
const DATA_PACKET: usize = 1;
/// Within a section's header.
const LENGTH_AT: usize = 8;
const FIRST_PACKET_AT: usize = 16;
/// Of CRC-32C, with its bits reversed.
const POLYNOMIAL: u32 = 0x82f6_3b78;

fn logical(physical: usize) -> usize {
    physical - CHECKSUM_BYTES * (physical / PAGE_BYTES)
}

fn physical(logical: usize) -> usize {
    logical.saturating_add(CHECKSUM_BYTES * (logical / CONTENT_BYTES))
}

/// Lowest byte first.
fn number(file: &[u8], at: usize, bytes: usize) -> Option<usize> {
    let byte = |place: usize| file.get(physical(at.checked_add(place)?)).map(|byte| usize::from(*byte));
    (0..bytes).rev().try_fold(0, |number, place| Some((number << 8) | byte(place)?))
}

/// Where a scan's packets begin, and the logical places of those with data. None if its section is malformed.
fn data_packets(file: &[u8], scan: &PointCloud, unwalked: &mut usize) -> Option<(usize, Vec<Range<usize>>)> {
    let section = logical(scan.file_offset.try_into().ok()?);
    let end = section.checked_add(number(file, section.checked_add(LENGTH_AT)?, size_of::<u64>())?)?;
    let first = logical(number(file, section + FIRST_PACKET_AT, size_of::<u64>())?);
    let mut runs: Vec<Range<usize>> = Vec::new();
    let mut at = first;
    while at < end {
        // Its type, a byte of flags, its length less one, and in a data packet the number of streams.
        let kind = number(file, at, 1)?;
        let next = at + number(file, at + 2, 2)? + 1;
        file.get(physical(next - 1))?;
        *unwalked = unwalked.checked_sub(next - at)?;
        if kind == DATA_PACKET && number(file, at + 4, 2)? > 0 {
            match runs.last_mut().filter(|run| run.end == at) {
                Some(run) => run.end = next,
                None => runs.push(at..next),
            }
        }
        at = next;
    }
    Some((first, runs))
}

/// Gives each page its checksum.
pub fn seal(file: &mut [u8]) {
    let table: [u32; 256] =
        std::array::from_fn(|byte| (0..8).fold(byte as u32, |crc, _| (crc >> 1) ^ (POLYNOMIAL * (crc & 1))));
    for page in file.as_chunks_mut::<PAGE_BYTES>().0 {
        let crc =
            page[..CONTENT_BYTES].iter().fold(!0, |crc: u32, byte| (crc >> 8) ^ table[usize::from(crc as u8 ^ byte)]);
        page[CONTENT_BYTES..].copy_from_slice(&(!crc).to_be_bytes());
    }
}

/// A copy of the file in which each scan's data packets follow each other. None if they do so already. The copy gets
/// new checksums, so the caller must check the file's own.
pub fn closed_up(file: &[u8], scans: &[PointCloud]) -> Option<Vec<u8>> {
    let mut copy = None;
    // Sections do not overlap, so a file that makes this walk any further is malformed.
    let mut unwalked = file.len();
    for scan in scans {
        let Some((first, runs)) = data_packets(file, scan, &mut unwalked) else { continue };
        if runs.last().is_some_and(|last| last.start != first) {
            let copy = copy.get_or_insert_with(|| file.to_vec());
            (first..).zip(runs.into_iter().flatten()).for_each(|(to, from)| copy[physical(to)] = file[physical(from)]);
        }
    }
    copy.iter_mut().for_each(|copy| seal(copy));
    copy
}
