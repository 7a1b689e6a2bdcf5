//! One node for each grid cell of a flattened piece, so that nodes are even by area whatever the triangles are.

use nalgebra::Rotation2;

use crate::geometry::{Surface, Vec2, Vec3, evenly_spaced, tangents};
use crate::surface::grid::Grid;

/// A cell with less than this share of its area on the piece hands its points to a neighbour's node.
const LEAST_FILL: f64 = 0.3;

pub struct Spot {
    pub cell: usize,
    pub uv: Vec2,
    pub position: Vec3,
    pub along: Vec3,
    pub area: f64,
    pub triangle: usize,
    pub weights: Vec3,
}

pub struct Nodes {
    pub grid: Grid,
    pub spots: Vec<Spot>,
    pub spot_of_cell: Vec<Option<u32>>,
}

/// The part of one triangle in one cell.
struct Fragment {
    cell: usize,
    /// Into the piece's triangles.
    index: usize,
    area: f64,
    /// Barycentric, of its centroid.
    weights: Vec3,
}

fn extent(points: impl Iterator<Item = Vec2>) -> (Vec2, Vec2) {
    points.fold((Vec2::repeat(f64::MAX), Vec2::repeat(f64::MIN)), |(low, high), at| (low.inf(&at), high.sup(&at)))
}

fn mix<const N: usize>(corners: &[nalgebra::SVector<f64, N>; 3], weights: &Vec3) -> nalgebra::SVector<f64, N> {
    corners[0] * weights.x + corners[1] * weights.y + corners[2] * weights.z
}

/// Turns the piece so that its first `own` triangles fit the smallest upright box, lying on its long side.
pub fn straighten(corners: &mut [[Vec2; 3]], own: usize) {
    let points: Vec<Vec2> = evenly_spaced(own, 200_000).flat_map(|triangle| corners[triangle]).collect();
    // The extremes in 64 directions stand in for the hull.
    let extreme = |step: u32| {
        let direction = Rotation2::new(f64::from(step) * std::f64::consts::TAU / 64.0) * Vec2::x();
        points.iter().copied().max_by(|a, b| a.dot(&direction).total_cmp(&b.dot(&direction)))
    };
    let hull: Vec<Vec2> = (0..=64).filter_map(extreme).collect();
    let turned = |angle: f64| extent(hull.iter().map(|point| Rotation2::new(angle) * point));
    let size = |angle: f64| turned(angle).1 - turned(angle).0;
    let mut best = 0.0;
    for angle in hull.windows(2).map(|edge| edge[1] - edge[0]).map(|edge| -edge.y.atan2(edge.x)) {
        if size(angle).product() < 0.999 * size(best).product() {
            best = angle;
        }
    }
    if size(best).y > 1.001 * size(best).x {
        best += std::f64::consts::FRAC_PI_2;
    }
    let (turn, low) = (Rotation2::new(best), turned(best).0);
    corners.iter_mut().flatten().for_each(|corner| *corner = turn * *corner - low);
}

/// None if the piece overlaps itself or would leave its grid nearly empty.
pub fn lay_nodes(
    surface: &Surface,
    triangles: &[usize],
    corners: &[[Vec2; 3]],
    spacing: f64,
    padding: usize,
) -> Option<Nodes> {
    let mesh = surface.mesh();
    let (low, high) = extent(corners.iter().flatten().copied());
    let area: f64 = triangles.iter().map(|&triangle| mesh.triangle_area(triangle)).sum();
    if triangles.len() > 1 && (high - low).product() > 20.0 * area + 400.0 * spacing * spacing {
        return None;
    }
    let grid = Grid::covering(low, high, spacing, padding);
    let mut fragments = Vec::new();
    for (index, &triangle) in triangles.iter().enumerate().filter(|(_, t)| surface.normal(**t) != Vec3::zeros()) {
        rasterise(&grid, &corners[index], |cell, share, weights| {
            fragments.push(Fragment { cell, index, area: share * mesh.triangle_area(triangle), weights });
        });
    }
    fragments.sort_by_key(|fragment| fragment.cell);

    let mut spots = Vec::new();
    for shared in fragments.chunk_by(|a, b| a.cell == b.cell) {
        let (index, weights) = middle_of(shared, corners)?;
        let position = mix(&mesh.corners(triangles[index]), &weights);
        let distant =
            |f: &Fragment| (mix(&mesh.corners(triangles[f.index]), &f.weights) - position).norm() > 4.0 * spacing;
        if area > spacing * spacing && shared.iter().any(distant) {
            return None;
        }
        let (uv, area) = (mix(&corners[index], &weights), shared.iter().map(|fragment| fragment.area).sum());
        let ([a, b, c], flat) = (mesh.corners(triangles[index]), corners[index]);
        let along = ((b - a) * (flat[2].y - flat[0].y) - (c - a) * (flat[1].y - flat[0].y)).try_normalize(0.0);
        let along = along.unwrap_or(tangents(&surface.normal(triangles[index])).0);
        spots.push(Spot { cell: shared[0].cell, uv, position, along, area, triangle: triangles[index], weights });
    }
    (!spots.is_empty()).then(|| absorb_scraps(grid, spots))
}

