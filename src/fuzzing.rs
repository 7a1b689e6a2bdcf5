//! The way in for the fuzz targets. It is no part of the library's interface.

use std::path::Path;
use std::sync::LazyLock;

use crate::config::{Config, TEMPLATE};
use crate::formats::samples::{Kind, kinds};
use crate::formats::{self, ReadOptions};

static KINDS: LazyLock<Vec<Kind>> = LazyLock::new(kinds);

/// Each target's name with one input to start from.
pub fn seeds() -> Vec<(&'static str, Vec<u8>)> {
    let files = KINDS.iter().flat_map(|kind| kind.samples.iter().map(|sample| (kind.name, sample.clone())));
    files.chain([("config", TEMPLATE.replace("\n#", "\n").replace("\n ", "\n#").into_bytes())]).collect()
}

/// Panics if a reader does, or lets an unsound mesh through.
pub fn read(format: &str, bytes: &[u8]) {
    let kind = KINDS.iter().find(|kind| kind.name == format).expect("each target names a format");
    if let Ok(file) = formats::read(&(kind.seal)(bytes), &ReadOptions { chord_error_mm: 1.0, ..ReadOptions::default() })
    {
        assert!(file.mesh.vertices.iter().flatten().all(|coordinate| coordinate.is_finite()));
        assert!(file.mesh.triangles.iter().flatten().all(|&corner| (corner as usize) < file.mesh.vertices.len()));
    }
}

/// Its last line is also tried as a topic.
pub fn config(bytes: &[u8]) {
    if let Ok(config) = Config::parse(bytes, Path::new("")) {
        let topics = config.mqtt.topics().expect("a valid config has valid topics");
        topics.route(String::from_utf8_lossy(bytes).rsplit('#').next().unwrap_or_default());
    }
}
