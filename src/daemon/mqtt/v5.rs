use anyhow::{Result, anyhow};
use bytes::Bytes;
use rumqttc::Outgoing;
use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{Filter, Packet, PubAckReason, Publish, PublishProperties, SubscribeReasonCode};
use rumqttc::v5::{self, AsyncClient, MqttOptions};
use tokio::sync::mpsc::Sender;

use super::{
    CONNECT_SECONDS, Client, Endpoint, KEEP_ALIVE, LARGEST_PACKET, Message, Polled, Poller, REQUESTS, SESSION_SECONDS,
    Session, report, report_end,
};

pub fn connect(
    endpoint: &Endpoint,
    client_id: &str,
    session: Session,
    sender: Sender<Result<Polled>>,
) -> (Client, Poller) {
    let mut options = MqttOptions::new(client_id, super::host_of(endpoint), endpoint.address.port);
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
        let error = loop {
            match events.poll().await {
                Ok(event) => report(&sender, interpret(event)).await,
                Err(error) => break anyhow!("{error}"),
            }
        };
        report_end(&sender, events.state.events.drain(..).filter_map(interpret), error).await;
    };
    (Client::V5(client), Poller(tokio::spawn(poll)))
}

fn interpret(event: v5::Event) -> Option<Polled> {
    let packet = match event {
        v5::Event::Incoming(packet) => packet,
        v5::Event::Outgoing(Outgoing::Publish(packet_id)) => return Some(Polled::Sent(packet_id)),
        v5::Event::Outgoing(_) => return None,
    };
    Some(match packet {
        Packet::ConnAck(ack) => {
            let properties = ack.properties.as_ref();
            Polled::Connected {
                largest_packet: properties.and_then(|properties| properties.max_packet_size),
                has_kept_session: ack.session_present,
                // A broker states it only if it differs from what was asked.
                session_seconds: properties
                    .and_then(|properties| properties.session_expiry_interval)
                    .or(Some(SESSION_SECONDS)),
            }
        }
        Packet::SubAck(ack) => {
            let granted = ack.return_codes.iter().map(|code| *code == SubscribeReasonCode::Success(QoS::AtLeastOnce));
            Polled::Granted(granted.collect())
        }
        Packet::PubAck(ack) => {
            let is_taken = matches!(ack.reason, PubAckReason::Success | PubAckReason::NoMatchingSubscribers);
            let refusal =
                (!is_taken).then(|| format!("it answers {:?}; check its access rules and quotas", ack.reason));
            Polled::Acknowledged { packet_id: ack.pkid, refusal }
        }
        Packet::Publish(Publish { topic, payload, qos, pkid, retain, properties, .. }) => Polled::Message(Message {
            topic: String::from_utf8_lossy(&topic).into_owned(),
            payload,
            properties: properties.map(|properties| properties.user_properties).unwrap_or_default(),
            is_retained: retain,
            ticket: (qos != QoS::AtMostOnce).then_some(pkid),
        }),
        _ => return None,
    })
}

pub fn subscribe(client: &AsyncClient, filters: impl Iterator<Item = String>) -> Result<()> {
    // The retain flag tells the clearing of a retained message from an empty file.
    let with_retain_flag = |filter| Filter { preserve_retain: true, ..Filter::new(filter, QoS::AtLeastOnce) };
    Ok(client.try_subscribe_many(filters.map(with_retain_flag))?)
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
