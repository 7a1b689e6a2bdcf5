//! The simulator's own claims.

mod faults;
mod parts;
mod scanners;

use super::{Scan, Scanner, Source, moved};
use crate::geometry::Vec3;

const TOLERANCE: f64 = 0.2;
const SCANNERS: [Scanner; 3] = [Scanner::Even, Scanner::Camera, Scanner::Laser];

/// In the nominal's frame.
fn points_from(scan: &Scan, source: Source) -> Vec<Vec3> {
    let inverse = scan.pose.inverse();
    let chosen = scan.points.iter().zip(&scan.sources).filter(|(_, own)| **own == source);
    chosen.map(|(point, _)| moved(&inverse, point)).collect()
}
