//! What some series of a stream say of how its other series wander.
//!
//! The stream has one common model. Each series follows that, or else has a model of its own.

use super::Dependence;
use super::batches::BatchEvidence;
use super::model::{Fit, INDEPENDENT, MODELS, Model};
use crate::geometry::statistics::{is_rounding_error, mean_and_sd};

/// Before any data, pieces are as likely independent as not.
const INDEPENDENT_PRIOR: f64 = 0.5;
/// The chance that a series has a model of its own, as when one tool wanders and the rest is noise.
const OWN_MODEL: f64 = 0.3;
/// A series keeps the limits of independent pieces if they are at least this likely.
const LEAST_INDEPENDENT: f64 = 0.3;
/// The strong components take whatever wandered during the baseline, so the weaker ones look calmer than they will be.
/// Each of those is given this chance of wandering like the others.
const HEDGE: f64 = 0.1;
/// A model that is less likely than this has no say in any limit.
const LEAST_PROBABILITY: f64 = 1e-8;
/// Fewer values tell nothing.
const LEAST_VALUES: usize = 10;

type PerModel = [f64; MODELS];

pub struct StreamPrior {
    /// The log of the common model's posterior, but for a constant.
    log_common: PerModel,
    batches: BatchEvidence,
    /// Whether a series is more likely dependent than not, even if that is not sure enough to widen its limits.
    pub has_hint: bool,
}

fn before_data() -> PerModel {
    let other = |model: usize| (1.0 - INDEPENDENT_PRIOR) * Model::prior_if_dependent(model);
    std::array::from_fn(|model| if model == INDEPENDENT { INDEPENDENT_PRIOR } else { other(model) })
}

/// Probabilities that add up to one, from logs that need not.
fn normalised(logs: PerModel) -> PerModel {
    let largest = logs.into_iter().fold(f64::MIN, f64::max);
    let odds = logs.map(|log| (log - largest).exp());
    let total: f64 = odds.iter().sum();
    odds.map(|odds| odds / total)
}

/// None for a series that is too short or does not vary.
fn fit_all(values: &[f64]) -> Option<[Fit; MODELS]> {
    let (mean, sd) = mean_and_sd(values);
    let tells = values.len() >= LEAST_VALUES && !is_rounding_error(sd, mean);
    tells.then(|| Model::all().map(|model| model.fit(values)))
}

/// The log likelihood of a series for each common model.
fn evidence_for_common(fits: &[Fit; MODELS]) -> PerModel {
    let likelihoods = normalised(fits.map(|fit| fit.log_likelihood));
    let under_own: f64 = likelihoods.iter().zip(before_data()).map(|(likelihood, prior)| likelihood * prior).sum();
    likelihoods.map(|likelihood| ((1.0 - OWN_MODEL) * likelihood + OWN_MODEL * under_own).ln())
}

/// One of the series that a stream's prior is learned from.
struct Witness {
    fits: [Fit; MODELS],
    count: usize,
    /// The log of the common model's posterior from the other series, since none may vouch for itself.
    log_common: PerModel,
}

impl Witness {
    fn dependence(&self) -> Dependence {
        posterior(self.log_common, &self.fits, self.count)
    }

    /// With a fixed chance that it follows the others, whatever its own values say.
    fn hedged_dependence(&self) -> Dependence {
        let mut dependence = self.dependence();
        dependence.fits.iter_mut().for_each(|(probability, _)| *probability *= 1.0 - HEDGE);
        dependence
            .fits
            .extend(normalised(self.log_common).map(|probability| HEDGE * probability).into_iter().zip(self.fits));
        dependence
    }
}

