//! One MQTT connection at QoS 1, in either version of the protocol. All of rumqttc stays in this folder.
//!
//! A [`Link`] never reconnects: its owner opens another. So an acknowledgement cannot land on a later connection.

mod tls;
mod v311;
mod v5;

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytes::Bytes;
use rumqttc::{NetworkOptions, Transport};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use crate::config::{Address, Mqtt, Protocol, Secret};

/// The protocol's own limit. A lower one would drop messages without a word.
pub const LARGEST_PACKET: usize = 268_435_455;
/// Long, since a ping's answer waits behind any large message.
const KEEP_ALIVE: Duration = Duration::from_secs(120);
/// Mosquitto answers nobody while it saves its queue, which can take most of a minute.
const CONNECT_SECONDS: u64 = 60;
/// Without an expiry interval, an MQTT 5 broker keeps nothing of a session.
pub const SESSION_SECONDS: u32 = 90 * 86_400;
/// AWS IoT takes no more in one SUBSCRIBE.
const MOST_FILTERS: usize = 8;
/// The most that a PUBLISH needs besides its topic, payload and properties.
const PUBLISH_OVERHEAD: usize = 16;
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
    /// Over MQTT 3.1.1, only if it was retained before the subscription.
    pub is_retained: bool,
    /// The packet id to acknowledge; None at QoS 0.
    pub ticket: Option<u16>,
}

pub enum Event {
    Subscribed,
    Message(Message),
    /// The broker has taken or refused the message with this `number`, as [`Link::publish`] gave it.
    Answered {
        number: u64,
        refusal: Option<String>,
    },
}

/// What the polling task reports.
enum Polled {
    Connected {
        largest_packet: Option<u32>,
        has_kept_session: bool,
        session_seconds: Option<u32>,
    },
    /// For each filter, whether it was granted at QoS 1.
    Granted(Vec<bool>),
    Message(Message),
    /// The next published message has gone out under this packet id.
    Sent(u16),
    Acknowledged {
        packet_id: u16,
        refusal: Option<String>,
    },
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
    pub has_kept_session: bool,
    /// For how long the broker will keep this session. MQTT 3.1.1 cannot say.
    pub session_seconds: Option<u32>,
    /// The first batch has been asked for.
    unconfirmed_filters: VecDeque<Vec<Filter>>,
    published: u64,
    sent: u64,
    /// The number of each message that waits for its answer, by its packet id.
    unanswered: HashMap<u16, u64>,
    _poller: Poller,
}

#[derive(Clone)]
struct Filter {
    text: String,
    is_required: bool,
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

/// An IPv6 address loses its brackets, which TLS would take for part of a name.
fn host_of(endpoint: &Endpoint) -> &str {
    endpoint.address.host.trim_start_matches('[').trim_end_matches(']')
}

fn network_options() -> NetworkOptions {
    let mut options = NetworkOptions::new();
    options.set_tcp_nodelay(true);
    options.set_connection_timeout(CONNECT_SECONDS);
    options
}

/// If nobody listens, the link is gone and its polling task is about to be stopped.
async fn report(sender: &mpsc::Sender<Result<Polled>>, polled: Option<Polled>) {
    if let Some(polled) = polled {
        let _ = sender.send(Ok(polled)).await;
    }
}

/// A broker may refuse a message and close the connection at once, so its last answers may be `untold`. Messages among
/// them can no longer be acknowledged, and will come again.
async fn report_end(sender: &mpsc::Sender<Result<Polled>>, untold: impl Iterator<Item = Polled>, error: anyhow::Error) {
    for polled in untold.filter(|polled| !matches!(polled, Polled::Message(_))) {
        report(sender, Some(polled)).await;
    }
    let _ = sender.send(Err(error)).await;
}

fn check_subscription(granted: &[bool], filters: &[Filter]) -> Result<()> {
    for (Filter { text, is_required }, _) in filters.iter().zip(granted).filter(|(_, granted)| !**granted) {
        ensure!(
            !is_required,
            "it refused the subscription to {text} at QoS 1; check its access rules and limits for this user"
        );
        tracing::warn!(
            filter = text,
            "the broker refused this subscription at QoS 1; allow it in its access rules to use it"
        );
    }
    Ok(())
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
        let connected =
            polled.recv().await.with_context(advice)?.map_err(tls::explain_handshake).with_context(advice)?;
        let Polled::Connected { largest_packet, has_kept_session, session_seconds } = connected else {
            return Err(anyhow!(advice()));
        };
        let largest_packet = largest_packet.map_or(LARGEST_PACKET, |size| LARGEST_PACKET.min(size as usize));
        Ok(Self {
            client,
            polled,
            address: endpoint.address.clone(),
            largest_packet,
            has_kept_session,
            session_seconds,
            unconfirmed_filters: VecDeque::new(),
            published: 0,
            sent: 0,
            unanswered: HashMap::new(),
            _poller: poller,
        })
    }

