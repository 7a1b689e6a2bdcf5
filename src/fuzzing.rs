//! The way in for the fuzz targets. It is no part of the library's interface.

use std::path::Path;
use std::sync::LazyLock;

use crate::config::{Config, TEMPLATE};
use crate::formats;
use crate::formats::samples::{self, Kind, kinds};
use crate::formats::values::Choice;

static KINDS: LazyLock<Vec<Kind>> = LazyLock::new(kinds);

/// Each target's name with one input to start from.
pub fn seeds() -> Vec<(&'static str, Vec<u8>)> {
    let files = KINDS.iter().flat_map(|kind| kind.samples.iter().map(|sample| (kind.name, sample.clone())));
    let config = TEMPLATE.replace("\n#", "\n").replace("\n ", "\n#");
    files.chain([("config", config.into()), ("values", samples::VALUES.into())]).collect()
}

/// Panics if a reader does, or lets an unsound mesh through.
pub fn read(format: &str, bytes: &[u8]) {
    let kind = KINDS.iter().find(|kind| kind.name == format).expect("each target names a format");
    if let Ok(file) = formats::read(&(kind.seal)(bytes), &samples::options()) {
        assert!(file.mesh.vertices.iter().flatten().all(|coordinate| coordinate.is_finite()));
        assert!(file.mesh.triangles.iter().flatten().all(|&corner| (corner as usize) < file.mesh.vertices.len()));
    }
}

/// A file of values, with and without a chosen column.
pub fn values(bytes: &[u8]) {
    for column in [None, Some("Width"), Some("2")] {
        if let Ok(found) = formats::values::read(bytes, Choice { column, decimal_mark: None }) {
            assert!(found.values.iter().all(|value| value.is_finite()));
        }
    }
}

/// Its last line is also tried as a topic.
pub fn config(bytes: &[u8]) {
    if let Ok(config) = Config::parse(bytes, Path::new("")) {
        let topics = config.mqtt.topics().expect("a valid config has valid topics");
        topics.route(String::from_utf8_lossy(bytes).rsplit('#').next().unwrap_or_default());
    }
}
