//! A broker inside the process, for trials. It keeps nothing on disk and listens on loopback only.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::{Concern, Daemon};
use crate::config::Protocol;

/// rumqttd serves MQTT 3.1.1 and 5 on separate ports and only logs a failure to bind. So formwatch holds the public
/// port itself, and passes each connection on by the version that it asks for.
pub struct Embedded {
    front: TcpListener,
    /// For 3.1.1 and for 5.
    inner: [SocketAddr; 2],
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
        let own = self.inner[usize::from(daemon.config.mqtt.protocol == Protocol::V5)];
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

async fn relay(mut client: TcpStream, inner: [SocketAddr; 2]) -> std::io::Result<()> {
    // A CONNECT has a type byte, a length of up to four bytes, the name "MQTT" after its length, and the version.
    let mut start = [0; 12];
    client.read_exact(&mut start).await?;
    let version = start.windows(5).find(|bytes| bytes.starts_with(b"MQTT")).map(|bytes| bytes[4]);
    let mut broker = TcpStream::connect(inner[usize::from(version == Some(5))]).await?;
    client.set_nodelay(true).and(broker.set_nodelay(true))?;
    broker.write_all(&start).await?;
    tokio::io::copy_bidirectional(&mut client, &mut broker).await.map(drop)
}

#[cfg(not(feature = "embedded-broker"))]
mod broker {
    pub async fn start() -> anyhow::Result<[std::net::SocketAddr; 2]> {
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

    /// Returns its addresses for 3.1.1 and for 5.
    pub async fn start() -> Result<[SocketAddr; 2]> {
        let probes = [TcpListener::bind("127.0.0.1:0")?, TcpListener::bind("127.0.0.1:0")?];
        let addresses = [probes[0].local_addr()?, probes[1].local_addr()?];
        drop(probes);
        let [v4, v5] = addresses.map(|listen| {
            let connections = ConnectionSettings {
                connection_timeout_ms: 60_000,
                max_payload_size: LARGEST_PACKET,
                max_inflight_count: 100,
                auth: None,
                external_auth: None,
                dynamic_filters: true,
            };
            let name = listen.to_string();
            Some(
                [(name.clone(), ServerSettings { name, listen, tls: None, next_connection_delay_ms: 1, connections })]
                    .into(),
            )
        });
        let router = RouterConfig {
            max_connections: 1000,
            max_outgoing_packet_count: 20,
            max_segment_size: 16 << 20,
            max_segment_count: 8,
            ..RouterConfig::default()
        };
        std::thread::Builder::new().name("broker".to_owned()).spawn(move || {
            if let Err(error) = Broker::new(Config { router, v4, v5, ..Config::default() }).start() {
                tracing::error!(%error, "the embedded broker has stopped");
            }
        })?;
        let listening = async {
            for address in addresses {
                while TcpStream::connect(address).await.is_err() {
                    tokio::time::sleep(Duration::from_millis(5)).await;
                }
            }
        };
        tokio::time::timeout(Duration::from_secs(30), listening).await.context("the embedded broker did not start")?;
        Ok(addresses)
    }
}
