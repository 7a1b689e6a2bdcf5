//! Keeps the patches that have material behind them and none in front.

use rayon::prelude::*;

use crate::geometry::Mesh;
use crate::geometry::repair::pieces::Pieces;
use crate::geometry::repair::winding::{Caster, Crossing, samples};

/// A patch is judged at this many more places. They disagree if a cut has a hole in it.
const MORE_SAMPLES: usize = 12;
/// Those places are in triangles at least this many tolerances wide, and so clear of the cuts.
const SAMPLE_WIDTH: f64 = 10.0;
/// Faces that were cut at one tolerance lie on each other if they are within this many.
const LAYER_DEPTH: f64 = 1.5;
/// They must also be within about 25° of parallel.
const LAYER_COSINE: f64 = 0.9;

/// What one ray says of a patch.
struct Finding {
    is_outer: bool,
    /// Whether another face lies on the patch there.
    is_layered: bool,
}

/// `cut` has edges wherever its shells meet. None if a patch cannot be judged.
pub fn outer_triangles(cut: &Mesh, tolerance: f64) -> Option<Vec<usize>> {
    let patches = Pieces::of(cut);
    let is_cut = patches.having(patches.branches.iter().flatten());
    let caster = Caster::new(cut);
    let depth = LAYER_DEPTH * tolerance;
    let finding_at = |triangle: usize| {
        let crossings = caster.crossings(triangle, 1.0, depth)?;
        judge(triangle, &crossings, &patches.piece_of, depth)
    };
    let is_outer = |patch: usize| {
        let places = samples(cut, &patches.members[patch], MORE_SAMPLES, SAMPLE_WIDTH * tolerance);
        let findings: Vec<Finding> = places.into_iter().filter_map(finding_at).collect();
        // A patch that is clear of others anywhere only comes near them elsewhere, at a shallow angle.
        let mut clear = findings.iter().filter(|finding| !finding.is_layered);
        match clear.next() {
            Some(first) if is_cut[patch] => {
                clear.all(|other| other.is_outer == first.is_outer).then_some(first.is_outer)
            }
            first => first.or(findings.first()).map(|finding| finding.is_outer),
        }
    };
    let verdicts: Vec<bool> = (0..patches.members.len()).into_par_iter().map(is_outer).collect::<Option<_>>()?;
    Some((0..cut.triangles.len()).filter(|&triangle| verdicts[patches.piece_of[triangle]]).collect())
}

/// Of faces that lie on each other and face the same way, the first patch stands for all.
/// None if a winding number is negative, which means that a body is inside out.
fn judge(triangle: usize, crossings: &[Crossing], patch_of: &[usize], depth: f64) -> Option<Finding> {
    let others = crossings.iter().filter(|crossing| crossing.triangle != triangle);
    let (layers, rest): (Vec<&Crossing>, Vec<&Crossing>) =
        others.partition(|crossing| crossing.distance <= depth && crossing.cosine.abs() > LAYER_COSINE);
    let in_front: i32 = rest.iter().filter(|crossing| crossing.distance > 0.0).map(|crossing| crossing.exits()).sum();
    let behind = in_front + 1 + layers.iter().map(|crossing| crossing.exits()).sum::<i32>();
    let is_first = layers.iter().all(|layer| layer.exits() < 0 || patch_of[layer.triangle] >= patch_of[triangle]);
    let finding = Finding { is_outer: in_front == 0 && behind > 0 && is_first, is_layered: !layers.is_empty() };
    (in_front >= 0 && behind >= 0).then_some(finding)
}
