//! Proves that scans can reach the daemon. A granted subscription does not: Mosquitto grants any, and then passes on
//! only what its access rules allow.
//!
//! So the daemon publishes a short message, an echo, on the topics of scans and chunks, and listens for it. It does so
//! as each of its stations, and as a stand-in station that has its login's name. Access rules often allow only that one.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Result, bail};
use tokio::time::timeout;

use super::mqtt::{Endpoint, Event, Link, Session};
use super::session::short_expiry;
use crate::config::{Config, Protocol, Route, ScanName, Topics, check_name};

const PAYLOAD: &[u8] = b"formwatch checks that this topic reaches it";
const STAND_IN_WITHOUT_LOGIN: &str = "formwatch";
/// An echo that has not come after this much silence will not come.
pub const PATIENCE: Duration = Duration::from_secs(5);

/// Each refusal costs a connection. After this many, the other stations are taken to be refused as well.
const MOST_REFUSALS: usize = 3;

/// A station's scans, or its chunks.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Path {
    station: String,
    is_of_chunks: bool,
}

/// The echoes of one daemon.
pub struct Echoes {
    /// Those that it takes. If it takes all, the stand-in speaks for them.
    stations: Vec<String>,
    stand_in: String,
    topics: BTreeMap<Path, String>,
}

/// What the subscription has brought.
#[derive(Default)]
pub struct Heard {
    echoes: BTreeSet<Path>,
    scans: BTreeSet<Path>,
}

/// What the broker has said to the echoes.
#[derive(Default)]
pub struct Sent {
    /// It has taken these for certain. Over MQTT 3.1.1 it also confirms what it drops.
    accepted: Vec<Path>,
    refusal: Option<String>,
}

pub fn is_echo(payload: &[u8]) -> bool {
    payload == PAYLOAD
}

async fn publish(link: &mut Link, topic: &str) -> Result<()> {
    link.publish(topic.to_owned(), PAYLOAD.into(), &[]).await?;
    match timeout(PATIENCE, link.next()).await?? {
        Event::Answered { refusal: Some(why), .. } => bail!(why),
        _ => Ok(()),
    }
}

impl Heard {
    pub fn has_echo(&self) -> bool {
        !self.echoes.is_empty()
    }

    pub fn has_scan(&self) -> bool {
        !self.scans.is_empty()
    }

    pub fn forget_scans(&mut self) {
        self.scans.clear();
    }

    fn has_station(&self, station: &str) -> bool {
        self.paths().any(|path| path.station == station)
    }

    fn paths(&self) -> impl Iterator<Item = &Path> {
        self.echoes.iter().chain(&self.scans)
    }
}

impl Echoes {
    /// `serial` keeps them apart from another daemon's.
    pub fn new(config: &Config, topics: &Topics, serial: &str) -> Self {
        let login = config.mqtt.username.as_deref().filter(|name| check_name("station", name).is_ok());
        let stand_in = login.unwrap_or(STAND_IN_WITHOUT_LOGIN).to_owned();
        let own = &config.mqtt.stations;
        let stations = if own.is_empty() { vec![stand_in.clone()] } else { own.clone() };
        let part = config.parts.keys().next().cloned().unwrap_or_default();
        let of_station = |station: &String| {
            let name = ScanName { part: part.clone(), station: station.clone(), serial: serial.to_owned() };
            let both = [(false, topics.scan(&name)), (true, topics.chunk(&name, "echo", 0, 1))];
            both.map(|(is_of_chunks, topic)| (Path { station: station.clone(), is_of_chunks }, topic))
        };
        let topics = stations.iter().chain([&stand_in]).flat_map(of_station).collect();
        Self { stations, stand_in, topics }
    }

    /// Those that the daemon's own subscriptions leave out.
    pub fn extra_topics(&self) -> Vec<String> {
        let extra = self.topics.iter().filter(|(path, _)| !self.stations.contains(&path.station));
        extra.map(|(_, topic)| topic.clone()).collect()
    }

    pub fn hear(&self, heard: &mut Heard, route: &Route, payload: &[u8]) {
        let station = self.stations.iter().find(|station| **station == route.name.station).unwrap_or(&self.stand_in);
        let path = Path { station: station.clone(), is_of_chunks: route.piece.is_some() };
        if !route.is_probes {
            if is_echo(payload) { &mut heard.echoes } else { &mut heard.scans }.insert(path);
        }
    }

    /// Whether real scans leave nothing to prove.
    pub fn are_needless(&self, heard: &Heard) -> bool {
        self.stations.iter().all(|station| heard.scans.iter().any(|path| path.station == *station))
    }

