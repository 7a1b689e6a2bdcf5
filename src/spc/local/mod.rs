//! The `local` chart: the largest response of a bank of matched filters to the change from the baseline.

mod filter;
mod gumbel;
mod learn;
mod size;
mod spread;
mod sums;

use std::sync::OnceLock;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::filter::{Filter, Response, Template};
pub use self::learn::Trial;
use self::size::Size;
use self::spread::Spread;
use self::sums::Sums;
use super::mean_map::Change;
use super::places::{LEVELS, Places, SIDE, Window};
use super::signal::{Explanation, Findings};
use crate::geometry::Vec3;
use crate::geometry::statistics::rounded;

pub const CHART: &str = "local";
const MOST_SIGNALS: usize = 3;
/// Windows that go through one matrix product.
const BATCH: usize = 96;
/// A Gaussian's width at half its height, in standard deviations.
const WIDTH_PER_SD: f64 = 2.355;

/// One kind and size of mark.
struct Family {
    level: usize,
    template: Template,
    /// Taken from its surprise. Narrow and turned templates get more tries at a false alarm, and would
    /// otherwise use up the budget. Under heavy-tailed noise the narrowest also answer to three wild points side by side.
    handicap: f64,
}

const FAMILIES: [Family; 9] = [
    Family { level: 0, template: Template::Round(0.7), handicap: 3.0 },
    Family { level: 0, template: Template::Round(1.0), handicap: 1.3 },
    Family { level: 0, template: Template::Round(1.4), handicap: 0.0 },
    Family { level: 0, template: Template::Scratch, handicap: 2.4 },
    Family { level: 1, template: Template::Round(1.0), handicap: 0.0 },
    Family { level: 1, template: Template::Round(1.4), handicap: 0.0 },
    Family { level: 1, template: Template::Scratch, handicap: 1.8 },
    Family { level: 2, template: Template::Round(1.0), handicap: 0.0 },
    Family { level: 2, template: Template::Round(1.4), handicap: 0.0 },
];

/// What the baseline taught one family.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Tuning {
    /// The width of the background's fit, in cells.
    background: f64,
    /// The variance that the process itself gives a cell, as the probes see it.
    texture: f64,
}

impl Tuning {
    #[inline]
    fn squared(&self, response: &Response, noise: f64) -> f64 {
        response.height.powi(2) / (noise * noise * response.variance + self.texture * response.exposure)
    }
}

