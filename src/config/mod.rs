//! The config file.

mod calendar;
mod drawing;
mod mqtt;
mod names;
mod part;
#[cfg(test)]
pub mod reference;
mod retention;
mod stream;
mod tag;
#[cfg(test)]
mod tests;
mod topics;
mod views;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use serde::Deserialize;

pub use self::calendar::{Calendar, Period};
pub use self::mqtt::{Address, Mqtt, Protocol, Secret};
pub use self::names::{check_name, check_stream_value, check_tag_count, check_tags, parse_tag};
pub use self::part::Part;
pub use self::retention::Retention;
pub use self::stream::{ScanName, Stream};
pub use self::tag::Tag;
pub use self::topics::{Route, Topics};
pub use self::views::VIEW_TAG;
use crate::formats::text;
use crate::inspect::setup::Setup;

pub const TEMPLATE: &str = include_str!("template.toml");
/// The variable in which systemd names the folder of a unit's secrets.
const CREDENTIALS: &str = "CREDENTIALS_DIRECTORY";

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub data_dir: PathBuf,
    /// None: the machine's.
    pub time_zone: Option<String>,
    /// When each begins, in local time.
    pub shifts: Vec<String>,
    /// One step of work that takes longer than this counts as stuck.
    stall_timeout_s: u32,
    pub mqtt: Mqtt,
    pub http: Http,
    pub retention: Retention,
    pub parts: BTreeMap<String, Part>,
    /// The folder of systemd's credentials, if a path names one.
    #[serde(skip)]
    credentials: Option<PathBuf>,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Http {
    pub listen: SocketAddr,
    /// Names in the Host header besides localhost and plain addresses.
    pub hosts: Vec<String>,
    pub read_token_file: Option<PathBuf>,
    pub write_token_file: Option<PathBuf>,
    pub allow_anonymous: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            data_dir: "data".into(),
            time_zone: None,
            shifts: ["06:00", "14:00", "22:00"].map(str::to_owned).to_vec(),
            stall_timeout_s: 900,
            mqtt: Mqtt::default(),
            http: Http::default(),
            retention: Retention::default(),
            parts: BTreeMap::new(),
            credentials: None,
        }
    }
}

impl Default for Http {
    fn default() -> Self {
        let listen = SocketAddr::from(([127, 0, 0, 1], 8470));
        Self { listen, hosts: Vec::new(), read_token_file: None, write_token_file: None, allow_anonymous: false }
    }
}

impl Config {
    /// None if it lacks the part, or a region's mesh cannot be read.
    pub fn setup_of(&self, part: &str) -> Option<Setup> {
        self.parts.get(part)?.setup().ok()
    }

    pub fn load(path: &Path) -> Result<Self> {
        let name = path.display();
        let bytes = std::fs::read(path)
            .with_context(|| format!("cannot read the config {name} (`formwatch init` writes one)"))?;
        Self::parse(&bytes, path.parent().unwrap_or(Path::new("")))
            .with_context(|| format!("the config {name} is not valid"))
    }

    /// Relative paths start at `folder`.
    pub fn parse(bytes: &[u8], folder: &Path) -> Result<Self> {
        let text = text::decode(bytes).context("it is not text; save it as plain UTF-8")?;
        let text = text.trim_end_matches(['\0', '\x1a']).replace("\r\n", "\n").replace('\r', "\n");
        let mut config: Self = toml::from_str(&text).map_err(|error| explain(&text, &error))?;
        config.check()?;
        let Self { data_dir, mqtt, http, parts, credentials, .. } = &mut config;
        let optional = [
            &mut mqtt.password_file,
            &mut mqtt.ca_file,
            &mut mqtt.cert_file,
            &mut mqtt.key_file,
            &mut http.read_token_file,
            &mut http.write_token_file,
        ];
        for path in optional.into_iter().flatten().chain([data_dir]).chain(parts.values_mut().flat_map(Part::paths)) {
            let name = path.to_string_lossy();
            ensure!(!name.contains(char::is_control), "the path {name:?} holds a control character; {BACKSLASHES}");
            *path = match path.strip_prefix(format!("${CREDENTIALS}")) {
                Ok(name) => credentials
                    .insert(std::env::var_os(CREDENTIALS).map_or(folder.join("credentials"), PathBuf::from))
                    .join(name),
                Err(_) => folder.join(&path),
            };
        }
        Ok(config)
    }

