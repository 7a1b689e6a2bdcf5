//! What a part's settings would do to a history, found without changing it.

use std::path::Path;

use anyhow::Result;

use super::Loaded;
use crate::config::Stream;
use crate::spc;
use crate::store::{self, Db, Files, Member, StationId};

#[derive(Default)]
pub struct Outlook {
    /// The revision that the settings would start, if the part has had another.
    pub new_revision: Option<u32>,
    pub warnings: Vec<String>,
}

/// It reads a history of any schema, since an older daemon may be running on it.
pub fn outlook(data_dir: &Path, part: &str, loaded: &Loaded) -> Result<Outlook> {
    let found = store::peek(data_dir, |db| {
        let revision = db.find_revision(part, &loaded.key, loaded.inspector.nominal.layout())?;
        if revision.is_stored() || revision.number == 1 {
            return Ok(Outlook::default());
        }
        let mut warnings = vec![format!(
            "these settings start revision {} of {part}. Each station's baseline is learned again from its scans' files, \
             corrections do not carry over, and old results stay until `formwatch replay --apply`. If the pieces themselves \
             change, use `formwatch baseline restart` too",
            revision.number
        )];
        for (station_id, stream) in db.stations_of(part)? {
            warnings.extend(lacking_files(db, &Files::new(data_dir), station_id, &stream)?);
        }
        Ok(Outlook { new_revision: Some(revision.number), warnings })
    })?;
    Ok(found.unwrap_or_default())
}

fn lacking_files(db: &Db, files: &Files, station_id: StationId, stream: &Stream) -> Result<Option<String>> {
    let Some(id) = db.latest_monitor(station_id)?.and_then(|monitor| monitor.baseline_id) else { return Ok(None) };
    let digests = Member::used(&db.baseline_scans(id)?).into_iter().map(|scan| db.digest_of(scan));
    let digests: Vec<String> = digests.collect::<Result<_>>()?;
    let kept = digests.iter().filter(|digest| files.has(digest)).count();
    let outcome = if kept < *spc::PARTS.start() {
        "unless later scans that were in control still have theirs, no chart watches it until it has learned anew"
    } else {
        "its new baseline will be smaller"
    };
    Ok((kept < digests.len()).then(|| {
        format!("{stream} has the files of only {kept} of its baseline's {} scans, so {outcome}", digests.len())
    }))
}
