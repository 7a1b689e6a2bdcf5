use anyhow::{Result, ensure};

use super::options::ConfigFile;
use super::{Output, Passed};
use crate::store::{ClockReader, Store, Time, make_room, prune};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    /// Count the time of each jump of the clock, and of each long stop, as time that has really passed
    #[arg(long)]
    trust_clock: bool,
}

pub fn run(arguments: Arguments, output: Output) -> Result<Passed> {
    let config = arguments.file.load()?;
    let removed_for_room = make_room(&config.data_dir, config.retention, ClockReader::Command)?;
    let store = Store::open_existing(&config.data_dir)?;
    ensure!(
        config.retention != Default::default(),
        "the config keeps everything for ever; set scans_days, maps_days or numbers_days in [retention]"
    );
    if arguments.trust_clock {
        store.write(|db| db.trust_clock(Time::now()))?;
    }
    let mut removed = prune(&store, config.retention, Time::now(), ClockReader::Command)?;
    removed.scan_files += removed_for_room;
    output.report(&removed, || {
        let counts = format!(
            "Removed {} scan files, {} maps and {} whole scans.",
            removed.scan_files, removed.maps, removed.scans
        );
        removed.clock_gaps.iter().fold(counts, |text, gap| format!("{text}\nSome data wait, as {gap}."))
    })?;
    Ok(true)
}
