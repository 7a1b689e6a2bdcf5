use anyhow::{Result, ensure};

use super::output::{or_dash, table};
use super::series::Source;
use super::{Output, Passed};
use crate::geometry::statistics::rounded;
use crate::spc::capability::{Index, capability};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    source: Source,
    /// The lower specification limit [default for both: what the drawing gives]
    #[arg(long, allow_negative_numbers = true)]
    lower: Option<f64>,
    /// The upper specification limit
    #[arg(long, allow_negative_numbers = true)]
    upper: Option<f64>,
    /// Take the short-term sigma from ranges of this many values in a row; 1 uses the moving range
    #[arg(long, default_value_t = 1)]
    subgroup: usize,
}

pub fn run(Arguments { source, lower, upper, subgroup }: Arguments, output: Output) -> Result<Passed> {
    let series = source.load()?;
    let (lower, upper) = if lower.or(upper).is_some() { (lower, upper) } else { series.limits };
    ensure!(lower.or(upper).is_some(), "no tolerance applies to {}; give --lower, --upper or both", series.name);
    let found = capability(&series.values, subgroup, lower, upper).map_err(anyhow::Error::msg)?;
    let mut json = serde_json::json!(found);
    json["number"] = series.name.as_str().into();
    output.report(&json, || {
        let percentile =
            found.percentile.map(|percentile| (format!("percentile ({})", percentile.distribution), percentile.index));
        let named = [("Cp", found.cp), ("Cpk", Some(found.cpk)), ("Pp", found.pp), ("Ppk", Some(found.ppk))];
        let indices = named.into_iter().filter_map(|(name, index)| Some((name.to_owned(), index?))).chain(percentile);
        let rows = indices.map(|(name, Index { value, interval: [low, high] })| {
            [name, format!("{value:.2}"), format!("{low:.2} to {high:.2}")]
        });
        let [mean, within, overall] = [found.mean, found.sd_within, found.sd_overall].map(|value| rounded(value, 5));
        let limits = format!("limits {} and {}, with {} outside", or_dash(lower), or_dash(upper), found.outside_limits);
        format!(
            "{}: {} values; {limits}\nmean {mean}; sigma {within} within, {overall} overall\n{}",
            series.name,
            found.count,
            table(["index", "value", "95% interval"], rows)
        )
    })?;
    Ok(true)
}
