//! Turns the triangles of a file into the one surface that a scanner would see on a real piece.
//!
//! A step that finds nothing to mend leaves the order of vertices and triangles alone. Stored histories rely on that:
//! they match a nominal's layout node by node.

mod gaps;
mod nesting;
mod orient;
mod pieces;
mod planes;
mod seams;
mod segment;
mod shells;
#[cfg(test)]
mod tests;
mod union;
mod weld;
mod winding;

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use self::pieces::Pieces;
use self::shells::Solids;
use super::distance::unit_normal;
use super::{Bounds, Mesh, Vec3};

/// Vertices closer than this share of the diagonal are one; single precision cannot tell them apart.
const WELD_SHARE: f64 = 1e-6;
/// Faces closer than this share of the diagonal touch. It allows for the rounding of both, on a slanted plane.
const CONTACT_SHARE: f64 = 4e-6;
/// Far from the origin, rounding grows with the coordinates. This is four steps of single precision.
const ROUNDING_SHARE: f64 = 5e-7;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Repairs {
    /// Collapsed or repeated triangles.
    pub removed_triangles: usize,
    pub flipped_triangles: usize,
    pub dropped_planes: usize,
    /// Each ran between two loose faces.
    pub closed_gaps: usize,
    pub turned_cavities: usize,
    /// The area that lay within another body or against one.
    pub buried_area_mm2: f64,
}

#[derive(Debug, thiserror::Error)]
pub enum RepairError {
    #[error("its triangles have no area; export the model again as a surface mesh")]
    NoArea,
    #[error(
        "about half of an open surface's triangles face each way, so its outside is unknown; \
         unify the normals in a mesh editor and export it again"
    )]
    NoOutside,
    #[error(
        "its bodies touch or overlap, and no closed surface can be made of them; \
         unite them into one body in CAD (Boolean union) and export it again"
    )]
    UnionFailed,
}

/// For a whole part, in mm.
pub fn repair(mesh: &Mesh) -> Result<(Mesh, Repairs), RepairError> {
    let mut draft = Draft::new(mesh)?;
    if draft.is_one_piece {
        return Ok((draft.mesh, draft.repairs));
    }
    let pieces = Pieces::of(&draft.mesh);
    let mut sheets = seams::sheets(&draft.mesh, &pieces);
    let planes = planes::find(&draft.mesh, &pieces, &sheets);
    if !planes.is_empty() {
        // Every tolerance is a share of the size, which a large plane has inflated. So the work starts again.
        draft = draft.without(mesh, &planes)?;
        sheets = seams::sheets(&draft.mesh, &Pieces::of(&draft.mesh));
    }
    let Draft { mut mesh, repeats, mut repairs, .. } = draft;
    gaps::mend(&mut mesh, &sheets, &mut repairs)?;
    mend_solids(&mut mesh, &repeats, &mut repairs)?;
    if repairs.closed_gaps > 0 || repairs.buried_area_mm2 > 0.0 {
        mesh = mesh.part(0..mesh.triangles.len()).0;
    }
    Ok((mesh, repairs))
}

/// For a mesh that marks a region of a part. Its loose faces are all meant, so it is only welded and oriented.
pub fn repair_region(mesh: &Mesh) -> Result<(Mesh, Repairs), RepairError> {
    Draft::new(mesh).map(|draft| (draft.mesh, draft.repairs))
}

/// A welded mesh, each piece of which has one orientation.
struct Draft {
    mesh: Mesh,
    /// For each triangle of the file, its corners in `mesh`.
    welded: Vec<[u32; 3]>,
    /// The later copies of triangles. They are not in `mesh`.
    repeats: Vec<[u32; 3]>,
    is_one_piece: bool,
    repairs: Repairs,
}

