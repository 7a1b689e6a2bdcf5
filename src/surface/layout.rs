use serde::{Deserialize, Serialize};

use super::NodeValue;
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

impl Layout {
    pub fn area(&self) -> f64 {
        self.nodes.iter().map(|node| node.area).sum()
    }

    pub fn tiles(&self, map: &[Option<NodeValue>]) -> Vec<Tile> {
        let tile = |(node, value): (&Node, &Option<NodeValue>)| Tile {
            position: node.position,
            normal: node.normal,
            half_side: node.along * self.spacing / 2.0,
            value: value.map(|value| (value.deviation, value.sd)),
        };
        self.nodes.iter().zip(map).map(tile).collect()
    }

    /// Whether maps on the two layouts can be compared node by node. Rounding may differ between processors.
    pub fn matches(&self, other: &Self) -> bool {
        let close =
            |(a, b): (&Node, &Node)| (a.position - b.position).norm() < 0.01 * self.spacing && a.patch == b.patch;
        self.nodes.len() == other.nodes.len() && self.nodes.iter().zip(&other.nodes).all(close)
    }
}
