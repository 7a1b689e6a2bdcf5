//! Tells cavities from bodies by what lies around them.

use super::shells::Solids;
use super::union::Contact;
use super::volume;
use super::winding::{Caster, samples};

/// A shell that touches a larger one may stick out of it, so it is tried at this many more places.
const TOUCHING_SAMPLES: usize = 32;
/// Any place on a shell that touches no larger one gives the same answer. These stand by for a ray that fails.
const SPARE_SAMPLES: usize = 2;

/// The shells that face the wrong way.
#[derive(Default)]
pub struct Turns {
    pub cavities: Vec<usize>,
    pub bodies: Vec<usize>,
}

/// Shells are settled from the largest down. One that lies in the material of the larger ones is a cavity, unless it
/// faces outwards and touches one of them: then it is a body that is set into another.
pub fn turns(solids: &Solids, contacts: &[Contact], tolerance: f64) -> Turns {
    let Solids { mesh, shells, .. } = solids;
    let volumes: Vec<f64> = shells.iter().map(|shell| volume(mesh, shell)).collect();
    let mut order: Vec<usize> = (0..shells.len()).collect();
    order.sort_by(|&a, &b| volumes[b].abs().total_cmp(&volumes[a].abs()));
    let mut rank_of = vec![0; mesh.triangles.len()];
    for (rank, &shell) in order.iter().enumerate() {
        shells[shell].iter().for_each(|&triangle| rank_of[triangle] = rank);
    }
    let mut touches_larger = vec![false; shells.len()];
    let mut touches_any = vec![false; shells.len()];
    for [first, second] in contacts.iter().map(|contact| contact.triangles.map(|triangle| rank_of[triangle])) {
        touches_larger[first.max(second)] |= first != second;
        touches_any[first] = true;
        touches_any[second] = true;
    }

    let caster = (shells.len() > 1).then(|| Caster::new(mesh));
    let mut turns = Turns::default();
    // For each settled shell: -1 if it is to be turned, and 1 if not.
    let mut signs: Vec<i32> = Vec::new();
    for (rank, &shell) in order.iter().enumerate() {
        let faces_outwards = volumes[shell] > 0.0;
        let winding_behind = |triangle: usize| {
            let crossings = caster.as_ref()?.crossings(triangle, -volumes[shell].signum(), 0.0)?;
            let ahead = crossings.iter().filter(|crossing| crossing.distance > tolerance);
            Some(ahead.filter_map(|crossing| Some(signs.get(rank_of[crossing.triangle])? * crossing.exits())).sum())
        };
        let more = if touches_larger[rank] { TOUCHING_SAMPLES } else { SPARE_SAMPLES };
        let windings = samples(mesh, &shells[shell], more, tolerance).into_iter().filter_map(winding_behind);
        let in_material = windings.min().is_some_and(|least: i32| least > 0);
        // A shell that faces inwards may be a cavity of a body whose own skin has a hole, and so is a sheet.
        let may_be_in_sheet = !solids.sheet_triangles.is_empty() && !touches_any[rank];
        let is_wrong_cavity = faces_outwards && in_material && !touches_larger[rank];
        let is_wrong_body = !faces_outwards && !in_material && !may_be_in_sheet;
        turns.cavities.extend(is_wrong_cavity.then_some(shell));
        turns.bodies.extend(is_wrong_body.then_some(shell));
        signs.push(if is_wrong_cavity || is_wrong_body { -1 } else { 1 });
    }
    turns
}
