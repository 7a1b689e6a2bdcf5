//! A crossed gauge study: several pieces, each measured several times by each of several operators or stations.
//!
//! **Model.** reading = piece + operator + their interaction + error, all random. A two-way analysis of variance gives
//! each variance from the expected mean squares, and one that comes out below zero is taken as zero. An interaction
//! that the data do not show is pooled with the error. This is the ANOVA method of the AIAG's manual, Measurement
//! Systems Analysis.
//!
//! **Assumptions.** The study is balanced, and its pieces span the process.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use statrs::distribution::{ContinuousCDF, FisherSnedecor};

use super::repeatability::SPREAD_SDS;
use crate::geometry::statistics::is_rounding_error;

/// The interaction is kept if its p-value is under this. The level is high, since to miss one flatters the gauge.
const INTERACTION_LEVEL: f64 = 0.25;
/// A gauge tells pieces apart in this many categories for each unit of their sd over its own.
const CATEGORIES_PER_RATIO: f64 = 1.41;
/// Pieces, operators and trials must each number this many.
const LEAST_COUNT: usize = 2;

/// Who measured which piece. An operator may as well be a station.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Trial {
    pub piece: String,
    pub operator: String,
}

/// A balanced plan, and where each reading belongs in it.
pub struct Design {
    pub pieces: usize,
    pub operators: usize,
    pub trials: usize,
    /// For each reading, the rank of its piece and of its operator.
    ranks: Vec<[usize; 2]>,
}

/// One row of the analysis of variance.
#[derive(Clone, Debug, Serialize)]
pub struct Source {
    pub source: &'static str,
    pub degrees_of_freedom: usize,
    pub sum_of_squares: f64,
    pub mean_square: f64,
    pub f: Option<f64>,
    pub p: Option<f64>,
}

#[derive(Clone, Debug, Serialize)]
pub struct GaugeStudy {
    pub mean: f64,
    /// With the interaction, even if it is then pooled.
    pub anova: [Source; 4],
    pub has_interaction: bool,
    pub repeatability_sd: f64,
    /// Of the operators and the interaction together.
    pub reproducibility_sd: f64,
    pub gauge_sd: f64,
    pub piece_sd: f64,
    pub total_sd: f64,
    /// The gauge's sd as a percentage of the total.
    pub percent_grr: f64,
    /// Six of the gauge's sds as a percentage of the tolerance's width.
    pub percent_of_tolerance: Option<f64>,
    pub distinct_categories: u32,
}

impl Design {
    /// An error names a piece and an operator that lack readings.
    pub fn new(trials: &[Trial]) -> Result<Self, String> {
        let pieces = Vec::from_iter(BTreeSet::from_iter(trials.iter().map(|trial| &trial.piece)));
        let operators = Vec::from_iter(BTreeSet::from_iter(trials.iter().map(|trial| &trial.operator)));
        let rank = |trial: &Trial| {
            [
                pieces.partition_point(|piece| **piece < trial.piece),
                operators.partition_point(|other| **other < trial.operator),
            ]
        };
        let ranks = Vec::from_iter(trials.iter().map(rank));
        let mut counts: BTreeMap<[usize; 2], usize> = BTreeMap::new();
        ranks.iter().for_each(|cell| *counts.entry(*cell).or_default() += 1);
        let most = counts.values().copied().max().unwrap_or(0);
        if pieces.len().min(operators.len()).min(most) < LEAST_COUNT {
            return Err(format!(
                "a crossed study needs at least {LEAST_COUNT} pieces, operators or stations, and trials; 10, 3 and 3 are usual, \
                 and there are {}, {} and {most}",
                pieces.len(),
                operators.len()
            ));
        }
        let mut cells = (0..pieces.len()).flat_map(|piece| (0..operators.len()).map(move |operator| [piece, operator]));
        let count_of = |cell: &[usize; 2]| counts.get(cell).copied().unwrap_or(0);
        if let Some(cell @ [piece, operator]) = cells.find(|cell| count_of(cell) < most) {
            return Err(format!(
                "{} has {} trials of piece {}, and others have {most}; give each piece as many trials by each",
                operators[operator],
                count_of(&cell),
                pieces[piece]
            ));
        }
        Ok(Self { pieces: pieces.len(), operators: operators.len(), trials: most, ranks })
    }

