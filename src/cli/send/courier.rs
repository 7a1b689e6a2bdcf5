//! Publishes one file until its result comes.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::time::timeout;

use crate::config::{Protocol, ScanName, Topics};
use crate::daemon::MOST_PIECES;
use crate::daemon::mqtt::{BackOff, Endpoint, Event, Link, Session};
use crate::station::views;
use crate::store::{FusedResult, ScanResult, Time, ViewFile, digest};

/// Pieces that may await the broker's word at once.
const WINDOW: usize = 8;
/// Room in a packet for the topic and the tags. AWS IoT announces 18 KiB more than the payload that it takes.
const OVERHEAD: usize = 18 << 10;
/// Probe points cannot be cut, so they may take this much whatever the size of chunks.
const ROOM_FOR_PROBES: usize = 512 << 10;
const LONGEST_PATIENCE: Duration = Duration::from_secs(300);

pub struct Courier {
    endpoint: Endpoint,
    topics: Topics,
    chunk_size: usize,
    /// How long to wait for a result before sending again.
    patience: Duration,
    link: Option<Link>,
}

/// One file on its way.
struct Parcel<'a> {
    name: &'a ScanName,
    bytes: Bytes,
    digest: String,
    properties: &'a [(String, String)],
    /// For probe points: their topic, and the filter for their results.
    probe_topics: Option<[String; 2]>,
}

/// What every kind of result says of the file that it answers.
#[derive(Deserialize)]
struct Receipt {
    serial: String,
    digest: String,
    /// A piece's result answers each of its views.
    #[serde(default)]
    view_files: Vec<ViewFile>,
}

/// What the daemon says to a scan.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub enum Answer {
    Result(Box<ScanResult>),
    /// The receipt of a view that waits for the others.
    Waiting(Value),
}

impl TryFrom<Value> for Answer {
    type Error = serde_json::Error;

    fn try_from(json: Value) -> Result<Self, Self::Error> {
        if json["status"] == views::WAITING {
            Ok(Self::Waiting(json))
        } else {
            serde_json::from_value(json).map(Self::Result)
        }
    }
}

impl Courier {
    pub fn new(endpoint: Endpoint, topics: Topics, chunk_size: usize, patience: Duration) -> Self {
        Self { endpoint, topics, chunk_size, patience, link: None }
    }

    pub fn carries_properties(&self) -> bool {
        self.endpoint.protocol == Protocol::V5
    }

    /// Tries for ever. All of one courier's files must be of one part and station.
    pub async fn deliver(&mut self, name: &ScanName, bytes: Bytes, properties: &[(String, String)]) -> Answer {
        self.insist(Parcel { name, digest: digest(&bytes), bytes, properties, probe_topics: None }).await
    }

    /// Likewise. One courier carries either scans or probe points, and those go in one piece.
    pub async fn deliver_probes(&mut self, name: &ScanName, bytes: Bytes) -> Result<FusedResult> {
        let found = self.topics.fusion(name).zip(self.topics.fused_results_of(name));
        let ([topic, _], results) =
            found.context("the config has no topic for probe points; set probe_topic in [mqtt]")?;
        ensure!(
            bytes.len() <= self.chunk_size.max(ROOM_FOR_PROBES),
            "probe points go in one message, and these take {} bytes; raise --chunk-size, or send fewer",
            bytes.len()
        );
        let probe_topics = Some([topic, results]);
        Ok(self.insist(Parcel { name, digest: digest(&bytes), bytes, properties: &[], probe_topics }).await)
    }

    async fn insist<R: DeserializeOwned>(&mut self, parcel: Parcel<'_>) -> R {
        let name = parcel.name;
        let (mut back_off, mut patience, mut last_fault) = (BackOff::default(), self.patience, String::new());
        loop {
            match self.attempt(&parcel, patience).await {
                Ok(Some(result)) => return result,
                Ok(None) => {
                    tracing::warn!(
                        serial = name.serial,
                        "no result after {patience:?}, so it is sent again; is the daemon running?"
                    );
                    patience = (2 * patience).min(LONGEST_PATIENCE.max(self.patience));
                }
                Err(error) => {
                    if std::mem::replace(&mut last_fault, format!("{error:#}")) != last_fault {
                        tracing::warn!(serial = name.serial, "{last_fault}; trying again");
                    }
                    back_off.wait().await;
                }
            }
        }
    }

