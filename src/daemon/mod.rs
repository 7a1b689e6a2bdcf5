//! The way of a scan: receive, spool, acknowledge, measure, chart, commit, announce.

mod announce;
pub mod baselines;
pub mod cad;
mod embedded;
mod health;
mod intake;
pub mod metrics;
pub mod mqtt;
mod parts;
mod pipeline;
mod recorder;
mod spool;

use std::fs::{File, TryLockError};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, mpsc};

use anyhow::{Context, Result, bail};
use tokio::sync::Notify;

pub use self::embedded::Embedded;
pub use self::health::{Concern, Health};
pub use self::parts::{Loaded, Part, Parts, load_inspector, load_mesh};
pub use self::recorder::{Outcome, Recorder, Source, examine};
pub use self::spool::MOST_PIECES;
use crate::config::{Calendar, Config};
use crate::store::{Db, Files, Store};

/// What the daemon's tasks and the web server share.
pub struct Daemon {
    pub config: Config,
    pub calendar: Calendar,
    pub health: Health,
    pub metrics: metrics::Metrics,
    /// Set once the nominals are loaded.
    pub parts: OnceLock<Parts>,
    writer: Mutex<Store>,
    readers: Mutex<Vec<Store>>,
    files: Files,
    pipeline: mpsc::Sender<pipeline::Event>,
    results_waiting: Notify,
    /// Held while it lives; the system releases it if the process is killed.
    _lock: File,
}

/// The pipeline's end of its channel.
pub struct Events(mpsc::Receiver<pipeline::Event>);

impl Daemon {
    /// Takes the data directory for this process.
    pub fn open(config: Config) -> Result<(Arc<Self>, Events)> {
        let folder = &config.data_dir;
        let lock = std::fs::create_dir_all(folder).and_then(|()| File::create(folder.join("daemon.lock")));
        let lock = lock.with_context(|| format!("cannot write in the data_dir {}", folder.display()))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => bail!(
                "another formwatch is running on {}; stop it, or give this one its own data_dir",
                folder.display()
            ),
            other => {
                other.with_context(|| format!("cannot lock {}; put data_dir on a local disk", folder.display()))?
            }
        }
        let (sender, receiver) = mpsc::channel();
        let daemon = Self {
            calendar: config.calendar()?,
            health: Health::default(),
            metrics: metrics::Metrics::new()?,
            parts: OnceLock::new(),
            writer: Mutex::new(Store::open(folder)?),
            readers: Mutex::default(),
            files: Files::new(folder),
            pipeline: sender,
            results_waiting: Notify::new(),
            _lock: lock,
            config,
        };
        Ok((Arc::new(daemon), Events(receiver)))
    }

    /// The one connection that writes. A panic rolls its transaction back, so a poisoned lock is safe to take.
    pub fn writer(&self) -> std::sync::MutexGuard<'_, Store> {
        self.writer.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Reads without holding up the writer.
    pub fn read<T>(&self, work: impl FnOnce(&Db) -> Result<T>) -> Result<T> {
        let readers = || self.readers.lock().unwrap_or_else(PoisonError::into_inner);
        let idle = readers().pop();
        let mut store = idle.map_or_else(|| Store::open(&self.config.data_dir), Ok)?;
        let value = store.read(work);
        readers().push(store);
        value
    }

    /// Runs blocking work off the async threads.
    pub async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let daemon = self.clone();
        tokio::task::spawn_blocking(move || work(&daemon)).await?
    }

    /// [`Self::read`], off the async threads.
    pub async fn query<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self, &Db) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.blocking(|daemon| daemon.read(|db| work(daemon, db))).await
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
        let client_id = mqtt.client_id.clone().map_or_else(|| self.read(|db| db.client_id()), Ok)?;
        let load = self.blocking(|daemon| {
            let parts = Parts::load(&daemon.config, None, &mut daemon.writer())?;
            daemon.parts.get_or_init(|| parts);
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
            () = announce::run(self, &endpoint, &topics, &client_id) => {}
            () = stop => tracing::info!("stopping"),
        }
        let _ = self.pipeline.send(pipeline::Event::Stop);
        Ok(pipeline.await?)
    }
}
