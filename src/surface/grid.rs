use serde::{Deserialize, Serialize};

use crate::geometry::Vec2;

/// Square cells over part of the (u,v) plane, numbered row by row.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grid {
    pub origin: Vec2,
    pub spacing: f64,
    pub columns: usize,
    pub rows: usize,
}

impl Grid {
    /// Centred on the box from `low` to `high`, with `padding` more cells on every side.
    pub fn covering(low: Vec2, high: Vec2, spacing: f64, padding: usize) -> Self {
        let counts = (high - low).map(|length| (length / spacing + 1e-6).ceil().max(1.0) + 2.0 * padding as f64);
        Self {
            origin: (low + high - counts * spacing) / 2.0,
            spacing,
            columns: counts.x as usize,
            rows: counts.y as usize,
        }
    }

    pub fn cells(&self) -> usize {
        self.columns * self.rows
    }

    #[inline]
    pub fn cell_at(&self, at: &Vec2) -> Option<usize> {
        let offset = (at - self.origin) / self.spacing;
        let (column, row) = (offset.x as usize, offset.y as usize);
        (offset.x >= 0.0 && offset.y >= 0.0 && column < self.columns && row < self.rows)
            .then(|| row * self.columns + column)
    }

    pub fn centre(&self, cell: usize) -> Vec2 {
        self.origin + Vec2::new((cell % self.columns) as f64 + 0.5, (cell / self.columns) as f64 + 0.5) * self.spacing
    }

    /// The grid whose cells are `factor` by `factor` of these.
    pub fn coarser(&self, factor: usize) -> Self {
        let (columns, rows) = (self.columns.div_ceil(factor), self.rows.div_ceil(factor));
        Self { origin: self.origin, spacing: self.spacing * factor as f64, columns, rows }
    }

    /// The cell of `coarser(factor)` that holds `cell`.
    #[inline]
    pub fn parent(&self, cell: usize, factor: usize) -> usize {
        cell / self.columns / factor * self.columns.div_ceil(factor) + cell % self.columns / factor
    }

    /// The cells within `parent`, a cell of `coarser(factor)`, and those up to `margin` steps outside it.
    pub fn children(&self, parent: usize, factor: usize, margin: usize) -> impl Iterator<Item = usize> + Clone + use<> {
        let (columns, across) = (self.columns, self.columns.div_ceil(factor));
        let span =
            |at: usize, limit: usize| (at * factor).saturating_sub(margin)..((at + 1) * factor + margin).min(limit);
        let in_row = span(parent % across, columns);
        span(parent / across, self.rows).flat_map(move |row| in_row.clone().map(move |column| row * columns + column))
    }

    /// `cell` and the cells up to `steps` away along each axis.
    pub fn around(&self, cell: usize, steps: usize) -> impl Iterator<Item = usize> + Clone + use<> {
        self.children(cell, 1, steps)
    }

    /// Given a seed in some cells, gives every cell the seed nearest its centre, by two sweeps.
    pub fn spread_nearest(&self, mut seeds: Vec<Option<Vec2>>) -> Vec<Option<Vec2>> {
        let own: Vec<bool> = seeds.iter().map(Option::is_some).collect();
        for cell in (0..self.cells()).chain((0..self.cells()).rev()).filter(|&cell| !own[cell]) {
            let centre = self.centre(cell);
            let offers = self.around(cell, 1).filter_map(|other| seeds[other]);
            seeds[cell] = offers.min_by(|a, b| (a - centre).norm_squared().total_cmp(&(b - centre).norm_squared()));
        }
        seeds
    }
}