    async fn connect(&self, Parcel { name, probe_topics, .. }: &Parcel<'_>) -> Result<Link> {
        let client_id = format!(
            "formwatch-send-{}",
            &digest(format!("{name:?} {} {}", std::process::id(), Time::now()).as_bytes())[..8]
        );
        let mut link = Link::open(&self.endpoint, &client_id, Session::Fleeting).await?;
        let results = probe_topics.clone().map_or_else(|| self.topics.results_of(name), |[_, results]| results);
        link.subscribe(&[results], &[])?;
        while !matches!(link.next().await?, Event::Subscribed) {}
        Ok(link)
    }

    fn messages(&self, parcel: &Parcel, largest_packet: usize) -> Result<Vec<(String, Bytes)>> {
        if let Some([topic, _]) = &parcel.probe_topics {
            return Ok(vec![(topic.clone(), parcel.bytes.clone())]);
        }
        let (room, length) = (largest_packet.saturating_sub(OVERHEAD).max(largest_packet / 2), parcel.bytes.len());
        let size = self.chunk_size.max(length.div_ceil(MOST_PIECES as usize)).min(room);
        let (count, transfer) = (length.div_ceil(size), format!("{}-{size}", &parcel.digest[..16]));
        ensure!(
            count <= MOST_PIECES as usize,
            "the broker's packets of {largest_packet} bytes are too small for this file; raise its limit"
        );
        let piece = |index: usize| {
            (
                self.topics.chunk(parcel.name, &transfer, index, count),
                parcel.bytes.slice(index * size..length.min((index + 1) * size)),
            )
        };
        Ok(if count <= 1 {
            vec![(self.topics.scan(parcel.name), parcel.bytes.clone())]
        } else {
            (0..count).map(piece).collect()
        })
    }

    /// The link is kept only after a success, so that no confirmation is left over for the next file.
    async fn attempt<R: DeserializeOwned>(&mut self, parcel: &Parcel<'_>, patience: Duration) -> Result<Option<R>> {
        let mut link = match self.link.take() {
            Some(link) => link,
            None => self.connect(parcel).await?,
        };
        let (mut messages, mut unconfirmed, mut result) =
            (self.messages(parcel, link.largest_packet)?.into_iter(), 0, None);
        let mut deadline = tokio::time::Instant::now() + patience;
        loop {
            for (topic, payload) in messages.by_ref().take(WINDOW - unconfirmed) {
                link.publish(topic, payload, parcel.properties).await?;
                unconfirmed += 1;
            }
            if unconfirmed == 0 && result.is_some() {
                self.link = Some(link);
                return Ok(result);
            }
            match timeout(deadline.saturating_duration_since(tokio::time::Instant::now()), link.next())
                .await
                .ok()
                .transpose()?
            {
                None => return Ok(result),
                Some(Event::Answered { refusal: Some(why), .. }) => bail!("the broker refuses the file, as {why}"),
                Some(Event::Answered { refusal: None, .. }) => {
                    (unconfirmed, deadline) = (unconfirmed.saturating_sub(1), tokio::time::Instant::now() + patience)
                }
                Some(Event::Message(message)) => {
                    link.acknowledge(message.ticket).await?;
                    let is_ours = |found: Receipt| {
                        // Where neither the topic nor a property can carry the serial, the daemon names it by the digest.
                        (found.digest == parcel.digest
                            || found.view_files.iter().any(|view| view.digest == parcel.digest))
                            && (found.serial == parcel.name.serial || parcel.digest.starts_with(&found.serial))
                    };
                    if serde_json::from_slice(&message.payload).is_ok_and(is_ours) {
                        result = result.or(serde_json::from_slice(&message.payload).ok());
                    }
                }
                Some(Event::Subscribed) => {}
            }
        }
    }
}