impl StreamPrior {
    /// From the scores of principal components, strongest first. Also returns the dependence of each. The components
    /// are mixtures of the process's own ways to vary, so if one is dependent, none is taken as independent.
    pub fn of_components(series: &[Vec<f64>]) -> (Self, Vec<Option<Dependence>>) {
        let (prior, witnesses) = Self::with_witnesses(series);
        let shown = shown_dependences(&witnesses);
        let Some(first) = shown.iter().position(Option::is_some) else { return (prior, shown) };
        let dependent = series.iter().zip(&shown).filter(|(_, found)| found.is_some());
        let batches = BatchEvidence::of(dependent.map(|(values, _)| values.as_slice()));
        let of_component = |(rank, witness): (usize, &Option<Witness>)| {
            let witness = witness.as_ref()?;
            let dependence = if rank > first { witness.hedged_dependence() } else { witness.dependence() };
            Some(Dependence { batches, ..dependence })
        };
        (Self { batches, ..prior }, witnesses.iter().enumerate().map(of_component).collect())
    }

    /// From any series that have a value for each reference scan. Also returns the dependence of each that shows one.
    pub fn of_levels(series: &[Vec<f64>]) -> (Self, Vec<Option<Dependence>>) {
        let (prior, witnesses) = Self::with_witnesses(series);
        (prior, shown_dependences(&witnesses))
    }

    fn with_witnesses(series: &[Vec<f64>]) -> (Self, Vec<Option<Witness>>) {
        let fits: Vec<Option<[Fit; MODELS]>> = series.iter().map(|values| fit_all(values)).collect();
        let evidence: Vec<PerModel> =
            fits.iter().map(|fits| fits.as_ref().map_or([0.0; MODELS], evidence_for_common)).collect();
        let log_common: PerModel = std::array::from_fn(|model| {
            before_data()[model].ln() + evidence.iter().map(|each| each[model]).sum::<f64>()
        });
        let witness = |index: usize| {
            let of_others = std::array::from_fn(|model| log_common[model] - evidence[index][model]);
            Some(Witness { fits: fits[index]?, count: series[index].len(), log_common: of_others })
        };
        let witnesses: Vec<Option<Witness>> = (0..series.len()).map(witness).collect();
        let has_hint = witnesses.iter().flatten().any(|witness| witness.dependence().chance_of_independence() < 0.5);
        (Self { log_common, batches: BatchEvidence::NONE, has_hint }, witnesses)
    }

    /// The dependence of a further series. None if it may well be independent.
    pub fn dependence(&self, values: &[f64]) -> Option<Dependence> {
        let batches = BatchEvidence::of([values]).beside(self.batches);
        Some(Dependence { batches, ..self.dependence_of_level(values)? })
    }

    /// The same without the search for batches, for a chart that has no use for prediction errors.
    pub fn dependence_of_level(&self, values: &[f64]) -> Option<Dependence> {
        self.possible_dependence(values).filter(Dependence::is_shown)
    }

    /// Also of a series that may well be independent. Its limits then allow for the chance that it is not.
    pub fn possible_dependence(&self, values: &[f64]) -> Option<Dependence> {
        Some(posterior(self.log_common, &fit_all(values)?, values.len()))
    }
}

fn shown_dependences(witnesses: &[Option<Witness>]) -> Vec<Option<Dependence>> {
    witnesses.iter().map(|witness| witness.as_ref().map(Witness::dependence).filter(Dependence::is_shown)).collect()
}

fn posterior(log_common: PerModel, fits: &[Fit; MODELS], count: usize) -> Dependence {
    let common = normalised(log_common);
    let own = before_data();
    let prior = |model: usize| (1.0 - OWN_MODEL) * common[model] + OWN_MODEL * own[model];
    let probabilities = normalised(std::array::from_fn(|model| prior(model).ln() + fits[model].log_likelihood));
    let likely = probabilities.into_iter().zip(*fits).filter(|(probability, _)| *probability > LEAST_PROBABILITY);
    Dependence { fits: likely.collect(), count, batches: BatchEvidence::NONE }
}

impl Dependence {
    fn chance_of_independence(&self) -> f64 {
        self.mean_of(|fit| f64::from(fit.model.correlation() == 0.0))
    }

    fn is_shown(&self) -> bool {
        self.chance_of_independence() < LEAST_INDEPENDENT
    }
}
