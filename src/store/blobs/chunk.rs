//! Reused, page-aligned buffers, which direct I/O needs.

use std::collections::VecDeque;
use std::io;
use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, MutexGuard, PoisonError};

use memmap2::MmapMut;

use super::drop_off_async_threads;

/// Direct I/O moves whole pages, between page-aligned addresses and offsets.
pub const PAGE: usize = 4096;
/// A chunk of this size is one piece of memory to the disk, and needs one entry in the page tables.
const HUGE_PAGE: usize = 2 << 20;
const MAX_BYTES: usize = 16 << 20;
const MIN_BYTES: usize = 64 << 10;
const MAX_STREAMING_BYTES: usize = 4 << 20;
/// Streams get smaller chunks as those in use near this.
const STREAMING_BUDGET_BYTES: usize = 32 << 20;
/// Idle chunks are freed past this in all. It covers a band of decoding, whose chunks may be only half full.
const KEPT_BYTES: usize = 48 << 20;

static POOL: Mutex<Pool> = Mutex::new(Pool { idle: VecDeque::new(), bytes_in_use: 0 });

struct Pool {
    /// The one used longest ago first.
    idle: VecDeque<MmapMut>,
    bytes_in_use: usize,
}

impl Pool {
    fn lock() -> MutexGuard<'static, Self> {
        POOL.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Frees idle chunks until all chunks together are few enough to keep.
    fn trim(mut pool: MutexGuard<Self>) {
        let mut surplus = Vec::new();
        while pool.idle.iter().map(|map| map.len()).sum::<usize>() > KEPT_BYTES.saturating_sub(pool.bytes_in_use) {
            surplus.extend(pool.idle.pop_front());
        }
        drop(pool);
        if !surplus.is_empty() {
            drop_off_async_threads(surplus);
        }
    }
}

/// A whole number of pages, with whatever its last user left in them.
pub struct Chunk {
    map: Option<MmapMut>,
}

impl Chunk {
    /// How much a stream should move at once, if it may hold about `most`.
    pub fn streaming_bytes(most: usize) -> usize {
        let room = STREAMING_BUDGET_BYTES.saturating_sub(Pool::lock().bytes_in_use);
        1 << (room / 4).min(most).clamp(MIN_BYTES, MAX_STREAMING_BYTES).ilog2()
    }

    /// A chunk of at least `wanted` bytes, or the largest there is. Blocks.
    pub fn take(wanted: usize) -> io::Result<Self> {
        let wanted = wanted.clamp(MIN_BYTES, MAX_BYTES);
        let bytes = wanted.next_power_of_two().min(wanted.next_multiple_of(HUGE_PAGE));
        let mut pool = Pool::lock();
        // Fresh memory costs more than the transfer that it is for, so a chunk of twice the size will do.
        let at = [bytes, 2 * bytes].iter().find_map(|&bytes| pool.idle.iter().rposition(|map| map.len() == bytes));
        let map = at.and_then(|at| pool.idle.remove(at)).map_or_else(|| crate::matrix::map_zeroed(bytes), Ok)?;
        pool.bytes_in_use += map.len();
        Pool::trim(pool);
        Ok(Self { map: Some(map) })
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        let mut pool = Pool::lock();
        pool.bytes_in_use -= self.len();
        pool.idle.extend(self.map.take());
        Pool::trim(pool);
    }
}

impl Deref for Chunk {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.map.as_deref().unwrap_or_default()
    }
}

impl DerefMut for Chunk {
    fn deref_mut(&mut self) -> &mut [u8] {
        self.map.as_deref_mut().unwrap_or_default()
    }
}

impl AsRef<[u8]> for Chunk {
    fn as_ref(&self) -> &[u8] {
        self
    }
}
