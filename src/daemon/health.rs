//! What keeps the daemon from being ready.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::config::Stream;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Concern {
    /// It has been deleted or replaced.
    Database,
    Nominals,
    /// There is none, or nothing comes through it.
    Subscription,
    /// Scans cannot be saved, so none is acknowledged.
    Spool,
    /// Results cannot be saved.
    History,
    /// No result can be published.
    Receipts,
}

pub struct Health {
    concerns: Mutex<BTreeMap<Concern, String>>,
    /// The streams for which not even a rejection can be stored, with why. The daemon is ready for all others.
    held: Mutex<BTreeMap<Stream, String>>,
    is_path_proven: AtomicBool,
}

impl Default for Health {
    fn default() -> Self {
        let at_start = [
            (Concern::Nominals, "the nominals are being prepared"),
            (Concern::Subscription, "the subscription is not confirmed yet"),
        ];
        let concerns = at_start.into_iter().map(|(concern, why)| (concern, why.to_owned())).collect();
        Self { concerns: Mutex::new(concerns), held: Mutex::default(), is_path_proven: AtomicBool::new(false) }
    }
}

impl Health {
    fn concerns(&self) -> MutexGuard<'_, BTreeMap<Concern, String>> {
        self.concerns.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Logs it once, however often it is raised.
    pub fn raise(&self, concern: Concern, why: String) {
        if self.concerns().insert(concern, why.clone()).as_ref() != Some(&why) {
            tracing::error!(?concern, why);
        }
    }

    pub fn resolve(&self, concern: Concern) {
        if self.concerns().remove(&concern).is_some() {
            tracing::info!(?concern, "in order");
        }
    }

    pub fn has(&self, concern: Concern) -> bool {
        self.concerns().contains_key(&concern)
    }

    pub fn set_path_proven(&self, is_proven: bool) {
        self.is_path_proven.store(is_proven, Ordering::Relaxed);
    }

    pub fn is_path_proven(&self) -> bool {
        self.is_path_proven.load(Ordering::Relaxed)
    }

    /// Logs each stream that is new among them.
    pub fn hold(&self, streams: BTreeMap<Stream, String>) {
        let mut held = self.held.lock().unwrap_or_else(PoisonError::into_inner);
        for (stream, why) in streams.iter().filter(|(stream, _)| !held.contains_key(stream)) {
            let [part, station] = stream.names();
            tracing::error!(part, station, why, "this station's scans wait in the spool, and the others go on");
        }
        *held = streams;
    }

    pub fn held(&self) -> BTreeMap<Stream, String> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Empty when it is ready.
    pub fn reasons(&self) -> Vec<String> {
        self.concerns().values().cloned().collect()
    }
}
