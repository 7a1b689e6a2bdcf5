//! Makes each connected piece agree with most of its own area.

use super::RepairError;
use crate::geometry::{Bounds, Mesh};

/// One side must lead by this share of the area, which is 60 to 40, to be taken for the outside.
pub const CLEAR_MAJORITY: f64 = 0.2;
/// A piece under this share of the whole area is not worth refusing the file for.
pub const SCRAP_SHARE: f64 = 0.01;

pub struct Oriented {
    pub flipped_triangles: usize,
    pub pieces: usize,
}

pub fn orient(mesh: &mut Mesh) -> Result<Oriented, RepairError> {
    let twins = mesh.twins();
    let origin = Bounds::of(&mesh.vertices).centre();
    let mut flips: Vec<Option<bool>> = vec![None; mesh.triangles.len()];
    let total_area = mesh.area();
    let mut total_volume = 0.0;
    let mut pieces = 0;
    for seed in 0..flips.len() {
        if flips[seed].is_some() {
            continue;
        }
        let piece = spread_winding(mesh, &twins, seed, &mut flips);
        pieces += 1;
        let signed = |triangle: usize, value: f64| if flips[triangle] == Some(true) { -value } else { value };
        let area: f64 = piece.iter().map(|&triangle| mesh.triangle_area(triangle)).sum();
        let vote: f64 = piece.iter().map(|&triangle| signed(triangle, mesh.triangle_area(triangle))).sum();
        let cone = |triangle: usize| (mesh.centroid(triangle) - origin).dot(&mesh.area_vector(triangle)) / 3.0;
        let volume: f64 = piece.iter().map(|&triangle| signed(triangle, cone(triangle))).sum();
        let closed = piece.iter().all(|&triangle| twins[3 * triangle..][..3].iter().all(Option::is_some));
        // A closed piece that clearly faces inwards may be a cavity, so only a split vote goes by volume.
        let reversed = match (vote.abs() >= CLEAR_MAJORITY * area, closed) {
            (true, _) => vote < 0.0,
            (false, true) => volume < 0.0,
            (false, false) if area < SCRAP_SHARE * total_area => vote < 0.0,
            (false, false) => return Err(RepairError::NoOutside),
        };
        total_volume += if reversed { -volume } else { volume };
        piece.iter().for_each(|&triangle| flips[triangle] = flips[triangle].map(|flip| flip != reversed));
    }
    let inside_out = twins.iter().all(Option::is_some) && total_volume < 0.0;
    let turned = mesh.triangles.iter_mut().zip(flips).filter(|(_, flip)| *flip == Some(!inside_out));
    let flipped_triangles = turned.map(|(triangle, _)| triangle.swap(1, 2)).count();
    Ok(Oriented { flipped_triangles, pieces })
}

/// Marks which triangles connected to `seed` must flip to agree with it, and returns them all.
fn spread_winding(mesh: &Mesh, twins: &[Option<u32>], seed: usize, flips: &mut [Option<bool>]) -> Vec<usize> {
    flips[seed] = Some(false);
    let (mut piece, mut next) = (vec![seed], 0);
    while let Some(&triangle) = piece.get(next) {
        next += 1;
        for (half, twin) in twins.iter().enumerate().skip(3 * triangle).take(3) {
            if let Some(twin) = twin.map(|twin| twin as usize).filter(|twin| flips[twin / 3].is_none()) {
                flips[twin / 3] = flips[triangle].map(|flip| flip != (mesh.ends(half) == mesh.ends(twin)));
                piece.push(twin / 3);
            }
        }
    }
    piece
}
