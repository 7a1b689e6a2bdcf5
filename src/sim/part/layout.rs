//! Finds room for features on a rectangle.

use std::ops::Range;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::geometry::Vec2;

/// Features keep this share of the part's length from its outline: room for a short trim on a coarse scan.
const MARGIN_SHARE: f64 = 0.07;
/// And at least this many mm.
const LEAST_MARGIN: f64 = 5.0;
/// The wall between two features, as a share of the margin.
const WALL_SHARE: f64 = 0.5;
/// A feature that finds no room shrinks by this factor a try, to a third in all.
const SHRINK: f64 = 0.995;
const TRIES: i32 = 220;

/// The circle that a feature stays within.
#[derive(Clone, Copy)]
pub struct Site {
    pub centre: Vec2,
    pub radius: f64,
}

pub struct Layout {
    pub size: Vec2,
    pub margin: f64,
    taken: Vec<Site>,
}

impl Layout {
    pub fn new(size: Vec2) -> Self {
        Self { size, margin: (MARGIN_SHARE * size.x).max(LEAST_MARGIN), taken: Vec::new() }
    }

    /// A free site within `span` of x. Its radius is drawn from `shares` of the part's length.
    pub fn take(&mut self, span: Range<f64>, shares: Range<f64>, rng: &mut ChaCha8Rng) -> Option<Site> {
        let wanted = self.size.x * rng.random_range(shares);
        let site = (0..TRIES).find_map(|tried| self.try_site(&span, wanted * SHRINK.powi(tried), rng))?;
        self.taken.push(site);
        Some(site)
    }

    fn try_site(&self, span: &Range<f64>, radius: f64, rng: &mut ChaCha8Rng) -> Option<Site> {
        let low = Vec2::new(span.start, 0.0).add_scalar(self.margin + radius);
        let high = Vec2::new(span.end, self.size.y).add_scalar(-self.margin - radius);
        if low.x >= high.x || low.y >= high.y {
            return None;
        }
        let centre = low.zip_map(&high, |low, high| rng.random_range(low..high));
        let is_clear = |other: &Site| (other.centre - centre).norm() > other.radius + radius + WALL_SHARE * self.margin;
        self.taken.iter().all(is_clear).then_some(Site { centre, radius })
    }
}
