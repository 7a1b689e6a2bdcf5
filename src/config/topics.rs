//! Topic layouts, such as `plant/+/{station}/scan/{serial}`.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail, ensure};

use super::ScanName;

const NAMES: [&str; 3] = ["part", "station", "serial"];
const PIECE: [&str; 3] = ["transfer", "index", "count"];

/// What a topic says of its message.
#[derive(Debug, PartialEq)]
pub struct Route {
    /// Its serial is empty if the layout has none.
    pub name: ScanName,
    /// A chunk's transfer, index and count.
    pub piece: Option<[String; 3]>,
    pub is_probes: bool,
}

#[derive(Clone, Debug)]
enum Level {
    Exact(String),
    Any,
    Field { before: String, name: String, after: String },
}

#[derive(Clone, Debug)]
struct Layout(Vec<Level>);

#[derive(Clone, Debug)]
pub struct Topics {
    scan: Layout,
    chunk: Layout,
    result: Layout,
    /// For probe points and for fused results, if those are taken.
    fusion: Option<[Layout; 2]>,
    /// For fields that a layout lacks.
    defaults: ScanName,
    /// Those that this daemon takes; empty, all.
    stations: BTreeSet<String>,
}

impl Layout {
    fn new(key: &str, text: &str, fields: &[&str]) -> Result<Self> {
        let level = |level: &str| match level
            .split_once('{')
            .and_then(|(before, rest)| Some((before, rest.split_once('}')?)))
        {
            _ if level == "+" => Ok(Level::Any),
            _ if level.contains(['+', '#']) || level.contains(char::is_control) => {
                bail!("{key} may hold + only as a whole level, and no #")
            }
            Some((before, (name, after)))
                if fields.contains(&name)
                    && !after.contains('{')
                    && text.matches(&format!("{{{name}}}")).count() == 1 =>
            {
                Ok(Level::Field { before: before.to_owned(), name: name.to_owned(), after: after.to_owned() })
            }
            None if !level.contains(['{', '}']) => Ok(Level::Exact(level.to_owned())),
            _ => bail!(
                "{key} has the level {level:?}; a level may hold one of {{{}}}, and each may appear once",
                fields.join("}, {")
            ),
        };
        ensure!(!text.is_empty() && !text.starts_with('$'), "{key} must not be empty or begin with $");
        Ok(Self(text.split('/').map(level).collect::<Result<_>>()?))
    }

    fn has(&self, field: &str) -> bool {
        self.0.iter().any(|level| matches!(level, Level::Field { name, .. } if name == field))
    }

    fn has_wildcard(&self) -> bool {
        self.0.iter().any(|level| matches!(level, Level::Any))
    }

    /// A field without a value becomes a wildcard.
    fn write(&self, any: &str, values: &[(&str, &str)]) -> String {
        let level = |level: &Level| match level {
            Level::Exact(text) => text.clone(),
            Level::Any => any.to_owned(),
            Level::Field { before, name, after } => values
                .iter()
                .find(|(field, _)| field == name)
                .map_or("+".to_owned(), |(_, value)| format!("{before}{value}{after}")),
        };
        self.0.iter().map(level).collect::<Vec<_>>().join("/")
    }

    fn read<'a>(&'a self, topic: &'a str) -> Option<BTreeMap<&'a str, &'a str>> {
        let mut values = BTreeMap::new();
        for (level, text) in self.0.iter().zip(topic.split('/')) {
            match level {
                Level::Exact(exact) if exact != text => return None,
                Level::Field { before, name, after } => {
                    values.insert(name.as_str(), text.strip_prefix(before)?.strip_suffix(after)?);
                }
                _ => {}
            }
        }
        (topic.split('/').count() == self.0.len()).then_some(values)
    }

    fn overlaps(&self, other: &Self) -> bool {
        let differ = |pair: (&Level, &Level)| matches!(pair, (Level::Exact(a), Level::Exact(b)) if a != b);
        self.0.len() == other.0.len() && !self.0.iter().zip(&other.0).any(differ)
    }
}

impl ScanName {
    fn fields(&self) -> [(&str, &str); 3] {
        [("part", &self.part), ("station", &self.station), ("serial", &self.serial)]
    }
}