    /// The readings' sum of squares that the means of some groups explain. `group` takes the ranks of a reading.
    fn squares_between(&self, centred: &[f64], group: impl Fn([usize; 2]) -> [usize; 2]) -> f64 {
        let mut sums: BTreeMap<[usize; 2], f64> = BTreeMap::new();
        self.ranks.iter().zip(centred).for_each(|(ranks, value)| *sums.entry(group(*ranks)).or_default() += value);
        sums.values().map(|sum| sum * sum).sum::<f64>() * sums.len() as f64 / centred.len() as f64
    }

    /// `readings` come in the order of the trials. None if the gauge does not vary at all.
    pub fn study(&self, readings: &[f64], tolerance_width: Option<f64>) -> Option<GaugeStudy> {
        let mean = readings.iter().sum::<f64>() / readings.len() as f64;
        let centred = Vec::from_iter(readings.iter().map(|reading| reading - mean));
        let of_pieces = self.squares_between(&centred, |[piece, _]| [piece, 0]);
        let of_operators = self.squares_between(&centred, |[_, operator]| [0, operator]);
        let of_cells = self.squares_between(&centred, |cell| cell);
        let total: f64 = centred.iter().map(|value| value * value).sum();
        if is_rounding_error(total - of_pieces, total) || is_rounding_error(total.sqrt(), mean) {
            return None;
        }

        let error = Source::new("repeatability", self.pieces * self.operators * (self.trials - 1), total - of_cells);
        let interaction_freedom = (self.pieces - 1) * (self.operators - 1);
        let interaction =
            Source::new("interaction", interaction_freedom, of_cells - of_pieces - of_operators).against(&error);
        let pieces = Source::new("pieces", self.pieces - 1, of_pieces).against(&interaction);
        let operators = Source::new("operators", self.operators - 1, of_operators).against(&interaction);

        let has_interaction = interaction.p.map_or(interaction.mean_square > 0.0, |p| p < INTERACTION_LEVEL);
        let pooled = Source::new("", error.degrees_of_freedom + interaction_freedom, total - of_pieces - of_operators)
            .mean_square;
        let (within, beneath) =
            if has_interaction { (error.mean_square, interaction.mean_square) } else { (pooled, pooled) };
        let variance = |excess: f64, readings_each: usize| (excess / readings_each as f64).max(0.0);
        let reproducibility = variance(operators.mean_square - beneath, self.pieces * self.trials)
            + variance(beneath - within, self.trials);
        let gauge_sd = (within + reproducibility).sqrt();
        let piece_sd = variance(pieces.mean_square - beneath, self.operators * self.trials).sqrt();
        let total_sd = gauge_sd.hypot(piece_sd);
        Some(GaugeStudy {
            mean,
            anova: [pieces, operators, interaction, error],
            has_interaction,
            repeatability_sd: within.sqrt(),
            reproducibility_sd: reproducibility.sqrt(),
            gauge_sd,
            piece_sd,
            total_sd,
            percent_grr: 100.0 * gauge_sd / total_sd,
            percent_of_tolerance: tolerance_width.map(|width| 100.0 * SPREAD_SDS * gauge_sd / width),
            distinct_categories: ((CATEGORIES_PER_RATIO * piece_sd / gauge_sd) as u32).max(1),
        })
    }
}

impl Source {
    fn new(source: &'static str, degrees_of_freedom: usize, squares: f64) -> Self {
        let sum_of_squares = squares.max(0.0);
        Self {
            source,
            degrees_of_freedom,
            sum_of_squares,
            mean_square: sum_of_squares / degrees_of_freedom as f64,
            f: None,
            p: None,
        }
    }

