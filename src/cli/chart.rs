use anyhow::{Result, ensure};
use serde_json::json;

use super::output::{or_dash, table};
use super::series::Source;
use super::{Output, Passed};
use crate::geometry::statistics::rounded;
use crate::spc::classic::{Design, Kind, Point, Rule};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    source: Source,
    #[arg(long, default_value = "individuals")]
    kind: Kind,
    /// How many values in a row make one point [default: 5 for X-bar, else 1]
    #[arg(long)]
    subgroup: Option<usize>,
    /// The limit in sigmas: L of an EWMA, h of a CUSUM [default: 3, or 5 for a CUSUM]
    #[arg(long, value_name = "SIGMAS")]
    limit: Option<f64>,
    /// An EWMA's weight on the newest point [default: 0.2]
    #[arg(long)]
    lambda: Option<f64>,
    /// A CUSUM's allowance in sigmas [default: 0.5]
    #[arg(long)]
    k: Option<f64>,
    /// Western Electric rules to apply as well
    #[arg(long, value_delimiter = ',')]
    rules: Vec<Rule>,
    /// Set the limits from the first this many values [default: the baseline's scans, or else all]
    #[arg(long, value_name = "COUNT")]
    limits_from: Option<usize>,
}

pub fn run(
    Arguments { source, kind, subgroup, limit, lambda, k, rules, limits_from }: Arguments,
    output: Output,
) -> Result<Passed> {
    let design = Design::tuned(kind, subgroup, lambda, k, rules);
    let (design, series) = (
        Design { width: limit.unwrap_or(design.width), ..design }.checked().map_err(anyhow::Error::msg)?,
        source.load()?,
    );
    ensure!(
        series.missing == 0 || design.subgroup == 1,
        "{} lacks {} of its values, and skipping those would shift every later subgroup; remove their whole subgroups",
        series.name,
        series.missing
    );
    let (basis, values) = match limits_from {
        Some(count) => ("first", &series.values[..count.min(series.values.len())]),
        None if series.baseline.is_empty() => ("all", &series.values[..]),
        None => ("baseline", &series.baseline[..]),
    };
    let reference = design.reference(values).map_err(anyhow::Error::msg)?;
    let points = design.plot(&reference, &series.values);
    let last_sample = |index: usize| series.samples.get(((index + 1) * design.subgroup).min(series.values.len()) - 1);
    let as_json = |(index, point): (usize, &Point)| {
        let (scan_id, scanned_at) = last_sample(index).map(|sample| (sample.scan_id, sample.scanned_at)).unzip();
        json!({ "scan_id": scan_id, "scanned_at": scanned_at, "level": point.level, "spread": point.spread, "breaches": point.breaches })
    };
    let row = |(index, point): (usize, &Point)| {
        let ([value, lower, upper], spread) =
            ([point.level.value, point.level.lower, point.level.upper].map(|x| rounded(x, 7)), point.spread);
        let [spread, spread_limit] = [spread.map(|track| track.value), spread.map(|track| track.upper)]
            .map(|x| or_dash(x.map(|x| rounded(x, 4))));
        [
            (index + 1).to_string(),
            or_dash(last_sample(index).map(|sample| sample.scan_id)),
            value,
            lower,
            upper,
            spread,
            spread_limit,
            point.breaches.join("; "),
        ]
    };
    let json = json!({
        "number": series.name, "kind": kind, "subgroup": design.subgroup, "centre": reference.centre, "sigma": reference.sigma, "skipped": series.skipped(),
        "limits_from": { "basis": basis, "count": values.len() }, "points": points.iter().enumerate().map(as_json).collect::<Vec<_>>(),
    });
    output.report(&json, || {
        let rows = table(
            ["point", "scan", "value", "lower", "upper", "spread", "its limit", "signal"],
            points.iter().enumerate().map(row),
        );
        let (signals, centre, sigma) = (
            points.iter().filter(|point| !point.breaches.is_empty()).count(),
            rounded(reference.centre, 7),
            rounded(reference.sigma, 4),
        );
        format!(
            "{rows}{}: centre {centre} and sigma {sigma}, from {} values ({basis}); {signals} of {} points signal.",
            series.name,
            values.len(),
            points.len()
        )
    })?;
    Ok(true)
}
