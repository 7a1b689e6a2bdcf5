//! Fits the `local` chart to a baseline's scans, each judged against the others.

use rayon::prelude::*;

use super::filter::{Filter, Response, Sums};
use super::gumbel::Gumbel;
use super::spread::{Pool, Tally};
use super::{FAMILIES, Family, LocalChart, Peak, Tuning, filters, peaks};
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
        let gathered = Sums::new(level, changes).gather(&windows);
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
        .map(|(r, noise)| r.height.powi(2) / UPPER_QUARTILE - noise * noise * r.variance)
        .collect();
    Tuning { background: BACKGROUNDS[best], texture: quantile(&mut { excess }, 0.75).max(0.0) }
}

impl Peak {
    fn tally(&self) -> Tally {
        Tally { sum: f64::from(self.sum) / f64::from(self.probes.max(1)), scans: f64::from(self.probes.min(1)) }
    }
}

impl LocalChart {
    /// Also returns each trial's largest surprise.
    pub fn learn(places: &Places, trials: &[Trial], false_alarms: f64) -> (Self, Vec<f64>) {
        let tunings: Vec<Tuning> = FAMILIES.par_iter().map(|family| tune(places, family, trials)).collect();
        let filters = filters(&tunings);
        let scans: Vec<Vec<Vec<Peak>>> =
            trials.par_iter().map(|(changes, noise)| peaks(places, (&filters, &tunings), changes, *noise)).collect();
        let (mut spreads, mut maxima) = (Vec::new(), vec![0.0f64; trials.len()]);
        for (index, family) in FAMILIES.iter().enumerate() {
            let windows = scans[0][index].len();
            let (mut tallies, mut squares) = (vec![Tally::default(); windows], vec![0.0; windows]);
            for (window, own) in scans.iter().flat_map(|scan| scan[index].iter().map(Peak::tally).enumerate()) {
                tallies[window] =
                    Tally { sum: tallies[window].sum + own.sum, scans: tallies[window].scans + own.scans };
                squares[window] += own.sum * own.sum;
            }
            let pool = Pool::new(&tallies, &squares);
            maxima.par_iter_mut().zip(&scans).for_each(|(maximum, scan)| {
                for (peak, all) in scan[index].iter().zip(&tallies) {
                    let others = Tally { sum: all.sum - peak.tally().sum, scans: all.scans - peak.tally().scans };
                    *maximum = maximum.max(pool.spread(others).surprise(peak.largest.into()) - family.handicap);
                }
            });
            spreads.push(tallies.into_iter().map(|tally| pool.spread(tally)).collect());
        }
        (Self { tunings, spreads, limit: Gumbel::fit(&maxima).limit(false_alarms) }, maxima)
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
