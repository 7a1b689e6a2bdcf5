//! Clouds, meshes, poses, units, neighbour search, signed distance, rays, and fitted planes and cylinders.

mod bounds;
mod bvh;
mod cloud;
mod curve_tree;
mod disjoint_sets;
mod distance;
mod gram;
mod graph;
mod mesh;
mod minimum_zone;
mod neighbours;
mod pose;
pub mod primitive;
mod quadric;
mod ray;
mod repair;
mod rim;
mod slab;
mod spline;
pub mod statistics;
mod stitch;
mod unit;

pub use bounds::Bounds;
pub use bvh::Bvh;
pub use cloud::{
    PrincipalAxes, clusters, compact_runs, curve_order, evenly_spaced, length_of, length_of_most, map_along_curve,
    normal_at, remove_all, sort_along_curve, thin_by_distance,
};
pub use curve_tree::CurveTree;
pub use disjoint_sets::DisjointSets;
pub use distance::{Edge, Foot, Hit, Surface};
pub use gram::add_to_lower_triangle;
pub use graph::Graph;
pub use mesh::Mesh;
pub use minimum_zone::minimum_zone;
pub use neighbours::Neighbours;
pub use pose::{Motion, Pose, PoseRows, RigidFrame, frame_at, moved, pose_from_rows, pose_rows};
pub use quadric::Quadric;
pub use ray::Ray;
pub use repair::{RepairError, Repairs, repair, repair_region};
pub use rim::Rim;
pub use slab::Slab;
pub use spline::{Spline, spline_basis};
pub use stitch::stitch;
pub use unit::Unit;

pub type Vec2 = nalgebra::Vector2<f64>;
pub type Vec3 = nalgebra::Vector3<f64>;

/// Two unit vectors that complete `normal` to a right-handed frame.
pub fn tangents(normal: &Vec3) -> (Vec3, Vec3) {
    let helper = if normal.x.abs() < 0.8 { Vec3::x() } else { Vec3::y() };
    let first = (helper - normal * normal.dot(&helper)).normalize();
    (first, normal.cross(&first))
}
