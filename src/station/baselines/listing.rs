//! Every baseline, and the streams that have none yet.

use anyhow::Result;
use serde::Serialize;

use super::standing::{Standing, last_standing};
use crate::config::{self, Stream, Tag};
use crate::store::{BaselineRecord, Db, StreamRecord, unless_damaged};

/// None stands for any.
pub struct Wanted {
    pub part: Option<String>,
    pub station: Option<String>,
    pub stream: Option<Tag>,
}

#[derive(Serialize, schemars::JsonSchema)]
#[schemars(rename = "Baselines")]
pub struct Listing {
    pub baselines: Vec<BaselineRecord>,
    pub learning: Vec<Learner>,
}

/// A stream that is learning its baseline.
#[derive(Serialize, schemars::JsonSchema)]
pub struct Learner {
    pub part: String,
    pub station: String,
    pub stream: Option<Tag>,
    #[serde(flatten)]
    pub standing: Standing,
}

impl Wanted {
    fn takes(&self, stream: &Stream) -> bool {
        self.part.as_ref().is_none_or(|part| *part == *stream.part)
            && self.station.as_ref().is_none_or(|station| *station == *stream.station)
            && (self.stream.is_none() || self.stream == stream.tag)
    }
}

impl Learner {
    pub fn stream(&self) -> Stream {
        Stream::new(&self.part, &self.station).with_tag(self.stream.clone())
    }
}

impl Listing {
    /// `settings_of` gives a part's settings, if the config has that part.
    pub fn new<'a>(db: &Db, wanted: &Wanted, settings_of: impl Fn(&str) -> Option<&'a config::Part>) -> Result<Self> {
        let mut baselines = db.baselines(wanted.part.as_deref(), wanted.station.as_deref(), wanted.stream.as_ref())?;
        for record in &mut baselines {
            record.in_use &= settings_of(&record.part).is_none_or(|settings| settings.uses_stream(&record.stream()));
        }
        let mut learning = Vec::new();
        for StreamRecord { id, stream, .. } in db.stations_in_use()?.into_iter().flat_map(|station| station.streams) {
            let settings = settings_of(&stream.part).filter(|settings| settings.uses_stream(&stream));
            let Some(settings) = settings.filter(|_| wanted.takes(&stream)) else { continue };
            // A damaged stream shows as a fault of its station, and must not hide the others here.
            if let Ok(Some(standing @ Standing { baseline: None, .. })) =
                unless_damaged(last_standing(db, settings, id))?
            {
                let [part, station] = stream.names().map(str::to_owned);
                learning.push(Learner { part, station, stream: stream.tag, standing });
            }
        }
        Ok(Self { baselines, learning })
    }
}
