//! Finds the construction planes that CAD exports along with a part.

use super::pieces::Pieces;
use super::seams::Sheet;
use super::{area, contact_tolerance};
use crate::geometry::distance::unit_normal;
use crate::geometry::{Bounds, Mesh, Vec3};

/// A solid with less than this share of a flat sheet's area is a speck, and the sheet is the part.
const SPECK_SHARE: f64 = 1e-4;
/// Without a solid, a plane must be this many times as far across as all the curved sheets together.
const OVERHANG: f64 = 1.5;
/// A curved sheet with this share of its rim on a flat one stands on it, as a boss does on a plate.
const STANDING_SHARE: f64 = 0.9;
/// An outline that turns by more than this angle, in radians, has a corner. Rounding turns it by far less.
const CORNER_ANGLE: f64 = 0.02;

/// A flat sheet.
struct Flat<'a> {
    sheet: &'a Sheet,
    mesh: Mesh,
    normal: Vec3,
    tolerance: f64,
}

/// Beside a solid, any flat sheet without holes is a plane. Beside curved sheets, only a far larger quadrilateral is.
pub fn find<'a>(mesh: &Mesh, pieces: &Pieces, sheets: &'a [Sheet]) -> Vec<&'a Sheet> {
    let flats: Vec<Flat> = sheets.iter().filter_map(|sheet| Flat::new(mesh, sheet)).collect();
    if flats.is_empty() {
        return Vec::new();
    }
    let mut is_flat = vec![false; mesh.triangles.len()];
    flats.iter().flat_map(|flat| &flat.sheet.triangles).for_each(|&triangle| is_flat[triangle] = true);
    let rest = mesh.part((0..mesh.triangles.len()).filter(|&triangle| !is_flat[triangle])).0;
    if rest.triangles.is_empty() {
        return Vec::new();
    }
    let rest_size = Bounds::of(&rest.vertices).diagonal();
    let rest_rim: Vec<Vec3> = rest.boundary_loops().concat().iter().map(|&at| rest.vertices[at as usize]).collect();
    let rest_area = rest.area();
    let solid_area = solid_area(mesh, pieces, sheets);
    let is_plane = |flat: &Flat| {
        let outlines = flat.mesh.boundary_loops();
        let speck_area = SPECK_SHARE * flat.mesh.area();
        if outlines.len() > flat.sheet.pieces || rest_area < speck_area {
            return false;
        }
        let overhangs = Bounds::of(&flat.mesh.vertices).diagonal() > OVERHANG * rest_size;
        let is_quadrilateral = matches!(&outlines[..], [outline] if flat.corners(outline) == 4);
        solid_area > speck_area || (overhangs && is_quadrilateral && !flat.carries(&rest_rim))
    };
    flats.into_iter().filter(is_plane).map(|flat| flat.sheet).collect()
}

fn solid_area(mesh: &Mesh, pieces: &Pieces, sheets: &[Sheet]) -> f64 {
    let has_rim = pieces.having(&pieces.rim);
    let rimless = pieces.members.iter().zip(has_rim).filter(|(_, has_rim)| !has_rim).map(|(piece, _)| piece);
    let closed = sheets.iter().filter(|sheet| sheet.is_closed()).map(|sheet| &sheet.triangles);
    rimless.chain(closed).map(|triangles| area(mesh, triangles)).sum()
}

impl<'a> Flat<'a> {
    fn new(whole: &Mesh, sheet: &'a Sheet) -> Option<Self> {
        let mesh = whole.part(sheet.triangles.iter().copied()).0;
        let facing = |(triangle, &opposed)| mesh.area_vector(triangle) * if opposed { -1.0 } else { 1.0 };
        let normal = sheet.opposed.iter().enumerate().map(facing).sum::<Vec3>().try_normalize(0.0)?;
        let has_area = (0..mesh.triangles.len()).any(|triangle| unit_normal(&mesh, triangle) != Vec3::zeros());
        let tolerance = contact_tolerance(&Bounds::of(&mesh.vertices));
        let flat = Self { sheet, mesh, normal, tolerance };
        (has_area && flat.mesh.vertices.iter().all(|vertex| flat.holds(vertex))).then_some(flat)
    }

    fn holds(&self, point: &Vec3) -> bool {
        self.normal.dot(&(point - self.mesh.vertices[0])).abs() <= self.tolerance
    }

    fn carries(&self, rim: &[Vec3]) -> bool {
        rim.iter().filter(|point| self.holds(point)).count() as f64 > STANDING_SHARE * rim.len() as f64
    }

    fn corners(&self, outline: &[u32]) -> usize {
        let at = |step: usize| self.mesh.vertices[outline[step % outline.len()] as usize];
        let turn = |step: usize| (at(step + 1) - at(step)).angle(&(at(step + 2) - at(step + 1)));
        (0..outline.len()).filter(|&step| turn(step) > CORNER_ANGLE).count()
    }
}
