//! Fits the `local` chart to a baseline's scans, each judged against the others.

use rayon::prelude::*;

use super::filter::{Filter, Response};
use super::gumbel::Gumbel;
use super::spread::{Pool, Spread, Tally};
use super::sums::Sums;
use super::{FAMILIES, Family, LocalChart, Tuning, filters, respond};
use crate::geometry::evenly_spaced;
use crate::geometry::statistics::{median, quantile};
use crate::spc::mean_map::Change;
use crate::spc::places::{Places, Window};

/// The widths tried for the background's fit, in cells. A rough process wants a narrow one, a noisy scanner a wide one.
const BACKGROUNDS: [f64; 4] = [1.9, 2.5, 3.3, 4.6];
const TUNING_WINDOWS: usize = 150;
/// Three quarters of squared standard normals lie below this.
const UPPER_QUARTILE: f64 = 1.3233;

/// One baseline scan: its changes from the mean of the others, and its noise.
pub type Trial = (Vec<Option<Change>>, f64);

/// Picks the background whose estimates of a mark's height vary least, then the variance that noise does not explain.
fn tune(places: &Places, family: &Family, trials: &[Trial]) -> Tuning {
    let level = &places.levels[family.level];
    let windows: Vec<&Window> =
        evenly_spaced(level.windows.len(), TUNING_WINDOWS).map(|index| &level.windows[index]).collect();
    let filters = BACKGROUNDS.map(|background| Filter::new(family.template, background));
    let mut responses: [Vec<(Response, f64)>; BACKGROUNDS.len()] = Default::default();
    for (changes, noise) in trials {
        let gathered = Sums::new(level, changes, *noise).gather(&windows);
        for (filter, responses) in filters.iter().zip(&mut responses) {
            filter.apply(&windows, &gathered, |_, response| responses.push((response, *noise)));
        }
    }
    let quartile = |of: usize, squared: &dyn Fn(&Response, f64) -> f64| {
        quantile(&mut responses[of].iter().map(|(response, noise)| squared(response, *noise)).collect::<Vec<_>>(), 0.75)
    };
    let scatter = |of: &usize| {
        if responses[*of].is_empty() { f64::MAX } else { quartile(*of, &|response, _| response.height.powi(2)) }
    };
    let best = (0..BACKGROUNDS.len()).min_by(|a, b| scatter(a).total_cmp(&scatter(b))).unwrap_or(0);
    // The share of responses beyond the quartile falls as the texture grows.
    let excess: Vec<f64> = responses[best]
        .iter()
        .map(|(r, noise)| (r.height.powi(2) / UPPER_QUARTILE - noise * noise * r.variance) / r.exposure)
        .collect();
    Tuning { background: BACKGROUNDS[best], texture: quantile(&mut { excess }, 0.75).max(0.0) }
}

/// Each probe's spread from one family's squared responses, a scan to a slice; and each scan's largest surprise
/// under the spreads that the other scans would give.
fn learn_spreads(scans: &[&[f32]], probes: usize) -> (Vec<Spread>, Vec<f64>) {
    let windows = scans[0].len() / probes;
    let (mut of_window, mut squares, mut of_probe) =
        (vec![Tally::default(); windows], vec![0.0; windows], vec![Tally::default(); windows * probes]);
    for scan in scans {
        for (window, own) in scan.chunks(probes).map(Tally::of).enumerate() {
            (of_window[window], squares[window]) = (of_window[window].with(own), squares[window] + own.sum * own.sum);
        }
        of_probe.iter_mut().zip(scan.chunks(1)).for_each(|(all, own)| *all = all.with(Tally::of(own)));
    }
    let pool = Pool::new(&of_window, &squares);
    let held_out = |scan: &&[f32]| {
        let mut largest = 0.0f64;
        for ((own, window), each) in scan.chunks(probes).zip(&of_window).zip(of_probe.chunks(probes)) {
            let spread = pool.spread(window.without(Tally::of(own)));
            for (&squared, probe) in own.iter().zip(each).filter(|(squared, _)| !spread.is_ordinary(**squared)) {
                largest = largest.max(spread.of_probe(probe.without(Tally::of(&[squared]))).surprise(squared.into()));
            }
        }
        largest
    };
    let of_each = |(window, each): (&Tally, &[Tally])| {
        let spread = pool.spread(*window);
        each.iter().map(|probe| spread.of_probe(*probe)).collect::<Vec<_>>()
    };
    (
        of_window.iter().zip(of_probe.chunks(probes)).flat_map(of_each).collect(),
        scans.par_iter().map(held_out).collect(),
    )
}

impl LocalChart {
    /// Also returns each trial's largest surprise.
    pub fn learn(places: &Places, trials: &[Trial], false_alarms: f64) -> (Self, Vec<f64>) {
        let tunings: Vec<Tuning> = FAMILIES.par_iter().map(|family| tune(places, family, trials)).collect();
        let filters = filters(&tunings);
        let squares = |(changes, noise): &Trial| {
            respond(places, (&filters, &tunings), changes, *noise).into_iter().map(|found| found.squares).collect()
        };
        let scans: Vec<Vec<Vec<f32>>> = trials.par_iter().map(squares).collect();
        let (mut spreads, mut maxima) = (Vec::new(), vec![0.0f64; trials.len()]);
        for (index, family) in FAMILIES.iter().enumerate() {
            let (learned, largest) =
                learn_spreads(&Vec::from_iter(scans.iter().map(|scan| &scan[index][..])), family.template.probes());
            maxima
                .iter_mut()
                .zip(largest)
                .for_each(|(maximum, largest)| *maximum = maximum.max(largest - family.handicap));
            spreads.push(learned);
        }
        (
            Self { tunings, spreads, limit: Gumbel::fit(&maxima).limit(false_alarms), filters: Default::default() },
            maxima,
        )
    }

    /// How far each maximum stands towards a limit that outliers cannot move; beyond one it is an outlier.
    pub fn oddness(maxima: &[f64], tail: f64) -> Vec<f64> {
        let middle = median(&mut maxima.to_vec());
        // A Gumbel's quartiles lie 1.57 scales apart, and its median 0.37 above its location.
        let quartile = |share: f64| quantile(&mut maxima.to_vec(), share);
        let scale = ((quartile(0.75) - quartile(0.25)) / 1.57).max(1.1);
        maxima.iter().map(|maximum| (maximum - middle) / (scale * (-tail.ln() - 0.37))).collect()
    }
}
