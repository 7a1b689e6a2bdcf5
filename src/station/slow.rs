//! Keeps one stream's slow work out of the way of the others.

use std::sync::{Mutex, MutexGuard, TryLockError};
use std::time::Duration;

use anyhow::Result;
use rayon::prelude::*;

use crate::surface::Progress;

/// One scan, fusion or baseline gains little from more.
const MOST_THREADS: usize = 8;
const TURN_POLL: Duration = Duration::from_millis(20);

/// Runs `work` on threads of its own, which the system shares fairly. In the common pool, each of a small scan's many
/// parallel steps would wait for one of its long steps to end.
pub fn on_own_threads<T: Send>(work: impl FnOnce() -> T + Send) -> Result<T> {
    Ok(rayon::ThreadPoolBuilder::new().num_threads(side_by_side()).build()?.install(work))
}

/// How many scans' files one piece of slow work has in hand at once.
fn side_by_side() -> usize {
    rayon::current_num_threads().min(MOST_THREADS)
}

/// Does `work` for each item, a few at a time, since a scan's file may be large.
pub fn each_side_by_side<T: Sync, U: Send>(items: &[T], work: impl Fn(&T) -> U + Sync) -> Result<Vec<U>> {
    let groups = items.chunks(side_by_side());
    on_own_threads(|| groups.flat_map(|group| group.par_iter().map(&work).collect::<Vec<U>>()).collect())
}

/// Lets one stream at a time do work that takes much memory.
pub struct Turns(Mutex<()>);

impl Turns {
    pub const fn new() -> Self {
        Self(Mutex::new(()))
    }

    /// It gives signs of life while it waits, so that a watchdog does not take it for stuck.
    pub fn take(&self, progress: &dyn Progress) -> MutexGuard<'_, ()> {
        loop {
            match self.0.try_lock() {
                Ok(turn) => return turn,
                Err(TryLockError::Poisoned(turn)) => return turn.into_inner(),
                Err(TryLockError::WouldBlock) => progress.advance(0),
            }
            std::thread::sleep(TURN_POLL);
        }
    }
}
