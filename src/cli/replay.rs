use anyhow::{Result, ensure};

use super::bar::Bar;
use super::options::{ConfigFile, Selection, Who};
use super::output::{table, word};
use super::{Output, Passed};
use crate::station::Parts;
use crate::station::replay::{self, Change, Replay, Report, Tally, Verdicts};
use crate::store::{Origin, Status, Store};

/// The text lists this many of the pieces that change.
const LISTED: usize = 50;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    #[command(flatten)]
    selection: Selection,
    /// Keep the new results and baselines. If it is stopped, the same command goes on from there
    #[arg(long, requires = "reason")]
    apply: bool,
    /// Why, for the record
    #[arg(long, requires = "apply")]
    reason: Option<String>,
    #[command(flatten)]
    who: Who,
}

pub fn run(arguments: Arguments, output: Output) -> Result<Passed> {
    let origin = arguments.reason.map(|reason| Origin::by_person(arguments.who.name()?, reason)).transpose()?;
    let config = arguments.file.load()?;
    let store =
        if arguments.apply { Store::open_existing(&config.data_dir) } else { Store::open_on_trial(&config.data_dir) }?;
    let _lock = arguments.apply.then(|| store.lock_for_replay()).transpose()?;
    let selection = replay::Selection::new(&store, &arguments.selection.filter(&config.calendar()?)?)?;
    let tables = config.parts.iter().filter(|(name, _)| selection.has_part(name));
    let parts = if arguments.apply { Parts::load(tables, &store) } else { Parts::load_on_trial(tables, &store) }?;
    let bar = Bar::new();
    let replay = Replay { store: &store, parts: &parts, selection: &selection, progress: &bar };
    let report = match &origin {
        Some(origin) => replay.apply(&format!("{:?}", arguments.selection), origin),
        None => replay.trial(),
    }?;
    drop(bar);
    ensure!(report.tally.scans > 0 || output.json, "no stored scan matches; widen the filters");
    output.report(&report, || describe(&report))?;
    Ok(true)
}

fn describe(report: &Report) -> String {
    let tally = &report.tally;
    let mut paragraphs = vec![counts(tally), changes(&report.changes), sources(tally)];
    paragraphs.extend(tally.notes.iter().map(|note| format!("Note: {note}.\n")));
    paragraphs.push(match &report.applied {
        None => "This was a trial, and nothing has changed. To keep it, give --apply and --reason.".to_owned(),
        Some(applied) => format!(
            "Replay {} is {}applied: {} results are new, and the earlier ones stay on record. If a daemon runs with other \
             settings, reload it.",
            applied.replay,
            if applied.resumed { "resumed and " } else { "" },
            tally.new_results
        ),
    });
    paragraphs.join("\n")
}

fn counts(tally: &Tally) -> String {
    let Tally { before, after, .. } = tally;
    let rows = [
        ("pass", before.pass, after.pass),
        ("fail", before.fail, after.fail),
        ("undecided", before.undecided, after.undecided),
        ("out of control", before.out_of_control, after.out_of_control),
        ("rejected", tally.rejected_before, tally.rejected_after),
    ];
    let heading = format!("{} scans", tally.scans);
    table(
        [&heading, "before", "after"],
        rows.map(|(name, before, after)| [name.to_owned(), before.to_string(), after.to_string()]),
    )
}

fn in_words(verdicts: Verdicts) -> String {
    match (verdicts.status, verdicts.conformance) {
        (Status::Rejected, _) => "rejected".to_owned(),
        (_, None) => word(&verdicts.control),
        (_, Some(conformance)) => format!("{}, {}", word(&conformance), word(&verdicts.control)),
    }
}

fn changes(changes: &[Change]) -> String {
    if changes.is_empty() {
        return "No piece changes its verdicts.\n".to_owned();
    }
    let row = |change: &Change| {
        let Change { scan_id, part, station, serial, before, after, remark, .. } = change;
        [
            scan_id.to_string(),
            format!("{part} at {station}"),
            serial.clone(),
            in_words(*before),
            in_words(*after),
            remark.clone(),
        ]
    };
    let listed =
        table(["scan", "station", "serial", "before", "after", "remark"], changes.iter().take(LISTED).map(row));
    let more =
        changes.len().checked_sub(LISTED + 1).map(|others| format!("and {} more, which --json lists\n", others + 1));
    format!("Pieces that change: {}\n{listed}{}", changes.len(), more.unwrap_or_default())
}

fn sources(tally: &Tally) -> String {
    let mut text = format!(
        "Judged again: {} from stored maps, {} from files. With neither, and left as they were: {}.\n",
        tally.from_maps + tally.from_older_maps,
        tally.from_files,
        tally.neither
    );
    if tally.from_older_maps > 0 {
        text += &format!(
            "Of those maps, {} were made by another release or under other settings. Their files are gone, so they could not \
             be measured again.\n",
            tally.from_older_maps
        );
    }
    if tally.passed_over > 0 {
        text += &format!(
            "Passed over: {}. These are rejected scans that were sent again or set aside, and any that a note names.\n",
            tally.passed_over
        );
    }
    text
}