    /// They have connections of their own, since some brokers close one that publishes without permission.
    pub async fn send(&self, endpoint: &Endpoint, client_id: &str) -> Sent {
        let mut sent = Sent::default();
        for is_of_chunks in [false, true] {
            if let Err(error) = self.send_kind(endpoint, client_id, is_of_chunks, &mut sent).await {
                sent.refusal = Some(error.root_cause().to_string());
                break;
            }
        }
        sent
    }

    /// An error says that it cannot connect.
    async fn send_kind(&self, endpoint: &Endpoint, client_id: &str, is_of_chunks: bool, sent: &mut Sent) -> Result<()> {
        let mut echoes = Vec::from_iter(self.topics.iter().filter(|(path, _)| path.is_of_chunks == is_of_chunks));
        echoes.sort_by_key(|(path, _)| path.station != self.stand_in);
        let mut echoes = echoes.into_iter().peekable();
        for _ in 0..MOST_REFUSALS {
            if echoes.peek().is_none() {
                break;
            }
            let mut link = Link::open(endpoint, &format!("{client_id}-echo"), Session::Fleeting).await?;
            for (path, topic) in echoes.by_ref() {
                if let Err(refusal) = publish(&mut link, topic).await {
                    sent.refusal.get_or_insert(refusal.root_cause().to_string());
                    break;
                }
                sent.accepted.extend((endpoint.protocol == Protocol::V5).then(|| path.clone()));
            }
        }
        Ok(())
    }

    /// Its stations from which nothing has come.
    fn unheard(&self, heard: &Heard) -> Vec<&str> {
        self.stations.iter().filter(|station| !heard.has_station(station)).map(String::as_str).collect()
    }

    /// Why the path is not proven, with the remedy. None once it is.
    pub fn doubt(&self, sent: &Sent, heard: &Heard) -> Option<String> {
        let is_withheld =
            |path: &&Path| self.stations.contains(&path.station) && !heard.paths().any(|came| came == *path);
        if let Some(path) = sent.accepted.iter().find(is_withheld) {
            return Some(format!(
                "the broker took a test message on {} and did not pass it on; let this login read such topics in its access rules",
                self.topics[path]
            ));
        }
        let station = self.unheard(heard).into_iter().find(|_| !heard.has_station(&self.stand_in))?;
        Some(format!(
            "no test message came back on {}{}, so scans may not reach formwatch; let this login read and write that topic in \
             the broker's access rules, or set path_check = false in [mqtt]",
            self.topics[&Path { station: station.to_owned(), is_of_chunks: false }],
            sent.refusal.as_ref().map_or(String::new(), |why| format!(" ({why})")),
        ))
    }
}

/// Proves the path once, without a daemon and without touching its session. Returns any warnings.
pub async fn try_broker(config: &Config) -> Result<Vec<String>> {
    let endpoint = Endpoint::new(&config.mqtt)?;
    let topics = config.mqtt.topics()?;
    let client_id = format!("formwatch-check-{}", std::process::id());
    let session_seconds = Link::open(&endpoint, &client_id, Session::Persistent).await?.session_seconds;
    let mut warnings = Vec::from_iter(short_expiry(session_seconds));
    // This also ends the session that was begun above.
    let mut link = Link::open(&endpoint, &client_id, Session::Fleeting).await?;
    let echoes = Echoes::new(config, &topics, &client_id);
    let (own, extra): (Vec<_>, Vec<_>) =
        echoes.topics.values().cloned().partition(|topic| !echoes.extra_topics().contains(topic));
    link.subscribe(&own, &extra)?;
    while !matches!(link.next().await?, Event::Subscribed) {}
    if !config.mqtt.path_check {
        return Ok(warnings);
    }
    let sent = echoes.send(&endpoint, &client_id).await;
    let mut heard = Heard::default();
    while echoes.doubt(&sent, &heard).is_some() || !echoes.unheard(&heard).is_empty() {
        let Ok(event) = timeout(PATIENCE, link.next()).await else { break };
        if let Event::Message(message) = event? {
            topics.route(&message.topic).iter().for_each(|route| echoes.hear(&mut heard, route, &message.payload));
            link.acknowledge(message.ticket).await?;
        }
    }
    if let Some(doubt) = echoes.doubt(&sent, &heard) {
        bail!(doubt);
    }
    let unheard = echoes.unheard(&heard).join(", ");
    warnings.extend((!unheard.is_empty()).then(|| {
        format!("the path is proven only for a station named {}; send a scan to test {unheard}", echoes.stand_in)
    }));
    Ok(warnings)
}
