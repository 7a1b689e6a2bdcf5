//! Measures a mesh's chord error, and takes a finer mesh until it holds.
//!
//! OpenCASCADE aims at a chord error, but on some cones and trimmed faces it misses by several times. The vertices of
//! other meshes lie on the true surface, so their greatest distance from a mesh is that mesh's error at those places.

use anyhow::Result;
use rayon::prelude::*;

use crate::geometry::{Mesh, Surface, Vec3};

/// Each level asks for half the chord error of the one before. Time grows faster than the triangles do.
const MOST_LEVELS: u32 = 7;
/// No finer mesh is made after one of this size.
const MOST_TRIANGLES: usize = 1_000_000;
/// Where the first mesh has failed, the mesher is erratic on this model. So later ones are held to two finer meshes.
const WITNESSES_AFTER_A_MISS: usize = 2;

pub struct Refined {
    pub mesh: Mesh,
    /// In mm. None if no finer mesh could be made to measure it by.
    pub error: Option<f64>,
    /// Why no finer mesh was tried, if gmsh failed.
    pub failure: Option<anyhow::Error>,
}

struct Candidate {
    surface: Surface,
    error: f64,
    /// How many finer meshes it has been measured by.
    witnesses: usize,
}

impl Candidate {
    /// A coarser mesh can have points where a finer one has none, so the `known` points count too.
    fn new(mesh: Mesh, known: &[Vec3]) -> Self {
        let mut candidate = Self { surface: Surface::new(mesh), error: 0.0, witnesses: 0 };
        candidate.measure(known);
        Self { witnesses: 0, ..candidate }
    }

    fn measure(&mut self, points: &[Vec3]) {
        let distances = points.par_iter().map(|point| self.surface.closest(point, None).distance.abs());
        self.error = distances.reduce(|| 0.0, f64::max).max(self.error);
        self.witnesses += 1;
    }

    fn into_refined(self, failure: Option<anyhow::Error>) -> Refined {
        Refined { mesh: self.surface.mesh().clone(), error: (self.witnesses > 0).then_some(self.error), failure }
    }
}

/// The coarsest mesh that keeps the `wanted` error; failing that, the best. `at_level` makes the finer ones. Each mesh
/// must have a triangle with an area.
pub fn refine(first: Mesh, wanted: f64, mut at_level: impl FnMut(u32) -> Result<Mesh>) -> Refined {
    // These are still being measured, coarsest first.
    let mut open = vec![Candidate::new(first, &[])];
    let mut known = open[0].surface.mesh().vertices.clone();
    let mut best_failed: Option<Candidate> = None;
    let mut failure = None;
    for level in 1..MOST_LEVELS {
        let finer = match at_level(level) {
            Ok(mesh) => mesh,
            Err(error) => {
                failure = Some(error);
                break;
            }
        };
        open.iter_mut().chain(&mut best_failed).for_each(|candidate| candidate.measure(&finer.vertices));
        let has_enough_witnesses = open[0].witnesses >= WITNESSES_AFTER_A_MISS;
        if open[0].error <= wanted && (level == 1 || has_enough_witnesses) {
            return open.remove(0).into_refined(None);
        }
        if has_enough_witnesses {
            best_failed = best_failed.into_iter().chain([open.remove(0)]).min_by(|a, b| a.error.total_cmp(&b.error));
        }
        if finer.triangles.len() > MOST_TRIANGLES {
            break;
        }
        let vertices = finer.vertices.clone();
        open.push(Candidate::new(finer, &known));
        known.extend(vertices);
    }
    // One that has not been measured is chosen only if there is no other. Among those that hold, the coarsest wins.
    let rank =
        |candidate: &Candidate| if candidate.witnesses == 0 { f64::INFINITY } else { candidate.error.max(wanted) };
    let best = best_failed.into_iter().chain(open).min_by(|a, b| rank(a).total_cmp(&rank(b)));
    best.expect("the first mesh is a candidate").into_refined(failure)
}

#[cfg(test)]
mod tests {
    use anyhow::Context;

    use super::*;

    /// A quarter of a cylinder of radius 100, in so many strips.
    fn arc(strips: u32) -> Mesh {
        let angles = (0..=strips).map(|step| std::f64::consts::FRAC_PI_2 * f64::from(step) / f64::from(strips));
        let vertices =
            angles.flat_map(|angle| [0.0, 9.0].map(|z| Vec3::new(100.0 * angle.cos(), 100.0 * angle.sin(), z)));
        let triangles =
            (0..strips).map(|strip| 2 * strip).flat_map(|at| [[at, at + 2, at + 1], [at + 1, at + 2, at + 3]]);
        Mesh { vertices: vertices.collect(), triangles: triangles.collect() }
    }

    fn sag(strips: u32) -> f64 {
        100.0 * (1.0 - (std::f64::consts::FRAC_PI_4 / f64::from(strips)).cos())
    }

    /// The strips of the mesh that is chosen from these, and its error.
    fn chosen(levels: &[u32], wanted: f64) -> (u32, Option<f64>) {
        let found = refine(arc(levels[0]), wanted, |level| {
            levels.get(level as usize).map(|strips| arc(*strips)).context("no time")
        });
        (found.mesh.triangles.len() as u32 / 2, found.error)
    }

    #[test]
    fn the_coarsest_mesh_that_holds_is_taken_and_otherwise_the_best_with_its_error() {
        let levels = [10, 20, 40, 80, 160];
        for (wanted, strips) in [(0.4, 10), (0.1, 20), (0.03, 40), (0.001, 80)] {
            let (found, error) = chosen(&levels, wanted);
            assert!(found == strips && (error.unwrap() - sag(strips)).abs() < 1e-9, "{wanted}: {found} {error:?}");
        }
        assert_eq!(chosen(&[10], 0.1), (10, None));
        // Finer meshes that all miss a place are shown up by a coarser one.
        assert!(chosen(&[4, 5, 5, 5], 0.1).1.unwrap() > 0.1);
        // The same bad mesh twice must not vouch for itself.
        assert_eq!(chosen(&[5, 10, 10, 40, 80, 160], 0.1).0, 40);
    }
}
