//! Half lines, and where they meet boxes and triangles.

use super::{Bounds, Vec3};

/// Triangles count as this much larger, so that no ray slips between two that share an edge.
const SEAM: f64 = 1e-9;

#[derive(Clone, Copy, Debug)]
pub struct Ray {
    pub origin: Vec3,
    /// Of unit length.
    pub direction: Vec3,
    reciprocal: Vec3,
}

impl Ray {
    /// `direction` must be of unit length.
    #[inline]
    pub fn new(origin: Vec3, direction: Vec3) -> Self {
        // A finite stand-in for infinity keeps a ray that lies in a box's face from giving NaN.
        let reciprocal = direction.map(|part| part.recip().clamp(-1e100, 1e100));
        Self { origin, direction, reciprocal }
    }

    #[inline]
    pub fn at(&self, distance: f64) -> Vec3 {
        self.origin + self.direction * distance
    }

    /// The way to a box that is `margin` larger on every side. Infinite if the ray misses it.
    #[inline]
    pub fn enters(&self, bounds: &Bounds, margin: f64) -> f64 {
        let (mut entry, mut exit) = (0.0f64, f64::MAX);
        for axis in 0..3 {
            let low = (bounds.min[axis] - margin - self.origin[axis]) * self.reciprocal[axis];
            let high = (bounds.max[axis] + margin - self.origin[axis]) * self.reciprocal[axis];
            entry = entry.max(low.min(high));
            exit = exit.min(low.max(high));
        }
        if entry <= exit * (1.0 + SEAM) { entry } else { f64::INFINITY }
    }

    /// The way to a triangle, and the barycentric coordinates there (Möller and Trumbore, 1997).
    #[inline]
    pub fn meets(&self, [a, b, c]: &[Vec3; 3]) -> Option<(f64, Vec3)> {
        let (ab, ac, offset) = (b - a, c - a, self.origin - a);
        let across = self.direction.cross(&ac);
        let scale = ab.dot(&across).recip();
        let at_b = offset.dot(&across) * scale;
        let lever = offset.cross(&ab);
        let at_c = self.direction.dot(&lever) * scale;
        let distance = ac.dot(&lever) * scale;
        let inside = at_b >= -SEAM && at_c >= -SEAM && at_b + at_c <= 1.0 + SEAM;
        (inside && distance >= 0.0).then(|| (distance, Vec3::new(1.0 - at_b - at_c, at_b, at_c)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Surface;
    use crate::sim::{normal, seeded, shapes};

    #[test]
    fn a_cast_finds_the_first_of_all_the_triangles_that_a_ray_meets() {
        let (mesh, mut rng, mut hits) = (shapes::torus(20.0, 6.0), seeded(1), 0);
        let surface = Surface::new(mesh.clone());
        for round in 0..400 {
            let origin = Vec3::from_fn(|_, _| 15.0 * normal(&mut rng));
            let direction = if round % 4 == 0 { Vec3::x() } else { Vec3::from_fn(|_, _| normal(&mut rng)).normalize() };
            let ray = Ray::new(origin, direction);
            let all = (0..mesh.triangles.len()).filter_map(|triangle| ray.meets(&mesh.corners(triangle)));
            let first = all.map(|(distance, _)| distance).min_by(f64::total_cmp);
            let found = surface.cast(&ray, f64::INFINITY);
            assert_eq!(found.map(|foot| foot.distance), first);
            if let Some(foot) = found {
                assert!(surface.closest(&foot.point, None).distance.abs() < 1e-9);
                assert!(surface.cast(&ray, 0.99 * foot.distance).is_none());
                hits += 1;
            }
        }
        assert!(hits > 80, "{hits}");
    }
}
