//! A layout's nodes gathered into cells at three sizes, each with the cells around it laid out on a square.

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::geometry::{Motion, Neighbours, RigidFrame, Vec3};
use crate::surface::{Layout, Node};

/// A cell is one, two or four nodes wide.
pub const LEVELS: usize = 3;
/// Cells along a window's side.
pub const SIDE: usize = 16;
pub const SLOTS: usize = SIDE * SIDE;
/// Marks a slot with no surface in it.
pub const EMPTY: u32 = u32::MAX;
/// In cells. A ball of this radius holds a whole window, corners included.
pub const WINDOW_REACH: f64 = 0.75 * SIDE as f64;
/// Cells along a block's side.
pub const BLOCK_SIDE: u32 = 8;
/// The column and row of a window at which its own two by two cells begin.
const OWN_CORNER: usize = SIDE / 2 - 1;
/// In cells. Curvature is taken within this radius, which holds the eight cells around.
const CURVATURE_REACH: f64 = 1.5;
/// A cell of another patch joins a window only if its normal is within 60° of the anchor's.
const LEAST_NORMAL_COSINE: f64 = 0.5;
/// It must also lie within about 37° of the anchor's tangent plane, or it is on another layer of the part.
const MOST_ELEVATION_SINE: f64 = 0.6;

/// The cells around two by two of its own, which are in the middle; row by row along the surface.
pub struct Window {
    pub cells: [u32; SLOTS],
}

/// The surface in cells of one size.
pub struct Level {
    pub spacing: f64,
    /// Each is its most central node, with the whole cell's area and its own grid index.
    pub cells: Vec<Node>,
    pub cell_of_node: Vec<u32>,
    pub windows: Vec<Window>,
    /// How a rigid motion moves each cell along its normal.
    pub motion_responses: Vec<Motion>,
    pub frame: RigidFrame,
    /// How sharply each cell's own face bends around it.
    pub curvatures: Vec<f64>,
    /// The cells in squares of `BLOCK_SIDE`.
    pub blocks: Vec<Vec<usize>>,
}

/// What the charts need to know of a nominal's shape.
pub struct Places {
    pub(super) layout: Layout,
    pub(super) levels: [Level; LEVELS],
}

impl Places {
    pub fn new(layout: &Layout) -> Self {
        Self { layout: layout.clone(), levels: std::array::from_fn(|level| Level::new(layout, 1 << level)) }
    }

    /// The cells that are one node each.
    pub(super) fn finest(&self) -> &Level {
        &self.levels[0]
    }

    /// The cells that broad form is described on.
    pub(super) fn coarse(&self) -> &Level {
        &self.levels[LEVELS - 1]
    }
}

/// The indices of `nodes` in squares of `side`, by patch and then by the square's column and row.
fn squares(nodes: &[Node], side: u32) -> BTreeMap<(u32, [u32; 2]), Vec<usize>> {
    let mut squares: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    for (index, node) in nodes.iter().enumerate() {
        squares.entry((node.patch, node.cell.map(|at| at / side))).or_default().push(index);
    }
    squares
}

/// One cell for `members`, at their centre of area as it falls on the most central one's tangent plane.
fn merge(members: &[&Node], cell: [u32; 2]) -> Node {
    let area: f64 = members.iter().map(|node| node.area).sum();
    let centre = members.iter().map(|node| node.position * node.area).sum::<Vec3>() / area;
    let gap = |node: &Node| (node.position - centre).norm();
    let central = *members.iter().copied().min_by(|a, b| gap(a).total_cmp(&gap(b))).unwrap_or(members[0]);
    let position = centre - central.normal * central.normal.dot(&(centre - central.position));
    Node { position, area, cell, ..central }
}

