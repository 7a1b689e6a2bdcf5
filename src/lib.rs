//! Statistical process monitoring of 3D scans. The program's interface is its commands, topics and routes.

mod cli;
mod config;
mod daemon;
mod formats;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod geometry;
mod gp;
mod history;
mod inspect;
mod sim;
mod spc;
mod station;
mod store;
mod surface;
mod web;

/// Runs the command in the process's arguments.
pub fn run() -> std::process::ExitCode {
    cli::run()
}
