//! The commands that build surfaces from scans.

use anyhow::Result;

use super::{Output, Passed};

#[derive(clap::Subcommand)]
pub enum Command {}

pub fn run(command: Command, _: Output) -> Result<Passed> {
    match command {}
}
