//! The service around [`crate::station`]. A scan goes from the broker to its receipt through these files:
//!
//! 1. `intake` receives its message, and acknowledges it once `spool` has put it on the disk: its file, and a row in
//!    the table `inbox`. `transfers` first joins a file that comes in chunks.
//! 2. `pipeline` takes it from the spool, and keeps it in its stream's `lane`.
//! 3. `work` has the station measure and record it, and queues its receipt.
//! 4. `announce` publishes the receipt.
//!
//! Beside them, `path` and `session` watch the broker, and `upkeep` the data directory.

mod announce;
mod echo;
mod embedded;
mod health;
mod intake;
mod lane;
pub mod metrics;
pub mod mqtt;
mod path;
mod pipeline;
mod progress;
mod reload;
mod session;
mod spool;
#[cfg(unix)]
pub mod systemd;
mod transfers;
mod upkeep;
mod work;

use std::fs::File;
use std::sync::{Arc, Mutex, mpsc};

use anyhow::Result;
use tokio::sync::{Notify, watch};

pub use self::echo::try_broker;
pub use self::embedded::Embedded;
pub use self::health::{Concern, Health};
pub use self::transfers::MOST_PIECES;
use crate::config::{Calendar, Config, Protocol, Retention, Topics};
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
    /// For how long the broker keeps the session, if it says.
    session_seconds: watch::Sender<Option<u32>>,
    pub store: Store,
    transfers: Mutex<transfers::Transfers>,
    pipeline: mpsc::Sender<pipeline::Event>,
    results_waiting: Notify,
    fused_waiting: Notify,
    _lock: File,
}

/// What the daemon's connections share.
struct Broker {
    endpoint: mqtt::Endpoint,
    topics: Topics,
    client_id: String,
    /// It keeps no session, and has no access rules.
    is_embedded: bool,
    /// None if the path is not checked.
    echoes: Option<echo::Echoes>,
}

/// The pipeline's end of its channel.
pub struct Events(mpsc::Receiver<pipeline::Event>);

impl Daemon {
    /// Takes the data directory for this process. The store is opened first, since an upgrade takes the lock for itself.
    pub fn open(config: Config, store: Store) -> Result<(Arc<Self>, Events)> {
        let lock = store::lock(&config.data_dir, "stop it, or give this one its own data_dir")?;
        let (sender, receiver) = mpsc::channel();
        let daemon = Self {
            calendar: config.calendar()?,
            health: Health::default(),
            metrics: metrics::Metrics::new()?,
            progress: progress::Progress::default(),
            parts: watch::Sender::new(None),
            retention: watch::Sender::new(config.retention),
            reload_failure: watch::Sender::new(None),
            session_seconds: watch::Sender::new(None),
            store,
            transfers: Mutex::default(),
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

    /// What people should know, though the daemon is ready.
    pub fn notices(db: &Db) -> Result<Vec<String>> {
        let refusals = db.refusals()?;
        let of_refusals = refusals.cause.map(|why| {
            format!("the broker refuses {} of the results, so their senders have no receipt: {why}", refusals.count)
        });
        Ok(session::recent_loss(db)?.into_iter().chain(of_refusals).collect())
    }

    fn broker(self: &Arc<Self>, embedded: Option<Embedded>) -> Result<Broker> {
        let mqtt = &self.config.mqtt;
        let mut endpoint = mqtt::Endpoint::new(mqtt)?;
        let topics = mqtt.topics()?;
        let client_id = mqtt.client_id.clone().map_or_else(|| self.store.read(|db| db.client_id()), Ok)?;
        let is_embedded = embedded.is_some();
        if let Some(embedded) = embedded {
            endpoint.address = embedded.serve(self.clone()).into();
            endpoint.protocol = Protocol::V5;
        }
        let echoes = (mqtt.path_check && !is_embedded).then(|| echo::Echoes::new(&self.config, &topics, &client_id));
        Ok(Broker { endpoint, topics, client_id, is_embedded, echoes })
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
        let mut stop = std::pin::pin!(stop);
        let broker = self.broker(embedded)?;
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
            () = intake::run(self, &broker) => {}
            () = announce::run(self, &broker, Outbox::Results) => {}
            () = announce::run(self, &broker, Outbox::Fused) => {}
            () = upkeep::prune(self) => {}
            () = upkeep::watch_database(self) => {}
            () = stop => tracing::info!("stopping"),
        }
        let _ = self.pipeline.send(pipeline::Event::Stop);
        Ok(pipeline.await?)
    }
}
