//! Bounds the memory that learning takes, however many scans, nodes and threads there are.
//!
//! Learning makes several passes over the reference scans. A pass works on a batch of scans in parallel, and hands on
//! the results in scan order. A result that a later pass needs is kept if there is room, and otherwise made again.
//! So neither the limits nor the number of threads can change a bit of the baseline.

use std::borrow::Cow;

use rayon::prelude::*;

/// The most that work on one scan takes for each node: its map, its changes and its filters' responses.
const WORKING_BYTES_PER_NODE: usize = 200;

/// In bytes.
#[derive(Clone, Copy)]
pub struct MemoryLimits {
    /// For the work on one batch. A batch holds at least one scan.
    pub batch: usize,
    /// For each kind of result that is kept between passes.
    pub kept: usize,
}

impl MemoryLimits {
    /// Fifty scans of 30,000 nodes make one batch, and all their results are kept.
    pub const STANDARD: Self = Self { batch: 300 << 20, kept: 96 << 20 };
}

/// The limits, and the size of the baseline that is learned within them.
pub struct Workspace {
    pub limits: MemoryLimits,
    pub scans: usize,
    pub nodes: usize,
}

/// A value for each scan. Those of the first scans are kept, and the rest are made whenever they are asked for.
pub struct PerScan<'a, T> {
    kept: Vec<T>,
    make: Box<dyn Fn(usize) -> T + Sync + 'a>,
}

impl Workspace {
    fn batch_size(&self, bytes_each: usize) -> usize {
        (self.limits.batch / bytes_each.max(1)).max(1)
    }

    fn bytes_per_scan(&self) -> usize {
        WORKING_BYTES_PER_NODE * self.nodes
    }

    /// Runs `work` on no more threads than a batch has scans. The allocator keeps much of what a thread has freed for
    /// that thread alone, so even small batches would take gigabytes if they wandered over many threads.
    pub fn on_few_threads<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let threads = self.batch_size(self.bytes_per_scan());
        if threads < rayon::current_num_threads()
            && let Ok(pool) = rayon::ThreadPoolBuilder::new().num_threads(threads).build()
        {
            return pool.install(work);
        }
        work()
    }

    /// The results of `work` on `0..count`, in order. One call of it may take `bytes_each`.
    pub fn in_batches<T: Send>(
        &self,
        count: usize,
        bytes_each: usize,
        work: impl Fn(usize) -> T + Sync,
    ) -> impl Iterator<Item = T> {
        let batch = self.batch_size(bytes_each);
        (0..count).step_by(batch).flat_map(move |first| {
            let end = count.min(first + batch);
            (first..end).into_par_iter().map(&work).collect::<Vec<T>>()
        })
    }

    /// The results of `work` on each scan's index, in order.
    pub fn each_scan<T: Send>(&self, work: impl Fn(usize) -> T + Sync) -> impl Iterator<Item = T> {
        self.in_batches(self.scans, self.bytes_per_scan(), work)
    }

    /// Makes each scan's value in turn, for as long as their sizes, which `bytes` gives, stay within the limit.
    pub fn keep_what_fits<'a, T: Send>(
        &self,
        make: impl Fn(usize) -> T + Sync + 'a,
        bytes: impl Fn(&T) -> usize,
    ) -> PerScan<'a, T> {
        let mut total = 0;
        let fits = |value: &T| {
            total += bytes(value);
            total <= self.limits.kept
        };
        let kept = self.each_scan(&make).take_while(fits).collect();
        PerScan { kept, make: Box::new(make) }
    }
}

impl<T: Clone> PerScan<'_, T> {
    pub fn get(&self, scan: usize) -> Cow<'_, T> {
        self.kept.get(scan).map_or_else(|| Cow::Owned((self.make)(scan)), Cow::Borrowed)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    const WORKSPACE: Workspace =
        Workspace { limits: MemoryLimits { batch: 3 * WORKING_BYTES_PER_NODE, kept: 40 }, scans: 10, nodes: 1 };

    #[test]
    fn results_come_in_order_and_work_runs_at_most_one_batch_ahead() {
        let begun = AtomicUsize::new(0);
        let work = |scan: usize| {
            begun.fetch_add(1, Ordering::SeqCst);
            scan
        };
        let results = WORKSPACE.each_scan(work).inspect(|scan| assert!(begun.load(Ordering::SeqCst) <= scan + 3));
        assert!(results.eq(0..10));
    }

    #[test]
    fn work_gets_no_more_threads_than_a_batch_has_scans() {
        for (available, used) in [(2, 2), (8, 3)] {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(available).build().unwrap();
            assert_eq!(pool.install(|| WORKSPACE.on_few_threads(rayon::current_num_threads)), used);
        }
    }

    #[test]
    fn values_beyond_the_limit_are_made_again() {
        let squares = WORKSPACE.keep_what_fits(|scan| scan * scan, |_| 10);
        assert!(matches!(squares.get(3), Cow::Borrowed(9)));
        assert!(matches!(squares.get(4), Cow::Owned(16)));
    }
}
