use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::Passed;
use super::options::ConfigFile;
use crate::config::Config;
#[cfg(unix)]
use crate::daemon::systemd;
use crate::daemon::{Daemon, Embedded};
use crate::store::{ClockReader, DiskFull, Store, make_room};
use crate::web;

/// How often it tries to start on a full disk.
const ROOM_POLL: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
}

pub fn run(arguments: Arguments) -> Result<Passed> {
    let mut config = arguments.file.load()?;
    block_on(async {
        let (stop, serve) = (stop_signal()?, as_service(arguments.file.clone())?);
        let mut stop = std::pin::pin!(async {
            stop.await;
            #[cfg(unix)]
            systemd::stopping();
        });
        let store = tokio::select! {
            biased;
            store = open_once_there_is_room(&mut config, &arguments.file) => store?,
            () = &mut stop => return Ok(()),
        };
        let (daemon, events) = Daemon::open(config, store)?;
        let listener = web::listen(daemon.config.http.listen).await?;
        let mut embedded = None;
        if daemon.config.mqtt.url.is_none() {
            let address = embedded.insert(Embedded::start(daemon.config.mqtt.embedded_listen).await?).address()?;
            tracing::warn!(%address, "using the embedded broker, which keeps nothing on disk; production needs a real one");
        }
        tracing::info!(version = env!("CARGO_PKG_VERSION"), http = %listener.local_addr()?, broker = %daemon.config.mqtt.address(), "starting");
        tokio::select! {
            ended = web::serve(listener, daemon.clone()) => ended,
            ended = daemon.run(events, embedded, stop) => ended,
            never = serve(&daemon) => match never {},
        }
    })?;
    Ok(true)
}

/// Old scan files go first if the disk is full. While it still is, the config is read again for a shorter retention.
async fn open_once_there_is_room(config: &mut Config, file: &ConfigFile) -> Result<Store> {
    let open = |config: &Config| {
        make_room(&config.data_dir, config.retention, ClockReader::Daemon)?;
        Store::open(&config.data_dir)
    };
    let is_full = |opened: &Result<Store>| opened.as_ref().is_err_and(|error| error.is::<DiskFull>());
    let mut opened = open(config);
    let Some(error) = opened.as_ref().err().filter(|_| is_full(&opened)) else { return opened };
    let why = format!("{error}. formwatch starts once there is room");
    tracing::error!(cause = error.root_cause().to_string(), "{why}");
    #[cfg(unix)]
    systemd::waiting(&why);
    let excuse = web::serve_excuse(config.http.listen, why);
    let retries = async {
        while is_full(&opened) {
            tokio::time::sleep(ROOM_POLL).await;
            config.retention = file.load().map_or(config.retention, |changed| changed.retention);
            opened = open(config);
        }
    };
    tokio::select! {
        ended = excuse => ended?,
        () = retries => {}
    }
    opened
}

/// Listens for SIGHUP from now on. What it returns reloads at each, and reports to systemd.
#[cfg(unix)]
fn as_service(file: ConfigFile) -> Result<impl AsyncFnOnce(&Arc<Daemon>) -> Infallible> {
    let mut hangups = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?;
    Ok(async move |daemon: &Arc<Daemon>| {
        let reloads = async {
            while hangups.recv().await.is_some() {
                let file = file.clone();
                daemon.reload(move || file.load()).await;
            }
        };
        tokio::join!(reloads, systemd::supervise(daemon)).1
    })
}

#[cfg(not(unix))]
fn as_service(_: ConfigFile) -> Result<impl AsyncFnOnce(&Arc<Daemon>) -> Infallible> {
    Ok(async |_: &Arc<Daemon>| std::future::pending().await)
}

/// Does not wait for blocking work that is left over, such as a nominal being prepared.
pub(super) fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
    let outcome = runtime.block_on(work);
    runtime.shutdown_timeout(Duration::from_secs(1));
    outcome
}

/// Listens from now on, and ends at SIGTERM or Ctrl-C.
#[cfg(unix)]
pub(super) fn stop_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub(super) fn stop_signal() -> Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
