use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use serde::Serialize;
use serde_json::json;

use super::bar::Bar;
use super::flags::{MethodName, Tuning};
use super::{Output, files};
use crate::cli::output::{or_dash, table, word};
use crate::geometry::statistics::{mean_and_sd, median, rounded};
use crate::surface::validation::{held_out_distances, paired_excess};
use crate::surface::{Cloud, Progress};

/// A method ties with the best unless its excess is over this many standard errors, and this share of the best's mean.
const CLEARLY_WORSE: (f64, f64) = (2.0, 0.01);

#[derive(clap::Args)]
pub struct Arguments {
    scan: PathBuf,
    #[arg(long, value_delimiter = ',', default_value = "ggp,kriging,rbf,mpu")]
    methods: Vec<MethodName>,
    /// Each fold is left out in turn, and measured against the surface of the others
    #[arg(long, default_value = "5", value_parser = clap::value_parser!(u8).range(2..=16))]
    folds: u8,
    #[command(flatten)]
    tuning: Tuning,
}

#[derive(Serialize, Default)]
struct Score {
    method: String,
    verdict: &'static str,
    mean: Option<f64>,
    median: Option<f64>,
    rms: Option<f64>,
    excess: Option<f64>,
    excess_standard_error: Option<f64>,
    reason: Option<String>,
}

impl Score {
    fn of(distances: &[f64], best: &[f64]) -> Self {
        let ((excess, error), squares) =
            (paired_excess(distances, best), Vec::from_iter(distances.iter().map(|d| d * d)));
        let is_worse = excess > (CLEARLY_WORSE.0 * error).max(CLEARLY_WORSE.1 * mean_and_sd(best).0);
        Self {
            verdict: if distances == best {
                "best"
            } else if is_worse {
                "worse"
            } else {
                "ties"
            },
            mean: Some(mean_and_sd(distances).0),
            median: Some(median(&mut distances.to_vec())),
            rms: Some(mean_and_sd(&squares).0.sqrt()),
            excess: Some(excess),
            excess_standard_error: Some(error),
            ..Self::default()
        }
    }
}

pub fn run(Arguments { scan, methods: names, folds, tuning }: Arguments, output: Output) -> Result<()> {
    let (methods, file) = (tuning.methods(&names)?, files::read_points(&scan, &tuning.reading.options())?);
    let failure = || format!("cannot reconstruct {}", scan.display());
    let (cloud, bar) = (Cloud::new(&file, tuning.facing()).with_context(failure)?, Bar::new());
    bar.stage("cross-validating", methods.len() * usize::from(folds));
    let found: Vec<_> = methods.iter().map(|method| held_out_distances(&cloud, method, folds.into(), &bar)).collect();
    drop(bar);
    let Some(best) = found.iter().flatten().min_by(|a, b| mean_and_sd(a).0.total_cmp(&mean_and_sd(b).0)) else {
        bail!("{}: {}", failure(), or_dash(found.iter().find_map(|found| found.as_ref().err())));
    };
    let score = |(name, found): (&MethodName, &Result<Vec<f64>, _>)| match found {
        Ok(distances) => Score { method: word(name), ..Score::of(distances, best) },
        Err(error) => {
            Score { method: word(name), verdict: "refused", reason: Some(format!("{error}")), ..Score::default() }
        }
    };
    let scores: Vec<Score> = names.iter().zip(&found).map(score).collect();
    output.report(&json!({"points": cloud.points.len(), "folds": folds, "unit": file.unit, "methods": scores}), || {
        let row = |score: &Score| {
            let [mean, median, rms, excess, error] =
                [score.mean, score.median, score.rms, score.excess, score.excess_standard_error]
                    .map(|value| or_dash(value.map(|value| rounded(value, 3))));
            let verdict = score.reason.as_ref().map_or(score.verdict.to_owned(), |reason| format!("refused: {reason}"));
            [score.method.clone(), mean, median, rms, excess, error, verdict]
        };
        table(["method", "mean distance", "median", "RMS", "over the best", "±", "verdict"], scores.iter().map(row))
    })
}
