//! The command line: one file a command.

mod alarms;
mod baseline;
mod calibrate;
mod capability;
mod chart;
mod check;
mod demo;
mod history;
mod import;
mod info;
mod init;
mod inspect;
mod options;
mod output;
mod repeatability;
mod run;
mod send;
mod series;
mod simulate;
mod surfaces;

use std::io::IsTerminal;
use std::process::ExitCode;

use clap::{Parser, Subcommand, ValueEnum};
use tracing_subscriber::EnvFilter;

use self::output::Output;

/// Statistical process monitoring of 3D scans.
///
/// Exit codes: 0 done; 1 a part failed or a scan was rejected; 2 an error.
#[derive(Parser)]
#[command(name = "formwatch", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object on standard output, and nothing else
    #[arg(long, global = true)]
    json: bool,
    /// How logs are written to standard error; FORMWATCH_LOG sets their level
    #[arg(long, global = true, default_value = "text", env = "FORMWATCH_LOG_FORMAT")]
    log_format: LogFormat,
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

#[derive(Subcommand)]
enum Command {
    /// Watch a simulated line, with no set-up
    Demo(demo::Arguments),
    /// Write a commented config
    Init(init::Arguments),
    /// Validate a config and its nominals
    Check(check::Arguments),
    /// Run the daemon
    Run(run::Arguments),
    /// Publish scan files until each has its result
    Send(send::Arguments),
    /// Add old scans to the history, without a broker
    Import(import::Arguments),
    /// Describe a scan or mesh file
    Info(info::Arguments),
    /// Measure one scan against its nominal
    Inspect(inspect::Arguments),
    #[command(flatten)]
    Surfaces(surfaces::Command),
    /// Query the stored scans, numbers and maps
    History(history::Arguments),
    /// List, build and restart baselines
    Baseline(baseline::Arguments),
    /// List, acknowledge and clear alarms
    Alarms(alarms::Arguments),
    /// Draw up a classical control chart of any number
    Chart(chart::Arguments),
    /// Work out Cp, Cpk, Pp and Ppk of any number
    Capability(capability::Arguments),
    /// Study repeated scans of one piece
    Repeatability(repeatability::Arguments),
    /// Write a nominal and simulated scans of it
    Simulate(simulate::Arguments),
    /// Measure the charts' error rates on simulated scans
    Calibrate(calibrate::Arguments),
}

/// Whether every piece passed and every scan was measured.
type Passed = bool;

fn start_logging(format: LogFormat, level: &str) {
    let filter =
        EnvFilter::try_from_env("FORMWATCH_LOG").unwrap_or_else(|_| EnvFilter::new(format!("formwatch={level}")));
    // A log that cannot be written, as on a full disk, must not stop the work.
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    match format {
        LogFormat::Text => logger.with_ansi(std::io::stderr().is_terminal()).init(),
        LogFormat::Json => logger.json().flatten_event(true).init(),
    }
}

pub fn run() -> ExitCode {
    let Cli { command, json, log_format } = Cli::parse();
    let level = match command {
        Command::Run(_) => "info",
        Command::Demo(_) => "error",
        _ => "warn",
    };
    start_logging(log_format, level);
    let output = Output { json };
    let outcome = match command {
        Command::Demo(arguments) => demo::run(arguments),
        Command::Init(arguments) => init::run(arguments, output),
        Command::Check(arguments) => check::run(arguments, output),
        Command::Run(arguments) => run::run(arguments),
        Command::Send(arguments) => send::run(arguments, output),
        Command::Import(arguments) => import::run(arguments, output),
        Command::Info(arguments) => info::run(arguments, output),
        Command::Inspect(arguments) => inspect::run(arguments, output),
        Command::Surfaces(command) => surfaces::run(command, output),
        Command::History(arguments) => history::run(arguments, output),
        Command::Baseline(arguments) => baseline::run(arguments, output),
        Command::Alarms(arguments) => alarms::run(arguments, output),
        Command::Chart(arguments) => chart::run(arguments, output),
        Command::Capability(arguments) => capability::run(arguments, output),
        Command::Repeatability(arguments) => repeatability::run(arguments, output),
        Command::Simulate(arguments) => simulate::run(arguments, output),
        Command::Calibrate(arguments) => calibrate::run(arguments, output),
    };
    match outcome {
        Ok(passed) => ExitCode::from(u8::from(!passed)),
        Err(error) => {
            output::complain(&error);
            ExitCode::from(2)
        }
    }
}
