//! The commands that build surfaces from scans.

mod compare;
mod files;
mod flags;
mod fuse;
mod nominal;
mod points;
mod predict;
mod reconstruct;
mod report;
mod saved;

use anyhow::Result;

use super::bar;
use super::{Output, Passed};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Fit a surface to a scan, with no nominal
    Reconstruct(reconstruct::Arguments),
    /// Evaluate a saved surface at other points
    Predict(predict::Arguments),
    /// Cross-validate the reconstruction methods on a scan
    Compare(compare::Arguments),
    /// Build a nominal from scans of a good piece
    Nominal(nominal::Arguments),
    /// Correct a scan with a few accurate probe points
    Fuse(fuse::Arguments),
}

pub fn run(command: Command, output: Output) -> Result<Passed> {
    match command {
        Command::Reconstruct(arguments) => reconstruct::run(arguments, output),
        Command::Predict(arguments) => predict::run(arguments, output),
        Command::Compare(arguments) => compare::run(arguments, output),
        Command::Nominal(arguments) => nominal::run(arguments, output),
        Command::Fuse(arguments) => return fuse::run(arguments, output),
    }
    .map(|()| true)
}
