//! The second stage: a model of what the probe reads less what the scan says.

use rayon::prelude::*;

use super::{FusionError, Noise, NoiseSource, PROBES};
use crate::geometry::statistics::{mean_and_sd, robust_centre_and_sd};
use crate::geometry::{Neighbours, Vec2, Vec3};
use crate::gp::{
    Estimate, Fit, Kernel, KernelChoice, Kriging, Objective, Parameters, Piece, Plan, Prior, Sample, Scatter, Singular,
    Solver, Terms,
};

/// Readings within this share of the extent are replicates.
const SAME_PLACE: f64 = 1e-3;
/// The prior's precision on each term of ρ − 1, for each place. The first stage's error is in the heights and in the
/// differences alike, so the likelihood gains at every place from ρ = 0, which would erase real dents with that error.
const SCALE_PRECISION: f64 = 50.0;
/// Noise is never taken as less than this share of the extent.
const LEAST_NOISE: f64 = 1e-7;
/// A place is a bad touch if the others' prediction misses it by this many of its own sigmas, and this many times
/// what is usual. At most this many are taken out.
const STRAY: (f64, f64) = (3.0, 6.0);
const MOST_STRAYS: usize = 5;

/// A point of the first stage, as the linkage sees it.
#[derive(Clone, Copy, Debug)]
pub struct Site {
    pub at: Vec3,
    /// δ is correlated by the distance between these.
    pub place: Vec3,
    /// What ρ scales, measured from the middle of the surface.
    pub height: f64,
    /// What ρ is linear in, from about −1 to 1.
    pub across: Vec2,
    /// What δ's mean is linear in, likewise. It takes up a misalignment, and frees the fit from the choice of origin.
    pub tilt: Vec3,
}

/// One probe reading against the first stage.
#[derive(Clone, Copy, Debug)]
pub struct Pair {
    pub site: Site,
    /// The probe less the first stage.
    pub difference: f64,
    /// Of the first stage.
    pub scan_sd: f64,
}

pub struct Linkage {
    samples: Vec<Sample>,
    fit: Fit,
    pub probe_noise: Noise,
    /// The pairs that were left out as bad touches.
    pub strays: Vec<usize>,
}

impl Site {
    fn terms(&self) -> Terms {
        let Self { height, across, tilt, .. } = self;
        Terms::from([1.0, *height, height * across.x, height * across.y, tilt.x, tilt.y, tilt.z])
    }
}

/// The indices of the pairs at each distinct place.
fn replicates(pairs: &[Pair], extent: f64) -> Vec<Vec<usize>> {
    let (tree, mut taken) = (Neighbours::new(pairs.iter().map(|pair| &pair.site.place)), vec![false; pairs.len()]);
    let group = |(index, pair): (usize, &Pair)| {
        let near = (!taken[index]).then(|| tree.within(&pair.site.place, SAME_PLACE * extent))?;
        let mut members: Vec<usize> = near.into_iter().map(|(other, _)| other).filter(|other| !taken[*other]).collect();
        members.sort_unstable();
        members.iter().for_each(|&other| taken[other] = true);
        Some(members)
    };
    pairs.iter().enumerate().filter_map(group).collect()
}

/// The mean of each place's replicates.
struct Places<'a> {
    pairs: &'a [Pair],
    groups: Vec<Vec<usize>>,
    extent: f64,
}

