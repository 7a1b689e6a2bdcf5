//! The command line: one file a command.

mod alarms;
mod backup;
mod bar;
mod baseline;
mod calibrate;
mod capability;
mod chart;
mod check;
mod completions;
mod correction;
mod demo;
mod features;
mod history;
mod import;
mod info;
mod init;
mod inspect;
mod options;
mod output;
mod prune;
mod reading;
mod repeatability;
mod replay;
mod restore;
mod run;
mod send;
mod series;
mod simulate;
mod station;
mod surfaces;
#[cfg(test)]
mod tests;
mod views;

use std::io::IsTerminal;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use tracing_subscriber::EnvFilter;

use self::output::Output;

/// One to a line. Each command's help ends with its own.
const EXAMPLES: &str = include_str!("examples.txt");
/// The help of the whole program ends with the first example of each of these.
const FIRST_STEPS: [&str; 5] = ["demo", "inspect", "init", "run", "send"];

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
    /// Validate a config and its nominals, and if asked its broker
    Check(check::Arguments),
    /// Run the daemon; SIGHUP reloads its parts
    Run(run::Arguments),
    /// Publish scan files until each has its result
    Send(send::Arguments),
    /// Add old scans to the history, without a broker
    Import(import::Arguments),
    /// Describe a scan or mesh file
    Info(info::Arguments),
    /// List a nominal's planes, holes and other features, as config
    Features(features::Arguments),
    /// Measure one scan against its nominal
    Inspect(inspect::Arguments),
    #[command(flatten)]
    Surfaces(surfaces::Command),
    /// Query the stored scans, numbers and maps
    History(history::Arguments),
    /// Judge stored scans again under these settings, as a trial or for good
    Replay(replay::Arguments),
    /// List, retire and reinstate stations
    Station(station::Arguments),
    /// List, build and restart baselines
    Baseline(baseline::Arguments),
    /// List, adopt and withdraw corrections of a scanner's bias
    Correction(correction::Arguments),
    /// List, acknowledge and clear alarms
    Alarms(alarms::Arguments),
    /// Draw up a classical control chart of any number
    Chart(chart::Arguments),
    /// Work out Cp, Cpk, Pp and Ppk of any number
    Capability(capability::Arguments),
    /// Study a gauge: repeated scans of one piece, or a crossed study of several
    Repeatability(repeatability::Arguments),
    /// Copy the history and the scan files, even while the daemon runs
    Backup(backup::Arguments),
    /// Put a backup into the data directory
    Restore(restore::Arguments),
    /// Apply the retention settings now, as the daemon does every hour
    Prune(prune::Arguments),
    /// Write a nominal and simulated scans of it
    Simulate(simulate::Arguments),
    /// Measure the charts' error rates on simulated scans
    Calibrate(calibrate::Arguments),
    /// Print a shell's completion script
    Completions(completions::Arguments),
}

/// Whether every piece passed and every scan was measured.
type Passed = bool;

fn definition() -> clap::Command {
    let of = |name: &str| Vec::from_iter(EXAMPLES.lines().filter(|line| line.split(' ').nth(1) == Some(name)));
    let help = |lines: Vec<&str>| format!("Examples:\n  {}", lines.join("\n  "));
    let first_steps = FIRST_STEPS.into_iter().flat_map(|name| of(name).into_iter().take(1)).collect();
    Cli::command().after_help(help(first_steps)).mut_subcommands(|command| {
        let examples = of(command.get_name());
        if examples.is_empty() { command } else { command.after_help(help(examples)) }
    })
}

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
    let Cli { command, json, log_format } =
        Cli::from_arg_matches(&definition().get_matches()).unwrap_or_else(|error| error.exit());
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
        Command::Features(arguments) => features::run(arguments, output),
        Command::Inspect(arguments) => inspect::run(arguments, output),
        Command::Surfaces(command) => surfaces::run(command, output),
        Command::History(arguments) => history::run(arguments, output),
        Command::Replay(arguments) => replay::run(arguments, output),
        Command::Station(arguments) => station::run(arguments, output),
        Command::Baseline(arguments) => baseline::run(arguments, output),
        Command::Correction(arguments) => correction::run(arguments, output),
        Command::Alarms(arguments) => alarms::run(arguments, output),
        Command::Chart(arguments) => chart::run(arguments, output),
        Command::Capability(arguments) => capability::run(arguments, output),
        Command::Repeatability(arguments) => repeatability::run(arguments, output),
        Command::Backup(arguments) => backup::run(arguments, output),
        Command::Restore(arguments) => restore::run(arguments, output),
        Command::Prune(arguments) => prune::run(arguments, output),
        Command::Simulate(arguments) => simulate::run(arguments, output),
        Command::Calibrate(arguments) => calibrate::run(arguments, output),
        Command::Completions(arguments) => completions::run(arguments),
    };
    match outcome {
        Ok(passed) => ExitCode::from(u8::from(!passed)),
        Err(error) => {
            output::complain(&error);
            ExitCode::from(2)
        }
    }
}
