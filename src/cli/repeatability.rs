use std::path::PathBuf;

use anyhow::{Context, Result};
use rayon::prelude::*;

use super::import::files_in;
use super::inspect::PartFlags;
use super::output::{or_dash, table};
use super::{Output, Passed};
use crate::geometry::statistics::rounded;
use crate::spc::repeatability::study;
use crate::station::Outcome;
use crate::store::read_limited;

#[derive(clap::Args)]
pub struct Arguments {
    /// Scans of one piece, taken out and put back between them; or a folder of them
    #[arg(required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    part: PartFlags,
}

pub fn run(arguments: Arguments, output: Output) -> Result<Passed> {
    let (paths, inspector) = (files_in(&arguments.files)?, arguments.part.inspector()?);
    let measure = |path: &PathBuf| {
        Outcome::of(&inspector, read_limited(path)?, &[])
            .measured
            .with_context(|| format!("{} is rejected", path.display()))
    };
    let scans: Vec<_> = paths.par_iter().map(measure).collect::<Result<_>>()?;
    let found = study(inspector.nominal.layout(), &scans).map_err(anyhow::Error::msg)?;
    output.report(&found, || {
        let rows = found.numbers.iter().map(|(name, scatter)| {
            let ([low, high], share) = (scatter.sd_interval.map(|sd| rounded(sd, 2)), scatter.share_of_tolerance.map(|share| format!("{:.1}%", 100.0 * share)));
            [name.clone(), rounded(scatter.mean, 4), rounded(scatter.sd, 3), format!("{low} to {high}"), or_dash(share), or_dash(scatter.cg.map(|cg| format!("{cg:.2}")))]
        });
        let [map, claimed, unexplained, worst] = [found.map_sd_mm, found.claimed_sd_mm, found.unexplained_sd_mm, found.worst_sd_mm].map(|sd| rounded(sd, 2));
        format!(
            "Over {} scans the map repeats to {map} mm, and at worst to {worst} mm at {:.1?}.\n\
             The maps themselves claim {claimed} mm, so uncertainty_mm should be at least {unexplained}, plus the scanner's bias.\n{}",
            found.scans,
            found.worst_at_mm,
            table(["number", "mean", "sd", "95% interval", "6 sd / zone", "Cg"], rows)
        )
    })?;
    Ok(true)
}
