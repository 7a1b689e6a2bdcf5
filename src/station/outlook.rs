//! What a part's settings would do to a history, found without changing it.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;

use super::{Loaded, streams};
use crate::config::{self, Stream};
use crate::spc;
use crate::store::{self, Db, Files, Member, StreamId};

#[derive(Default)]
pub struct Outlook {
    /// The revision that the settings would start, if the part has had another.
    pub new_revision: Option<u32>,
    pub warnings: Vec<String>,
}

/// It reads a history of any schema, since an older daemon may be running on it.
pub fn outlook(data_dir: &Path, part: &str, settings: &config::Part, loaded: &Loaded) -> Result<Outlook> {
    let found = store::peek(data_dir, |db| {
        let streams = db.streams_of(part)?;
        let revision = db.find_revision(part, &loaded.key, loaded.inspector.nominal.layout())?;
        let new_revision = Some(revision.number).filter(|number| !revision.is_stored() && *number > 1);
        let mut warnings = Vec::new();
        if let Some(number) = new_revision {
            warnings.push(format!(
                "these settings start revision {number} of {part}. Each station's baseline is learned again from its scans' \
                 files, corrections do not carry over, and old results stay until `formwatch replay --apply`. If the pieces \
                 themselves change, use `formwatch baseline restart` too"
            ));
            for (stream_id, stream) in streams.iter().filter(|(_, stream)| settings.uses_stream(stream)) {
                warnings.extend(lacking_files(db, &Files::new(data_dir), *stream_id, stream)?);
            }
        }
        for (_, station) in streams.iter().filter(|(_, stream)| stream.tag.is_none()) {
            let is_split =
                streams.iter().any(|(_, stream)| stream.station == station.station && settings.uses_stream(stream));
            warnings.extend(tag_warnings(db, settings, station, is_split)?);
        }
        Ok(Outlook { new_revision, warnings })
    })?;
    Ok(found.unwrap_or_default())
}

/// What a station's latest scans say of `baseline_by`. If it `is_split` by that tag already, its streams have begun.
fn tag_warnings(db: &Db, settings: &config::Part, station: &Stream, is_split: bool) -> Result<Vec<String>> {
    let Some(name) = &settings.baseline_by else { return Ok(Vec::new()) };
    let values = db.latest_tag_values(station, name, streams::LATEST_SCANS)?;
    let mut counts: BTreeMap<_, usize> = BTreeMap::new();
    for tag in values.iter().filter_map(|value| streams::tag_of(name, value.as_deref()).ok()) {
        *counts.entry(tag).or_default() += 1;
    }
    let scans = values.len();
    let untagged = scans - counts.values().sum::<usize>();
    let least = *spc::PARTS.start();
    let short = counts.values().filter(|count| **count < least).count();
    let mut warnings = Vec::new();
    if untagged > 0 {
        warnings.push(format!(
            "{untagged} of the latest {scans} scans of {station} have no usable tag {name}, and no chart watches such scans"
        ));
    }
    if counts.len() > settings.max_streams {
        warnings.push(format!(
            "the latest scans of {station} have {} values of {name}, and only {} are charted; raise max_streams, or name \
             another tag",
            counts.len(),
            settings.max_streams
        ));
    }
    if short > 0 && !is_split {
        warnings.push(format!(
            "{short} of the values of {name} have fewer than {least} of the latest scans of {station}, so no chart may \
             watch them until they have learned their baselines"
        ));
    }
    Ok(warnings)
}

fn lacking_files(db: &Db, files: &Files, stream_id: StreamId, stream: &Stream) -> Result<Option<String>> {
    let Some(id) = db.last_saved_monitor(stream_id)?.and_then(|monitor| monitor.baseline_id) else { return Ok(None) };
    let digests = Member::used(&db.baseline_scans(id)?).into_iter().map(|scan| db.file_digests(scan));
    let digests: Vec<Vec<String>> = digests.collect::<Result<_>>()?;
    let kept = digests.iter().filter(|own| own.iter().all(|digest| files.has(digest))).count();
    let outcome = if kept < *spc::PARTS.start() {
        "unless later scans that were in control still have theirs, no chart watches it until it has learned anew"
    } else {
        "its new baseline will be smaller"
    };
    Ok((kept < digests.len()).then(|| {
        format!("{stream} has the files of only {kept} of its baseline's {} scans, so {outcome}", digests.len())
    }))
}
