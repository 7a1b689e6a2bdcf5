//! One MQTT connection at QoS 1, in either version of the protocol. All of rumqttc stays in this folder.
//!
//! A [`Link`] never reconnects: its owner opens another. So an acknowledgement cannot land on a later connection.

mod tls;
mod v311;
mod v5;

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use bytes::Bytes;
use rumqttc::{NetworkOptions, Transport};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use crate::config::{Address, Mqtt, Protocol, Secret};

/// The protocol's own limit. A lower one would drop messages without a word.
pub const LARGEST_PACKET: usize = 268_435_455;
/// Long, since a ping's answer waits behind any large message.
const KEEP_ALIVE: Duration = Duration::from_secs(120);
const CONNECT_SECONDS: u64 = 10;
/// More than there are packet ids, so that acknowledging never waits for the polling task.
const REQUESTS: usize = 70_000;

/// A broker, and how to be let in.
pub struct Endpoint {
    pub address: Address,
    pub protocol: Protocol,
    login: Option<(String, Secret)>,
    transport: Transport,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Session {
    /// The broker keeps messages while the client is away.
    Persistent,
    Fleeting,
}

pub struct Message {
    pub topic: String,
    pub payload: Bytes,
    pub properties: Vec<(String, String)>,
    /// The packet id to acknowledge; None at QoS 0.
    pub ticket: Option<u16>,
}

pub enum Event {
    Subscribed,
    Message(Message),
    /// The broker has taken one published message.
    Delivered,
}

/// What the polling task reports.
enum Polled {
    Connected {
        largest_packet: Option<u32>,
    },
    /// For each filter, whether it was granted at QoS 1.
    Granted(Vec<bool>),
    Event(Event),
}

enum Client {
    V311(rumqttc::AsyncClient),
    V5(rumqttc::v5::AsyncClient),
}

/// Stops the polling task, and so closes the socket, when dropped.
struct Poller(JoinHandle<()>);

pub struct Link {
    client: Client,
    /// It holds one message, so a slow reader holds the broker back through TCP and nothing piles up in memory.
    polled: mpsc::Receiver<Result<Polled>>,
    address: Address,
    pub largest_packet: usize,
    /// The filters of the subscription that it can do without. They come last.
    optional: Vec<String>,
    _poller: Poller,
}

impl Drop for Poller {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl Endpoint {
    pub fn new(settings: &Mqtt) -> Result<Self> {
        let (address, password) = (settings.address(), settings.password()?.unwrap_or(Secret(String::new())));
        let transport = if address.tls {
            Transport::tls_with_config(tls::client_config(settings)?.into())
        } else {
            Transport::tcp()
        };
        Ok(Self {
            address,
            protocol: settings.protocol,
            login: settings.username.clone().map(|name| (name, password)),
            transport,
        })
    }
}

fn network_options() -> NetworkOptions {
    let mut options = NetworkOptions::new();
    options.set_tcp_nodelay(true);
    options.set_connection_timeout(CONNECT_SECONDS);
    options
}

fn check_subscription(granted: &[bool], optional: &[String]) -> Result<Event> {
    let (required, others) = granted.split_at(granted.len().saturating_sub(optional.len()));
    ensure!(!required.contains(&false), "it refused the subscription at QoS 1; check its access rules for this user");
    for (filter, _) in optional.iter().zip(others).filter(|(_, granted)| !**granted) {
        tracing::warn!(filter, "the broker refused this subscription at QoS 1; allow it in its access rules to use it");
    }
    Ok(Event::Subscribed)
}

impl Link {
    pub async fn open(endpoint: &Endpoint, client_id: &str, session: Session) -> Result<Self> {
        let (sender, mut polled) = mpsc::channel(1);
        let (client, poller) = match endpoint.protocol {
            Protocol::V311 => v311::connect(endpoint, client_id, session, sender),
            Protocol::V5 => v5::connect(endpoint, client_id, session, sender),
        };
        let version = if endpoint.protocol == Protocol::V5 {
            ", and that it speaks MQTT 5 (else set protocol to \"3.1.1\")"
        } else {
            ""
        };
        let advice = || {
            format!(
                "cannot connect to the broker at {} (check the url, the login and the certificates{version})",
                endpoint.address
            )
        };
        let Polled::Connected { largest_packet } = polled.recv().await.with_context(advice)?.with_context(advice)?
        else {
            return Err(anyhow!(advice()));
        };
        let largest_packet = largest_packet.map_or(LARGEST_PACKET, |size| LARGEST_PACKET.min(size as usize));
        Ok(Self {
            client,
            polled,
            address: endpoint.address.clone(),
            largest_packet,
            optional: Vec::new(),
            _poller: poller,
        })
    }

    /// An error ends the link. It is safe to cancel.
    pub async fn next(&mut self) -> Result<Event> {
        match self.polled.recv().await {
            Some(Ok(Polled::Event(event))) => Ok(event),
            Some(Ok(Polled::Granted(granted))) => check_subscription(&granted, &self.optional),
            Some(Err(error)) => Err(error),
            _ => Err(anyhow!("it was closed")),
        }
        .with_context(|| format!("the connection to the broker at {} has ended", self.address))
    }

    /// Messages that the session kept may come before [`Event::Subscribed`].
    pub async fn subscribe(&mut self, required: &[String], optional: &[String]) -> Result<()> {
        self.optional = optional.to_vec();
        let filters = &[required, optional].concat();
        match &self.client {
            Client::V311(client) => v311::subscribe(client, filters).await,
            Client::V5(client) => v5::subscribe(client, filters).await,
        }
    }

    pub async fn unsubscribe(&self, filters: &[String]) -> Result<()> {
        for filter in filters {
            match &self.client {
                Client::V311(client) => client.unsubscribe(filter).await?,
                Client::V5(client) => client.unsubscribe(filter).await?,
            }
        }
        Ok(())
    }

    pub async fn acknowledge(&self, ticket: Option<u16>) -> Result<()> {
        match (&self.client, ticket) {
            (_, None) => Ok(()),
            (Client::V311(client), Some(id)) => v311::acknowledge(client, id).await,
            (Client::V5(client), Some(id)) => v5::acknowledge(client, id).await,
        }
    }

    /// MQTT 3.1.1 cannot carry `properties`.
    pub async fn publish(&self, topic: String, payload: Bytes, properties: &[(String, String)]) -> Result<()> {
        match &self.client {
            Client::V311(client) => Ok(client.publish_bytes(topic, rumqttc::QoS::AtLeastOnce, false, payload).await?),
            Client::V5(client) => v5::publish(client, topic, payload, properties).await,
        }
    }

    pub fn can_carry(&self, topic: &str, bytes: usize) -> bool {
        topic.len() <= u16::MAX.into() && topic.len() + bytes + 16 <= self.largest_packet
    }
}

/// Waits twice as long each time, up to five seconds.
pub struct BackOff(Duration);

impl Default for BackOff {
    fn default() -> Self {
        Self(Duration::from_millis(100))
    }
}

impl BackOff {
    pub async fn wait(&mut self) {
        tokio::time::sleep(self.0).await;
        self.0 = (2 * self.0).min(Duration::from_secs(5));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_required_filter_that_is_refused_ends_the_link() {
        let optional = ["formwatch/probes/+/+/+".to_owned()];
        assert!(matches!(check_subscription(&[true, true, false], &optional), Ok(Event::Subscribed)));
        assert!(check_subscription(&[true, false, true], &optional).is_err());
    }
}
