//! Finds where triangles of different pieces meet.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use crate::geometry::distance::unit_normal;
use crate::geometry::repair::RepairError;
use crate::geometry::repair::pieces::Pieces;
use crate::geometry::repair::segment::{Segment, apart};
use crate::geometry::repair::weld::sorted;
use crate::geometry::{Bounds, Bvh, Mesh, Vec3};

/// The search gives up after this many pairs of triangles, which is some tens of seconds.
const MOST_PAIRS: usize = 200_000_000;
/// Likewise after this many contacts, which take about a gigabyte to cut along.
const MOST_CONTACTS: usize = 2_000_000;

pub struct Contact {
    pub triangles: [usize; 2],
    /// In order along the line that the triangles have in common. There is at least one.
    pub points: Vec<Vec3>,
}

/// Triangles in one plane make no contact. Where such an overlap ends, a neighbour leaves the plane and makes one.
pub fn contacts(mesh: &Mesh, tolerance: f64) -> Result<Vec<Contact>, RepairError> {
    let pieces = Pieces::of(mesh);
    if pieces.members.len() < 2 {
        return Ok(Vec::new());
    }
    let bounds_of = |triangle: usize| Bounds::of(&mesh.corners(triangle));
    let piece_bounds = |piece: &[usize]| piece.iter().fold(Bounds::of([]), |all, &one| all.join(&bounds_of(one)));
    let piece_tree = Bvh::new((0..).zip(pieces.members.iter().map(|piece| piece_bounds(piece))).collect());
    let trees: Vec<OnceLock<Bvh>> = pieces.members.iter().map(|_| OnceLock::new()).collect();
    let tree_of = |piece: usize| {
        let boxes = pieces.members[piece].iter().map(|&triangle| (triangle as u32, bounds_of(triangle)));
        trees[piece].get_or_init(|| Bvh::new(boxes.collect()))
    };
    let pairs_tried = AtomicUsize::new(0);
    let contacts_found = AtomicUsize::new(0);
    let contacts_of = |triangle: usize| {
        let facet = Facet::new(mesh, triangle);
        let bounds = bounds_of(triangle);
        let is_far = |other: &Bounds| apart(&bounds, other, tolerance).max(facet.plane_misses(other, tolerance));
        let mut found = Vec::new();
        let mut tried = 0;
        piece_tree.search_by(is_far, 0.0, |piece| {
            tried += 1;
            if piece > pieces.piece_of[triangle] {
                tree_of(piece).search_by(is_far, 0.0, |other| {
                    tried += 1;
                    let points = facet.common_points(&Facet::new(mesh, other), tolerance);
                    found.extend((!points.is_empty()).then_some(Contact { triangles: [triangle, other], points }));
                    0.0
                });
            }
            0.0
        });
        let all_tried = pairs_tried.fetch_add(tried, Ordering::Relaxed) + tried;
        let all_found = contacts_found.fetch_add(found.len(), Ordering::Relaxed) + found.len();
        (all_tried <= MOST_PAIRS && all_found <= MOST_CONTACTS).then_some(found)
    };
    let found: Option<Vec<Vec<Contact>>> = (0..mesh.triangles.len()).into_par_iter().map(contacts_of).collect();
    Ok(found.ok_or(RepairError::UnionFailed)?.into_iter().flatten().collect())
}

/// One triangle.
pub struct Facet {
    corners: [Vec3; 3],
    vertices: [u32; 3],
    pub normal: Vec3,
}

impl Facet {
    pub fn new(mesh: &Mesh, triangle: usize) -> Self {
        Self {
            corners: mesh.corners(triangle),
            vertices: mesh.triangles[triangle],
            normal: unit_normal(mesh, triangle),
        }
    }

    pub fn height(&self, point: &Vec3) -> f64 {
        self.normal.dot(&(point - self.corners[0]))
    }

    pub fn distance(&self, point: &Vec3) -> f64 {
        if self.is_under(point) {
            return self.height(point).abs();
        }
        self.edges().iter().map(|(_, edge)| edge.distance(point)).fold(f64::INFINITY, f64::min)
    }

    fn is_under(&self, point: &Vec3) -> bool {
        (0..3).all(|corner| {
            let edge = self.corners[(corner + 1) % 3] - self.corners[corner];
            edge.cross(&(point - self.corners[corner])).dot(&self.normal) > 0.0
        })
    }

    /// Each runs from its lower vertex, so that both triangles on an edge work out the very same points.
    fn edges(&self) -> [([u32; 2], Segment); 3] {
        [[0, 1], [1, 2], [2, 0]].map(|[a, b]| {
            let [from, to] = if self.vertices[a] < self.vertices[b] { [a, b] } else { [b, a] };
            (sorted([self.vertices[a], self.vertices[b]]), Segment { from: self.corners[from], to: self.corners[to] })
        })
    }

    /// Zero if the plane comes within `margin` of the box, and otherwise infinite.
    fn plane_misses(&self, bounds: &Bounds, margin: f64) -> f64 {
        let reach = self.normal.abs().dot(&bounds.size()) / 2.0 + margin;
        if self.height(&bounds.centre()).abs() <= reach { 0.0 } else { f64::INFINITY }
    }

    /// Whether the other reaches this one's plane without lying in it.
    fn is_reached_by(&self, other: &Self, tolerance: f64) -> bool {
        let heights = Vec3::from(other.corners.map(|corner| self.height(&corner)));
        heights.min() <= tolerance && heights.max() >= -tolerance && heights.amax() > tolerance
    }

    fn common_points(&self, other: &Self, tolerance: f64) -> Vec<Vec3> {
        if !self.is_reached_by(other, tolerance) || !other.is_reached_by(self, tolerance) {
            return Vec::new();
        }
        let mut points = Vec::new();
        self.add_points_of(other, tolerance, &mut points);
        other.add_points_of(self, tolerance, &mut points);
        in_order(points)
    }

    /// Adds the places where the other's edges meet this triangle: at an end, across an edge, or else through it.
    fn add_points_of(&self, other: &Self, tolerance: f64, points: &mut Vec<Vec3>) {
        let own_edges = self.edges();
        for (key, edge) in other.edges() {
            let before = points.len();
            points.extend([edge.from, edge.to].into_iter().filter(|end| self.distance(end) <= tolerance));
            points.extend(self.corners.into_iter().filter(|corner| edge.distance(corner) <= tolerance));
            for (own_key, own) in &own_edges {
                let [first, second] = if *own_key < key { [own, &edge] } else { [&edge, own] };
                points.extend(first.crossing(second, tolerance));
            }
            let start_height = self.height(&edge.from);
            let end_height = self.height(&edge.to);
            if points.len() == before && start_height * end_height < 0.0 {
                let point = edge.at(start_height / (start_height - end_height));
                points.extend(self.is_under(&point).then_some(point));
            }
        }
    }
}

/// Sorts points that lie roughly on a line, and drops repeats.
fn in_order(mut points: Vec<Vec3>) -> Vec<Vec3> {
    let Some(&first) = points.first() else { return points };
    let offsets = points.iter().map(|point| point - first);
    let direction = offsets.max_by(|a, b| a.norm_squared().total_cmp(&b.norm_squared())).unwrap_or_default();
    points.sort_by(|a, b| direction.dot(&(a - first)).total_cmp(&direction.dot(&(b - first))));
    points.dedup();
    points
}