impl Draft {
    fn new(file: &Mesh) -> Result<Self, RepairError> {
        let bounds = Bounds::of(file.triangles.iter().flatten().map(|&vertex| &file.vertices[vertex as usize]));
        let mut pool = weld::Pool::new(&bounds, WELD_SHARE * bounds.diagonal());
        let welded = pool.weld(file);
        let (triangles, repeats) = weld::split_off_repeats(&welded);
        let mut mesh = Mesh { vertices: pool.points, triangles };
        if (0..mesh.triangles.len()).all(|triangle| unit_normal(&mesh, triangle) == Vec3::zeros()) {
            return Err(RepairError::NoArea);
        }
        let oriented = orient::orient(&mut mesh)?;
        let repairs = Repairs {
            removed_triangles: file.triangles.len() - mesh.triangles.len(),
            flipped_triangles: oriented.flipped_triangles,
            ..Repairs::default()
        };
        Ok(Self { mesh, welded, repeats, is_one_piece: oriented.pieces == 1, repairs })
    }

    /// The draft of the same file, had it never held these planes.
    fn without(&self, file: &Mesh, planes: &[&seams::Sheet]) -> Result<Self, RepairError> {
        let in_planes = planes.iter().flat_map(|plane| &plane.triangles);
        let dropped: HashSet<[u32; 3]> =
            in_planes.map(|&triangle| weld::sorted(self.mesh.triangles[triangle])).collect();
        let kept =
            (0..file.triangles.len()).filter(|&triangle| !dropped.contains(&weld::sorted(self.welded[triangle])));
        let mut draft = Self::new(&file.part(kept).0)?;
        draft.repairs.dropped_planes = planes.len();
        Ok(draft)
    }
}

/// Turns each closed shell the right way, and unites those that touch.
fn mend_solids(mesh: &mut Mesh, repeats: &[[u32; 3]], repairs: &mut Repairs) -> Result<(), RepairError> {
    let tolerance = contact_tolerance(&Bounds::of(&mesh.vertices));
    let mut solids = Solids::find(mesh, repeats, tolerance);
    if solids.shells.is_empty() {
        return Ok(());
    }
    let contacts = union::contacts(&solids.mesh, tolerance)?;
    let turns = nesting::turns(&solids, &contacts, tolerance);
    repairs.turned_cavities = turns.cavities.len();
    repairs.flipped_triangles += turns.bodies.iter().map(|&shell| solids.shells[shell].len()).sum::<usize>();
    for shell in turns.cavities.into_iter().chain(turns.bodies) {
        solids.turn(shell, mesh);
    }
    let united = if contacts.is_empty() { None } else { union::unite(&solids.mesh, &contacts, tolerance)? };
    if united.is_none() && solids.wall_area == 0.0 {
        return Ok(());
    }
    let mut surface = united.unwrap_or_else(|| solids.mesh.clone());
    repairs.removed_triangles -= solids.restored_repeats;
    repairs.buried_area_mm2 = (solids.mesh.area() - surface.area() + solids.wall_area).max(tolerance * tolerance);
    append(&mut surface, &mesh.part(solids.sheet_triangles).0);
    *mesh = surface;
    Ok(())
}

fn contact_tolerance(bounds: &Bounds) -> f64 {
    let farthest = bounds.min.amax().max(bounds.max.amax());
    (CONTACT_SHARE * bounds.diagonal()).max(ROUNDING_SHARE * farthest)
}

fn append(mesh: &mut Mesh, other: &Mesh) {
    let first = mesh.vertices.len() as u32;
    mesh.vertices.extend(&other.vertices);
    mesh.triangles.extend(other.triangles.iter().map(|triangle| triangle.map(|vertex| vertex + first)));
}

/// What the triangles enclose, if they are closed. It is negative if they face inwards.
fn volume(mesh: &Mesh, triangles: &[usize]) -> f64 {
    let origin = triangles.first().map_or(Vec3::zeros(), |&first| mesh.centroid(first));
    triangles.iter().map(|&triangle| (mesh.centroid(triangle) - origin).dot(&mesh.area_vector(triangle)) / 3.0).sum()
}

fn area(mesh: &Mesh, triangles: &[usize]) -> f64 {
    triangles.iter().map(|&triangle| mesh.triangle_area(triangle)).sum()
}
