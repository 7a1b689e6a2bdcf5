use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;

use super::options::{ConfigFile, modified};
use super::output::brief;
use super::views::FileName;
use super::{Output, Passed};
use crate::config::{ScanName, VIEW_TAG, check_name, parse_tag};
use crate::station::{Incoming, Part, Parts, Recorder, Source, views};
use crate::store::{Arrival, ClockReader, Store, Time, ViewArrival, read_limited};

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
    files_of_views(paths, &[])
}

/// With those of `front/S17.ply` and `S17/front.ply` below a folder, if `front` is among the `views`.
pub(super) fn files_of_views(paths: &[PathBuf], views: &[String]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        if std::fs::metadata(path).with_context(|| format!("cannot read {}", path.display()))?.is_dir() {
            let entries = std::fs::read_dir(path)
                .and_then(Iterator::collect::<Result<Vec<_>, _>>)
                .with_context(|| format!("cannot list {}", path.display()))?;
            let visible = entries.iter().filter(|entry| !entry.file_name().to_string_lossy().starts_with('.'));
            for entry in visible.map(|entry| entry.path()) {
                if entry.is_file() {
                    files.push(entry);
                } else if entry.is_dir() && !views.is_empty() {
                    // One folder that cannot be listed must not hold up the others.
                    let within =
                        files_in(&[entry]).inspect_err(|error| tracing::warn!("{error:#}")).unwrap_or_default();
                    files.extend(within.into_iter().filter(|path| FileName::is_sorted_by_folder(path, views)));
                }
            }
        } else {
            files.push(path.clone());
        }
    }
    files.sort_by_cached_key(|path| (modified(path), path.clone()));
    Ok(files)
}

/// The files of one scan, or of one piece's views.
struct Piece<'a> {
    serial: String,
    /// Each with its view, if it is one.
    files: Vec<(&'a PathBuf, Option<String>)>,
}

/// In the order of their first files. Of two files for one view, the later one counts.
fn pieces<'a>(paths: &'a [PathBuf], part: &Part) -> Result<Vec<Piece<'a>>> {
    let mut pieces: Vec<Piece> = Vec::new();
    let mut ranks = HashMap::new();
    for path in paths {
        let FileName { serial, mut view } = FileName::of(path, &part.settings.views);
        if view.is_none() && part.settings.has_views() {
            view = views::view_of(&part.inspector, &[], &read_limited(path)?).ok();
        }
        let rank = if view.is_some() { *ranks.entry(serial.clone()).or_insert(pieces.len()) } else { pieces.len() };
        if rank == pieces.len() {
            pieces.push(Piece { serial, files: Vec::new() });
        }
        for (replaced, _) in pieces[rank].files.extract_if(.., |(_, other)| *other == view) {
            tracing::warn!("{} is left out, as {} is a later file of that view", replaced.display(), path.display());
        }
        pieces[rank].files.push((path, view));
    }
    Ok(pieces)
}

pub fn run(arguments: Arguments, output: Output) -> Result<Passed> {
    let config = arguments.file.load()?;
    let (part, settings) = config.part(arguments.part.as_deref())?;
    let paths = files_of_views(&arguments.files, &settings.views)?;
    check_name("station", &arguments.station).map_err(anyhow::Error::msg)?;
    ensure!(
        !settings.has_views() || arguments.tags.iter().all(|(name, _)| name != VIEW_TAG),
        "a piece's views are imported together; give them all, named as in S17_front.ply or front/S17.ply"
    );
    let store = Store::open(&config.data_dir)?;
    store.write_lightly(|db| db.note_clock(Time::now(), ClockReader::Command))?;
    let parts = Arc::new(Parts::load(config.parts.get_key_value(part), &store)?);
    let pieces = pieces(&paths, parts.get(part)?)?;
    let measure = |Piece { serial, files }: &Piece| -> Result<Incoming> {
        let name = ScanName { part: part.to_owned(), station: arguments.station.clone(), serial: serial.clone() };
        let received_at = Time::now();
        let properties = arguments.tags.clone();
        let keep = |path: &PathBuf| read_limited(path).and_then(|bytes| store.files.keep(|write| write(&bytes)));
        let arrival = if let [(path, None)] = files[..] {
            Arrival { name, digest: keep(path)?, received_at, properties, refusal: None, views: Vec::new() }
        } else {
            let view = |(path, view): &(&PathBuf, Option<String>)| {
                let name = view.clone().unwrap_or_default();
                Ok(ViewArrival { name, digest: keep(path)?, received_at, properties: properties.clone() })
            };
            let piece = Arrival::of_piece(&name, files.iter().map(view).collect::<Result<_>>()?, received_at);
            store.write(|db| db.keep_views(&piece))?;
            piece
        };
        let scan = Incoming::new(arrival, Source::Import { written_at: modified(files[0].0) }, parts.clone());
        scan.measure(&store.files);
        Ok(scan)
    };
    let mut recorder = Recorder::default();
    let mut results = Vec::new();
    let mut passed = true;
    let mut added = 0;
    for batch in pieces.chunks(4 * rayon::current_num_threads()) {
        for measured in batch.par_iter().map(measure).collect::<Vec<_>>() {
            let scan = measured?;
            let result = recorder.record(&store, &scan, &())?.result;
            output.progress(&brief(&result))?;
            passed &= !result.is_failure();
            added += usize::from(!result.stored);
            results.extend(output.json.then(|| result.to_json()));
        }
    }
    let known = pieces.len() - added;
    output.report(&serde_json::json!({ "added": added, "known": known, "scans": results }), || {
        let advice =
            if known > 0 { " Those show their stored results; `formwatch replay` judges them again." } else { "" };
        format!("{added} scans added; {known} were there already.{advice}")
    })?;
    Ok(passed)
}
