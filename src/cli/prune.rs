use anyhow::{Result, ensure};

use super::options::ConfigFile;
use super::{Output, Passed};
use crate::store::{Time, prune};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
}

pub fn run(arguments: Arguments, output: Output) -> Result<Passed> {
    let (config, store) = arguments.file.with_history()?;
    ensure!(
        config.retention != Default::default(),
        "the config keeps everything for ever; set scans_days, maps_days or numbers_days in [retention]"
    );
    let removed = prune(&store, config.retention, Time::now())?;
    output.report(&removed, || {
        format!("Removed {} scan files, {} maps and {} whole scans.", removed.scan_files, removed.maps, removed.scans)
    })?;
    Ok(true)
}
