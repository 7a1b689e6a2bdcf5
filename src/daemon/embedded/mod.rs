//! A broker inside the process, for trials. It keeps nothing on disk and listens on loopback only.

mod translate;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::io::BufReader;
use tokio::net::{TcpListener, TcpStream};

use self::translate::{Packet, pass_on};
use super::{Concern, Daemon};

/// rumqttd only logs a failure to bind, and panics when a message with properties goes to an MQTT 3.1.1 client. So
/// formwatch holds the public port itself, and rumqttd sees only MQTT 5.
pub struct Embedded {
    front: TcpListener,
    inner: SocketAddr,
}

impl Embedded {
    pub async fn start(listen: SocketAddr) -> Result<Self> {
        let advice = || {
            format!(
                "the embedded broker cannot listen on {listen}; if a broker runs there already, set url = \"mqtt://{listen}\" in [mqtt]"
            )
        };
        Ok(Self { front: TcpListener::bind(listen).await.with_context(advice)?, inner: broker::start().await? })
    }

    pub fn address(&self) -> Result<SocketAddr> {
        Ok(self.front.local_addr()?)
    }

    /// Returns the address for the daemon itself. Others wait until it has subscribed, so that no scan is lost.
    pub(super) fn serve(self, daemon: Arc<Daemon>) -> SocketAddr {
        let own = self.inner;
        tokio::spawn(async move {
            loop {
                if !daemon.health.has(Concern::Subscription)
                    && let Ok((client, _)) = self.front.accept().await
                {
                    tokio::spawn(relay(client, self.inner));
                } else {
                    tokio::time::sleep(Duration::from_millis(20)).await;
                }
            }
        });
        own
    }
}

async fn relay(mut client: TcpStream, inner: SocketAddr) -> std::io::Result<()> {
    let connect = Packet::read(&mut client).await?;
    let mut broker = TcpStream::connect(inner).await?;
    client.set_nodelay(true).and(broker.set_nodelay(true))?;
    if connect.asks_for_mqtt_5() {
        connect.write(&mut broker).await?;
        return tokio::io::copy_bidirectional(&mut client, &mut broker).await.map(drop);
    }
    connect.into_mqtt_5().ok_or(std::io::ErrorKind::InvalidData)?.write(&mut broker).await?;
    let (from_client, to_client) = client.split();
    let (from_broker, to_broker) = broker.split();
    tokio::select! {
        ended = pass_on(BufReader::new(from_client), to_broker, Packet::into_mqtt_5) => ended,
        ended = pass_on(BufReader::new(from_broker), to_client, Packet::into_mqtt_311) => ended,
    }
}

#[cfg(not(feature = "embedded-broker"))]
mod broker {
    pub async fn start() -> anyhow::Result<std::net::SocketAddr> {
        anyhow::bail!("this build has no embedded broker; set url in [mqtt]")
    }
}

#[cfg(feature = "embedded-broker")]
mod broker {
    use std::net::{SocketAddr, TcpListener};
    use std::time::Duration;

    use anyhow::{Context, Result};
    use rumqttd::{Broker, Config, ConnectionSettings, RouterConfig, ServerSettings};
    use tokio::net::TcpStream;

    use crate::daemon::mqtt::LARGEST_PACKET;

    /// Returns its address.
    pub async fn start() -> Result<SocketAddr> {
        let listen = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        let connections = ConnectionSettings {
            connection_timeout_ms: 60_000,
            max_payload_size: LARGEST_PACKET,
            max_inflight_count: 100,
            auth: None,
            external_auth: None,
            dynamic_filters: true,
        };
        let name = listen.to_string();
        let server = ServerSettings { name: name.clone(), listen, tls: None, next_connection_delay_ms: 1, connections };
        let v5 = Some([(name, server)].into());
        let router = RouterConfig {
            max_connections: 1000,
            max_outgoing_packet_count: 20,
            max_segment_size: 16 << 20,
            max_segment_count: 8,
            ..RouterConfig::default()
        };
        std::thread::Builder::new().name("broker".to_owned()).spawn(move || {
            if let Err(error) = Broker::new(Config { router, v5, ..Config::default() }).start() {
                tracing::error!(%error, "the embedded broker has stopped");
            }
        })?;
        let listening = async {
            while TcpStream::connect(listen).await.is_err() {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
        };
        tokio::time::timeout(Duration::from_secs(30), listening).await.context("the embedded broker did not start")?;
        Ok(listen)
    }
}
