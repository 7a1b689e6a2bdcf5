//! A blueprint's mesh.
//!
//! The plan is triangulated once, with every outline as a constraint. Each triangle with material is a column from
//! z = 0 to its height, and has a wall wherever its neighbour is lower.

use std::collections::HashMap;

use spade::{ConstrainedDelaunayTriangulation, Point2, Triangulation};

use super::blueprint::{Blueprint, Finish, Relief};
use super::outline::{contains, sides, split_at};
use crate::geometry::{Mesh, Vec2, Vec3};

struct Column {
    /// Counter-clockwise, as indices into the plan's points.
    corners: [usize; 3],
    height: f64,
}

impl Column {
    fn sides(&self) -> [(usize, usize); 3] {
        let [a, b, c] = self.corners;
        [(a, b), (b, c), (c, a)]
    }
}

pub fn solid(blueprint: &Blueprint) -> Mesh {
    let (points, columns) = plan(blueprint);
    let mut builder = Builder::new(blueprint, &points);
    let height_left_of: HashMap<(usize, usize), f64> =
        columns.iter().flat_map(|column| column.sides().map(|side| (side, column.height))).collect();
    for column in &columns {
        let [a, b, c] = column.corners;
        let top = column.height;
        builder.add([(a, top), (b, top), (c, top)]);
        builder.add([(a, 0.0), (c, 0.0), (b, 0.0)]);
        for (from, to) in column.sides() {
            let foot = height_left_of.get(&(to, from)).copied().unwrap_or(0.0);
            if foot < top {
                builder.add([(from, foot), (to, foot), (to, top)]);
                builder.add([(from, foot), (to, top), (from, top)]);
            }
        }
    }
    builder.mesh
}

pub fn top_face(blueprint: &Blueprint) -> Mesh {
    let (points, columns) = plan(blueprint);
    let mut builder = Builder::new(blueprint, &points);
    for column in &columns {
        builder.add(column.corners.map(|corner| (corner, column.height)));
    }
    builder.mesh
}

fn plan(blueprint: &Blueprint) -> (Vec<Vec2>, Vec<Column>) {
    let mut triangulation = ConstrainedDelaunayTriangulation::<Point2<f64>>::new();
    for (from, to) in constraints(blueprint) {
        let [from, to] = [from, to].map(|end| Point2::new(end.x, end.y));
        triangulation.add_constraint_edge(from, to).expect("a blueprint's lengths are ordinary numbers");
    }
    let points: Vec<Vec2> =
        triangulation.vertices().map(|vertex| Vec2::new(vertex.data().x, vertex.data().y)).collect();
    let column = |corners: [usize; 3]| {
        let [a, b, c] = corners.map(|corner| points[corner]);
        Some(Column { corners, height: height_at(blueprint, &((a + b + c) / 3.0))? })
    };
    let triangles = triangulation.inner_faces().map(|face| face.vertices().map(|vertex| vertex.fix().index()));
    let columns = triangles.filter_map(column).collect();
    (points, columns)
}

/// The lines that no triangle may cross.
fn constraints(blueprint: &Blueprint) -> Vec<(Vec2, Vec2)> {
    let mut outline = blueprint.outline.clone();
    let mut lines = Vec::new();
    if let Finish::Bent(bend) = blueprint.finish {
        for x in bend.lines() {
            outline = split_at(&outline, x);
            let ends: Vec<Vec2> = outline.iter().copied().filter(|corner| corner.x == x).collect();
            lines.push((ends[0], ends[1]));
        }
    }
    lines.extend(sides(&outline));
    lines.extend(blueprint.features.iter().flat_map(|feature| sides(&feature.outline)));
    lines
}

/// None where there is no material.
fn height_at(blueprint: &Blueprint, point: &Vec2) -> Option<f64> {
    let innermost = blueprint.features.iter().rfind(|feature| contains(&feature.outline, point));
    match innermost.map(|feature| feature.relief) {
        Some(Relief::Hole) => None,
        Some(Relief::Pocket(depth)) => Some(blueprint.thickness - depth),
        Some(Relief::Boss(height)) => Some(blueprint.thickness + height),
        None => contains(&blueprint.outline, point).then_some(blueprint.thickness),
    }
}

/// Makes one vertex for each point of the plan at each height.
struct Builder<'a> {
    blueprint: &'a Blueprint,
    points: &'a [Vec2],
    vertex_of: HashMap<(usize, u64), u32>,
    mesh: Mesh,
}

impl<'a> Builder<'a> {
    fn new(blueprint: &'a Blueprint, points: &'a [Vec2]) -> Self {
        Self { blueprint, points, vertex_of: HashMap::new(), mesh: Mesh::default() }
    }

    fn add(&mut self, corners: [(usize, f64); 3]) {
        let triangle = corners.map(|(point, height)| self.vertex(point, height));
        self.mesh.triangles.push(triangle);
    }

    fn vertex(&mut self, point: usize, height: f64) -> u32 {
        *self.vertex_of.entry((point, height.to_bits())).or_insert_with(|| {
            let flat = Vec3::new(self.points[point].x, self.points[point].y, height);
            self.mesh.vertices.push(self.blueprint.finished(flat));
            self.mesh.vertices.len() as u32 - 1
        })
    }
}
