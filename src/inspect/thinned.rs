//! Fills the triangles of a scan that was saved as a thinned mesh, which has hardly any vertices where it is flat.
//!
//! The new points lie on the mesh itself. So such a scan is judged as its software left it, with that program's
//! smoothing and its error of chord.

use crate::geometry::statistics::median;
use crate::geometry::{Mesh, Vec3, evenly_spaced};

/// A triangle is broad from this many times the usual height on. A scanner's own, even those across a step in depth,
/// are about one pixel high.
const BROAD_HEIGHTS: f64 = 4.0;
/// It is always broad from this share of the root of the mesh's area on, where the map would leave a void.
const BROAD_SHARE: f64 = 0.03;
/// It is never broad within this many of the map's spacings.
const LEAST_BROAD_SPACINGS: f64 = 2.0;
/// A mesh is thinned if broad triangles make up this share of its area.
const THINNED_SHARE: f64 = 0.05;
/// The new points lie this share of the map's spacing apart, unless that would give more than so many.
const FILL_SPACING: f64 = 0.6;
const MOST_POINTS: f64 = 400_000.0;
const SAMPLED_TRIANGLES: usize = 5000;
/// Multiples of these fill a square evenly: the inverse powers of the plastic number.
const EVEN_STEPS: [f64; 2] = [0.754_877_666_246_692_7, 0.569_840_290_998_053_2];

fn least_height(mesh: &Mesh, triangle: usize) -> f64 {
    2.0 * mesh.triangle_area(triangle) / mesh.longest_edge(triangle).max(f64::MIN_POSITIVE)
}

/// Points on the triangles, each with its triangle's normal. There are none unless the mesh is thinned.
pub(super) fn filling(mesh: &Mesh, map_spacing: f64) -> Vec<(Vec3, Vec3)> {
    let triangles = 0..mesh.triangles.len();
    let area = mesh.area();
    let mut heights =
        Vec::from_iter(evenly_spaced(triangles.len(), SAMPLED_TRIANGLES).map(|at| least_height(mesh, at)));
    let broad = (BROAD_HEIGHTS * median(&mut heights)).min(BROAD_SHARE * area.sqrt());
    let is_broad = |triangle: &usize| least_height(mesh, *triangle) > broad.max(LEAST_BROAD_SPACINGS * map_spacing);
    let broad_area: f64 = triangles.clone().filter(is_broad).map(|triangle| mesh.triangle_area(triangle)).sum();
    if broad_area <= THINNED_SHARE * area {
        return Vec::new();
    }
    let area_per_point = (FILL_SPACING * map_spacing).powi(2).max(area / MOST_POINTS);
    let mut points = Vec::new();
    let mut due = 0.0;
    for triangle in triangles {
        // A mesh has one vertex for every two triangles.
        due += (mesh.triangle_area(triangle) / area_per_point - 0.5).max(0.0);
        let normal = mesh.area_vector(triangle);
        while (points.len() as f64) < due.floor() {
            points.push((spread_over(mesh.corners(triangle), points.len() + 1), normal));
        }
    }
    points
}

/// The place with this `rank` in a sequence that fills the triangle evenly, however slender it is.
fn spread_over(mut corners: [Vec3; 3], rank: usize) -> Vec3 {
    let opposite = |corner: usize| (corners[(corner + 1) % 3] - corners[(corner + 2) % 3]).norm_squared();
    let sharpest = (0..3).min_by(|a, b| opposite(*a).total_cmp(&opposite(*b))).unwrap_or(0);
    corners.rotate_left(sharpest);
    let [tip, first, second] = corners;
    let [along, across] = EVEN_STEPS.map(|step| (step * rank as f64).fract());
    tip + (first.lerp(&second, across) - tip) * along.sqrt()
}

#[cfg(test)]
mod tests {
    use crate::formats::Contents;
    use crate::inspect::{Conformance, Drawing, Inspector, Nominal, ScanSettings, Tolerance};
    use crate::sim::shapes;

    #[test]
    fn the_triangles_of_a_thinned_mesh_count_as_seen_and_a_raised_corner_fails() {
        let nominal = Nominal::from_mesh(&shapes::housing(), Some(1.5)).unwrap();
        let drawing = Drawing { tolerance: Tolerance::profile(0.4, None).ok(), ..Drawing::default() };
        let inspector = Inspector::new(nominal, drawing, ScanSettings::default()).unwrap();
        for (raised, expected) in [(0.0, Conformance::Pass), (1.5, Conformance::Fail)] {
            let mut mesh = shapes::housing();
            mesh.vertices[7].z += raised;
            let verdict = inspector.measure_contents(Contents { mesh, ..Contents::default() }).unwrap().summary.verdict;
            assert!(verdict.coverage > 0.9 && verdict.conformance == Some(expected), "{verdict:?}");
        }
    }

    #[test]
    fn a_mesh_of_even_triangles_is_left_alone() {
        assert!(super::filling(&shapes::panel(), 1.0).is_empty());
    }
}
