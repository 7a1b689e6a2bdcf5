//! Joins a face's coplanar triangles, so that it does not matter how a flat piece of it was cut up.

use std::collections::{BTreeMap, HashMap};

use super::precision;
use crate::geometry::{Edge, Vec3};
use crate::inspect::Nominal;

/// A flat piece of a face.
pub struct Facet {
    pub triangles: Vec<usize>,
    pub normal: Vec3,
    pub centre: Vec3,
    pub area: f64,
    pub perimeter: f64,
    /// The vertices at which its border turns.
    pub corners: Vec<u32>,
    /// The corners that it shares with a neighbour. Other corners may come from a cut through the mesh, and then lie on
    /// a chord and not on the true surface.
    pub anchors: Vec<u32>,
    /// The length of its border with each facet that it meets without a crease.
    pub neighbours: BTreeMap<usize, f64>,
}

/// The largest first.
pub fn join_coplanar(nominal: &Nominal, face: &[usize]) -> Vec<Facet> {
    let mesh = nominal.mesh();
    let mut by_area = Vec::from_iter(face.iter().map(|&triangle| (mesh.triangle_area(triangle), triangle)));
    by_area.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut facet_of: HashMap<usize, usize> = HashMap::with_capacity(face.len());
    let mut groups = Vec::new();
    for (_, seed) in by_area.into_iter().filter(|(area, _)| *area > 0.0) {
        if !facet_of.contains_key(&seed) {
            groups.push(grow(nominal, seed, groups.len(), &mut facet_of));
        }
    }
    groups.into_iter().enumerate().map(|(index, triangles)| describe(nominal, index, triangles, &facet_of)).collect()
}

fn smooth_neighbour(nominal: &Nominal, half: usize) -> Option<usize> {
    Some(nominal.surface.twin(half).filter(|_| nominal.surface.edge(half) == Edge::Smooth)? / 3)
}

fn grow(nominal: &Nominal, seed: usize, index: usize, facet_of: &mut HashMap<usize, usize>) -> Vec<usize> {
    let mesh = nominal.mesh();
    let origin = mesh.centroid(seed);
    // The sum gives a truer normal than the seed alone.
    let mut area_vector = mesh.area_vector(seed);
    let mut triangles = vec![seed];
    facet_of.insert(seed, index);
    let mut next = 0;
    while let Some(&triangle) = triangles.get(next) {
        next += 1;
        for other in (0..3).filter_map(|edge| smooth_neighbour(nominal, 3 * triangle + edge)) {
            let reach = precision(nominal) * area_vector.norm();
            let is_level = mesh.corners(other).iter().all(|corner| (corner - origin).dot(&area_vector).abs() <= reach);
            if is_level && !facet_of.contains_key(&other) {
                facet_of.insert(other, index);
                triangles.push(other);
                area_vector += mesh.area_vector(other);
            }
        }
    }
    triangles
}

fn describe(nominal: &Nominal, index: usize, triangles: Vec<usize>, facet_of: &HashMap<usize, usize>) -> Facet {
    let mesh = nominal.mesh();
    let at = |vertex: u32| mesh.vertices[vertex as usize];
    let across = |half: usize| facet_of.get(&smooth_neighbour(nominal, half)?).copied();
    let halves = triangles.iter().flat_map(|triangle| 3 * triangle..3 * triangle + 3);
    let border = Vec::from_iter(halves.filter(|&half| across(half) != Some(index)));
    let leaving: BTreeMap<u32, usize> = border.iter().map(|&half| (mesh.ends(half).0, half)).collect();

    let area: f64 = triangles.iter().map(|&triangle| mesh.triangle_area(triangle)).sum();
    let moment: Vec3 = triangles.iter().map(|&triangle| mesh.centroid(triangle) * mesh.triangle_area(triangle)).sum();
    let mut facet = Facet {
        normal: triangles.iter().map(|&triangle| mesh.area_vector(triangle)).sum::<Vec3>().normalize(),
        centre: moment / area,
        area,
        triangles,
        perimeter: 0.0,
        corners: Vec::new(),
        anchors: Vec::new(),
        neighbours: BTreeMap::new(),
    };
    for half in border {
        let (from, vertex) = mesh.ends(half);
        let length = (at(vertex) - at(from)).norm();
        facet.perimeter += length;
        across(half).into_iter().for_each(|other| *facet.neighbours.entry(other).or_default() += length);
        let Some(&onwards) = leaving.get(&vertex) else { continue };
        if turns_at([at(from), at(vertex), at(mesh.ends(onwards).1)], precision(nominal)) {
            facet.corners.push(vertex);
            facet.anchors.extend(across(half).or(across(onwards)).map(|_| vertex));
        }
    }
    facet
}

/// Whether the middle one of three points lies off the line of the other two.
pub fn turns_at([before, here, after]: [Vec3; 3], precision: f64) -> bool {
    (here - before).cross(&(after - before)).norm() > precision * (after - before).norm()
}
