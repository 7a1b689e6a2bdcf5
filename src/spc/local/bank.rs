//! The bank of filters: which marks are looked for, and every placement's response to one scan.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::filter::{Filter, Response, Template};
use super::sums::{ScanChanges, Sums};
use crate::spc::places::{Level, Places, Window};

/// This many windows go through one matrix product.
const WINDOWS_PER_PRODUCT: usize = 96;

/// One shape and size of mark.
pub struct Family {
    /// Which of the levels of `Places` its template is laid on.
    pub level: usize,
    pub template: Template,
    /// This is subtracted from its log likelihood ratios. Narrow and turned templates get more tries at a false alarm,
    /// and would otherwise use up the budget. Under heavy-tailed noise the narrowest also answer to three wild points
    /// side by side.
    pub penalty: f64,
}

/// In the order of their levels.
pub const FAMILIES: [Family; 9] = [
    Family { level: 0, template: Template::Round(0.7), penalty: 3.0 },
    Family { level: 0, template: Template::Round(1.0), penalty: 1.3 },
    Family { level: 0, template: Template::Round(1.4), penalty: 0.0 },
    Family { level: 0, template: Template::Scratch, penalty: 2.4 },
    Family { level: 1, template: Template::Round(1.0), penalty: 0.0 },
    Family { level: 1, template: Template::Round(1.4), penalty: 0.0 },
    Family { level: 1, template: Template::Scratch, penalty: 1.8 },
    Family { level: 2, template: Template::Round(1.0), penalty: 0.0 },
    Family { level: 2, template: Template::Round(1.4), penalty: 0.0 },
];

/// What one family learns from the reference scans.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tuning {
    /// The width of the background's fit, as a standard deviation in cells.
    pub background_sd: f64,
    /// The variance that the process itself gives a cell, as the placements see it.
    pub texture_variance: f64,
}

impl Tuning {
    /// A response's squared height over its variance on a good piece.
    #[inline]
    fn standardised_square(&self, response: &Response, noise_sd: f64) -> f64 {
        let variance = noise_sd * noise_sd * response.noise_gain + self.texture_variance * response.texture_gain;
        response.height.powi(2) / variance
    }
}

/// One family's responses, placement by placement for each window in turn.
pub struct FamilyResponses {
    pub heights: Vec<f32>,
    /// The standardised squares of the heights; NaN where a placement sees too little.
    pub squares: Vec<f32>,
}

pub struct BankResponses {
    pub by_family: Vec<FamilyResponses>,
    /// What the finest filters were applied to. A mark is measured on the same sums.
    pub finest_sums: Sums,
}

#[derive(Clone, Debug)]
struct TunedFilter {
    level: usize,
    filter: Filter,
    tuning: Tuning,
}

/// A filter for each family.
#[derive(Clone, Debug)]
pub struct FilterBank {
    filters: Vec<TunedFilter>,
}

impl FilterBank {
    pub fn new(tunings: &[Tuning]) -> Self {
        let filters = FAMILIES.iter().zip(tunings).map(|(family, &tuning)| TunedFilter {
            level: family.level,
            filter: Filter::new(family.template, tuning.background_sd),
            tuning,
        });
        Self { filters: filters.collect() }
    }

    pub fn respond(&self, places: &Places, scan: &ScanChanges) -> BankResponses {
        let at_level = |index: usize| {
            let level = &places.levels[index];
            let filters: Vec<&TunedFilter> = self.filters.iter().filter(|filter| filter.level == index).collect();
            let sums = Sums::new(level, scan);
            (respond_at_level(level, &filters, &sums, scan.noise_sd), sums)
        };
        let (by_level, mut sums): (Vec<_>, Vec<_>) = (0..places.levels.len()).into_par_iter().map(at_level).unzip();
        BankResponses { by_family: by_level.into_iter().flatten().collect(), finest_sums: sums.swap_remove(0) }
    }
}

/// The responses of each of `filters`.
fn respond_at_level(level: &Level, filters: &[&TunedFilter], sums: &Sums, noise_sd: f64) -> Vec<FamilyResponses> {
    let in_chunk = |chunk: &[Window]| -> Vec<FamilyResponses> {
        let windows: Vec<&Window> = chunk.iter().collect();
        let gathered = sums.gather(&windows);
        let of_filter = |tuned: &&TunedFilter| {
            let placements = tuned.filter.placements();
            let mut heights = vec![0.0; placements * windows.len()];
            let mut squares = vec![f32::NAN; placements * windows.len()];
            tuned.filter.apply(&windows, &gathered, |window, response| {
                let index = window * placements + response.placement;
                heights[index] = response.height as f32;
                squares[index] = tuned.tuning.standardised_square(&response, noise_sd) as f32;
            });
            FamilyResponses { heights, squares }
        };
        filters.iter().map(of_filter).collect()
    };
    let chunks: Vec<Vec<FamilyResponses>> = level.windows.par_chunks(WINDOWS_PER_PRODUCT).map(in_chunk).collect();
    let joined = |family: usize| FamilyResponses {
        heights: Vec::from_iter(chunks.iter().map(|chunk| chunk[family].heights.as_slice())).concat(),
        squares: Vec::from_iter(chunks.iter().map(|chunk| chunk[family].squares.as_slice())).concat(),
    };
    (0..filters.len()).map(joined).collect()
}