    fn check(&self) -> Result<()> {
        self.calendar()?;
        self.mqtt.check().context("in [mqtt]")?;
        self.retention.check().context("in [retention]")?;
        ensure!(self.stall_timeout_s > 0, "stall_timeout_s must be at least 1");
        let Http { listen, read_token_file, write_token_file, allow_anonymous, .. } = &self.http;
        ensure!(
            listen.ip().is_loopback() || *allow_anonymous || read_token_file.is_some() && write_token_file.is_some(),
            "http.listen = \"{listen}\" is open to other machines; set read_token_file and write_token_file, or allow_anonymous = true"
        );
        for (name, part) in &self.parts {
            check_name("part", name)
                .map_err(anyhow::Error::msg)
                .and_then(|()| part.check())
                .with_context(|| format!("in [parts.{name}]"))?;
        }
        Ok(())
    }

    /// The keys and tables in which `other` differs, besides those that a reload takes up.
    pub fn changes_that_need_a_restart(&self, other: &Self) -> Vec<&'static str> {
        let Self { data_dir, time_zone, shifts, stall_timeout_s, mqtt, http, retention: _, parts: _, credentials: _ } =
            other;
        let same = [
            ("data_dir", self.data_dir == *data_dir),
            ("time_zone", self.time_zone == *time_zone),
            ("shifts", self.shifts == *shifts),
            ("stall_timeout_s", self.stall_timeout_s == *stall_timeout_s),
            ("[mqtt]", self.mqtt == *mqtt),
            ("[http]", self.http == *http),
        ];
        same.into_iter().filter(|(_, same)| !same).map(|(name, _)| name).collect()
    }

    /// The folder of the credentials, if this user may not look into it. Only root may, outside the service.
    pub fn closed_credentials(&self) -> Option<&Path> {
        let is_closed =
            |folder: &&Path| folder.read_dir().is_err_and(|error| error.kind() == std::io::ErrorKind::PermissionDenied);
        self.credentials.as_deref().filter(is_closed)
    }

    pub fn stall_timeout(&self) -> Duration {
        Duration::from_secs(self.stall_timeout_s.into())
    }

    pub fn calendar(&self) -> Result<Calendar> {
        Calendar::new(self.time_zone.as_deref(), &self.shifts)
    }

    /// The part with this name or, given none, the only one.
    pub fn part(&self, name: Option<&str>) -> Result<(&str, &Part)> {
        let names = self.parts.keys().map(String::as_str).collect::<Vec<_>>().join(", ");
        let found = match name {
            Some(name) => self
                .parts
                .get_key_value(name)
                .with_context(|| format!("the config has no part {name:?}; it has {names}")),
            None => self
                .parts
                .first_key_value()
                .filter(|_| self.parts.len() == 1)
                .with_context(|| format!("choose a --part from {names}")),
        };
        found.map(|(name, part)| (name.as_str(), part))
    }
}

const BACKSLASHES: &str = "write a path with forward slashes, or in single quotes";

/// The parser's message, with the remedy for what editors and habits commonly do to a line.
fn explain(text: &str, error: &toml::de::Error) -> anyhow::Error {
    let at = error.span().map_or(0, |span| span.start);
    let start = text.get(..at).and_then(|before| before.rfind('\n')).map_or(0, |newline| newline + 1);
    let line = text[start..].lines().next().unwrap_or_default();
    let decimal_comma = line
        .as_bytes()
        .windows(3)
        .any(|three| three[1] == b',' && three[0].is_ascii_digit() && three[2].is_ascii_digit());
    let hints = [
        (line.contains(['“', '”', '„', '‘', '’']), "replace the curly quotes with straight ones"),
        (line.contains(['\u{2212}', '\u{2013}']), "replace the long dash with a plain minus"),
        (line.contains(['\u{a0}', '\u{200b}', '\u{feff}']), "the line holds an invisible character, so type it again"),
        (line.contains('\\'), BACKSLASHES),
        (decimal_comma, "write numbers with a decimal point"),
    ];
    let hint = hints.into_iter().find(|(applies, _)| *applies).map_or(String::new(), |(_, hint)| format!("\n{hint}"));
    // The parser quotes the line, which must not put a password into a log.
    let secret = line.contains("password") || line.contains('@');
    let message = if secret {
        format!("line {}: {}", text[..start].lines().count() + 1, error.message())
    } else {
        error.to_string()
    };
    anyhow!("{}{hint}", message.trim_end())
}
