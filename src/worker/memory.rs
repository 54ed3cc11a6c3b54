//! Keeps the leases in hand, and the shares that are kept beside them, within `--max-memory`.

use tokio::sync::{Mutex, watch};

use super::cache::{Cache, Name};

/// The memory for one lease.
#[derive(Clone, PartialEq)]
pub(super) struct Need {
    pub bytes: u64,
    /// A share of a stored matrix, and how many of the bytes are for it. Leases with the same share have one copy.
    pub kept_share: Option<(Name, u64)>,
}

impl Need {
    pub fn has_share_of(&self, other: &Self) -> bool {
        self.kept_share.is_some() && self.kept_share == other.kept_share
    }
}

/// For these leases together.
pub(super) fn bytes_for(needs: &[Need]) -> u64 {
    let added_by = |(at, need): (usize, &Need)| match &need.kept_share {
        Some((_, shared)) if needs[..at].iter().any(|earlier| need.has_share_of(earlier)) => need.bytes - shared,
        _ => need.bytes,
    };
    needs.iter().enumerate().map(added_by).fold(0, u64::saturating_add)
}

pub(super) struct Memory {
    pub cache: Cache,
    max_bytes: u64,
    /// Shares that none of these leases uses may fill what they leave.
    in_hand: watch::Sender<Vec<Need>>,
    /// Reservations are made in order, so that small ones cannot keep a large one waiting for ever.
    line: Mutex<()>,
}

/// Gives its bytes back when it is dropped.
pub(super) struct Reservation<'a> {
    memory: &'a Memory,
    needs: &'a [Need],
}

impl Memory {
    pub fn new(max_bytes: u64, cache: Cache) -> Self {
        Self { cache, max_bytes, in_hand: watch::Sender::default(), line: Mutex::default() }
    }

    /// Waits until the other leases in hand leave enough. These must fit by themselves.
    pub async fn reserve<'a>(&'a self, needs: &'a [Need]) -> Reservation<'a> {
        let _first_in_line = self.line.lock().await;
        let fits = |in_hand: &Vec<Need>| bytes_for(&[in_hand, needs].concat()) <= self.max_bytes;
        let _ = self.in_hand.subscribe().wait_for(fits).await;
        self.in_hand.send_modify(|in_hand| in_hand.extend_from_slice(needs));
        Reservation { memory: self, needs }
    }

    /// Whether [`Memory::make_room`] would drop a share.
    pub fn lacks_room(&self) -> bool {
        self.cache.idle_bytes() > self.free()
    }

    /// Drops kept shares until what has been reserved is really there.
    pub async fn make_room(&self) {
        self.cache.shrink_to(self.free()).await;
    }

    fn free(&self) -> u64 {
        self.max_bytes.saturating_sub(bytes_for(&self.in_hand.borrow()))
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.memory.in_hand.send_modify(|in_hand| {
            for need in self.needs {
                if let Some(at) = in_hand.iter().position(|other| other == need) {
                    in_hand.swap_remove(at);
                }
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_lease_that_does_not_fit_beside_another_waits_for_it_and_is_not_overtaken() {
        let memory = Memory::new(100, Cache::new(None));
        let [large, fitting, too_large] = [70, 30, 31].map(|bytes| [Need { bytes, kept_share: None }]);
        let reserved = memory.reserve(&large).await;
        assert!(memory.reserve(&fitting).now_or_never().is_some());
        let mut waiting = std::pin::pin!(memory.reserve(&too_large));
        assert!(waiting.as_mut().now_or_never().is_none());
        assert!(memory.reserve(&fitting).now_or_never().is_none());
        drop(reserved);
        assert!(waiting.now_or_never().is_some());
    }

    #[tokio::test]
    async fn a_share_counts_once_until_the_last_of_its_leases_ends() {
        let memory = Memory::new(100, Cache::new(None));
        let need = |share: &str| {
            let name = Name { share: share.into(), key: String::new() };
            Need { bytes: 70, kept_share: Some((name, 60)) }
        };
        let batch = [need("x"), need("x")];
        let another_share = [need("y")];
        let first = memory.reserve(&batch).await;
        let second = memory.reserve(&batch).now_or_never().unwrap();
        assert_eq!(memory.free(), 0);
        drop(first);
        assert_eq!(memory.free(), 20);
        assert!(memory.reserve(&another_share).now_or_never().is_none());
        drop(second);
        assert_eq!(memory.free(), 100);
    }
}
