//! Works through bands on several threads, in bounded memory.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::coding::Error;

/// How many threads encoding or decoding may use, and how much memory each may hold.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Effort {
    /// The number of threads, the caller's included.
    pub threads: usize,
    /// Roughly the bytes of shares or results that a thread holds at once, whatever N is.
    pub band_bytes: usize,
    /// How many results a thread that decodes may be waiting for at once.
    pub(crate) reads_at_once: usize,
}

impl Default for Effort {
    /// Up to eight threads, with bands that stay in cache.
    fn default() -> Self {
        let threads = std::thread::available_parallelism().map_or(1, usize::from).min(8);
        Self { threads, band_bytes: 2 << 20, reads_at_once: 1 }
    }
}

impl Effort {
    /// Calls `work` on every item, with scratch space that each thread reuses. Stops at the first error.
    pub(crate) fn for_each<Item: Send, Scratch: Default>(
        self,
        items: impl Iterator<Item = Item>,
        work: impl Fn(Item, &mut Scratch) -> Result<(), Error> + Sync,
    ) -> Result<(), Error> {
        let items: VecDeque<_> = items.collect();
        let threads = self.threads.min(items.len()).min(256);
        let queue = Mutex::new(items);
        let failure = Mutex::new(None);
        let run = |thread: usize| {
            // Threads work from both ends, so that they seldom wait for each other's pages.
            let take = if thread.is_multiple_of(2) { VecDeque::pop_front } else { VecDeque::pop_back };
            let next = || take(&mut lock(&queue));
            let mut scratch = Scratch::default();
            while let Some(item) = next() {
                if let Err(error) = work(item, &mut scratch) {
                    lock(&failure).get_or_insert(error);
                    lock(&queue).clear();
                }
            }
        };
        std::thread::scope(|scope| {
            for thread in 1..threads {
                // If the system refuses a thread, the others do its part.
                let _ = std::thread::Builder::new().spawn_scoped(scope, move || run(thread));
            }
            run(0);
        });
        lock(&failure).take().map_or(Ok(()), Err)
    }
}

/// For caches, which stay usable after a panic, and for scoped threads, whose panic resurfaces when the scope ends.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
