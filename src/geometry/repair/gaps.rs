//! Gives the loose faces of a sheet one outside, and closes the gaps between them.

use nalgebra::Matrix3;

use super::orient::{CLEAR_MAJORITY, SCRAP_SHARE};
use super::pieces::Pieces;
use super::seams::Sheet;
use super::segment::Segment;
use super::{RepairError, Repairs, append, area, contact_tolerance, volume};
use crate::geometry::distance::unit_normal;
use crate::geometry::{Bounds, Bvh, Mesh, Vec3, stitch};

/// Corners lie farther apart than the edges between them, so the reach is this many times the widest gap.
const REACH_IN_GAPS: f64 = 2.0;
/// Triangles whose normals are over 170° apart are folded onto each other.
const FOLD_COSINE: f64 = -0.985;
/// Planes within about 11° of each other do not fix the line where they meet. This is 1 − cos 11°.
const LEAST_EIGENVALUE: f64 = 0.02;

pub fn mend(mesh: &mut Mesh, sheets: &[Sheet], repairs: &mut Repairs) -> Result<(), RepairError> {
    let total_area = mesh.area();
    let tolerance = contact_tolerance(&Bounds::of(&mesh.vertices));
    let mut replaced = vec![false; mesh.triangles.len()];
    for sheet in sheets.iter().filter(|sheet| sheet.pieces > 1) {
        repairs.flipped_triangles += orient(mesh, sheet, total_area)?;
        let loose = mesh.part(sheet.triangles.iter().copied()).0;
        if let Some(closed) = close(&loose, REACH_IN_GAPS * sheet.widest_gap + tolerance) {
            sheet.triangles.iter().for_each(|&triangle| replaced[triangle] = true);
            append(mesh, &closed);
            repairs.closed_gaps += sheet.seams;
        }
    }
    let mut replaced = replaced.into_iter();
    mesh.triangles.retain(|_| replaced.next() != Some(true));
    Ok(())
}

/// Returns how many triangles it turned.
fn orient(mesh: &mut Mesh, sheet: &Sheet, total_area: f64) -> Result<usize, RepairError> {
    let side = |opposed: bool| -> Vec<usize> {
        let members = sheet.triangles.iter().zip(&sheet.opposed);
        members.filter(|(_, flag)| **flag == opposed).map(|(triangle, _)| *triangle).collect()
    };
    let opposed = side(true);
    let whole = area(mesh, &sheet.triangles);
    let lead = whole - 2.0 * area(mesh, &opposed);
    opposed.iter().for_each(|&triangle| mesh.triangles[triangle].swap(1, 2));
    let reversed = if lead.abs() >= CLEAR_MAJORITY * whole {
        lead < 0.0
    } else if sheet.is_closed() {
        volume(mesh, &sheet.triangles) < 0.0
    } else if whole < SCRAP_SHARE * total_area {
        lead < 0.0
    } else {
        return Err(RepairError::NoOutside);
    };
    if reversed {
        sheet.triangles.iter().for_each(|&triangle| mesh.triangles[triangle].swap(1, 2));
    }
    Ok(side(!reversed).len())
}

/// None if closing would leave the sheet in pieces, or spoil it.
fn close(loose: &Mesh, reach: f64) -> Option<Mesh> {
    let mut closed = loose.clone();
    stitch(&mut closed, reach);
    settle_on_faces(&mut closed, loose, reach);
    let pieces = Pieces::of(&closed);
    let is_sound = pieces.members.len() == 1 && pieces.branches.is_empty() && flaws(&closed) <= flaws(loose);
    is_sound.then_some(closed)
}

/// Counts the half-edges whose two triangles disagree on the outside, or are folded onto each other.
fn flaws(mesh: &Mesh) -> usize {
    let is_flawed = |half: usize, twin: usize| {
        let cosine = unit_normal(mesh, half / 3).dot(&unit_normal(mesh, twin / 3));
        mesh.ends(half) == mesh.ends(twin) || cosine < FOLD_COSINE
    };
    let twins = mesh.twins().into_iter().enumerate();
    twins.filter(|(half, twin)| twin.is_some_and(|twin| is_flawed(*half, twin as usize))).count()
}

/// Stitching pulls one face to the other, which tilts it. This moves each vertex of a seam to where the planes of
/// the faces meet, so that they only grow or shrink.
fn settle_on_faces(closed: &mut Mesh, loose: &Mesh, reach: f64) {
    let pieces = Pieces::of(loose);
    let boxes = pieces.rim.iter().map(|&half| (half as u32, Segment::of_half_edge(loose, half).bounds()));
    let tree = Bvh::new(boxes.collect());
    let mut rim_vertices: Vec<u32> = pieces.rim.iter().map(|&half| loose.ends(half).0).collect();
    rim_vertices.sort_unstable();
    rim_vertices.dedup();
    for vertex in rim_vertices {
        let place = loose.vertices[vertex as usize];
        let mut near = Vec::new();
        tree.search(&place, reach * reach, |half| {
            let distance = Segment::of_half_edge(loose, half).distance(&place);
            near.extend((distance <= reach).then_some((distance, half / 3)));
            reach * reach
        });
        // The nearest triangle of each piece stands for it.
        near.sort_by(|a, b| pieces.piece_of[a.1].cmp(&pieces.piece_of[b.1]).then(a.0.total_cmp(&b.0)));
        near.dedup_by_key(|(_, triangle)| pieces.piece_of[*triangle]);
        let step = step_to_planes(loose, near.iter().map(|(_, triangle)| *triangle), &place);
        if near.len() > 1 && step.norm() <= reach {
            closed.vertices[vertex as usize] = place + step;
        }
    }
}

/// The shortest step from `place` that minimises the squared distances to the triangles' planes.
fn step_to_planes(mesh: &Mesh, triangles: impl Iterator<Item = usize>, place: &Vec3) -> Vec3 {
    let mut matrix = Matrix3::zeros();
    let mut pull = Vec3::zeros();
    for triangle in triangles {
        let normal = unit_normal(mesh, triangle);
        matrix += normal * normal.transpose();
        pull += normal * normal.dot(&(mesh.centroid(triangle) - place));
    }
    matrix.pseudo_inverse(LEAST_EIGENVALUE).map_or(Vec3::zeros(), |inverse| inverse * pull)
}