impl Places<'_> {
    fn differences(&self, group: &[usize]) -> Vec<f64> {
        group.iter().map(|&index| self.pairs[index].difference).collect()
    }

    /// Replicates average the probe's noise away, but share the first stage's error.
    fn variances(&self, probe_sd: f64) -> (Vec<f64>, f64) {
        let of = |group: &Vec<usize>| {
            probe_sd.powi(2) / group.len() as f64
                + self.pairs[group[0]].scan_sd.powi(2)
                + (LEAST_NOISE * self.extent).powi(2)
        };
        let variances: Vec<f64> = self.groups.iter().map(of).collect();
        let mean = mean_and_sd(&variances).0;
        (variances, mean)
    }

    /// With the probe's noise known, the nugget moves only as far as the first stage's stated error may be wrong.
    fn fit(&self, probe_sd: Option<f64>, kernel: KernelChoice) -> Result<(Vec<Sample>, Fit), Singular> {
        let (variances, nugget) = self.variances(probe_sd.unwrap_or(0.0));
        let sample = |(group, variance): (&Vec<usize>, &f64)| {
            let (site, value) = (self.pairs[group[0]].site, mean_and_sd(&self.differences(group)).0);
            Sample { at: site.place, terms: site.terms(), value, count: probe_sd.map_or(1.0, |_| nugget / variance) }
        };
        let samples: Vec<Sample> = self.groups.iter().zip(&variances).map(sample).collect();
        let variance = mean_and_sd(&Vec::from_iter(samples.iter().map(|sample| sample.value))).1.powi(2) + nugget;
        let places: Vec<Vec3> = samples.iter().map(|sample| sample.at).collect();
        let (of_scale, of_tilt) = (SCALE_PRECISION * samples.len() as f64, 0.1 / variance);
        let precision = Terms::from([0.0, of_scale, of_scale, of_scale, of_tilt, of_tilt, of_tilt]);
        let plan = Plan::new(&places, Solver::for_size(places.len()), usize::MAX);
        let pieces = [Piece::new(&plan, |index| samples[index], precision)];
        let (nugget, nugget_sd) = if probe_sd.is_some() { (nugget, 0.3) } else { (1.5 * nugget, 1.5) };
        let centre = Parameters { kernel: Kernel::Matern52, variance, range: 0.3 * self.extent, nugget };
        let prior = Prior { centre, log_sd: [3.0, 1.5, nugget_sd] };
        let fit =
            Objective { pieces: &pieces, scatter: Scatter::default(), prior }.choose_kernel(kernel, self.extent)?;
        Ok((samples, fit))
    }

    fn link(&self, given: Option<f64>) -> Result<Linkage, Singular> {
        let known = Noise::known(given, self.groups.iter().map(|group| self.differences(group)));
        let (probe_noise, kernel) = match known {
            Some(noise) => (noise, KernelChoice::Any),
            None => {
                let Parameters { nugget, kernel, .. } = self.fit(None, KernelChoice::Any)?.1.parameters;
                let sd = (nugget - self.variances(0.0).1).max(0.0).sqrt();
                (Noise { sd, source: NoiseSource::Fit }, KernelChoice::Given(kernel))
            }
        };
        let (samples, fit) = self.fit(Some(probe_noise.sd), kernel)?;
        Ok(Linkage { samples, fit, probe_noise, strays: Vec::new() })
    }
}

impl Linkage {
    /// `extent` is the scan's diagonal, and `noise` the probe's standard deviation if it is known.
    pub fn fit(pairs: &[Pair], extent: f64, noise: Option<f64>) -> Result<Self, FusionError> {
        let (mut places, mut strays) = (Places { pairs, groups: replicates(pairs, extent), extent }, Vec::new());
        let count = places.groups.len();
        if !PROBES.contains(&count) {
            return Err(if count < *PROBES.start() { FusionError::TooFew(count) } else { FusionError::TooMany(count) });
        }
        let least = (count - MOST_STRAYS).max(*PROBES.start());
        while places.groups.len() > least {
            // A smooth kernel and a free nugget, so that the field does not bend to a bad touch.
            let (samples, fit) = places.fit(None, KernelChoice::Given(Kernel::Matern52))?;
            let Some(stray) = worst_stray(&samples, &fit)? else { break };
            strays.extend(places.groups.remove(stray));
        }
        Ok(Self { strays, ..places.link(noise)? })
    }

    pub fn parameters(&self) -> Parameters {
        self.fit.parameters
    }

    /// How many distinct places it was fitted to.
    pub fn places(&self) -> usize {
        self.samples.len()
    }

    /// ρ
    pub fn scale(&self, site: &Site) -> f64 {
        let values = &self.fit.coefficients[0].values;
        1.0 + values[1] + values[2] * site.across.x + values[3] * site.across.y
    }

    /// What to add to the first stage (equation a5).
    pub fn shifts(&self, sites: &[Site]) -> Result<Vec<Estimate>, Singular> {
        self.shifts_with(&[], sites)
    }

    /// The standard deviations are those that would be left once `more` had been probed too.
    pub(super) fn shifts_with(&self, more: &[Site], sites: &[Site]) -> Result<Vec<Estimate>, Singular> {
        let planned = more.iter().map(|site| Sample { at: site.place, terms: site.terms(), value: 0.0, count: 1.0 });
        let samples = self.samples.iter().copied().chain(planned);
        let kriging = Kriging::new(samples, &self.fit.parameters, &self.fit.coefficients[0])?;
        let predict = |some: &[Site]| kriging.predict(&Vec::from_iter(some.iter().map(|at| (at.place, at.terms()))));
        Ok(sites.par_chunks(256).flat_map_iter(predict).collect())
    }
}

fn worst_stray(samples: &[Sample], fit: &Fit) -> Result<Option<usize>, Singular> {
    let kriging = Kriging::new(samples.iter().copied(), &fit.parameters, &fit.coefficients[0])?;
    let misses = kriging.weights().into_iter().zip(kriging.precisions(0)).map(|(weight, by)| weight / by.sqrt());
    let misses: Vec<f64> = misses.take(samples.len()).collect();
    let limit = STRAY.0.max(STRAY.1 * robust_centre_and_sd(&misses).1);
    let worst = misses.iter().map(|miss| miss.abs()).enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
    Ok(worst.filter(|(_, miss)| *miss > limit).map(|(index, _)| index))
}
