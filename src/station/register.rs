//! Gives each station its row in the history, up to a limit, since senders choose the names.

use anyhow::Result;

use super::Parts;
use crate::config::{Stream, check_name};
use crate::store::{Db, StationId, Store};

const MOST_STATIONS: usize = 1000;
/// Of those, at most this many may be of parts that the config lacks.
const MOST_UNKNOWN: usize = 50;
/// Rejections that get no station of their own are counted under this name, which no topic level can have.
const OTHERS: &str = "#";

/// The row that counts a station's scans.
#[derive(Clone, Copy)]
pub(super) struct Row {
    pub station_id: StationId,
    /// The station has no row of its own, so its scans cannot be charted.
    pub is_shared: bool,
}

pub(super) fn too_many_stations() -> String {
    format!("the limit of {MOST_STATIONS} stations is reached; check the station's name, or give it to another daemon")
}

pub(super) fn register(store: &Store, parts: &Parts, stream: &Stream) -> Result<Row> {
    if let Some(station_id) = store.read(|db| db.station_id(stream))? {
        return Ok(Row { station_id, is_shared: false });
    }
    store.write_lightly(|db| {
        let is_shared = !has_room(db, parts, stream)?;
        let stream = if is_shared { &Stream::new(OTHERS, OTHERS) } else { stream };
        Ok(Row { station_id: db.station_id(stream)?.map_or_else(|| db.add_station(stream), Ok)?, is_shared })
    })
}

fn has_room(db: &Db, parts: &Parts, stream: &Stream) -> Result<bool> {
    let is_known = parts.get(&stream.part).is_ok();
    let alike = db.stations_in_use()?.iter().filter(|other| parts.get(&other.part).is_ok() == is_known).count();
    let has_sound_names = check_name("part", &stream.part).and(check_name("station", &stream.station)).is_ok();
    Ok(has_sound_names && alike < if is_known { MOST_STATIONS } else { MOST_UNKNOWN })
}
