//! The `local` chart: dents, bumps and scratches. It is a scan statistic over a bank of matched filters.
//!
//! **Statistic.** A *family* is one shape and size of mark, and a *placement* is a family's template at one place and
//! angle. Each placement estimates the height h of its mark in the scan's change from the baseline (`filter`). The
//! square of h is divided by the variance that this scan's noise and the process's texture give it (`bank`), and then
//! by the place's own relative variance (`spread`). That gives t², with ν degrees of freedom. The log likelihood ratio
//! of a mark against none is then L = ν/2 · ln(1 + t²/ν), which is t²/2 where the variance is well known. The statistic
//! is the largest L of any placement, less its family's penalty. Users read it as √(2L), in standard deviations.
//!
//! **Limit.** Each reference scan is judged against the others, and a Gumbel distribution is fitted to their largest
//! values (`gumbel`). So the limit allows for the number of placements and their overlap without counting them.
//! Open faces and edges have a limit each (`zones`).
//!
//! **Assumptions.** Within a window, broad form is a plane. The noise is nearly normal, since the map's residuals are
//! clipped; what is left of heavy tails lowers ν (`tails`).
//! Where pieces have a texture like their predecessors', the variances are raised for it (`spread`).
//!
//! **Shortcuts.** Sizes and angles come in steps, so a mark between two responds a little less. The penalties are
//! fixed. The filters are tuned on all the reference scans, with none held out. A mark's reported size comes from a
//! fit of its own (`size`), which plays no part in whether it signals.

mod bank;
mod filter;
mod learn;
mod noise;
mod size;
mod spread;
mod sums;
mod tails;
mod tuning;
mod zones;

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use self::bank::{FAMILIES, Family, FamilyResponses, FilterBank, Tuning};
use self::noise::NoiseLaw;
use self::size::Mark;
use self::spread::Spread;
pub use self::sums::ScanChanges;
use self::zones::{PerZone, ZONES, Zones};
use super::mean_map::Change;
use super::places::{Level, Places, WINDOW_REACH};
use super::signal::{Explanation, Findings};
use crate::geometry::Vec3;
use crate::geometry::statistics::rounded;
use crate::inspect::Summary;

pub const CHART: &str = "local";
/// A badly damaged piece is described by its strongest marks only.
const MOST_SIGNALS: usize = 3;
/// Marks that are too shallow to matter give no signal. No more than this many are measured, to bound the time.
const MOST_MARKS: usize = 12;
/// A Gaussian's width at half its height, in standard deviations.
const WIDTH_PER_SD: f64 = 2.355;
/// A mark is taken to reach this many standard deviations from its centre.
const MARK_REACH: f64 = 2.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LocalChart {
    /// For each family.
    tunings: Vec<Tuning>,
    /// For each family and placement.
    spreads: Vec<Vec<Spread>>,
    /// On the penalised log likelihood ratio.
    limits: PerZone<f64>,
    zones: Zones,
    law: NoiseLaw,
    #[serde(skip)]
    bank: LazyBank,
}

/// As version 1 of the baseline stores it.
#[derive(Deserialize)]
pub struct LocalChartV1 {
    tunings: Vec<Tuning>,
    spreads: Vec<Vec<Spread>>,
    limit: f64,
}

impl From<LocalChartV1> for LocalChart {
    fn from(LocalChartV1 { tunings, spreads, limit }: LocalChartV1) -> Self {
        let law = NoiseLaw::EVEN_AND_INDEPENDENT;
        Self { tunings, spreads, limits: [limit; ZONES.len()], zones: Zones::default(), law, bank: LazyBank::default() }
    }
}

/// It is built from the tunings on first use, and so is no part of a chart's value.
#[derive(Clone, Debug, Default)]
struct LazyBank(OnceLock<FilterBank>);

impl LazyBank {
    fn get(&self, tunings: &[Tuning]) -> &FilterBank {
        self.0.get_or_init(|| FilterBank::new(tunings))
    }
}

impl PartialEq for LazyBank {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// A log likelihood ratio less its family's penalty, and the limit of its zone.
#[derive(Clone, Copy)]
struct Standing {
    log_ratio: f64,
    limit: f64,
}

impl Standing {
    fn nearer_its_limit(self, other: Self) -> Self {
        if other.log_ratio / other.limit > self.log_ratio / self.limit { other } else { self }
    }

