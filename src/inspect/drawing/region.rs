//! The areas of a nominal that a drawing names, and the nodes that they hold.

use super::Tolerance;
use crate::geometry::{Edge, Mesh, Neighbours, Surface, Vec3};
use crate::inspect::Nominal;
use crate::surface::Node;

/// A node this share of the nominal's size outside a region is still in it, so a box drawn exactly to a face holds it.
const BOUNDARY_SLACK: f64 = 1e-6;
/// A node lies on an open mesh if it is within this share of the map's spacing.
const ON_MESH_SPACINGS: f64 = 0.5;
/// Their normals must also be within 45°.
const ON_MESH_COSINE: f64 = 0.7;
/// Edges are stood in for by this many points for each spacing of the map.
const EDGE_POINTS_PER_SPACING: f64 = 4.0;

/// Where a region lies, in mm in the nominal's frame.
#[derive(Clone, Debug)]
pub enum RegionShape {
    Sphere {
        centre: Vec3,
        radius: f64,
    },
    Box {
        min: Vec3,
        max: Vec3,
    },
    /// A closed mesh takes what it encloses; an open one, the surface that it lies on. It must have been repaired.
    Mesh(Mesh),
}

#[derive(Clone, Debug)]
pub struct Region {
    pub name: String,
    pub shape: RegionShape,
    /// It replaces the part's own tolerance there.
    pub tolerance: Option<Tolerance>,
    /// The share of it that a scan must show to pass.
    pub min_coverage: f64,
    /// Left out of the alignment, the map and the verdicts.
    pub ignore: bool,
}

impl RegionShape {
    /// The indices of the nodes in it, in ascending order.
    pub fn nodes(&self, nominal: &Nominal) -> Vec<usize> {
        let layout = nominal.layout();
        let select = |holds: &dyn Fn(&Node) -> bool| {
            (0..layout.nodes.len()).filter(|&node| holds(&layout.nodes[node])).collect()
        };
        let slack = BOUNDARY_SLACK * nominal.size;
        match self {
            Self::Sphere { centre, radius } => select(&|node| (node.position - centre).norm() <= *radius),
            Self::Box { min, max } => {
                select(&|node| (node.position - min).min() >= -slack && (max - node.position).min() >= -slack)
            }
            Self::Mesh(mesh) => {
                let closed = mesh.twins().iter().all(Option::is_some);
                let surface = Surface::new(mesh.clone());
                select(&|node| {
                    let foot = surface.closest(&node.position, None);
                    let lies_on = foot.distance.abs() < ON_MESH_SPACINGS * layout.spacing
                        && (foot.edge != Edge::Open || foot.distance.abs() < slack);
                    if closed {
                        foot.distance <= slack
                    } else {
                        lies_on && surface.normal(foot.triangle as usize).dot(&node.normal) > ON_MESH_COSINE
                    }
                })
            }
        }
    }
}

/// The nodes within `margin` of a boundary or a crease.
pub fn near_edges(nominal: &Nominal, margin: f64) -> Vec<usize> {
    let surface = &nominal.surface;
    let layout = nominal.layout();
    let face = |half: usize| nominal.atlas.face_of(half / 3);
    let mut along_edges = Vec::new();
    for half in (0..3 * surface.mesh().triangles.len())
        .filter(|&half| surface.twin(half).is_none_or(|twin| face(twin) != face(half)))
    {
        let [from, to] =
            <[u32; 2]>::from(surface.mesh().ends(half)).map(|vertex| surface.mesh().vertices[vertex as usize]);
        let steps = (EDGE_POINTS_PER_SPACING * (to - from).norm() / layout.spacing).ceil();
        along_edges.extend((0..steps as usize).map(|step| from.lerp(&to, step as f64 / steps)));
    }
    let tree = Neighbours::new(&along_edges);
    let is_near =
        |node: &usize| tree.nearest(&layout.nodes[*node].position, 1).iter().any(|(_, distance)| *distance < margin);
    (0..layout.nodes.len()).filter(is_near).collect()
}
