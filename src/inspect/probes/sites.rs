//! Turns any point near the nominal into a site of the linkage, and reads a map's value there.

use std::collections::HashMap;

use nalgebra::Matrix3;

use crate::geometry::{Edge, Neighbours, PrincipalAxes, Vec2, Vec3};
use crate::gp::Estimate;
use crate::inspect::Nominal;
use crate::surface::fusion::Site;
use crate::surface::{DeviationMap, Node};

/// Faces are set this many sizes apart, so that the shift on one says nothing of the next. A bias that is smooth in
/// space jumps at a crease, and changes sign through a wall.
const FACES_APART: f64 = 100.0;
/// A face wraps round if the mean of its unit normals is shorter than this. It may then be both sides of a wall.
const WRAPPING_MEAN_NORMAL: f64 = 0.5;
/// Such a face's places move out along their normals by this share of the nominal's size, which parts the two sides.
const WRAPPING_OFFSET: f64 = 0.1;
/// A point may lie this share of the node spacing past an edge.
const MOST_OVERHANG: f64 = 0.1;
/// A map is read from among this many nearest nodes.
const NEAREST_NODES: usize = 24;
/// Those that lie within this many node spacings are used.
const READING_RADIUS: f64 = 2.0;
/// A node's weight is exp(−this × d²), with its distance d in node spacings.
const WEIGHT_DECAY: f64 = 2.5;
/// A slight ridge keeps the slopes defined along a single row of nodes.
const SLOPE_RIDGE: f64 = 1e-5;

/// Where a point stands over the nominal.
pub struct ProbeFoot {
    pub site: Site,
    pub normal: Vec3,
    pub deviation: f64,
    /// The nodes around it on its own side of the surface, nearest first, each with its offset in node spacings.
    nodes: Vec<(usize, Vec2)>,
}

pub struct Sites<'a> {
    nominal: &'a Nominal,
    tree: Neighbours,
    principal: PrincipalAxes,
    /// For each face, how far its places move out.
    reaches: HashMap<u32, f64>,
}

impl<'a> Sites<'a> {
    pub fn new(nominal: &'a Nominal) -> Self {
        let nodes = &nominal.layout().nodes;
        let mut faces = HashMap::<u32, (Vec3, f64)>::new();
        for node in nodes {
            let (normals, area) = faces.entry(node.face).or_default();
            *normals += node.normal * node.area;
            *area += node.area;
        }
        let reach = |(normals, area): (Vec3, f64)| {
            f64::from(normals.norm() < WRAPPING_MEAN_NORMAL * area) * WRAPPING_OFFSET * nominal.size
        };
        let positions = nodes.iter().map(|node| &node.position);
        Self {
            nominal,
            tree: Neighbours::new(positions.clone()),
            principal: PrincipalAxes::of(positions),
            reaches: faces.into_iter().map(|(face, sums)| (face, reach(sums))).collect(),
        }
    }

    /// The linkage's scale factor ρ acts on the nominal's height along its normal, as a scanner's wrong scale does, and
    /// not on the deviation. So the shift does not depend on the piece, and a dent keeps its depth.
    fn site(&self, at: Vec3, normal: Vec3, face: u32) -> Site {
        let offset = at - self.principal.centre;
        let size = self.nominal.size;
        Site {
            at,
            place: offset + normal * self.reaches[&face] + Vec3::x() * FACES_APART * size * f64::from(face),
            height: offset.dot(&normal),
            across: Vec2::new(offset.dot(&self.principal.axes[0]), offset.dot(&self.principal.axes[1])) * 2.0 / size,
            tilt: normal,
        }
    }

    pub fn of_node(&self, node: &Node) -> Site {
        self.site(node.position, node.normal, node.face)
    }

    /// None for a point that lies past an edge.
    pub fn probe_foot(&self, point: &Vec3) -> Option<ProbeFoot> {
        let Nominal { surface, atlas, .. } = self.nominal;
        let layout = self.nominal.layout();
        let foot = surface.closest(point, None);
        let triangle = foot.triangle as usize;
        let offset = point - foot.point;
        let face = atlas.face_of(triangle)?;
        let normal = surface.smooth_normal(triangle, &foot.weights);
        if foot.edge != Edge::Smooth && offset.cross(&normal).norm() > MOST_OVERHANG * layout.spacing {
            return None;
        }
        let (along, across) = crate::geometry::tangents(&normal);
        let beside = |(index, _): (usize, f64)| {
            let node = &layout.nodes[index];
            let offset = (node.position - foot.point) / layout.spacing;
            let is_beside = node.face == face && node.normal.dot(&normal) > 0.0 && offset.norm() < READING_RADIUS;
            is_beside.then(|| (index, Vec2::new(offset.dot(&along), offset.dot(&across))))
        };
        let nodes: Vec<_> = self.tree.nearest(&foot.point, NEAREST_NODES).into_iter().filter_map(beside).collect();
        let deviation = if foot.edge == Edge::Smooth { foot.distance } else { offset.dot(&normal) };
        (!nodes.is_empty()).then(|| ProbeFoot { site: self.site(foot.point, normal, face), normal, deviation, nodes })
    }
}

impl ProbeFoot {
    /// The map's value here, from a plane through the nodes around. None if the map does not show the nearest node.
    pub fn read(&self, map: &DeviationMap) -> Option<Estimate> {
        let nearest = map[self.nodes[0].0]?;
        let mut normal_matrix = Matrix3::from_diagonal(&Vec3::new(0.0, SLOPE_RIDGE, SLOPE_RIDGE));
        let mut moments = Vec3::zeros();
        for (value, offset) in self.nodes.iter().filter_map(|(node, offset)| Some((map[*node]?, offset))) {
            let terms = Vec3::new(1.0, offset.x, offset.y);
            let weight = (-WEIGHT_DECAY * offset.norm_squared()).exp();
            normal_matrix += terms * terms.transpose() * weight;
            moments += terms * value.deviation * weight;
        }
        Some(Estimate { value: normal_matrix.cholesky()?.solve(&moments).x, sd: nearest.sd })
    }
}