impl Topics {
    pub fn new([scan, chunk, result]: [String; 3], defaults: ScanName, stations: BTreeSet<String>) -> Result<Self> {
        let topics = Self {
            scan: Layout::new("scan_topic", &scan, &NAMES)?,
            chunk: Layout::new("chunk_topic", &chunk, &[NAMES, PIECE].concat())?,
            result: Layout::new("result_topic", &result, &NAMES)?,
            fusion: None,
            defaults,
            stations,
        };
        let Self { scan, chunk, result, defaults, stations, .. } = &topics;
        ensure!(
            stations.is_empty() || scan.has("station") && chunk.has("station"),
            "stations are told apart by their topics, so scan_topic and chunk_topic need {{station}}"
        );
        for (field, default) in &defaults.fields()[..2] {
            ensure!(
                scan.has(field) && chunk.has(field) || !default.is_empty(),
                "scan_topic or chunk_topic has no {{{field}}}; add it, or set default_{field}"
            );
        }
        ensure!(PIECE.iter().all(|field| chunk.has(field)), "chunk_topic needs {{transfer}}, {{index}} and {{count}}");
        ensure!(!result.has_wildcard(), "result_topic is published to, so it cannot hold +");
        ensure!(
            !scan.overlaps(result) && !chunk.overlaps(result) && !scan.overlaps(chunk),
            "one topic could match two of scan_topic, chunk_topic and result_topic; give each a fixed level of its own"
        );
        Ok(topics)
    }

    pub fn with_probes(self, [probe, fused]: [String; 2]) -> Result<Self> {
        let (probe, fused) = (Layout::new("probe_topic", &probe, &NAMES)?, Layout::new("fused_topic", &fused, &NAMES)?);
        for (field, default) in self.defaults.fields() {
            let has_default = !default.is_empty() && (field != "station" || self.stations.is_empty());
            ensure!(probe.has(field) || has_default, "probe_topic has no {{{field}}}; add it");
        }
        ensure!(!fused.has_wildcard(), "fused_topic is published to, so it cannot hold +");
        let clashes = |own: &Layout| [&self.scan, &self.chunk, &self.result].iter().any(|other| own.overlaps(other));
        ensure!(
            !clashes(&probe) && !clashes(&fused) && !probe.overlaps(&fused),
            "one topic could match probe_topic or fused_topic and another layout; give each a fixed level of its own"
        );
        Ok(Self { fusion: Some([probe, fused]), ..self })
    }

    pub fn probe_subscriptions(&self) -> Vec<String> {
        if self.stations.is_empty() {
            return self.probe_filter(None).into_iter().collect();
        }
        self.stations.iter().filter_map(|station| self.probe_filter(Some(station))).collect()
    }

    /// For the probe points of one station, or of all.
    pub fn probe_filter(&self, station: Option<&str>) -> Option<String> {
        Some(self.fusion.as_ref()?[0].write("+", station.map(|name| ("station", name)).as_slice()))
    }

    /// The topics of a piece's probe points and of its fused results.
    pub fn fusion(&self, name: &ScanName) -> Option<[String; 2]> {
        Some(self.fusion.as_ref()?.each_ref().map(|layout| layout.write("formwatch", &name.fields())))
    }

    /// The filter for all of one station's fused results.
    pub fn fused_results_of(&self, name: &ScanName) -> Option<String> {
        Some(self.fusion.as_ref()?[1].write("", &name.fields()[..2]))
    }

    pub fn subscriptions(&self) -> Vec<String> {
        if self.stations.is_empty() {
            return self.filters(None).into();
        }
        self.stations.iter().flat_map(|station| self.filters(Some(station))).collect()
    }

    /// For the scans and chunks of one station, or of all.
    pub fn filters(&self, station: Option<&str>) -> [String; 2] {
        [&self.scan, &self.chunk].map(|layout| layout.write("+", station.map(|name| ("station", name)).as_slice()))
    }

    pub fn takes(&self, station: &str) -> bool {
        self.stations.is_empty() || self.stations.contains(station)
    }

    pub fn route(&self, topic: &str) -> Option<Route> {
        let of_probes = self.fusion.as_ref().and_then(|[probe, _]| probe.read(topic));
        let is_probes = of_probes.is_some();
        let values = of_probes.or_else(|| self.scan.read(topic)).or_else(|| self.chunk.read(topic))?;
        let [part, station, serial] =
            self.defaults.fields().map(|(field, default)| values.get(field).copied().unwrap_or(default).to_owned());
        let piece = values.contains_key("transfer").then(|| PIECE.map(|field| values[field].to_owned()));
        Some(Route { name: ScanName { part, station, serial }, piece, is_probes })
    }

    pub fn scan(&self, name: &ScanName) -> String {
        self.scan.write("formwatch", &name.fields())
    }

    pub fn chunk(&self, name: &ScanName, transfer: &str, index: usize, count: usize) -> String {
        let (index, count) = (index.to_string(), count.to_string());
        self.chunk.write(
            "formwatch",
            &[name.fields(), [("transfer", transfer), ("index", &index), ("count", &count)]].concat(),
        )
    }

    pub fn result(&self, name: &ScanName) -> String {
        self.result.write("", &name.fields())
    }

    /// The filter for all of one station's results.
    pub fn results_of(&self, name: &ScanName) -> String {
        self.result.write("", &name.fields()[..2])
    }
}
