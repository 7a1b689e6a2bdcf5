//! A layout's nodes gathered into cells at three sizes, each with the cells around it laid out on a square.

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::geometry::{Motion, Neighbours, RigidFrame, Vec3};
use crate::surface::{Layout, Node};

pub const LEVELS: usize = 3;
/// Cells along a window's side.
pub const SIDE: usize = 16;
/// Marks a slot with no surface in it.
pub const EMPTY: u32 = u32::MAX;

/// The cells around a block of two by two, which is in the middle; row by row along the surface.
pub struct Window {
    pub cells: [u32; SIDE * SIDE],
}

pub struct Level {
    pub spacing: f64,
    /// Each is its most central node, with the whole cell's area and its own grid index.
    pub cells: Vec<Node>,
    pub cell_of_node: Vec<u32>,
    pub windows: Vec<Window>,
    /// How a rigid motion moves each cell along its normal.
    pub responses: Vec<Motion>,
    pub frame: RigidFrame,
    /// How sharply each cell's own face bends around it.
    pub curvatures: Vec<f64>,
    /// The cells in groups of eight by eight.
    pub blocks: Vec<Vec<usize>>,
}

/// What the charts need to know of a nominal's shape.
pub struct Places {
    pub(super) layout: Layout,
    pub(super) levels: [Level; LEVELS],
}

impl Places {
    pub fn new(layout: &Layout) -> Self {
        Self { layout: layout.clone(), levels: std::array::from_fn(|level| Level::new(layout, level)) }
    }

    /// The cells that broad form is described on.
    pub(super) fn coarse(&self) -> &Level {
        &self.levels[LEVELS - 1]
    }
}

fn group(nodes: &[Node], shift: usize) -> BTreeMap<(u32, [u32; 2]), Vec<usize>> {
    let mut groups: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    for (index, node) in nodes.iter().enumerate() {
        groups.entry((node.patch, node.cell.map(|at| at >> shift))).or_default().push(index);
    }
    groups
}

impl Level {
    fn new(layout: &Layout, shift: usize) -> Self {
        let (nodes, spacing) = (&layout.nodes, layout.spacing * f64::from(1 << shift));
        let (mut cells, mut cell_of_node) = (Vec::new(), vec![0; nodes.len()]);
        let (frame, mut responses) = (RigidFrame::around(nodes.iter().map(|node| &node.position)), Vec::new());
        for ((_, cell), members) in group(nodes, shift) {
            let area: f64 = members.iter().map(|&node| nodes[node].area).sum();
            let centre = members.iter().map(|&node| nodes[node].position * nodes[node].area).sum::<Vec3>() / area;
            let gap = |node: &&usize| (nodes[**node].position - centre).norm();
            let central = nodes[*members.iter().min_by(|a, b| gap(a).total_cmp(&gap(b))).unwrap_or(&members[0])];
            members.iter().for_each(|&node| cell_of_node[node] = cells.len() as u32);
            let position = centre - central.normal * central.normal.dot(&(centre - central.position));
            cells.push(Node { position, area, cell, ..central });
            responses.push(
                members
                    .iter()
                    .map(|&node| &nodes[node])
                    .map(|node| frame.response(&node.position, &node.normal) * node.area / area)
                    .sum(),
            );
        }
        let tree = Neighbours::new(cells.iter().map(|cell| &cell.position));
        let windows = group(&cells, 1)
            .into_par_iter()
            .map(|(_, block)| Window::new(&cells, &cells[block[0]], &tree, spacing))
            .collect();
        let curvature = |cell: &Node| {
            let around = tree.within(&cell.position, 1.5 * spacing).into_iter();
            let on_face = around.filter(|(other, _)| cells[*other].face == cell.face);
            on_face
                .map(|(other, gap)| (cells[other].normal - cell.normal).norm() / gap.max(spacing))
                .fold(0.0, f64::max)
        };
        let (curvatures, blocks) =
            (cells.par_iter().map(curvature).collect(), group(&cells, 3).into_values().collect());
        Self { spacing, blocks, cells, cell_of_node, windows, responses, frame, curvatures }
    }
}

impl Window {
    /// Cells of the anchor's patch keep their grid places. Those across a smooth cut go by the tangent plane.
    fn new(cells: &[Node], anchor: &Node, tree: &Neighbours, spacing: f64) -> Self {
        let mut near = tree.within(&anchor.position, 0.75 * SIDE as f64 * spacing);
        near.retain(|(cell, _)| cells[*cell].face == anchor.face);
        near.sort_by_key(|(cell, _)| (cells[*cell].patch != anchor.patch, *cell));
        let (axes, mut window) =
            ([anchor.along, anchor.normal.cross(&anchor.along)], Self { cells: [EMPTY; SIDE * SIDE] });
        for (index, distance) in near {
            let (cell, offset) = (&cells[index], cells[index].position - anchor.position);
            let steps = if cell.patch == anchor.patch {
                [0, 1].map(|axis| f64::from(cell.cell[axis]) - f64::from(anchor.cell[axis]))
            } else if cell.normal.dot(&anchor.normal) > 0.5 && offset.dot(&anchor.normal).abs() < 0.6 * distance {
                let unrolled = distance / offset.cross(&anchor.normal).norm();
                axes.map(|axis| (unrolled * offset.dot(&axis) / spacing).round())
            } else {
                continue;
            };
            let [column, row] =
                [0, 1].map(|axis| steps[axis] + f64::from(anchor.cell[axis] & 1) + (SIDE / 2 - 1) as f64);
            if [column, row].iter().all(|at| (0.0..SIDE as f64).contains(at)) {
                let slot = &mut window.cells[row as usize * SIDE + column as usize];
                *slot = if *slot == EMPTY { index as u32 } else { *slot };
            }
        }
        window
    }

    /// The block's own cell in `column` and `row`, each 0 or 1.
    pub fn own(&self, column: usize, row: usize) -> Option<usize> {
        Some(self.cells[(SIDE / 2 - 1 + row) * SIDE + SIDE / 2 - 1 + column])
            .filter(|&cell| cell != EMPTY)
            .map(|cell| cell as usize)
    }
}
