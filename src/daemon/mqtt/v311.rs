use anyhow::{Result, anyhow};
use rumqttc::{AsyncClient, MqttOptions, Packet, Publish, QoS, SubscribeFilter, SubscribeReasonCode};
use tokio::sync::mpsc::Sender;

use super::{Client, Endpoint, Event, KEEP_ALIVE, LARGEST_PACKET, Message, Polled, Poller, REQUESTS, Session};

pub fn connect(
    endpoint: &Endpoint,
    client_id: &str,
    session: Session,
    sender: Sender<Result<Polled>>,
) -> (Client, Poller) {
    let mut options = MqttOptions::new(client_id, &endpoint.address.host, endpoint.address.port);
    options.set_transport(endpoint.transport.clone()).set_keep_alive(KEEP_ALIVE).set_manual_acks(true);
    options.set_clean_session(session == Session::Fleeting).set_max_packet_size(LARGEST_PACKET, LARGEST_PACKET);
    if let Some((name, password)) = &endpoint.login {
        options.set_credentials(name, &password.0);
    }
    let (client, mut events) = AsyncClient::new(options, REQUESTS);
    events.set_network_options(super::network_options());
    let poll = async move {
        loop {
            let polled = match events.poll().await {
                Ok(rumqttc::Event::Incoming(packet)) => interpret(packet),
                Ok(rumqttc::Event::Outgoing(_)) => None,
                Err(error) => Some(Err(anyhow!("{error}"))),
            };
            let Some(polled) = polled else { continue };
            if polled.is_err() | sender.send(polled).await.is_err() {
                break;
            }
        }
    };
    (Client::V311(client), Poller(tokio::spawn(poll)))
}

fn interpret(packet: Packet) -> Option<Result<Polled>> {
    let event = match packet {
        Packet::ConnAck(_) => return Some(Ok(Polled::Connected { largest_packet: None })),
        Packet::SubAck(ack) => {
            let granted = ack.return_codes.iter().map(|code| *code == SubscribeReasonCode::Success(QoS::AtLeastOnce));
            return Some(Ok(Polled::Granted(granted.collect())));
        }
        Packet::PubAck(_) => Event::Delivered,
        Packet::Publish(Publish { topic, payload, qos, pkid, .. }) => Event::Message(Message {
            topic,
            payload,
            properties: Vec::new(),
            ticket: (qos != QoS::AtMostOnce).then_some(pkid),
        }),
        _ => return None,
    };
    Some(Ok(Polled::Event(event)))
}

pub async fn subscribe(client: &AsyncClient, filters: &[String]) -> Result<()> {
    Ok(client
        .subscribe_many(
            filters.iter().map(|filter| SubscribeFilter::new(filter.clone(), QoS::AtLeastOnce)).collect::<Vec<_>>(),
        )
        .await?)
}

pub async fn acknowledge(client: &AsyncClient, pkid: u16) -> Result<()> {
    Ok(client.ack(&Publish { pkid, ..Publish::new("", QoS::AtLeastOnce, []) }).await?)
}
