use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Mesh;

/// Each vertex's neighbours, with the length of the way to each.
pub struct Graph(pub Vec<Vec<(u32, f64)>>);

impl Graph {
    pub fn of_edges(mesh: &Mesh) -> Self {
        let mut links: Vec<Vec<(u32, f64)>> = vec![Vec::new(); mesh.vertices.len()];
        for (from, to) in (0..3 * mesh.triangles.len()).map(|half| mesh.ends(half)) {
            if links[from as usize].iter().all(|(other, _)| *other != to) {
                let length = (mesh.vertices[from as usize] - mesh.vertices[to as usize]).norm();
                links[from as usize].push((to, length));
                links[to as usize].push((from, length));
            }
        }
        Self(links)
    }

    pub fn around(&self, vertex: usize) -> impl Iterator<Item = usize> + Clone + '_ {
        self.0[vertex].iter().map(|(other, _)| *other as usize)
    }

    /// The `seeds`, then the `allowed` vertices one step from them, and so on up to `steps`.
    pub fn rings(&self, seeds: &[usize], steps: usize, allowed: impl Fn(usize) -> bool) -> Vec<Vec<usize>> {
        let mut rings = vec![seeds.to_vec()];
        rings[0].sort_unstable();
        for step in 0..steps {
            let is_new =
                |vertex: &usize| rings[step.saturating_sub(1)..].iter().all(|ring| ring.binary_search(vertex).is_err());
            let mut next: Vec<usize> =
                rings[step].iter().flat_map(|&vertex| self.around(vertex)).filter(is_new).collect();
            next.sort_unstable();
            next.dedup();
            next.retain(|&vertex| allowed(vertex));
            rings.push(next);
        }
        rings
    }

    /// Dijkstra's distance from `seed` through `allowed` vertices; infinite where there is no way.
    pub fn distances(&self, seed: usize, allowed: impl Fn(usize) -> bool) -> Vec<f64> {
        let mut distances = vec![f64::INFINITY; self.0.len()];
        distances[seed] = 0.0;
        // Distances are not negative, so their bits sort as they do.
        let mut queue = BinaryHeap::from([Reverse((0, seed as u32))]);
        while let Some(Reverse((bits, vertex))) = queue.pop() {
            let distance = f64::from_bits(bits);
            if distance > distances[vertex as usize] {
                continue;
            }
            for &(next, length) in &self.0[vertex as usize] {
                if distance + length < distances[next as usize] && allowed(next as usize) {
                    distances[next as usize] = distance + length;
                    queue.push(Reverse(((distance + length).to_bits(), next)));
                }
            }
        }
        distances
    }
}
