//! What keeps the daemon from being ready.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Concern {
    Nominals,
    Subscription,
    /// Scans cannot be saved, so none is acknowledged.
    Spool,
    /// Results cannot be saved.
    History,
}

pub struct Health(Mutex<BTreeMap<Concern, String>>);

impl Default for Health {
    fn default() -> Self {
        let at_start = [
            (Concern::Nominals, "the nominals are being prepared"),
            (Concern::Subscription, "the subscription is not confirmed yet"),
        ];
        Self(Mutex::new(at_start.into_iter().map(|(concern, why)| (concern, why.to_owned())).collect()))
    }
}

impl Health {
    fn concerns(&self) -> MutexGuard<'_, BTreeMap<Concern, String>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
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

    /// Empty when it is ready.
    pub fn reasons(&self) -> Vec<String> {
        self.concerns().values().cloned().collect()
    }
}
