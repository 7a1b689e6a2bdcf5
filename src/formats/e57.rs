//! ASTM E57. All of a file's scans are put in its frame, which is in metres.

use std::io::Cursor;

use e57::{CartesianCoordinate, E57Reader, RecordDataType};

use super::builder::Builder;
use super::scalar::Scalar;
use super::{Contents, ReadError, limits, xml};
use crate::geometry::{Unit, Vec3};

const FORMAT: &str = "E57";
const MOST_FIELDS: usize = 64;

pub fn is_e57(bytes: &[u8]) -> bool {
    bytes.starts_with(b"ASTM-E57")
}

/// A field whose least and greatest values are equal takes no bits.
fn takes_room(kind: &RecordDataType) -> bool {
    !matches!(kind, RecordDataType::Integer { min, max } | RecordDataType::ScaledInteger { min, max, .. } if min >= max)
}

pub fn read(bytes: &[u8]) -> Result<Contents, ReadError> {
    let declared = bytes.get(16..).and_then(|rest| Scalar::U64.read(rest, false)).unwrap_or(f64::MAX);
    if declared > bytes.len() as f64 {
        return Err(ReadError::cut_short(FORMAT, format!("it ends after {} bytes", bytes.len())));
    }
    let fault = |error: e57::Error| ReadError::malformed(FORMAT, error.to_string());
    if !xml::is_shallow(&E57Reader::raw_xml(Cursor::new(bytes)).map_err(fault)?) {
        return Err(ReadError::malformed(FORMAT, "its description nests too deeply"));
    }
    let (mut file, mut builder) = (E57Reader::new(Cursor::new(bytes)).map_err(fault)?, Builder::new("e57"));
    builder.unit = Some(Unit::M);
    let scans = file.pointclouds();
    limits::check_points(scans.iter().fold(0, |sum, scan| sum.saturating_add(scan.records)))?;
    for scan in scans.iter().filter(|scan| scan.records > 0) {
        if scan.prototype.len() > MOST_FIELDS || !scan.prototype.iter().any(|field| takes_room(&field.data_type)) {
            return Err(ReadError::malformed(
                FORMAT,
                format!("a scan's records must have from 1 to {MOST_FIELDS} fields that vary"),
            ));
        }
        let mut points = file.pointcloud_simple(scan).map_err(fault)?;
        points.intensity_to_color(false);
        for point in points {
            let CartesianCoordinate::Valid { x, y, z } = point.map_err(fault)?.cartesian else {
                builder.point(Vec3::repeat(f64::NAN))?;
                continue;
            };
            builder.point(Vec3::new(x, y, z))?;
        }
    }
    builder.finish()
}