/// The centroid of a cell's fragments or, where that falls in a hole, the fragment nearest to it.
fn middle_of(fragments: &[Fragment], corners: &[[Vec2; 3]]) -> Option<(usize, Vec3)> {
    let uv = |fragment: &Fragment| mix(&corners[fragment.index], &fragment.weights);
    let area: f64 = fragments.iter().map(|fragment| fragment.area).sum();
    let centroid = fragments.iter().map(|fragment| uv(fragment) * fragment.area).sum::<Vec2>() / area;
    let containing = fragments.iter().find_map(|fragment| {
        let [a, b, c] = corners[fragment.index].map(|corner| corner - centroid);
        let weights = Vec3::new(b.perp(&c), c.perp(&a), a.perp(&b));
        (weights.sum() > 0.0 && weights.min() >= -1e-9 * weights.sum())
            .then(|| (fragment.index, weights / weights.sum()))
    });
    let nearest = fragments.iter().min_by(|a, b| (uv(a) - centroid).norm().total_cmp(&(uv(b) - centroid).norm()))?;
    Some(containing.unwrap_or((nearest.index, nearest.weights)))
}

fn absorb_scraps(grid: Grid, spots: Vec<Spot>) -> Nodes {
    let (mut spots, mut scraps): (Vec<_>, Vec<_>) =
        spots.into_iter().partition(|spot| spot.area >= LEAST_FILL * grid.spacing.powi(2));
    scraps.sort_by(|a, b| b.area.total_cmp(&a.area));
    let mut homes: Vec<Option<u32>> = vec![None; grid.cells()];
    spots.iter().enumerate().for_each(|(index, spot)| homes[spot.cell] = Some(index as u32));
    let mut spot_of_cell = homes.clone();
    for scrap in scraps {
        let gap = |index: &u32| (spots[*index as usize].uv - scrap.uv).norm();
        let host = grid.around(scrap.cell, 1).filter_map(|cell| homes[cell]).min_by(|a, b| gap(a).total_cmp(&gap(b)));
        spot_of_cell[scrap.cell] = Some(host.unwrap_or(spots.len() as u32));
        if let Some(host) = host {
            spots[host as usize].area += scrap.area;
        } else {
            homes[scrap.cell] = spot_of_cell[scrap.cell];
            spots.push(scrap);
        }
    }
    Nodes { grid, spots, spot_of_cell }
}

/// Calls `found` with each cell that the triangle touches, the share of it there, and that part's centroid.
/// Polygons are kept in barycentric coordinates, which stay sound when the flat triangle has no area.
fn rasterise(grid: &Grid, corners: &[Vec2; 3], mut found: impl FnMut(usize, f64, Vec3)) {
    let coordinate = |axis: usize| Vec3::from(corners.map(|corner| (corner[axis] - grid.origin[axis]) / grid.spacing));
    for (row, strip) in slice(vec![Vec3::x(), Vec3::y(), Vec3::z()], &coordinate(1), grid.rows) {
        for (column, polygon) in slice(strip, &coordinate(0), grid.columns) {
            let (mut share, mut moment) = (0.0, Vec3::zeros());
            for edge in polygon.windows(2).skip(1) {
                let part = polygon[0].dot(&edge[0].cross(&edge[1]));
                (share, moment) = (share + part, moment + (polygon[0] + edge[0] + edge[1]) * part / 3.0);
            }
            if share > 1e-12 {
                found(row * grid.columns + column, share, moment / share);
            }
        }
    }
}

/// Cuts a convex polygon where the linear function `coordinate` is a whole number.
fn slice(mut rest: Vec<Vec3>, coordinate: &Vec3, count: usize) -> Vec<(usize, Vec<Vec3>)> {
    let steps = rest.iter().map(|vertex| (vertex.dot(coordinate) as usize).min(count - 1));
    let (first, last) = (steps.clone().min().unwrap_or(0), steps.max().unwrap_or(0));
    let mut slices = Vec::new();
    for step in first..last {
        let (mut below, mut above) = (Vec::new(), Vec::new());
        for (from, to) in rest.iter().zip(rest.iter().cycle().skip(1)) {
            let [start, end] = [from, to].map(|vertex| vertex.dot(coordinate) - (step + 1) as f64);
            if start < 0.0 { &mut below } else { &mut above }.push(*from);
            if (start < 0.0) != (end < 0.0) {
                let crossing = from.lerp(to, start / (start - end));
                below.push(crossing);
                above.push(crossing);
            }
        }
        slices.push((step, below));
        rest = above;
    }
    slices.push((last, rest));
    slices
}