/// One family's responses, probe by probe for each window in turn.
#[derive(Clone, Default)]
struct Responses {
    heights: Vec<f32>,
    /// Standardised; NaN where a probe sees too little.
    squares: Vec<f32>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LocalChart {
    tunings: Vec<Tuning>,
    /// For each family and probe.
    spreads: Vec<Vec<Spread>>,
    /// On the surprise.
    limit: f64,
    #[serde(skip)]
    filters: Filters,
}

/// Built from the tunings on first use, and so no part of a chart's value.
#[derive(Clone, Debug, Default)]
struct Filters(OnceLock<Vec<Filter>>);

impl PartialEq for Filters {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

fn filters(tunings: &[Tuning]) -> Vec<Filter> {
    FAMILIES.iter().zip(tunings).map(|(family, tuning)| Filter::new(family.template, tuning.background)).collect()
}

/// For each family.
fn respond(
    places: &Places,
    (filters, tunings): (&[Filter], &[Tuning]),
    changes: &[Option<Change>],
    noise: f64,
) -> Vec<Responses> {
    let families = |level: usize| (0..FAMILIES.len()).filter(move |&family| FAMILIES[family].level == level);
    let at_level = |level: usize| -> Vec<Vec<Responses>> {
        let sums = Sums::new(&places.levels[level], changes, noise);
        let in_batch = |batch: &[Window]| -> Vec<Responses> {
            let windows: Vec<&Window> = batch.iter().collect();
            let gathered = sums.gather(&windows);
            let of_family = |family: usize| {
                let probes = FAMILIES[family].template.probes();
                let (mut heights, mut squares) =
                    (vec![0.0; probes * batch.len()], vec![f32::NAN; probes * batch.len()]);
                filters[family].apply(&windows, &gathered, |window, response| {
                    let at = window * probes + response.probe;
                    (heights[at], squares[at]) =
                        (response.height as f32, tunings[family].squared(&response, noise) as f32);
                });
                Responses { heights, squares }
            };
            families(level).map(of_family).collect()
        };
        places.levels[level].windows.par_chunks(BATCH).map(in_batch).collect()
    };
    let mut all = vec![Responses::default(); FAMILIES.len()];
    for (level, batches) in (0..LEVELS).into_par_iter().map(at_level).collect::<Vec<_>>().into_iter().enumerate() {
        for batch in batches {
            for (family, found) in families(level).zip(batch) {
                all[family].heights.extend(found.heights);
                all[family].squares.extend(found.squares);
            }
        }
    }
    all
}

/// A surprise as the number of standard deviations that users read.
fn in_sigmas(surprise: f64) -> f64 {
    (2.0 * surprise.max(0.0)).sqrt()
}

/// A probe that passed the limit.
#[derive(Clone, Copy)]
struct Mark {
    /// The template's, at the height that the probe saw.
    size: Size,
    squared: f32,
    surprise: f64,
    /// Every window that holds a mark answers to it, some with the opposite sign.
    window_reach: f64,
}

impl LocalChart {
    pub fn judge(&self, places: &Places, changes: &[Option<Change>], noise: f64, findings: &mut Findings) {
        let (mut marks, mut largest, filters) =
            (Vec::new(), 0.0, self.filters.0.get_or_init(|| filters(&self.tunings)));
        for (family, found) in respond(places, (filters, &self.tunings), changes, noise).into_iter().enumerate() {
            let (level, Family { template, handicap, .. }) =
                (&places.levels[FAMILIES[family].level], &FAMILIES[family]);
            let each = found.squares.iter().zip(&self.spreads[family]).enumerate();
            for (index, (squared, spread)) in each.filter(|(_, (squared, spread))| !spread.is_ordinary(**squared)) {
                let (window, probe) = (&level.windows[index / template.probes()], index % template.probes());
                let surprise = spread.surprise((*squared).into()) - handicap;
                largest = surprise.max(largest);
                if surprise > self.limit {
                    let under = template.cell(probe).map_or(vec![(0, 0), (0, 1), (1, 0), (1, 1)], |cell| vec![cell]);
                    let cells = under.into_iter().filter_map(|(column, row)| window.own(column, row));
                    let at = cells.clone().map(|cell| level.cells[cell].position).sum::<Vec3>() / cells.count() as f64;
                    let (along, across) = template.sds();
                    let size = Size {
                        at,
                        height: found.heights[index].into(),
                        across: across * level.spacing,
                        along: along * level.spacing,
                    };
                    marks.push(Mark {
                        size,
                        squared: *squared,
                        surprise,
                        window_reach: 0.75 * SIDE as f64 * level.spacing,
                    });
                }
            }
        }
        if marks.is_empty() {
            findings.check(CHART, in_sigmas(largest), in_sigmas(self.limit), || Explanation::new(String::new()));
            return;
        }
        let sums = Sums::new(&places.levels[0], changes, noise);
        for _ in 0..MOST_SIGNALS {
            // Not by surprise, which levels off for a deep mark at a rate of each place's own.
            let Some(mark) = marks.iter().copied().max_by(|a, b| a.squared.total_cmp(&b.squared)) else { break };
            let size = size::measure(&places.levels[0], &sums, noise, mark.size);
            let is_echo = |other: &mut Mark| {
                (other.size.at - mark.size.at).norm() < other.window_reach.max(mark.window_reach)
                    || (other.size.at - size.at).norm() < other.window_reach + 2.0 * size.along
            };
            let surprise = marks.extract_if(.., is_echo).fold(mark.surprise, |most, echo| most.max(echo.surprise));
            findings.check(CHART, in_sigmas(surprise), in_sigmas(self.limit), || account(&size));
        }
    }
}

fn account(size: &Size) -> Explanation {
    let [width, length] = [size.across, size.along].map(|sd| rounded(WIDTH_PER_SD * sd, 2));
    let ([round, long, tall], height) = (
        if size.height < 0.0 { ["dent", "scratch", "deep"] } else { ["bump", "ridge", "high"] },
        rounded(size.height.abs(), 2),
    );
    let message = if size.is_scratch() {
        format!("a {long} about {height} mm {tall}, {width} mm wide and {length} mm long or more")
    } else {
        format!("a {round} about {height} mm {tall} and {width} mm wide")
    };
    Explanation { at: Some(size.at), change: Some(size.height), ..Explanation::new(message) }
}
