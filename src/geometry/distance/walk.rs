//! The short way to a closest point: step from a triangle nearby to the one under the point, and prove from that
//! triangle's surroundings that no other can be closer.

use std::sync::atomic::{AtomicU64, Ordering};

use super::{Edge, Foot, Surface, scaled_weights};
use crate::geometry::Vec3;

const MOST_STEPS: usize = 12;
/// From more than this many triangles away, the full search is sooner.
const FARTHEST: f64 = 5.0;
/// A triangle's surroundings are looked at once this many points have needed them.
const PATIENCE: u64 = 2;
/// Points up to this many edge lengths from a triangle can take the short way.
const REACH: f64 = 0.6;
/// Within this share of a triangle's edge, ties are for the full search to break.
const EDGE: f64 = 1e-6;

/// A count of calls, and then a reach and a margin as two floats. It changes only the speed, never an answer.
#[derive(Default)]
pub struct Clearing(AtomicU64);

impl Surface {
    /// Reads what walks from these triangles will need. Memory serves many reads at once, but a walk's only in turn.
    #[inline]
    pub fn warm(&self, triangles: &[u32]) {
        let read = |triangle: usize| {
            let corners = self.mesh.corners(triangle).map(|corner| corner.x.to_bits() ^ corner.z.to_bits());
            let others = self.normals[triangle].y.to_bits() ^ self.clearings[triangle].0.load(Ordering::Relaxed);
            corners[0] ^ corners[1] ^ corners[2] ^ others ^ u64::from(self.twins[3 * triangle + 1].is_some())
        };
        std::hint::black_box(triangles.iter().fold(0, |all, &triangle| all ^ read(triangle as usize)));
    }

    /// Where that cannot be proved, the error is a triangle to start the full search from.
    #[inline]
    pub(super) fn walk(&self, point: &Vec3, start: u32) -> Result<Foot, u32> {
        let mut triangle = start as usize;
        for _ in 0..MOST_STEPS {
            let [a, b, c] = self.mesh.corners(triangle);
            let (scaled, whole) = scaled_weights(&(b - a), &(c - a), &(point - a));
            let corner = if scaled.x < scaled.y { 0 } else { 1 };
            let corner = if scaled[corner] < scaled.z { corner } else { 2 };
            if scaled[corner] < -FARTHEST * whole {
                break;
            }
            if scaled[corner] <= 0.0 {
                let Some(twin) = self.twin(3 * triangle + (corner + 1) % 3) else { break };
                triangle = twin / 3;
                continue;
            }
            let weights = scaled / whole;
            let foot = a + (b - a) * weights.y + (c - a) * weights.z;
            let (distance, [reach, margin]) = ((point - foot).norm(), self.clearing(triangle));
            if distance < f64::from(reach) && weights[corner] > EDGE + f64::from(margin) * distance {
                let distance = distance.copysign(self.normals[triangle].dot(&(point - foot)));
                return Ok(Foot { point: foot, weights, distance, triangle: triangle as u32, edge: Edge::Smooth });
            }
            break;
        }
        Err(if self.normals[triangle] == Vec3::zeros() { start } else { triangle as u32 })
    }

    #[inline]
    fn clearing(&self, triangle: usize) -> [f32; 2] {
        let slot = &self.clearings[triangle].0;
        let mut bits = slot.load(Ordering::Relaxed);
        if bits <= PATIENCE {
            bits = if bits < PATIENCE { bits + 1 } else { self.survey(triangle) };
            slot.store(bits, Ordering::Relaxed);
        }
        // A count reads as a reach of zero.
        [f32::from_bits((bits >> 32) as u32), f32::from_bits(bits as u32)]
    }

