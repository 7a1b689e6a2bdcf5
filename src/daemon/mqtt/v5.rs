use anyhow::{Result, anyhow};
use bytes::Bytes;
use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{Filter, Packet, PubAckReason, Publish, PublishProperties, SubscribeReasonCode};
use rumqttc::v5::{self, AsyncClient, MqttOptions};
use tokio::sync::mpsc::Sender;

use super::{
    CONNECT_SECONDS, Client, Endpoint, Event, KEEP_ALIVE, LARGEST_PACKET, Message, Polled, Poller, REQUESTS, Session,
};

/// Without an expiry interval, the broker keeps nothing of a session.
const SESSION_SECONDS: u32 = 90 * 86_400;

pub fn connect(
    endpoint: &Endpoint,
    client_id: &str,
    session: Session,
    sender: Sender<Result<Polled>>,
) -> (Client, Poller) {
    let mut options = MqttOptions::new(client_id, &endpoint.address.host, endpoint.address.port);
    options.set_transport(endpoint.transport.clone()).set_keep_alive(KEEP_ALIVE).set_manual_acks(true);
    options
        .set_clean_start(session == Session::Fleeting)
        .set_session_expiry_interval((session == Session::Persistent).then_some(SESSION_SECONDS));
    options.set_max_packet_size(Some(LARGEST_PACKET as u32)).set_receive_maximum(Some(20));
    options.set_network_options(super::network_options()).set_connection_timeout(CONNECT_SECONDS);
    if let Some((name, password)) = &endpoint.login {
        options.set_credentials(name, &password.0);
    }
    let (client, mut events) = AsyncClient::new(options, REQUESTS);
    let poll = async move {
        loop {
            let polled = match events.poll().await {
                Ok(v5::Event::Incoming(packet)) => interpret(packet),
                Ok(v5::Event::Outgoing(_)) => None,
                Err(error) => Some(Err(anyhow!("{error}"))),
            };
            let Some(polled) = polled else { continue };
            if polled.is_err() | sender.send(polled).await.is_err() {
                break;
            }
        }
    };
    (Client::V5(client), Poller(tokio::spawn(poll)))
}

fn interpret(packet: Packet) -> Option<Result<Polled>> {
    let event = match packet {
        Packet::ConnAck(ack) => {
            return Some(Ok(Polled::Connected {
                largest_packet: ack.properties.and_then(|properties| properties.max_packet_size),
            }));
        }
        Packet::SubAck(ack) => {
            let granted = ack.return_codes.iter().map(|code| *code == SubscribeReasonCode::Success(QoS::AtLeastOnce));
            return Some(Ok(Polled::Granted(granted.collect())));
        }
        Packet::PubAck(ack) if matches!(ack.reason, PubAckReason::Success | PubAckReason::NoMatchingSubscribers) => {
            Event::Delivered
        }
        Packet::PubAck(ack) => {
            return Some(Err(anyhow!("it refused a message ({:?}); check its access rules and quotas", ack.reason)));
        }
        Packet::Publish(Publish { topic, payload, qos, pkid, properties, .. }) => Event::Message(Message {
            topic: String::from_utf8_lossy(&topic).into_owned(),
            payload,
            properties: properties.map(|properties| properties.user_properties).unwrap_or_default(),
            ticket: (qos != QoS::AtMostOnce).then_some(pkid),
        }),
        _ => return None,
    };
    Some(Ok(Polled::Event(event)))
}

pub async fn subscribe(client: &AsyncClient, filters: &[String]) -> Result<()> {
    Ok(client
        .subscribe_many(filters.iter().map(|filter| Filter::new(filter, QoS::AtLeastOnce)).collect::<Vec<_>>())
        .await?)
}

pub async fn acknowledge(client: &AsyncClient, pkid: u16) -> Result<()> {
    Ok(client.ack(&Publish { pkid, ..Publish::new("", QoS::AtLeastOnce, Bytes::new(), None) }).await?)
}

pub async fn publish(
    client: &AsyncClient,
    topic: String,
    payload: Bytes,
    properties: &[(String, String)],
) -> Result<()> {
    if properties.is_empty() {
        return Ok(client.publish_bytes(topic, QoS::AtLeastOnce, false, payload).await?);
    }
    let properties = PublishProperties { user_properties: properties.to_vec(), ..PublishProperties::default() };
    Ok(client.publish_bytes_with_properties(topic, QoS::AtLeastOnce, false, payload, properties).await?)
}
