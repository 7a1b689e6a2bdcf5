//! Fits the `local` chart to the reference scans, each judged against the others.

use super::bank::{FAMILIES, Family, FilterBank};
use super::gumbel::{self, Gumbel};
use super::spread::{FamilySpreads, FamilyTallies};
use super::tuning::tune;
use super::{LazyBank, LocalChart, ScanChanges};
use crate::spc::budget::ChartRates;
use crate::spc::places::Places;
use crate::spc::workspace::{PerScan, Workspace};

/// One scan's standardised squares, for each family and placement.
type Squares = Vec<Vec<f32>>;

impl LocalChart {
    /// `held_out` gives a reference scan's changes from the mean of the others. Also returns each scan's outlier score,
    /// which is above one for an outlier.
    pub fn learn(
        places: &Places,
        held_out: &(impl Fn(usize) -> ScanChanges + Sync),
        rates: ChartRates,
        workspace: &Workspace,
    ) -> (Self, Vec<f64>) {
        let tunings = tune(places, held_out, workspace);
        let bank = FilterBank::new(&tunings);
        let squares_of = |scan: usize| -> Squares {
            bank.respond(places, &held_out(scan)).by_family.into_iter().map(|family| family.squares).collect()
        };
        let bytes = |squares: &Squares| squares.iter().map(|family| size_of_val(family.as_slice())).sum();
        let squares = workspace.keep_what_fits(squares_of, bytes);

        let spreads = learn_spreads(places, &squares, workspace);
        let maxima: Vec<f64> = workspace.each_scan(|scan| held_out_statistic(&spreads, &squares.get(scan))).collect();
        let chart = Self {
            tunings,
            spreads: spreads.iter().map(FamilySpreads::of_each_placement).collect(),
            limit: Gumbel::fit(&maxima).prediction_limit(rates.false_alarm),
            bank: LazyBank::default(),
        };
        (chart, gumbel::outlier_scores(&maxima, rates.screening))
    }
}

fn learn_spreads(places: &Places, squares: &PerScan<Squares>, workspace: &Workspace) -> Vec<FamilySpreads> {
    let empty =
        |family: &Family| FamilyTallies::new(places.levels[family.level].windows.len(), family.template.placements());
    let mut tallies: Vec<FamilyTallies> = FAMILIES.iter().map(empty).collect();
    for scan in workspace.each_scan(|scan| squares.get(scan)) {
        tallies.iter_mut().zip(scan.iter()).for_each(|(family, squares)| family.add_scan(squares));
    }
    tallies.into_iter().map(FamilySpreads::new).collect()
}

/// The chart's statistic for a reference scan, under the spreads that the other scans give.
fn held_out_statistic(spreads: &[FamilySpreads], squares: &Squares) -> f64 {
    let families = FAMILIES.iter().zip(spreads).zip(squares);
    families
        .map(|((family, spreads), squares)| spreads.largest_held_out_ratio(squares) - family.penalty)
        .fold(0.0, f64::max)
}
