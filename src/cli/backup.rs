use std::path::PathBuf;

use anyhow::Result;

use super::options::ConfigFile;
use super::{Output, Passed};
use crate::store::{Extent, back_up};

#[derive(clap::Args)]
pub struct Arguments {
    /// A new or empty folder for the backup
    folder: PathBuf,
    #[command(flatten)]
    file: ConfigFile,
    /// Leave out the raw files of scans that have their results
    #[arg(long)]
    without_scans: bool,
}

pub fn run(Arguments { folder, file, without_scans }: Arguments, output: Output) -> Result<Passed> {
    let extent = if without_scans { Extent::WaitingScans } else { Extent::AllScans };
    let made = back_up(&file.load()?.data_dir, &folder, extent)?;
    output.report(&made, || {
        format!("Backed up {} scans and {} scan files in {}.", made.scans, made.scan_files, folder.display())
    })?;
    Ok(true)
}
