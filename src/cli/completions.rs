use anyhow::Result;

use super::Passed;
use super::output::print;

#[derive(clap::Args)]
pub struct Arguments {
    shell: clap_complete::Shell,
}

pub fn run(arguments: Arguments) -> Result<Passed> {
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut super::definition(), "formwatch", &mut script);
    print(&String::from_utf8_lossy(&script))?;
    Ok(true)
}
