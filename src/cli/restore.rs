use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;

use super::options::ConfigFile;
use super::{Output, Passed};
use crate::store::restore;

#[derive(clap::Args)]
pub struct Arguments {
    /// A folder that `formwatch backup` wrote
    folder: PathBuf,
    #[command(flatten)]
    file: ConfigFile,
    /// Move the database that is there now into the data directory's folder backups
    #[arg(long)]
    replace: bool,
}

pub fn run(Arguments { folder, file, replace }: Arguments, output: Output) -> Result<Passed> {
    let (backup, replaced) = restore(&folder, &file.load()?.data_dir, replace)?;
    let replaced = replaced.map(|folder| folder.to_string_lossy().into_owned());
    output.report(&json!({ "backup": backup, "replaced": replaced }), || {
        let aside = replaced.as_ref().map_or(String::new(), |folder| format!(" The old database is in {folder}."));
        format!("Restored {} scans, as of {}.{aside}", backup.scans, backup.created_at)
    })?;
    Ok(true)
}