    fn check(self, findings: &mut Findings, explain: impl FnOnce() -> Explanation) -> bool {
        findings.check(CHART, in_sigmas(self.log_ratio), in_sigmas(self.limit), explain)
    }
}

/// A placement that passed the limit.
#[derive(Clone, Copy)]
struct Detection {
    /// The placement's template, at the height that it saw.
    mark: Mark,
    /// Its standardised square, before the place's own variance is allowed for.
    square: f32,
    standing: Standing,
    /// In mm.
    window_reach: f64,
}

/// A log likelihood ratio as the number of standard deviations that users read.
fn in_sigmas(log_ratio: f64) -> f64 {
    (2.0 * log_ratio.max(0.0)).sqrt()
}

impl LocalChart {
    pub fn weigh(&self, places: &Places, changes: Vec<Option<Change>>, summary: &Summary) -> ScanChanges {
        self.law.weigh(&places.layout, changes, summary)
    }

    /// Returns the size in mm of the deepest mark that signals, or zero.
    pub fn judge(&self, places: &Places, scan: &ScanChanges, findings: &mut Findings) -> f64 {
        let responses = self.bank.get(&self.tunings).respond(places, scan);
        let (mut detections, nearest) = self.detect(places, &responses.by_family);
        if detections.is_empty() {
            // It is within the limit, so this only records the chart's point.
            nearest.check(findings, || Explanation::new(String::new()));
        }
        let mut signals = 0;
        let mut deepest = 0.0;
        for _ in 0..MOST_MARKS {
            // The ratio would be a worse guide: for a deep mark it levels off, at a rate of each place's own.
            let strongest = detections.iter().max_by(|a, b| a.square.total_cmp(&b.square));
            let Some(&strongest) = strongest.filter(|_| signals < MOST_SIGNALS) else { break };
            let mark = size::measure(places.finest(), &responses.finest_sums, scan.noise_sd, strongest.mark);
            // Every window that holds a mark answers to it, some with the opposite sign.
            let is_echo = |other: &mut Detection| {
                (other.mark.at - strongest.mark.at).norm() < other.window_reach.max(strongest.window_reach)
                    || (other.mark.at - mark.at).norm() < other.window_reach + MARK_REACH * mark.sd_along
            };
            let echoes = detections.extract_if(.., is_echo);
            let standing = echoes.map(|echo| echo.standing).fold(strongest.standing, Standing::nearer_its_limit);
            if standing.check(findings, || explain(&mark)) {
                signals += 1;
                deepest = mark.height.abs().max(deepest);
            }
        }
        deepest
    }

    /// The placements that pass their limit, and the one that stands nearest to its own.
    fn detect(&self, places: &Places, by_family: &[FamilyResponses]) -> (Vec<Detection>, Standing) {
        let mut detections = Vec::new();
        let mut nearest = Standing { log_ratio: 0.0, limit: self.limits[0] };
        for ((family, responses), spreads) in FAMILIES.iter().zip(by_family).zip(&self.spreads) {
            let level = &places.levels[family.level];
            for (index, (&square, spread)) in responses.squares.iter().zip(spreads).enumerate() {
                if spread.is_ordinary(square) {
                    continue;
                }
                let zone = self.zones.of(family.level, index / family.template.placements());
                let log_ratio = spread.log_likelihood_ratio(square) - family.penalty;
                let standing = Standing { log_ratio, limit: self.limits[zone as usize] };
                nearest = nearest.nearer_its_limit(standing);
                if log_ratio > standing.limit {
                    let mark = template_mark(level, family, index, responses.heights[index].into());
                    detections.push(Detection { mark, square, standing, window_reach: WINDOW_REACH * level.spacing });
                }
            }
        }
        (detections, nearest)
    }
}

/// The mark that a placement looks for. `index` counts the family's placements through all the windows.
fn template_mark(level: &Level, family: &Family, index: usize, height: f64) -> Mark {
    let template = family.template;
    let window = &level.windows[index / template.placements()];
    let under = match template.cell(index % template.placements()) {
        Some(cell) => vec![cell],
        None => vec![(0, 0), (0, 1), (1, 0), (1, 1)],
    };
    let cells = under.into_iter().filter_map(|(column, row)| window.own(column, row));
    Mark {
        at: cells.clone().map(|cell| level.cells[cell].position).sum::<Vec3>() / cells.count() as f64,
        height,
        sd_across: template.sd_across() * level.spacing,
        sd_along: template.sd_along() * level.spacing,
    }
}

fn explain(mark: &Mark) -> Explanation {
    let width = rounded(WIDTH_PER_SD * mark.sd_across, 2);
    let length = rounded(WIDTH_PER_SD * mark.sd_along, 2);
    let height = rounded(mark.height.abs(), 2);
    let [round, long, tall] = if mark.height < 0.0 { ["dent", "scratch", "deep"] } else { ["bump", "ridge", "high"] };
    let message = if mark.is_scratch() {
        format!("a {long} about {height} mm {tall}, {width} mm wide and {length} mm long or more")
    } else {
        format!("a {round} about {height} mm {tall} and {width} mm wide")
    };
    Explanation::of_change(message, mark.at, mark.height)
}
