//! The steps of work that are under way. A daemon that is idle has none; one that is stuck has one that never ends.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

#[derive(Clone, Copy, PartialEq)]
pub struct Step {
    pub what: &'static str,
    pub began: Instant,
}

#[derive(Default)]
pub struct Progress {
    begun: AtomicU64,
    steps: Mutex<BTreeMap<u64, Step>>,
}

/// Ends its step when dropped, and so on a panic too.
struct Ending<'a>(&'a Progress, u64);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.steps().remove(&self.1);
    }
}

impl Progress {
    fn steps(&self) -> MutexGuard<'_, BTreeMap<u64, Step>> {
        self.steps.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn step<T>(&self, what: &'static str, work: impl FnOnce() -> T) -> T {
        let ending = Ending(self, self.begun.fetch_add(1, Ordering::Relaxed));
        self.steps().insert(ending.1, Step { what, began: Instant::now() });
        work()
    }

    pub fn oldest(&self) -> Option<Step> {
        self.steps().values().next().copied()
    }
}

impl std::fmt::Display for Step {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "it has been {} for {} s", self.what, self.began.elapsed().as_secs())
    }
}