    /// Say every other triangle within twice the reach lies outside this one's edges, and rises from its plane by no
    /// more than an angle θ. Then a point at a height d, at least d · tan(θ/2) inside the edges, is closest to this one.
    #[cold]
    fn survey(&self, triangle: usize) -> u64 {
        let (own, normal, centre) = (self.mesh.corners(triangle), self.normals[triangle], self.mesh.centroid(triangle));
        let longest = self.mesh.longest_edge(triangle);
        let (lowest, tiny) = (2.0 * self.mesh.triangle_area(triangle) / longest, 1e-10 * longest);
        let outwards = |corners: &[Vec3; 3]| {
            [0, 1, 2].map(|edge| {
                (corners[(edge + 1) % 3] - corners[edge]).cross(&normal).try_normalize(0.0).unwrap_or_default()
            })
        };
        let (sides, mut reach, mut slope) = (outwards(&own), REACH * longest, 0.0f64);
        let radius = own.iter().map(|corner| (corner - centre).norm()).fold(0.0, f64::max) + 2.0 * reach;
        self.bvh.search(&centre, radius * radius, |other| {
            let corners = self.mesh.corners(other);
            let heights = corners.map(|corner| normal.dot(&(corner - centre)));
            // How steeply its corners rise past the line that bounds this triangle along some direction, if all are past it.
            let rise = |along: Vec3| {
                let edge =
                    along.dot(&(own[0] - centre)).max(along.dot(&(own[1] - centre))).max(along.dot(&(own[2] - centre)));
                let past = corners.map(|corner| along.dot(&(corner - centre)) - edge);
                let slopes = (0..3).map(|at| (heights[at].abs() - tiny) / past[at].max(tiny));
                (along != Vec3::zeros() && past.iter().all(|past| *past > -tiny)).then(|| slopes.fold(0.0, f64::max))
            };
            if other != triangle {
                let direct = (corners[0] + corners[1] + corners[2]) / 3.0 - centre;
                let mixed = std::iter::once(()).flat_map(|()| {
                    let theirs = outwards(&corners).map(|side| -side);
                    (0..9).map(move |pair| sides[pair / 3] + theirs[pair % 3]).chain(theirs)
                });
                let directions = [direct - normal * normal.dot(&direct)].into_iter().chain(sides).chain(mixed);
                let mut least: Option<f64> = None;
                for found in directions.filter_map(|along| along.try_normalize(1e-6)).filter_map(rise) {
                    least = Some(least.map_or(found, |least| least.min(found)));
                    if found <= slope.max(0.1) {
                        break;
                    }
                }
                match least {
                    Some(least) => slope = slope.max(least),
                    None => {
                        let heights = Vec3::from(heights);
                        reach = reach.min(heights.min().max(-heights.max()).max(0.0) / 2.0);
                    }
                }
            }
            radius * radius
        });
        let margin = 1.01 * slope / (1.0 + slope.hypot(1.0)) / lowest;
        u64::from(((0.99 * reach) as f32).max(f32::MIN_POSITIVE).to_bits()) << 32 | u64::from((margin as f32).to_bits())
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::geometry::{Mesh, repair};
    use crate::sim::shapes::{block, housing, panel, sheet, torus, tube};
    use crate::sim::{normal, seeded};

    #[test]
    fn the_short_way_gives_the_full_searchs_answer_to_the_bit_and_is_mostly_open() {
        let scroll = sheet(300, 6, |s, t| {
            Vec3::new((14.0 * s).cos(), (14.0 * s).sin(), 0.0) * (10.0 + 0.6 * s) + Vec3::z() * 9.0 * t
        });
        let crumpled =
            sheet(40, 40, |s, t| Vec3::new(20.0 * s + (90.0 * t).sin(), 20.0 * t, (70.0 * s + 50.0 * t).sin()));
        let thin: Mesh = block(Vec3::new(30.0, 20.0, 0.3));
        let shapes = [
            (panel(), 0.9),
            (torus(20.0, 6.0), 0.9),
            (housing(), 0.25),
            (tube(9.0, 30.0), 0.8),
            (thin, 0.4),
            (scroll, 0.4),
            (crumpled, 0.0),
        ];
        for (seed, (mesh, least_share)) in (0..).zip(shapes) {
            let (surface, mut rng, mut short) = (Surface::new(repair(&mesh).unwrap().0), seeded(seed), 0);
            for round in 0..12_000 {
                let triangle = rng.random_range(0..surface.mesh.triangles.len().min(400))
                    * (1 + surface.mesh.triangles.len() / 401);
                let triangle = triangle.min(surface.mesh.triangles.len() - 1);
                let ([a, b, c], [s, t]): (_, [f64; 2]) = (surface.mesh.corners(triangle), rng.random());
                let noise = if round % 2 == 0 { 0.02 } else { 0.4 };
                let point = a.lerp(&b.lerp(&c, s), t.sqrt()) + Vec3::from_fn(|_, _| noise * normal(&mut rng));
                if let Ok(found) = surface.walk(&point, triangle as u32) {
                    let full = surface.closest(&point, None);
                    assert_eq!(
                        (found.triangle, found.distance, found.weights),
                        (full.triangle, full.distance, full.weights)
                    );
                    short += usize::from(round % 2 == 0 && round >= 6000);
                }
            }
            assert!(short as f64 >= least_share * 3000.0, "shape {seed}: {short}");
        }
    }
}
