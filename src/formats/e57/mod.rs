//! ASTM E57. All of a file's scans are put in its frame, which is in metres.

pub(super) mod packets;

use std::io::Cursor;

use e57::{CartesianCoordinate, E57Reader, Point, PointCloud, RecordDataType};

use super::builder::{Builder, is_finite};
use super::scalar::Scalar;
use super::{Contents, ReadError, ScannerPlace, limits, xml};
use crate::geometry::{Unit, Vec3};

const FORMAT: &str = "E57";
const MOST_FIELDS: usize = 64;
/// Enough for each byte of the widest record to have its own. Without a limit, unfinished points could fill the memory.
const MOST_PACKETS_A_POINT: usize = 8 * MOST_FIELDS;
/// Scans whose origins are within this many metres were taken from one place.
const SAME_PLACE: f64 = 1e-3;

pub fn is_e57(bytes: &[u8]) -> bool {
    bytes.starts_with(b"ASTM-E57")
}

/// A field whose least and greatest values are equal takes no bits.
fn takes_room(kind: &RecordDataType) -> bool {
    !matches!(kind, RecordDataType::Integer { min, max } | RecordDataType::ScaledInteger { min, max, .. } if min >= max)
}

/// The origin of a scan's own frame, which its pose moves into the file's. Ranges and angles are always measured from
/// the scanner. Cartesian points without a pose may have been moved anywhere, so they state nothing.
fn origin(scan: &PointCloud) -> Option<Vec3> {
    let pose = scan.transform.clone().unwrap_or_default();
    let shift = Vec3::new(pose.translation.x, pose.translation.y, pose.translation.z);
    let turn = Vec3::new(pose.rotation.x, pose.rotation.y, pose.rotation.z);
    let is_identity = shift == Vec3::zeros() && turn == Vec3::zeros();
    (is_finite(&shift) && (scan.has_spherical() || !is_identity)).then_some(shift)
}

fn scanner_place(scans: &[PointCloud]) -> Option<ScannerPlace> {
    let origins: Vec<Vec3> = scans.iter().filter(|scan| scan.records > 0).map(origin).collect::<Option<_>>()?;
    let first = *origins.first()?;
    origins.iter().all(|origin| (origin - first).norm() <= SAME_PLACE).then_some(ScannerPlace::At(first))
}

/// A packet need not complete a point, as each field has a stream of its own. The crate reports such a packet as an
/// internal error, but keeps its bytes and goes on with the next.
fn next_point(points: &mut impl Iterator<Item = e57::Result<Point>>) -> Option<e57::Result<Point>> {
    let is_unfinished = |point: &Option<e57::Result<Point>>| matches!(point, Some(Err(e57::Error::Internal { desc, .. })) if desc.starts_with("Cannot read next point"));
    let mut tries = std::iter::repeat_with(|| points.next()).take(MOST_PACKETS_A_POINT);
    let too_many = || e57::Error::Invalid {
        desc: format!("{MOST_PACKETS_A_POINT} packets in a row complete no point"),
        source: None,
    };
    tries.find(|point| !is_unfinished(point)).unwrap_or_else(|| Some(Err(too_many())))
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
    let mut file = E57Reader::new(Cursor::new(bytes)).map_err(fault)?;
    let scans = file.pointclouds();
    let closed_up = packets::closed_up(bytes, &scans);
    if let Some(copy) = &closed_up {
        E57Reader::validate_crc(Cursor::new(bytes)).map_err(fault)?;
        file = E57Reader::new(Cursor::new(&copy[..])).map_err(fault)?;
    }
    let mut builder = Builder::new("e57");
    builder.unit = Some(Unit::M);
    builder.scanner = scanner_place(&scans);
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
        while let Some(point) = next_point(&mut points) {
            let CartesianCoordinate::Valid { x, y, z } = point.map_err(fault)?.cartesian else {
                builder.point(Vec3::repeat(f64::NAN))?;
                continue;
            };
            builder.point(Vec3::new(x, y, z))?;
        }
    }
    builder.finish()
}
