//! A broker inside the process, for trials. It keeps nothing on disk and listens on loopback only.

use std::net::SocketAddr;

use anyhow::Result;

#[cfg(not(feature = "embedded-broker"))]
pub async fn start(_: SocketAddr) -> Result<SocketAddr> {
    anyhow::bail!("this build has no embedded broker; set url in [mqtt]")
}

/// Returns the address that it listens on.
///
/// rumqttd serves MQTT 3.1.1 and 5 on separate ports and only logs a failure to bind. So formwatch holds the public
/// port itself, and passes each connection on by the version that it asks for.
#[cfg(feature = "embedded-broker")]
pub async fn start(listen: SocketAddr) -> Result<SocketAddr> {
    use anyhow::Context;

    let front = tokio::net::TcpListener::bind(listen).await;
    let front = front.with_context(|| format!("the embedded broker cannot listen on {listen}; if a broker runs there already, set url = \"mqtt://{listen}\" in [mqtt]"))?;
    let (address, inner) = (front.local_addr()?, broker::start().await?);
    tokio::spawn(async move {
        loop {
            match front.accept().await {
                Ok((client, _)) => drop(tokio::spawn(broker::relay(client, inner))),
                Err(_) => tokio::time::sleep(std::time::Duration::from_millis(100)).await,
            }
        }
    });
    Ok(address)
}

#[cfg(feature = "embedded-broker")]
mod broker {
    use std::net::{SocketAddr, TcpListener};
    use std::time::Duration;

    use anyhow::{Context, Result};
    use rumqttd::{Broker, Config, ConnectionSettings, RouterConfig, ServerSettings};
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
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

    pub async fn relay(mut client: TcpStream, inner: [SocketAddr; 2]) -> std::io::Result<()> {
        // A CONNECT has a type byte, a length of up to four bytes, the name "MQTT" after its length, and the version.
        let mut start = [0; 12];
        client.read_exact(&mut start).await?;
        let version = start.windows(5).find(|bytes| bytes.starts_with(b"MQTT")).map(|bytes| bytes[4]);
        let mut broker = TcpStream::connect(inner[usize::from(version == Some(5))]).await?;
        client.set_nodelay(true).and(broker.set_nodelay(true))?;
        broker.write_all(&start).await?;
        tokio::io::copy_bidirectional(&mut client, &mut broker).await.map(drop)
    }
}
