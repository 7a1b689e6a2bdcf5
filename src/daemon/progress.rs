//! The steps of work that are under way. A daemon that is idle has none; one that is stuck has one that never ends.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use crate::surface;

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
struct Running<'a> {
    progress: &'a Progress,
    number: u64,
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.progress.steps().remove(&self.number);
    }
}

impl surface::Progress for Running<'_> {
    fn advance(&self, _steps: usize) {
        self.progress.steps().entry(self.number).and_modify(|step| step.began = Instant::now());
    }
}

impl Progress {
    fn steps(&self) -> MutexGuard<'_, BTreeMap<u64, Step>> {
        self.steps.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn step<T>(&self, what: &'static str, work: impl FnOnce() -> T) -> T {
        self.long_step(what, |_| work())
    }

    /// For work that may be long and still sound. Each sign of progress that it gives begins the step anew.
    pub(super) fn long_step<T>(&self, what: &'static str, work: impl FnOnce(&dyn surface::Progress) -> T) -> T {
        let running = Running { progress: self, number: self.begun.fetch_add(1, Ordering::Relaxed) };
        self.steps().insert(running.number, Step { what, began: Instant::now() });
        work(&running)
    }

    pub fn oldest(&self) -> Option<Step> {
        self.steps().values().min_by_key(|step| step.began).copied()
    }
}

impl std::fmt::Display for Step {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "it has been {} for {} s", self.what, self.began.elapsed().as_secs())
    }
}