    /// With its F test.
    fn against(self, beneath: &Self) -> Self {
        let f = Some(self.mean_square / beneath.mean_square).filter(|f| f.is_finite());
        let distribution = FisherSnedecor::new(self.degrees_of_freedom as f64, beneath.degrees_of_freedom as f64).ok();
        Self { f, p: f.zip(distribution).map(|(f, distribution)| distribution.sf(f)), ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::{normal, seeded};

    /// The worked example in the AIAG's Measurement Systems Analysis, in hundredths: a row for each piece, with three
    /// trials by each of three operators.
    const WORKED_EXAMPLE: [[i16; 9]; 10] = [
        [29, 41, 64, 8, 25, 7, 4, -11, -15],
        [-56, -68, -58, -47, -122, -68, -138, -113, -96],
        [134, 117, 127, 119, 94, 134, 88, 109, 67],
        [47, 50, 64, 1, 103, 20, 14, 20, 11],
        [-80, -92, -84, -56, -120, -128, -146, -107, -145],
        [2, -11, -21, -20, 22, 6, -29, -67, -49],
        [59, 75, 66, 47, 55, 83, 2, 1, 21],
        [-31, -20, -17, -63, 8, -34, -46, -56, -49],
        [226, 199, 201, 180, 212, 219, 177, 145, 187],
        [-136, -125, -131, -168, -162, -150, -149, -177, -216],
    ];

    fn trials(pieces: usize, operators: usize, repeats: usize) -> Vec<Trial> {
        let trial = |at: usize| Trial {
            piece: (at / operators / repeats).to_string(),
            operator: (at / repeats % operators).to_string(),
        };
        (0..pieces * operators * repeats).map(trial).collect()
    }

    #[test]
    fn the_published_example_gives_the_published_figures() {
        let readings = Vec::from_iter(WORKED_EXAMPLE.as_flattened().iter().map(|reading| f64::from(*reading) / 100.0));
        let found = Design::new(&trials(10, 3, 3)).unwrap().study(&readings, None).unwrap();
        let [pieces, operators, interaction, error] = &found.anova;
        let figures = [
            (pieces.sum_of_squares, 88.3619, 1e-4),
            (operators.sum_of_squares, 3.1673, 1e-4),
            (interaction.sum_of_squares, 0.3590, 1e-4),
            (error.sum_of_squares, 2.7589, 1e-4),
            (interaction.p.unwrap(), 0.974, 1e-3),
            (found.repeatability_sd, 0.199_933, 1e-6),
            (found.reproducibility_sd.powi(2), 0.05146, 1e-5),
            (found.piece_sd.powi(2), 1.0864, 1e-4),
            (found.percent_grr, 27.86, 1e-2),
        ];
        assert!(figures.iter().all(|(own, published, digit)| (own - published).abs() < *digit), "{figures:?}");
        assert_eq!((found.has_interaction, found.distinct_categories), (false, 4));
    }

    #[test]
    fn an_interaction_counts_as_reproducibility() {
        let mut rng = seeded(1);
        let of_cells = Vec::from_iter((0..1200).map(|_| 2.0 * normal(&mut rng)));
        let readings = Vec::from_iter((0..2400).map(|at| of_cells[at / 2] + normal(&mut rng)));
        let found = Design::new(&trials(300, 4, 2)).unwrap().study(&readings, Some(30.0)).unwrap();
        assert!(found.has_interaction && (found.reproducibility_sd - 2.0).abs() < 0.15, "{found:?}");
        assert!(
            (found.repeatability_sd - 1.0).abs() < 0.07 && (found.percent_of_tolerance.unwrap() - 44.7).abs() < 3.0
        );
    }

    #[test]
    fn a_study_with_a_gap_or_without_variation_gives_no_figures() {
        let mut plan = trials(3, 2, 2);
        assert!(Design::new(&plan).unwrap().study(&[7.3; 12], None).is_none());
        plan.pop();
        assert!(Design::new(&plan).err().unwrap().starts_with("1 has 1 trials of piece 2"));
        assert!(Design::new(&trials(3, 1, 2)).err().unwrap().contains("there are 3, 1 and 2"));
    }
}
