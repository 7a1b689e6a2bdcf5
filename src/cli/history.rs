use anyhow::Result;

use super::options::{ConfigFile, Selection};
use super::output::print;
use super::{Output, Passed};
use crate::config::Period;
use crate::history::output::{Format, Printer};
use crate::history::{Limits, MOST_MAPS, Place, Question};
use crate::store::{Filter, Paging};

/// A table for the eye holds the latest this many.
const SHOWN: usize = 100;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    topic: Option<Topic>,
    #[command(flatten)]
    file: ConfigFile,
    #[command(flatten)]
    selection: Selection,
    /// Only the latest this many scans [default: 100 in a table, 10000 in a mean map, else all]
    #[arg(long, global = true)]
    limit: Option<std::num::NonZero<u32>>,
    #[arg(long, global = true, default_value = "table", conflicts_with = "json")]
    format: Format,
}

#[derive(clap::Subcommand)]
enum Topic {
    /// Whole results, oldest first; this is the default
    Scans,
    /// Scans fused with probe points, and probe points that have no scan
    Fusions,
    /// Results that a replay has replaced, with who, when and why
    Replaced,
    /// Stored numbers, scan by scan
    Numbers {
        /// Such as rms_mm, profile_mm or REGION.mean_mm
        #[arg(required = true)]
        names: Vec<String>,
    },
    /// A number's mean, spread and count by hour, shift or day
    Buckets {
        name: String,
        #[arg(long, default_value = "day")]
        by: Period,
    },
    /// The deviation at one place, scan by scan
    Place {
        /// In mm, in the nominal's frame
        #[arg(value_name = "X,Y,Z", allow_hyphen_values = true)]
        at: Place,
    },
    /// The mean deviation at each node of the map
    MeanMap,
    /// Cp, Cpk, Pp and Ppk of a number
    Capability {
        name: String,
        #[command(flatten)]
        limits: Limits,
    },
}

pub fn run(Arguments { topic, file, selection, limit, format }: Arguments, output: Output) -> Result<Passed> {
    let (config, store) = file.with_history()?;
    let (calendar, format) = (config.calendar()?, if output.json { Format::Json } else { format });
    let question = match topic.unwrap_or(Topic::Scans) {
        Topic::Scans => Question::Scans,
        Topic::Fusions => Question::Fusions,
        Topic::Replaced => Question::Replaced,
        Topic::Numbers { names } => Question::Numbers(names),
        Topic::Buckets { name, by } => Question::Buckets(name, by),
        Topic::Place { at } => Question::Place(at),
        Topic::MeanMap => Question::MeanMap,
        Topic::Capability { name, limits } => Question::Capability(name, limits),
    };
    let usual = if matches!(question, Question::MeanMap) {
        Some(MOST_MAPS)
    } else {
        (format == Format::Table).then_some(SHOWN)
    };
    let (filter, latest) = (selection.filter(&calendar)?, limit.map(|limit| limit.get() as usize).or(usual));
    let (answer, _) = store.read(|db| {
        let mut paging = Paging { limit: latest.unwrap_or(u32::MAX as usize), after: None, newest_first: false };
        if let (
            Some(latest),
            Question::Scans | Question::Fusions | Question::Replaced | Question::Numbers(_) | Question::Place(_),
        ) = (latest, &question)
        {
            let measured =
                (!matches!(question, Question::Scans | Question::Replaced)).then_some(crate::store::Status::Measured);
            let probed = matches!(question, Question::Fusions);
            let replayed = matches!(question, Question::Replaced);
            let (listed, _) = db.page(
                &Filter { status: filter.status.or(measured), probed, replayed, ..filter.clone() },
                Paging::newest(latest + 1),
            )?;
            paging.after = listed.get(latest).map(|before| before.cursor());
        }
        if paging.after.is_some() && limit.is_none() {
            tracing::warn!("only the latest {SHOWN} scans are listed; use --limit for more");
        }
        question.answer(
            &filter,
            paging,
            Printer { format, calendar: &calendar, db, setups: &|part| config.setup_of(part) },
        )
    })?;
    print(&answer)?;
    Ok(true)
}
