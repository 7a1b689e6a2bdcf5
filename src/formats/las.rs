//! LAS, from 1.0 to 1.4. Every kind of record begins with x, y and z as whole numbers, which the header scales.

use las::raw::Header;

use super::builder::Builder;
use super::scalar::Scalar;
use super::{Contents, ReadError, limits};
use crate::geometry::Vec3;

const FORMAT: &str = "LAS";
/// LAZ sets one of these bits in the number of its kind of record.
const COMPRESSED: u8 = 0xc0;
const SHORTEST_RECORD: usize = 20;
/// From this kind of record on, the flags are laid out anew.
const FIRST_EXTENDED_KIND: u8 = 6;
/// This byte of a record has the flag for a point that is withheld, which means deleted.
const FLAGS_AT: usize = 15;

pub fn is_las(bytes: &[u8]) -> bool {
    bytes.starts_with(b"LASF")
}

pub fn read(bytes: &[u8]) -> Result<Contents, ReadError> {
    let header = Header::read_from(bytes).map_err(|_| ReadError::cut_short(FORMAT, "it ends within its header"))?;
    if header.point_data_record_format & COMPRESSED != 0 {
        return Err(ReadError::Unknown("a compressed LAZ point cloud"));
    }
    let large_count = header.large_file.map_or(0, |large| large.number_of_point_records);
    let count = if large_count > 0 { large_count } else { header.number_of_point_records.into() };
    limits::check_points(count)?;
    let length = usize::from(header.point_data_record_length);
    let scale = Vec3::new(header.x_scale_factor, header.y_scale_factor, header.z_scale_factor);
    let is_inside_header = header.offset_to_point_data < header.header_size.into();
    if length < SHORTEST_RECORD || is_inside_header || !scale.iter().all(|factor| factor.is_normal()) {
        return Err(ReadError::malformed(FORMAT, "its header gives no usable records or scale"));
    }
    // Waveforms and further metadata may follow the points.
    let later =
        header.evlr.map(|evlr| evlr.start_of_first_evlr).into_iter().chain(header.start_of_waveform_data_packet_record);
    let end = later.fold(bytes.len(), |end, start| end.min(start as usize));
    let records = bytes.get(header.offset_to_point_data as usize..end).unwrap_or_default().chunks_exact(length);
    let detail = format!("it declares {count} points and holds {}", records.len());
    if records.len() < count as usize {
        return Err(ReadError::cut_short(FORMAT, detail));
    }
    if records.clone().skip(count as usize).flatten().any(|byte| *byte != 0) {
        return Err(ReadError::malformed(FORMAT, detail));
    }

    let offset = Vec3::new(header.x_offset, header.y_offset, header.z_offset);
    let withheld = if header.point_data_record_format < FIRST_EXTENDED_KIND { 0x80 } else { 0x04 };
    let mut builder = Builder::new("las");
    builder.reserve(count as usize)?;
    for record in records.take(count as usize) {
        let whole =
            |axis: usize| Scalar::I32.read(&record[4 * axis..], false).filter(|_| record[FLAGS_AT] & withheld == 0);
        builder.point(Vec3::from_fn(|axis, _| whole(axis).unwrap_or(f64::NAN)).component_mul(&scale) + offset)?;
    }
    builder.finish()
}
