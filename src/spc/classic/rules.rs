//! The Western Electric rules beyond the first, which is the control limit itself.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[clap(rename_all = "snake_case")]
pub enum Rule {
    TwoOfThree,
    FourOfFive,
    EightInARow,
}

/// At least `needed` of the last `among` points, the newest included, lie beyond `sigmas` on one side.
pub struct Pattern {
    pub needed: usize,
    pub among: usize,
    pub sigmas: f64,
}

impl Rule {
    /// Under limits of `width` sigmas. Wider limits widen the zones and lengthen the run, so that all get rarer.
    pub fn pattern(self, width: f64) -> Pattern {
        // The textbook's run is eight at three sigmas. The log of a limit's tail grows with the square of its width.
        let run = (8.0 * (width / 3.0).powi(2)).round().max(2.0) as usize;
        match self {
            Self::TwoOfThree => Pattern { needed: 2, among: 3, sigmas: width * 2.0 / 3.0 },
            Self::FourOfFive => Pattern { needed: 4, among: 5, sigmas: width / 3.0 },
            Self::EightInARow => Pattern { needed: run, among: run, sigmas: 0.0 },
        }
    }
}

impl Pattern {
    /// `scores` are in sigmas, oldest first. Returns words for the breach, if there is one.
    pub fn breach(&self, scores: &[f64]) -> Option<String> {
        let Self { needed, among, sigmas } = self;
        let newest = *scores.last()?;
        let beyond = scores.iter().rev().take(*among).filter(|score| *score * newest.signum() > *sigmas).count();
        let side = if newest > 0.0 { "above" } else { "below" };
        (newest.abs() > *sigmas && beyond >= *needed).then(|| match needed == among {
            true => format!("has been {side} the centre line {needed} times in a row"),
            false => format!("has been over {sigmas:.1} sigmas {side} the centre line {needed} times in {among}"),
        })
    }

    /// An upper bound on the signals per point, when each lies beyond the zone with `chance` and a signal clears the
    /// record.
    pub fn rate(&self, chance: f64) -> f64 {
        if self.needed == self.among {
            return 1.0 / (1..=self.needed).map(|length| chance.powi(-(length as i32))).sum::<f64>();
        }
        // All but one of the earlier points must be beyond too.
        let earlier = self.among as i32 - 1;
        chance * (chance.powi(earlier) + f64::from(earlier) * chance.powi(earlier - 1) * (1.0 - chance))
    }
}
