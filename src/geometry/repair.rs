//! Turns the triangles of a file into a welded, consistently oriented mesh.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::distance::unit_normal;
use super::{Bounds, Mesh, Vec3};

/// Vertices closer than this share of the diagonal are one; single precision cannot tell them apart.
const WELD_SHARE: f64 = 1e-6;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Repairs {
    /// Collapsed or repeated triangles.
    pub removed_triangles: usize,
    pub flipped_triangles: usize,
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
}

pub fn repair(mesh: &Mesh) -> Result<(Mesh, Repairs), RepairError> {
    let mut welded = weld(mesh);
    let mut seen = HashSet::new();
    welded.triangles.retain(|&[a, b, c]| {
        let mut key = [a, b, c];
        key.sort_unstable();
        a != b && b != c && a != c && seen.insert(key)
    });
    if (0..welded.triangles.len()).all(|triangle| unit_normal(&welded, triangle) == Vec3::zeros()) {
        return Err(RepairError::NoArea);
    }
    let removed_triangles = mesh.triangles.len() - welded.triangles.len();
    let flipped_triangles = orient(&mut welded)?;
    Ok((welded, Repairs { removed_triangles, flipped_triangles }))
}

/// Also drops vertices that no triangle uses.
fn weld(mesh: &Mesh) -> Mesh {
    let bounds = Bounds::of(mesh.triangles.iter().flatten().map(|&vertex| &mesh.vertices[vertex as usize]));
    let tolerance = (WELD_SHARE * bounds.diagonal()).max(f64::MIN_POSITIVE);
    let cell_of = |point: Vec3| (point - bounds.min).map(|offset| (offset / (16.0 * tolerance)).floor() as i32);
    let mut cells: HashMap<[i32; 3], Vec<u32>> = HashMap::new();
    let mut vertices: Vec<Vec3> = Vec::new();
    let mut place = |point: Vec3| {
        let (low, high) = (cell_of(point.add_scalar(-tolerance)), cell_of(point.add_scalar(tolerance)));
        let near =
            (low.x..=high.x).flat_map(|x| (low.y..=high.y).flat_map(move |y| (low.z..=high.z).map(move |z| [x, y, z])));
        let mut candidates = near.filter_map(|cell| cells.get(&cell)).flatten().copied();
        candidates.find(|&other| (vertices[other as usize] - point).norm() <= tolerance).unwrap_or_else(|| {
            cells.entry(cell_of(point).into()).or_default().push(vertices.len() as u32);
            vertices.push(point);
            vertices.len() as u32 - 1
        })
    };
    let mut placed = vec![None; mesh.vertices.len()];
    let mut renumber = |old: u32| *placed[old as usize].get_or_insert_with(|| place(mesh.vertices[old as usize]));
    let triangles = mesh.triangles.iter().map(|triangle| triangle.map(&mut renumber)).collect();
    Mesh { vertices, triangles }
}

/// Makes each connected piece agree with most of its own area, and returns how many triangles it turned.
fn orient(mesh: &mut Mesh) -> Result<usize, RepairError> {
    let twins = mesh.twins();
    let origin = Bounds::of(&mesh.vertices).centre();
    let mut flips: Vec<Option<bool>> = vec![None; mesh.triangles.len()];
    let mut total_volume = 0.0;
    for seed in 0..flips.len() {
        if flips[seed].is_some() {
            continue;
        }
        let piece = spread_winding(mesh, &twins, seed, &mut flips);
        let signed = |triangle: usize, value: f64| if flips[triangle] == Some(true) { -value } else { value };
        let area: f64 = piece.iter().map(|&triangle| mesh.triangle_area(triangle)).sum();
        let vote: f64 = piece.iter().map(|&triangle| signed(triangle, mesh.triangle_area(triangle))).sum();
        let cone = |triangle: usize| (mesh.centroid(triangle) - origin).dot(&mesh.area_vector(triangle)) / 3.0;
        let volume: f64 = piece.iter().map(|&triangle| signed(triangle, cone(triangle))).sum();
        let closed = piece.iter().all(|&triangle| twins[3 * triangle..][..3].iter().all(Option::is_some));
        // A closed piece that clearly faces inwards may be a cavity, so only a split vote goes by volume.
        let reversed = match (vote.abs() >= 0.2 * area, closed) {
            (true, _) => vote < 0.0,
            (false, true) => volume < 0.0,
            (false, false) if area < 0.01 * mesh.area() => vote < 0.0,
            (false, false) => return Err(RepairError::NoOutside),
        };
        total_volume += if reversed { -volume } else { volume };
        piece.iter().for_each(|&triangle| flips[triangle] = flips[triangle].map(|flip| flip != reversed));
    }
    let inside_out = twins.iter().all(Option::is_some) && total_volume < 0.0;
    let turned = mesh.triangles.iter_mut().zip(flips).filter(|(_, flip)| *flip == Some(!inside_out));
    Ok(turned.map(|(triangle, _)| triangle.swap(1, 2)).count())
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::shapes;

    fn faces_outwards(mesh: &Mesh) -> bool {
        let centre = Bounds::of(&mesh.vertices).centre();
        (0..mesh.triangles.len())
            .all(|triangle| (mesh.centroid(triangle) - centre).dot(&mesh.area_vector(triangle)) > 0.0)
    }

    #[test]
    fn a_jittered_soup_with_flipped_and_repeated_triangles_becomes_a_closed_solid() {
        let cube = shapes::block(Vec3::repeat(10.0));
        let mut soup = Mesh::default();
        for triangle in (0..12).chain([3]) {
            let first = soup.vertices.len() as u32;
            soup.vertices.extend(cube.corners(triangle).map(|corner| corner.add_scalar(1e-7 * triangle as f64)));
            soup.triangles.push(if triangle % 4 == 0 {
                [first, first + 2, first + 1]
            } else {
                [first, first + 1, first + 2]
            });
        }
        let (mesh, repairs) = repair(&soup).unwrap();
        assert_eq!(repairs, Repairs { removed_triangles: 1, flipped_triangles: 3 });
        assert_eq!(mesh.vertices.len(), 8);
        assert!(faces_outwards(&mesh) && mesh.twins().iter().all(Option::is_some));
    }

    #[test]
    fn an_inside_out_solid_is_turned() {
        let mut cube = shapes::block(Vec3::repeat(1.0));
        cube.triangles.iter_mut().for_each(|triangle| triangle.swap(0, 1));
        assert!(faces_outwards(&repair(&cube).unwrap().0));
    }

    #[test]
    fn an_open_sheet_with_no_clear_outside_is_refused() {
        let mut plate = shapes::plate(10.0, 10.0);
        plate.triangles.iter_mut().step_by(2).for_each(|triangle| triangle.swap(0, 1));
        assert!(matches!(repair(&plate), Err(RepairError::NoOutside)));
    }
}
