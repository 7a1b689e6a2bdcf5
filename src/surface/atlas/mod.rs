//! A mesh cut into patches that lie flat with little distortion, each with a grid of map nodes.
//!
//! Creases divide the mesh into faces. A face that will not lie flat is halved until its pieces do. Each piece is
//! flattened with a margin of its neighbours' triangles, so that estimates can be blended across those cuts.

mod cut;
mod faces;
mod nodes;
#[cfg(test)]
mod tests;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::grid::Grid;
use super::{Layout, Node};
use crate::geometry::{Hit, Surface, Vec2, Vec3};

/// How far a patch reaches across a smooth cut, in node spacings.
const MARGIN: usize = 6;
/// How far past a cut a patch's estimates still count, in node spacings.
const BLEND: f64 = 3.0;

/// A node as one patch sees it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Site {
    pub node: u32,
    pub uv: Vec2,
    pub cell: u32,
    /// This patch's say in the node's value.
    pub weight: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Patch {
    pub face: u32,
    pub grid: Grid,
    /// The patch's own nodes, then its neighbours' nodes in the margin.
    pub sites: Vec<Site>,
    pub own_sites: usize,
    /// For each cell, the own site that takes its points.
    pub site_of_cell: Vec<Option<u32>>,
}

/// Where one triangle lies in one patch.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Chart {
    patch: u32,
    corners: [Vec2; 3],
}

impl Chart {
    #[inline]
    fn uv(&self, weights: &Vec3) -> Vec2 {
        self.corners[0] * weights.x + self.corners[1] * weights.y + self.corners[2] * weights.z
    }
}

/// Patches are numbered from the largest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Atlas {
    pub layout: Layout,
    pub patches: Vec<Patch>,
    /// Triangle t's charts are `charts[chart_starts[t]..chart_starts[t + 1]]`, its own patch's first.
    charts: Vec<Chart>,
    chart_starts: Vec<u32>,
}

impl Atlas {
    pub fn new(surface: &Surface, spacing: f64) -> Self {
        let faces = faces::Faces::new(surface, spacing);
        let cutter = cut::Cutter { surface, faces: &faces, spacing };
        let mut pieces: Vec<cut::Piece> = faces.triangles.par_iter().flat_map_iter(|face| cutter.cut(face)).collect();
        pieces.sort_by_key(|piece| std::cmp::Reverse(piece.nodes.spots.len()));

        let mut charts = Vec::new();
        for (patch, piece) in pieces.iter().enumerate() {
            for (index, (&triangle, &corners)) in piece.triangles.iter().zip(&piece.corners).enumerate() {
                charts.push((triangle, index >= piece.own, Chart { patch: patch as u32, corners }));
            }
        }
        charts.sort_by_key(|&(triangle, in_margin, _)| (triangle, in_margin));
        let starts = (0..=surface.mesh().triangles.len()).map(|t| charts.partition_point(|chart| chart.0 < t) as u32);
        let mut atlas = Self {
            layout: Layout { spacing, nodes: Vec::new() },
            patches: Vec::new(),
            chart_starts: starts.collect(),
            charts: charts.into_iter().map(|(.., chart)| chart).collect(),
        };
        for piece in &pieces {
            atlas.add_patch(surface, faces.of_triangle[piece.triangles[0]], &piece.nodes);
        }
        atlas.add_guests(pieces.iter().flat_map(|piece| &piece.nodes.spots));
        atlas
    }

    fn add_patch(&mut self, surface: &Surface, face: u32, laid: &nodes::Nodes) {
        let mut sites = Vec::new();
        for spot in &laid.spots {
            sites.push(Site { node: self.layout.nodes.len() as u32, uv: spot.uv, cell: spot.cell as u32, weight: 1.0 });
            self.layout.nodes.push(Node {
                position: spot.position,
                normal: surface.normal(spot.triangle),
                area: spot.area,
                along: spot.along,
                face,
                patch: self.patches.len() as u32,
                cell: [spot.cell % laid.grid.columns, spot.cell / laid.grid.columns].map(|index| index as u32),
            });
        }
        let site_of_cell = laid.spot_of_cell.clone();
        self.patches.push(Patch { face, grid: laid.grid, own_sites: sites.len(), sites, site_of_cell });
    }

    fn add_guests<'a>(&mut self, spots: impl Iterator<Item = &'a nodes::Spot>) {
        let nearest_own = |patch: &Patch| {
            let mut seeds = vec![None; patch.grid.cells()];
            patch.sites.iter().for_each(|site| seeds[site.cell as usize] = Some(site.uv));
            patch.grid.spread_nearest(seeds)
        };
        let nearest: Vec<_> = self.patches.iter().map(nearest_own).collect();
        for (node, spot) in spots.enumerate() {
            for (patch, uv) in self.places(spot.triangle, spot.weights).skip(1).collect::<Vec<_>>() {
                let Some(cell) = self.patches[patch].grid.cell_at(&uv) else { continue };
                let gap = nearest[patch][cell].map_or(f64::INFINITY, |own| (own - uv).norm() / self.layout.spacing);
                let weight = (1.0 - (gap - 0.5) / BLEND).min(1.0);
                if weight > 0.0 {
                    self.patches[patch].sites.push(Site { node: node as u32, uv, cell: cell as u32, weight });
                }
            }
        }
    }

    fn charts_of(&self, triangle: usize) -> &[Chart] {
        &self.charts[self.chart_starts[triangle] as usize..self.chart_starts[triangle + 1] as usize]
    }

    /// A point's patch and (u,v): first in its own patch, then in each margin that covers it.
    #[inline]
    pub fn places(&self, triangle: usize, weights: Vec3) -> impl Iterator<Item = (usize, Vec2)> + '_ {
        self.charts_of(triangle).iter().map(move |chart| (chart.patch as usize, chart.uv(&weights)))
    }

    /// The face, bounded by creases, that a triangle belongs to.
    #[inline]
    pub fn face_of(&self, triangle: usize) -> Option<u32> {
        self.charts_of(triangle).first().map(|chart| self.patches[chart.patch as usize].face)
    }

    /// The node that stands for a place.
    #[inline]
    pub fn node_at(&self, hit: &Hit) -> Option<usize> {
        let (patch, uv) = self.places(hit.triangle as usize, hit.weights()).next()?;
        let patch = &self.patches[patch];
        Some(patch.sites[patch.site_of_cell[patch.grid.cell_at(&uv)?]? as usize].node as usize)
    }
}
