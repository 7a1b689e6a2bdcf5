//! The nodes of a nominal, and the values that a deviation map holds at them.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::formats::map::Tile;
use crate::geometry::Vec3;

/// A place on the nominal where every map has a value.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Node {
    pub position: Vec3,
    pub normal: Vec3,
    /// The share of the surface that it stands for, in mm².
    pub area: f64,
    /// The direction in which u grows.
    pub along: Vec3,
    /// Creases divide the surface into faces, and faces are cut into patches.
    pub face: u32,
    pub patch: u32,
    /// Its column and row in the patch's grid.
    pub cell: [u32; 2],
}

/// The nodes of a nominal, in the order that its maps use.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Layout {
    pub spacing: f64,
    pub nodes: Vec<Node>,
}

/// What a map says at one node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NodeValue {
    pub deviation: f64,
    pub sd: f64,
    /// How many of the scan's points fell in the node's cell.
    pub points: u32,
    /// Their mean clipped residual from the map: what smoothing left out.
    pub residual: f64,
}

/// A value for each node of a layout; None where the scan does not show the surface.
pub type DeviationMap = Vec<Option<NodeValue>>;

impl Layout {
    pub fn area(&self) -> f64 {
        self.nodes.iter().map(|node| node.area).sum()
    }

    /// For each node, the nodes of its patch in the three by three cells around it, by column and then row.
    pub fn neighbours(&self) -> Vec<[[Option<usize>; 3]; 3]> {
        let at: HashMap<_, _> =
            self.nodes.iter().enumerate().map(|(index, node)| ((node.patch, node.cell), index)).collect();
        let around = |node: &Node| {
            let find = |column, row| {
                at.get(&(node.patch, [node.cell[0].checked_add_signed(column)?, node.cell[1].checked_add_signed(row)?]))
                    .copied()
            };
            [-1, 0, 1].map(|column| [-1, 0, 1].map(|row| find(column, row)))
        };
        self.nodes.iter().map(around).collect()
    }

    /// Each node's share of the surface, counter-clockwise. Neighbours share their corners.
    pub fn corners(&self) -> Vec<[Vec3; 4]> {
        const SIDES: [[usize; 2]; 4] = [[0, 0], [2, 0], [2, 2], [0, 2]];
        let neighbours = self.neighbours();
        let alone = |(node, around): (&Node, &[[Option<usize>; 3]; 3])| {
            let (axes, sides) = (
                [node.along, node.normal.cross(&node.along)],
                [[around[0][1], around[2][1]], [around[1][0], around[1][2]]],
            );
            // A node at a rim lies in the middle of what it stands for, so the way to its neighbour gives its width.
            let half_width = |axis: usize| match sides[axis] {
                [Some(_), Some(_)] => 0.5 * self.spacing,
                [Some(other), None] | [None, Some(other)] => {
                    ((self.nodes[other].position - node.position).dot(&axes[axis]).abs() - 0.5 * self.spacing)
                        .clamp(0.15 * self.spacing, self.spacing)
                        .max(0.5 * (node.area / self.spacing).min(1.3 * self.spacing))
                }
                [None, None] => 0.5 * (node.area / self.spacing).min(self.spacing),
            };
            SIDES.map(|side| {
                node.position
                    + (0..2).map(|axis| axes[axis] * half_width(axis) * (side[axis] as f64 - 1.0)).sum::<Vec3>()
            })
        };
        let alone: Vec<[Vec3; 4]> = self.nodes.iter().zip(&neighbours).map(alone).collect();
        let shared = |around: &[[Option<usize>; 3]; 3], [column, row]: [usize; 2]| {
            // Of the four cells that meet there, each gives the corner that points to the other three.
            let cells = SIDES.into_iter().enumerate().filter_map(|(corner, [u, v])| {
                Some(alone[around[column / 2 + 1 - u / 2][row / 2 + 1 - v / 2]?][corner])
            });
            cells.clone().sum::<Vec3>() / cells.count() as f64
        };
        neighbours.iter().map(|around| SIDES.map(|side| shared(around, side))).collect()
    }

    pub fn tiles(&self, map: &[Option<NodeValue>]) -> Vec<Tile> {
        let tile = |((node, corners), value): ((&Node, [Vec3; 4]), &Option<NodeValue>)| Tile {
            position: node.position,
            normal: node.normal,
            corners,
            value: value.map(|value| (value.deviation, value.sd)),
        };
        self.nodes.iter().zip(self.corners()).zip(map).map(tile).collect()
    }

    /// The node nearest a place, and how far away it is.
    pub fn nearest(&self, place: &Vec3) -> Option<(usize, f64)> {
        self.nodes.iter().map(|node| (node.position - place).norm()).enumerate().min_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// Whether maps on the two layouts can be compared node by node. Rounding may differ between processors.
    pub fn matches(&self, other: &Self) -> bool {
        let close =
            |(a, b): (&Node, &Node)| (a.position - b.position).norm() < 0.01 * self.spacing && a.patch == b.patch;
        self.nodes.len() == other.nodes.len() && self.nodes.iter().zip(&other.nodes).all(close)
    }
}
