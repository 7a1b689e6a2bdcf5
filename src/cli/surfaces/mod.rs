//! The commands that build surfaces from scans.

mod bar;
mod compare;
mod files;
mod flags;
mod nominal;
mod points;
mod predict;
mod reconstruct;
mod report;
mod saved;

use anyhow::Result;

use super::{Output, Passed};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Fit a surface to a scan, with no nominal
    #[command(after_help = "Examples:
  formwatch reconstruct scan.ply --out surface.stl --fitted fitted.csv
  formwatch reconstruct scan.ply --method rbf --fill-holes 10 --out closed.ply
  formwatch reconstruct scan.ply --out surface.igs --save surface.model")]
    Reconstruct(reconstruct::Arguments),
    /// Evaluate a saved surface at other points
    #[command(after_help = "Example:\n  formwatch predict surface.model --at points.csv --out predicted.csv")]
    Predict(predict::Arguments),
    /// Cross-validate the reconstruction methods on a scan
    #[command(after_help = "Example:\n  formwatch compare scan.ply --methods ggp,kriging")]
    Compare(compare::Arguments),
    /// Build a nominal from scans of a good piece
    #[command(after_help = "Example:\n  formwatch nominal good-1.ply good-2.ply --out nominal.ply")]
    Nominal(nominal::Arguments),
}

pub fn run(command: Command, output: Output) -> Result<Passed> {
    match command {
        Command::Reconstruct(arguments) => reconstruct::run(arguments, output),
        Command::Predict(arguments) => predict::run(arguments, output),
        Command::Compare(arguments) => compare::run(arguments, output),
        Command::Nominal(arguments) => nominal::run(arguments, output),
    }
    .map(|()| true)
}
