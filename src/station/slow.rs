//! Keeps one stream's slow work out of the way of the others.

use anyhow::Result;

/// One scan, fusion or baseline gains little from more.
const MOST_THREADS: usize = 8;

/// Runs `work` on threads of its own, which the system shares fairly. In the common pool, each of a small scan's many
/// parallel steps would wait for one of its long steps to end.
pub fn on_own_threads<T: Send>(work: impl FnOnce() -> T + Send) -> Result<T> {
    let threads = rayon::current_num_threads().min(MOST_THREADS);
    Ok(rayon::ThreadPoolBuilder::new().num_threads(threads).build()?.install(work))
}

/// Does `work` for each item, with no more in hand at once than there are threads, since a scan's file may be large.
pub fn each_side_by_side<T: Sync, U: Send>(items: &[T], work: impl Fn(&T) -> U + Sync) -> Result<Vec<U>> {
    use rayon::prelude::*;

    on_own_threads(|| {
        let groups = items.chunks(rayon::current_num_threads());
        groups.flat_map(|group| group.par_iter().map(&work).collect::<Vec<U>>()).collect()
    })
}
