use anyhow::Result;

use super::series::Source;
use super::{Output, Passed};
use crate::config::Config;
use crate::history::output::Report;
use crate::history::{Limits, Study};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    limits: Limits,
}

pub fn run(Arguments { source, limits }: Arguments, output: Output) -> Result<Passed> {
    let listed = source.listed()?;
    let study = match &listed {
        Some(series) => Study::new(&series.name, &series.values, limits)?,
        None => source.stored(|db, config, name, filter| {
            Study::of_history(db, &|part| config.setup_of(part), name, limits, filter, None)
        })?,
    };
    let text = study.text(&Config::default().calendar()?)?;
    let mut json = serde_json::json!(study);
    json["skipped"] = listed.map_or(0, |series| series.skipped()).into();
    output.report(&json, || text)?;
    Ok(true)
}
