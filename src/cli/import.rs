use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use rayon::prelude::*;

use super::options::{ConfigFile, modified, serial_of};
use super::output::brief;
use super::{Output, Passed};
use crate::config::{ScanName, check_name, parse_tag};
use crate::station::{Incoming, Parts, Recorder, Source};
use crate::store::{Arrival, Store, Time, read_limited};

#[derive(clap::Args)]
pub struct Arguments {
    /// Scan files, or folders of them. Each name gives a serial, and they are charted oldest first
    #[arg(required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    file: ConfigFile,
    /// May be left out if the config has one part
    #[arg(long)]
    part: Option<String>,
    #[arg(long)]
    station: String,
    /// A tag for all of them, as in batch=B17; may be repeated
    #[arg(long = "tag", value_name = "NAME=VALUE", value_parser = parse_tag)]
    tags: Vec<(String, String)>,
}

/// By time of writing, and then by name.
pub(super) fn files_in(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        if std::fs::metadata(path).with_context(|| format!("cannot read {}", path.display()))?.is_dir() {
            let entries = std::fs::read_dir(path)
                .and_then(Iterator::collect::<Result<Vec<_>, _>>)
                .with_context(|| format!("cannot list {}", path.display()))?;
            let visible = entries.iter().filter(|entry| !entry.file_name().to_string_lossy().starts_with('.'));
            files.extend(visible.map(|entry| entry.path()).filter(|path| path.is_file()));
        } else {
            files.push(path.clone());
        }
    }
    files.sort_by_cached_key(|path| (modified(path), path.clone()));
    Ok(files)
}

pub fn run(arguments: Arguments, output: Output) -> Result<Passed> {
    let (config, paths) = (arguments.file.load()?, files_in(&arguments.files)?);
    let (part, _) = config.part(arguments.part.as_deref())?;
    check_name("station", &arguments.station).map_err(anyhow::Error::msg)?;
    let store = Store::open(&config.data_dir)?;
    let parts = Arc::new(Parts::load(config.parts.get_key_value(part), &store)?);
    let measure = |path: &PathBuf| -> Result<Incoming> {
        let bytes = read_limited(path)?;
        let name = ScanName { part: part.to_owned(), station: arguments.station.clone(), serial: serial_of(path) };
        let arrival = Arrival {
            name,
            digest: store.files.keep(|write| write(&bytes))?,
            received_at: Time::now(),
            properties: arguments.tags.clone(),
            refusal: None,
        };
        drop(bytes);
        let scan = Incoming::new(arrival, Source::Import { written_at: modified(path) }, parts.clone());
        scan.measure(&store.files);
        Ok(scan)
    };
    let mut recorder = Recorder::default();
    let mut results = Vec::new();
    let mut passed = true;
    let mut added = 0;
    for batch in paths.chunks(4 * rayon::current_num_threads()) {
        for measured in batch.par_iter().map(measure).collect::<Vec<_>>() {
            let scan = measured?;
            let result = recorder.record(&store, &scan, &())?.result;
            output.progress(&brief(&result))?;
            passed &= !result.is_failure();
            added += usize::from(!result.stored);
            results.extend(output.json.then(|| result.to_json()));
        }
    }
    let known = paths.len() - added;
    output.report(&serde_json::json!({ "added": added, "known": known, "scans": results }), || {
        let advice =
            if known > 0 { " Those show their stored results; `formwatch replay` judges them again." } else { "" };
        format!("{added} scans added; {known} were there already.{advice}")
    })?;
    Ok(passed)
}