    /// An error ends the link. It is safe to cancel.
    pub async fn next(&mut self) -> Result<Event> {
        loop {
            let polled = self.polled.recv().await.unwrap_or_else(|| Err(anyhow!("it was closed")));
            let event = polled.and_then(|polled| self.follow(polled));
            if let Some(event) =
                event.with_context(|| format!("the connection to the broker at {} has ended", self.address))?
            {
                return Ok(event);
            }
        }
    }

    fn follow(&mut self, polled: Polled) -> Result<Option<Event>> {
        Ok(match polled {
            Polled::Connected { .. } => bail!("it began anew"),
            Polled::Message(message) => Some(Event::Message(message)),
            Polled::Granted(granted) => {
                check_subscription(&granted, &self.unconfirmed_filters.pop_front().unwrap_or_default())?;
                self.ask_for_filters()?;
                self.unconfirmed_filters.is_empty().then_some(Event::Subscribed)
            }
            Polled::Sent(packet_id) => {
                self.sent += 1;
                self.unanswered.insert(packet_id, self.sent);
                None
            }
            Polled::Acknowledged { packet_id, refusal } => {
                self.unanswered.remove(&packet_id).map(|number| Event::Answered { number, refusal })
            }
        })
    }

    /// Messages that the session kept may come before [`Event::Subscribed`].
    pub fn subscribe(&mut self, required: &[String], optional: &[String]) -> Result<()> {
        let required = required.iter().map(|text| Filter { text: text.clone(), is_required: true });
        let optional = optional.iter().map(|text| Filter { text: text.clone(), is_required: false });
        self.unconfirmed_filters =
            Vec::from_iter(required.chain(optional)).chunks(MOST_FILTERS).map(Vec::from).collect();
        self.ask_for_filters()
    }

    /// One batch at a time, so that each answer is of a known one.
    fn ask_for_filters(&self) -> Result<()> {
        let Some(batch) = self.unconfirmed_filters.front() else { return Ok(()) };
        let filters = batch.iter().map(|filter| filter.text.clone());
        match &self.client {
            Client::V311(client) => v311::subscribe(client, filters),
            Client::V5(client) => v5::subscribe(client, filters),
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

    /// Returns the message's number. MQTT 3.1.1 cannot carry `properties`.
    pub async fn publish(&mut self, topic: String, payload: Bytes, properties: &[(String, String)]) -> Result<u64> {
        match &self.client {
            Client::V311(client) => client.publish_bytes(topic, rumqttc::QoS::AtLeastOnce, false, payload).await?,
            Client::V5(client) => v5::publish(client, topic, payload, properties).await?,
        }
        self.published += 1;
        Ok(self.published)
    }

    /// Why a message cannot even be sent, if so.
    pub fn obstacle(&self, topic: &str, bytes: usize) -> Option<String> {
        let largest = self.largest_packet;
        if topic.len() > u16::MAX.into() || !rumqttc::valid_topic(topic) {
            Some("its topic is not one that MQTT allows".to_owned())
        } else {
            let is_too_large = topic.len() + bytes + PUBLISH_OVERHEAD > largest;
            is_too_large.then(|| format!("it takes packets of only {largest} bytes; raise that limit"))
        }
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
        let filters = [true, true, false].map(|is_required| Filter { text: "+".to_owned(), is_required });
        assert!(check_subscription(&[true, true, false], &filters).is_ok());
        assert!(check_subscription(&[true, false, true], &filters).is_err());
    }
}