/// The fastest that the normal turns, per mm, between a cell and its neighbours on the same face.
fn curvature(cells: &[Node], cell: &Node, tree: &Neighbours, spacing: f64) -> f64 {
    let around = tree.within(&cell.position, CURVATURE_REACH * spacing).into_iter();
    let on_face = around.filter(|(other, _)| cells[*other].face == cell.face);
    on_face.map(|(other, gap)| (cells[other].normal - cell.normal).norm() / gap.max(spacing)).fold(0.0, f64::max)
}

impl Level {
    /// A cell is `side` nodes wide.
    fn new(layout: &Layout, side: u32) -> Self {
        let nodes = &layout.nodes;
        let spacing = layout.spacing * f64::from(side);
        let frame = RigidFrame::around(nodes.iter().map(|node| &node.position));
        let mut cells = Vec::new();
        let mut cell_of_node = vec![0; nodes.len()];
        let mut motion_responses = Vec::new();
        for ((_, grid_index), indices) in squares(nodes, side) {
            indices.iter().for_each(|&node| cell_of_node[node] = cells.len() as u32);
            let members: Vec<&Node> = indices.iter().map(|&node| &nodes[node]).collect();
            let cell = merge(&members, grid_index);
            let response = |node: &&Node| frame.response(&node.position, &node.normal) * node.area / cell.area;
            motion_responses.push(members.iter().map(response).sum());
            cells.push(cell);
        }
        let tree = Neighbours::new(cells.iter().map(|cell| &cell.position));
        let anchors: Vec<usize> = squares(&cells, 2).into_values().map(|own| own[0]).collect();
        let windows = anchors.par_iter().map(|&anchor| Window::new(&cells, &cells[anchor], &tree, spacing)).collect();
        let curvatures = cells.par_iter().map(|cell| curvature(&cells, cell, &tree, spacing)).collect();
        let blocks = squares(&cells, BLOCK_SIDE).into_values().collect();
        Self { spacing, cells, cell_of_node, windows, motion_responses, frame, curvatures, blocks }
    }
}

impl Window {
    /// `anchor` is one of the window's own cells. Cells of its patch keep their grid places. Those across a smooth cut
    /// are unrolled onto its tangent plane, and take the slots that are left.
    fn new(cells: &[Node], anchor: &Node, tree: &Neighbours, spacing: f64) -> Self {
        let mut near = tree.within(&anchor.position, WINDOW_REACH * spacing);
        near.retain(|(cell, _)| cells[*cell].face == anchor.face);
        near.sort_by_key(|(cell, _)| (cells[*cell].patch != anchor.patch, *cell));
        let axes = [anchor.along, anchor.normal.cross(&anchor.along)];
        let mut window = Self { cells: [EMPTY; SLOTS] };
        for (index, distance) in near {
            let cell = &cells[index];
            let offset = cell.position - anchor.position;
            let steps = if cell.patch == anchor.patch {
                [0, 1].map(|axis| f64::from(cell.cell[axis]) - f64::from(anchor.cell[axis]))
            } else if cell.normal.dot(&anchor.normal) > LEAST_NORMAL_COSINE
                && offset.dot(&anchor.normal).abs() < MOST_ELEVATION_SINE * distance
            {
                let unrolled = distance / offset.cross(&anchor.normal).norm();
                axes.map(|axis| (unrolled * offset.dot(&axis) / spacing).round())
            } else {
                continue;
            };
            let [column, row] = [0, 1].map(|axis| steps[axis] + f64::from(anchor.cell[axis] % 2) + OWN_CORNER as f64);
            if [column, row].iter().all(|at| (0.0..SIDE as f64).contains(at)) {
                let slot = &mut window.cells[row as usize * SIDE + column as usize];
                if *slot == EMPTY {
                    *slot = index as u32;
                }
            }
        }
        window
    }

    /// The window's own cell in `column` and `row`, each 0 or 1.
    pub fn own(&self, column: usize, row: usize) -> Option<usize> {
        let cell = self.cells[(OWN_CORNER + row) * SIDE + OWN_CORNER + column];
        (cell != EMPTY).then_some(cell as usize)
    }
}
