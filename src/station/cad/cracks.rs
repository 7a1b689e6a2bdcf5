//! Stitches a model's faces, and spares the closed bodies that share faces.
//!
//! An edge that two bodies share has four triangles, and stitching would take it for the side of a crack.

use std::collections::HashMap;

use crate::geometry::{DisjointSets, Mesh, stitch};

pub fn close(mesh: &mut Mesh, gap: f64) {
    let is_spared = in_closed_assembly(mesh);
    let (spared, others): (Vec<usize>, Vec<usize>) = (0..mesh.triangles.len()).partition(|&at| is_spared[at]);
    let corners = |triangles: &[usize]| Vec::from_iter(triangles.iter().map(|&triangle| mesh.triangles[triangle]));
    let mut stitched = Mesh { vertices: mesh.vertices.clone(), triangles: corners(&others) };
    stitch(&mut stitched, gap);
    // A model without cracks keeps the order of its triangles.
    if stitched.triangles != corners(&others) {
        stitched.triangles.extend(corners(&spared));
        *mesh = stitched;
    }
}

/// For each triangle, whether it is in a set of bodies that share an edge and have no crack.
fn in_closed_assembly(mesh: &Mesh) -> Vec<bool> {
    let count = mesh.triangles.len();
    let mut sets = DisjointSets::new(count);
    let mut unpaired: HashMap<[u32; 2], Vec<usize>> = HashMap::new();
    for (half, twin) in mesh.twins().into_iter().enumerate() {
        let (from, to) = mesh.ends(half);
        match twin {
            Some(twin) => sets.join(half / 3, twin as usize / 3),
            None => unpaired.entry([from.min(to), from.max(to)]).or_default().push(half / 3),
        }
    }
    for triangles in unpaired.values() {
        triangles.iter().for_each(|&triangle| sets.join(triangles[0], triangle));
    }
    let mut shares_an_edge = vec![false; count];
    let mut is_cracked = vec![false; count];
    for triangles in unpaired.values() {
        let root = sets.root(triangles[0]);
        shares_an_edge[root] |= triangles.len() > 2;
        is_cracked[root] |= triangles.len() == 1;
    }
    (0..count).map(|triangle| sets.root(triangle)).map(|root| shares_an_edge[root] && !is_cracked[root]).collect()
}
