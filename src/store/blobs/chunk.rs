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
/// All chunks together stay near this: streams get smaller ones as more are in use, and idle ones are freed.
const BUDGET_BYTES: usize = 32 << 20;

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

    fn room(&self) -> usize {
        BUDGET_BYTES.saturating_sub(self.bytes_in_use)
    }

    /// Frees idle chunks until all chunks together fit the budget.
    fn trim(mut pool: MutexGuard<Self>) {
        let mut surplus = Vec::new();
        while pool.idle.iter().map(|map| map.len()).sum::<usize>() > pool.room() {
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
    /// How much a stream should move at once.
    pub fn streaming_bytes() -> usize {
        1 << (Pool::lock().room() / 4).clamp(MIN_BYTES, MAX_STREAMING_BYTES).ilog2()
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
