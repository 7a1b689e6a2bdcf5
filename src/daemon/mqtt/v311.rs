use anyhow::{Result, anyhow};
use rumqttc::{AsyncClient, MqttOptions, Outgoing, Packet, Publish, QoS, SubscribeFilter, SubscribeReasonCode};
use tokio::sync::mpsc::Sender;

use super::{
    Client, Endpoint, KEEP_ALIVE, LARGEST_PACKET, Message, Polled, Poller, REQUESTS, Session, report, report_end,
};

pub fn connect(
    endpoint: &Endpoint,
    client_id: &str,
    session: Session,
    sender: Sender<Result<Polled>>,
) -> (Client, Poller) {
    let mut options = MqttOptions::new(client_id, super::host_of(endpoint), endpoint.address.port);
    options.set_transport(endpoint.transport.clone()).set_keep_alive(KEEP_ALIVE).set_manual_acks(true);
    options.set_clean_session(session == Session::Fleeting).set_max_packet_size(LARGEST_PACKET, LARGEST_PACKET);
    if let Some((name, password)) = &endpoint.login {
        options.set_credentials(name, &password.0);
    }
    let (client, mut events) = AsyncClient::new(options, REQUESTS);
    events.set_network_options(super::network_options());
    let poll = async move {
        let error = loop {
            match events.poll().await {
                Ok(event) => report(&sender, interpret(event)).await,
                Err(error) => break anyhow!("{error}"),
            }
        };
        report_end(&sender, events.state.events.drain(..).filter_map(interpret), error).await;
    };
    (Client::V311(client), Poller(tokio::spawn(poll)))
}

fn interpret(event: rumqttc::Event) -> Option<Polled> {
    let packet = match event {
        rumqttc::Event::Incoming(packet) => packet,
        rumqttc::Event::Outgoing(Outgoing::Publish(packet_id)) => return Some(Polled::Sent(packet_id)),
        rumqttc::Event::Outgoing(_) => return None,
    };
    Some(match packet {
        Packet::ConnAck(ack) => {
            Polled::Connected { largest_packet: None, has_kept_session: ack.session_present, session_seconds: None }
        }
        Packet::SubAck(ack) => {
            let granted = ack.return_codes.iter().map(|code| *code == SubscribeReasonCode::Success(QoS::AtLeastOnce));
            Polled::Granted(granted.collect())
        }
        Packet::PubAck(ack) => Polled::Acknowledged { packet_id: ack.pkid, refusal: None },
        Packet::Publish(Publish { topic, payload, qos, pkid, retain, .. }) => Polled::Message(Message {
            topic,
            payload,
            properties: Vec::new(),
            is_retained: retain,
            ticket: (qos != QoS::AtMostOnce).then_some(pkid),
        }),
        _ => return None,
    })
}

pub fn subscribe(client: &AsyncClient, filters: impl Iterator<Item = String>) -> Result<()> {
    Ok(client.try_subscribe_many(filters.map(|filter| SubscribeFilter::new(filter, QoS::AtLeastOnce)))?)
}

pub async fn acknowledge(client: &AsyncClient, pkid: u16) -> Result<()> {
    Ok(client.ack(&Publish { pkid, ..Publish::new("", QoS::AtLeastOnce, []) }).await?)
}
