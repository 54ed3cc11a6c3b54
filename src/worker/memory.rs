//! Keeps the leases in hand, and the shares that are kept beside them, within `--max-memory`.

use tokio::sync::watch;

use super::cache::Cache;

pub(super) struct Memory {
    pub cache: Cache,
    /// What the leases in hand leave. Shares that none of them uses may fill it.
    free: watch::Sender<u64>,
}

/// Gives its bytes back when it is dropped.
pub(super) struct Reservation<'a> {
    memory: &'a Memory,
    bytes: u64,
}

impl Memory {
    pub fn new(max_bytes: u64, cache: Cache) -> Self {
        Self { cache, free: watch::Sender::new(max_bytes) }
    }

    /// Waits until the other lease in hand leaves this much, which is at most the whole.
    pub async fn reserve(&self, bytes: u64) -> Reservation<'_> {
        let mut changes = self.free.subscribe();
        let take = |free: &mut u64| free.checked_sub(bytes).map(|left| *free = left).is_some();
        while !self.free.send_if_modified(take) {
            let _ = changes.changed().await;
        }
        Reservation { memory: self, bytes }
    }

    /// Drops kept shares until what has been reserved is really there.
    pub async fn make_room(&self) {
        let free = *self.free.borrow();
        self.cache.shrink_to(free).await;
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.memory.free.send_modify(|free| *free += self.bytes);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_lease_that_does_not_fit_beside_another_waits_for_it() {
        let memory = Memory::new(100, Cache::new(None));
        let large = memory.reserve(70).await;
        assert!(memory.reserve(30).now_or_never().is_some());
        let mut waiting = std::pin::pin!(memory.reserve(31));
        assert!(waiting.as_mut().now_or_never().is_none());
        drop(large);
        assert!(waiting.now_or_never().is_some());
    }
}
