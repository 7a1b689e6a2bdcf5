use std::num::NonZero;

use kiddo::{ImmutableKdTree, SquaredEuclidean};

use super::Vec3;

/// Neighbour search over fixed, finite points.
pub struct Neighbours(Option<ImmutableKdTree<f64, 3>>);

/// The tree splits on each axis in turn, which gains nothing across a flat cloud that lies square to one. So points
/// are reflected to lie oblique to all three. Whole factors keep a grid exact, and make distances `STRETCH` times longer.
fn oblique(point: &Vec3) -> [f64; 3] {
    let twice_sum = 2.0 * point.sum();
    [twice_sum - 3.0 * point.x, twice_sum - 3.0 * point.y, twice_sum - 3.0 * point.z]
}

const STRETCH: f64 = 3.0;

impl Neighbours {
    pub fn new<'a>(points: impl IntoIterator<Item = &'a Vec3>) -> Self {
        let points: Vec<[f64; 3]> = points.into_iter().map(oblique).collect();
        Self((!points.is_empty()).then(|| {
            ImmutableKdTree::new_from_slice(&points).expect("the readers' limits keep point counts within u32")
        }))
    }

    /// Up to `count` indices and distances, nearest first.
    pub fn nearest(&self, point: &Vec3, count: usize) -> Vec<(usize, f64)> {
        let (Some(tree), Some(count)) = (&self.0, NonZero::new(count)) else { return Vec::new() };
        let found = tree.query(&oblique(point)).nearest_n::<SquaredEuclidean<f64>>(count).execute();
        found.iter().map(|hit| (hit.item as usize, hit.distance.sqrt() / STRETCH)).collect()
    }

    /// Indices and distances within `radius`, in no set order.
    pub fn within(&self, point: &Vec3, radius: f64) -> Vec<(usize, f64)> {
        let Some(tree) = &self.0 else { return Vec::new() };
        let found = tree
            .query(&oblique(point))
            .within::<SquaredEuclidean<f64>>((STRETCH * radius).powi(2))
            .unsorted()
            .execute();
        found.iter().map(|hit| (hit.item as usize, hit.distance.sqrt() / STRETCH)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn grids_and_repeated_points_match_a_plain_search() {
        let mut points: Vec<Vec3> = (0..2500).map(|i| Vec3::new((i % 50) as f64, (i / 50) as f64, 0.0)).collect();
        points.extend([Vec3::new(7.0, 7.0, 0.0); 500]);
        let tree = Neighbours::new(&points);
        for query in [Vec3::new(7.2, 6.9, 0.1), Vec3::new(-3.0, 20.5, 4.0), Vec3::new(30.0, 30.0, 0.0)] {
            let mut plain: Vec<f64> = points.iter().map(|point| (point - query).norm()).collect();
            plain.sort_by(f64::total_cmp);
            for ((_, found), expected) in tree.nearest(&query, 600).into_iter().zip(&plain) {
                assert!((found - expected).abs() < 1e-12);
            }
            assert_eq!(tree.within(&query, 5.7).len(), plain.iter().filter(|&&distance| distance <= 5.7).count());
        }
    }
}
