//! The service around [`crate::station`]. A scan goes from the broker to its receipt through these files:
//!
//! 1. `intake` receives its message, and acknowledges it once `spool` has put it on the disk: its file, and a row in
//!    the table `inbox`.
//! 2. `pipeline` takes it from the spool, and keeps it in its stream's `lane`.
//! 3. `work` has the station measure and record it, and queues its receipt.
//! 4. `announce` publishes the receipt.

mod announce;
mod embedded;
mod health;
mod intake;
mod lane;
pub mod metrics;
pub mod mqtt;
mod pipeline;
mod progress;
mod reload;
mod spool;
#[cfg(unix)]
pub mod systemd;
mod upkeep;
mod work;

use std::fs::File;
use std::sync::{Arc, mpsc};

use anyhow::Result;
use tokio::sync::{Notify, watch};

pub use self::embedded::Embedded;
pub use self::health::{Concern, Health};
pub use self::spool::MOST_PIECES;
use crate::config::{Calendar, Config, Retention};
use crate::inspect::setup::Setup;
use crate::station::{Part, Parts};
use crate::store::{self, Db, Outbox, Store};

/// What the daemon's tasks and the web server share.
pub struct Daemon {
    /// As it was at the start. A reload changes `parts` and `retention` below, and not this.
    pub config: Config,
    pub calendar: Calendar,
    pub health: Health,
    pub metrics: metrics::Metrics,
    pub progress: progress::Progress,
    parts: watch::Sender<Option<Arc<Parts>>>,
    retention: watch::Sender<Retention>,
    reload_failure: watch::Sender<Option<String>>,
    pub store: Store,
    pipeline: mpsc::Sender<pipeline::Event>,
    results_waiting: Notify,
    fused_waiting: Notify,
    _lock: File,
}

/// The pipeline's end of its channel.
pub struct Events(mpsc::Receiver<pipeline::Event>);

impl Daemon {
    /// Takes the data directory for this process.
    pub fn open(config: Config) -> Result<(Arc<Self>, Events)> {
        let folder = &config.data_dir;
        // The store comes first, since an upgrade takes the lock for itself.
        let store = Store::open(folder)?;
        let lock = store::lock(folder, "stop it, or give this one its own data_dir")?;
        let (sender, receiver) = mpsc::channel();
        let daemon = Self {
            calendar: config.calendar()?,
            health: Health::default(),
            metrics: metrics::Metrics::new()?,
            progress: progress::Progress::default(),
            parts: watch::Sender::new(None),
            retention: watch::Sender::new(config.retention),
            reload_failure: watch::Sender::new(None),
            store,
            pipeline: sender,
            results_waiting: Notify::new(),
            fused_waiting: Notify::new(),
            _lock: lock,
            config,
        };
        Ok((Arc::new(daemon), Events(receiver)))
    }

    /// None until the nominals are loaded.
    pub fn parts(&self) -> Option<Arc<Parts>> {
        self.parts.borrow().clone()
    }

    pub fn part(&self, name: &str) -> Option<Arc<Part>> {
        self.parts()?.get(name).ok().cloned()
    }

    pub fn setup_of(&self, part: &str) -> Option<Setup> {
        Some(self.part(part)?.setup.clone())
    }

    fn wake_pipeline(&self) {
        let _ = self.pipeline.send(pipeline::Event::Changed);
    }

    /// Runs blocking work off the async threads.
    pub async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let daemon = self.clone();
        tokio::task::spawn_blocking(move || work(&daemon)).await?
    }

    /// [`Store::read`], off the async threads.
    pub async fn query<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self, &Db) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.blocking(|daemon| daemon.store.read(|db| work(daemon, db))).await
    }

    /// Works until `stop` comes. Scans that are then unfinished stay in the spool for the next start.
    pub async fn run(
        self: &Arc<Self>,
        events: Events,
        embedded: Option<Embedded>,
        stop: impl Future<Output = ()>,
    ) -> Result<()> {
        let (mqtt, mut stop) = (&self.config.mqtt, std::pin::pin!(stop));
        let (mut endpoint, topics) = (mqtt::Endpoint::new(mqtt)?, mqtt.topics()?);
        if let Some(broker) = embedded {
            endpoint.address = broker.serve(self.clone()).into();
        }
        let client_id = mqtt.client_id.clone().map_or_else(|| self.store.read(|db| db.client_id()), Ok)?;
        let load = self.blocking(|daemon| {
            daemon.load_parts(&daemon.config)?;
            daemon.health.resolve(Concern::Nominals);
            Ok(())
        });
        tokio::select! {
            loaded = load => loaded?,
            () = &mut stop => return Ok(()),
        }
        let mut pipeline = tokio::task::spawn_blocking({
            let daemon = self.clone();
            move || pipeline::run(&daemon, &events.0)
        });
        tokio::select! {
            ended = &mut pipeline => return Ok(ended?),
            () = intake::run(self, &endpoint, &topics, &client_id) => {}
            () = announce::run(self, (&endpoint, &client_id), &topics, Outbox::Results) => {}
            () = announce::run(self, (&endpoint, &client_id), &topics, Outbox::Fused) => {}
            () = upkeep::run(self) => {}
            () = stop => tracing::info!("stopping"),
        }
        let _ = self.pipeline.send(pipeline::Event::Stop);
        Ok(pipeline.await?)
    }
}
