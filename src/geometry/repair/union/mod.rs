//! The boundary of the union of closed shells.
//!
//! Triangles are cut along the lines where they meet, and the patches between the cuts are kept or dropped by the
//! winding numbers on their two sides. The arithmetic is not exact, since faces that CAD meant to touch miss each
//! other by their rounding. Instead, things within a tolerance count as meeting. That can go wrong where something
//! lies just at the tolerance, so the result is checked, and another tolerance is tried if it is not closed.

mod contact;
mod seat;
mod select;
mod split;
mod triangulate;

pub use self::contact::{Contact, contacts};
use super::RepairError;
use super::pieces::is_balanced;
use super::weld::{Pool, is_collapsed};
use crate::geometry::{Bounds, Mesh};

/// The tolerances to try, as multiples of the usual one. The largest is 0.01 mm on a part of 100 mm.
const TOLERANCES: [f64; 6] = [1.0, 2.7, 0.35, 8.0, 0.12, 25.0];

/// None if nothing is buried, as when bodies touch only along a line.
pub fn unite(shells: &Mesh, contacts: &[Contact], tolerance: f64) -> Result<Option<Mesh>, RepairError> {
    let seated = seat::seat(shells, contacts, tolerance);
    for factor in TOLERANCES {
        let Some(cut) = cut(&seated, factor * tolerance)? else { continue };
        let Some(outer) = select::outer_triangles(&cut, factor * tolerance) else { continue };
        if outer.len() == cut.triangles.len() {
            return Ok(None);
        }
        if !outer.is_empty() && is_balanced(&cut, outer.iter().copied()) {
            return Ok(Some(cut.part(outer).0));
        }
    }
    Err(RepairError::UnionFailed)
}

/// The same shells, with edges wherever they meet. None if that fails at this tolerance.
fn cut(shells: &Mesh, tolerance: f64) -> Result<Option<Mesh>, RepairError> {
    let mut pool = Pool::new(&Bounds::of(&shells.vertices), tolerance);
    let mut triangles = pool.weld(shells);
    triangles.retain(|triangle| !is_collapsed(triangle));
    let welded = Mesh { vertices: pool.points.clone(), triangles };
    let contacts = contacts(&welded, tolerance)?;
    Ok(split::split(&welded, &contacts, pool, tolerance).filter(|cut| !cut.triangles.is_empty()))
}
