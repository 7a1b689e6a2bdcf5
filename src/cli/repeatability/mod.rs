//! Gauge studies: of one piece here, and of several in `crossed`.

mod crossed;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;

use self::crossed::Readings;
use super::import::files_in;
use super::inspect::PartFlags;
use super::options::Range;
use super::output::{or_dash, table};
use super::{Output, Passed};
use crate::geometry::statistics::rounded;
use crate::inspect::{Inspector, Measurement};
use crate::spc::repeatability::study;
use crate::station::Outcome;
use crate::store::read_limited;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("readings").args(["files", "crossed", "by", "values"]).required(true))]
pub struct Arguments {
    /// Scans of one piece, taken out and put back between them; or a folder of them
    #[arg(conflicts_with = "Range")]
    files: Vec<PathBuf>,
    /// A crossed study of the scans in FOLDER/OPERATOR/PIECE/
    #[arg(long, value_name = "FOLDER", conflicts_with = "Range")]
    crossed: Option<PathBuf>,
    /// A crossed study of stored scans, by `station` or by this tag; a serial is a piece
    #[arg(long, value_name = "TAG")]
    by: Option<String>,
    /// A crossed study of a table, with a piece, an operator and a value in each row
    #[arg(long, value_name = "FILE", conflicts_with_all = ["Range", "PartFlags"])]
    values: Option<PathBuf>,
    /// The width of the tolerance, for --values
    #[arg(long, value_name = "WIDTH", conflicts_with_all = ["files", "crossed", "by"])]
    zone: Option<f64>,
    #[command(flatten)]
    part: PartFlags,
    #[command(flatten)]
    range: Range,
}

fn measure_all(inspector: &Inspector, paths: &[PathBuf]) -> Result<Vec<Measurement>> {
    let measure = |path: &PathBuf| {
        Outcome::of(inspector, read_limited(path)?, &[])
            .measured
            .with_context(|| format!("{} is rejected", path.display()))
    };
    paths.par_iter().map(measure).collect()
}

pub fn run(Arguments { files, crossed, by, values, zone, part, range }: Arguments, output: Output) -> Result<Passed> {
    ensure!(
        zone.is_none_or(|width| width > 0.0 && width.is_finite()),
        "--zone is the upper limit less the lower, so it must be above zero"
    );
    let readings = match (crossed, by, values) {
        (Some(folder), ..) => Readings::of_folders(&folder, &part)?,
        (_, Some(by), _) => Readings::of_history(&by, &range, &part)?,
        (.., Some(table)) => Readings::of_table(&table)?,
        _ => return study_one_piece(&files, &part, output),
    };
    readings.report(zone, output)?;
    Ok(true)
}

fn study_one_piece(files: &[PathBuf], part: &PartFlags, output: Output) -> Result<Passed> {
    let paths = files_in(files)?;
    let (settings, inspector) = part.load()?;
    let scans = measure_all(&inspector, &paths)?;
    let found = study(inspector.nominal.layout(), &settings.setup()?, &scans).map_err(anyhow::Error::msg)?;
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
