//! The `[mqtt]` table.

use std::fmt;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::{ScanName, Topics, check_name};
use crate::formats::text;

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, clap::ValueEnum)]
pub enum Protocol {
    #[default]
    #[serde(rename = "5")]
    #[value(name = "5")]
    V5,
    #[serde(rename = "3.1.1")]
    #[value(name = "3.1.1")]
    V311,
}

/// A broker's URL.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Address {
    pub tls: bool,
    pub host: String,
    pub port: u16,
}

/// A password or token. It has no `Debug`, so it cannot reach a log.
#[derive(Clone)]
pub struct Secret(pub String);

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mqtt {
    /// None: an embedded broker.
    pub url: Option<Address>,
    pub embedded_listen: SocketAddr,
    pub protocol: Protocol,
    pub client_id: Option<String>,
    pub username: Option<String>,
    pub password_file: Option<PathBuf>,
    pub password_env: Option<String>,
    pub ca_file: Option<PathBuf>,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    pub prefix: String,
    pub scan_topic: Option<String>,
    pub chunk_topic: Option<String>,
    pub result_topic: Option<String>,
    /// Empty: probe points are not taken.
    pub probe_topic: Option<String>,
    pub fused_topic: Option<String>,
    pub default_part: Option<String>,
    pub default_station: Option<String>,
    /// Empty: all of them.
    pub stations: Vec<String>,
    pub transfer_timeout_s: u32,
    /// Whether the daemon sends itself test messages to prove that scans can reach it.
    pub path_check: bool,
}

impl Default for Mqtt {
    fn default() -> Self {
        Self {
            url: None,
            embedded_listen: SocketAddr::from(([127, 0, 0, 1], 1883)),
            protocol: Protocol::V5,
            client_id: None,
            username: None,
            password_file: None,
            password_env: None,
            ca_file: None,
            cert_file: None,
            key_file: None,
            prefix: "formwatch".to_owned(),
            scan_topic: None,
            chunk_topic: None,
            result_topic: None,
            probe_topic: None,
            fused_topic: None,
            default_part: None,
            default_station: None,
            stations: Vec::new(),
            transfer_timeout_s: 600,
            path_check: true,
        }
    }
}

impl Mqtt {
    pub fn check(&self) -> Result<()> {
        self.topics()?;
        for (what, name) in
            [("part", &self.default_part), ("station", &self.default_station), ("client", &self.client_id)]
        {
            name.iter().try_for_each(|name| check_name(what, name)).map_err(anyhow::Error::msg)?;
        }
        self.stations.iter().try_for_each(|name| check_name("station", name)).map_err(anyhow::Error::msg)?;
        let passwords = usize::from(self.password_file.is_some()) + usize::from(self.password_env.is_some());
        ensure!(
            passwords <= usize::from(self.username.is_some()),
            "give username with one of password_file and password_env"
        );
        ensure!(self.cert_file.is_some() == self.key_file.is_some(), "give cert_file and key_file together");
        ensure!(
            self.address().tls || self.ca_file.is_none() && self.cert_file.is_none(),
            "certificates need a url that begins with mqtts://"
        );
        ensure!(
            self.url.is_some() || self.username.is_none(),
            "the embedded broker has no passwords; set url, or leave username out"
        );
        ensure!(
            self.embedded_listen.ip().is_loopback(),
            "the embedded broker listens on loopback only; for other machines run a real broker and set url"
        );
        ensure!(self.transfer_timeout_s > 0, "transfer_timeout_s must be at least 1");
        Ok(())
    }

    pub fn transfer_timeout(&self) -> Duration {
        Duration::from_secs(self.transfer_timeout_s.into())
    }

    pub fn address(&self) -> Address {
        self.url.clone().unwrap_or_else(|| self.embedded_listen.into())
    }

    pub fn topics(&self) -> Result<Topics> {
        let layout = |given: &Option<String>, kind: &str, tail: &str| {
            given.clone().unwrap_or_else(|| {
                format!("{}/{kind}/{{part}}/{{station}}/{{serial}}{tail}", self.prefix.trim_end_matches('/'))
            })
        };
        let chunk = layout(&self.chunk_topic, "chunks", "/{transfer}/{index}/{count}");
        let [part, station] = [&self.default_part, &self.default_station].map(|name| name.clone().unwrap_or_default());
        let topics = Topics::new(
            [layout(&self.scan_topic, "scans", ""), chunk, layout(&self.result_topic, "results", "")],
            ScanName { part, station, serial: String::new() },
            self.stations.iter().cloned().collect(),
        )?;
        // Beside a plant's own layout, the default topics might be another program's, or clash with that layout.
        let is_default = [&self.scan_topic, &self.chunk_topic, &self.result_topic].iter().all(|given| given.is_none());
        if !self.probe_topic.as_ref().map_or(is_default, |given| !given.is_empty()) {
            ensure!(self.fused_topic.is_none(), "fused_topic needs a probe_topic; give one, or leave both out");
            return Ok(topics);
        }
        topics.with_probes([layout(&self.probe_topic, "probes", ""), layout(&self.fused_topic, "fused", "")])
    }

    pub fn password(&self) -> Result<Option<Secret>> {
        let of_variable = |name: &String| {
            std::env::var(name)
                .map(Secret)
                .ok()
                .with_context(|| format!("the environment variable {name}, which password_env names, is not set"))
        };
        self.password_file
            .as_deref()
            .map(Secret::read)
            .or_else(|| self.password_env.as_ref().map(of_variable))
            .transpose()
    }
}

impl Secret {
    /// The file's first line.
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = std::fs::read(path).with_context(|| format!("cannot read the secret in {}", path.display()))?;
        let line = text::decode(&bytes)
            .and_then(|text| text.lines().next().map(str::to_owned))
            .filter(|line| !line.is_empty());
        line.map(Self).with_context(|| format!("{} must hold the secret as text on its first line", path.display()))
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(url: &str) -> Result<Self, String> {
        if url.contains('@') {
            return Err(
                "a broker's URL cannot hold a user or password; use username with password_file or password_env"
                    .to_owned(),
            );
        }
        let fault = || format!("{url:?} is not a broker's URL; write it as mqtt://host:1883 or mqtts://host:8883");
        let (scheme, rest) = url.trim().trim_end_matches('/').split_once("://").ok_or_else(fault)?;
        let tls = match scheme.to_lowercase().as_str() {
            "mqtt" | "tcp" => false,
            "mqtts" | "ssl" => true,
            _ => return Err(fault()),
        };
        let (host, port) = match rest.rsplit_once(':').filter(|_| !rest.ends_with(']')) {
            Some((host, port)) => (host, port.parse().map_err(|_| fault())?),
            None => (rest, if tls { 8883 } else { 1883 }),
        };
        (!host.is_empty() && !host.contains(['/', ' ', '?']))
            .then(|| Self { tls, host: host.to_owned(), port })
            .ok_or_else(fault)
    }
}

impl TryFrom<String> for Address {
    type Error = String;

    fn try_from(url: String) -> Result<Self, String> {
        url.parse()
    }
}

impl From<SocketAddr> for Address {
    fn from(socket: SocketAddr) -> Self {
        let host = if socket.is_ipv6() { format!("[{}]", socket.ip()) } else { socket.ip().to_string() };
        Self { tls: false, host, port: socket.port() }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}://{}:{}", if self.tls { "mqtts" } else { "mqtt" }, self.host, self.port)
    }
}
