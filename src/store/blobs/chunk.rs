//! Reused, page-aligned buffers, which direct I/O needs.

use std::collections::VecDeque;
use std::io;
use std::ops::{Deref, DerefMut};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use memmap2::MmapMut;

/// Direct I/O moves whole pages, between page-aligned addresses and offsets.
pub const PAGE: usize = 4096;
/// A chunk of this size is one piece of memory to the disk, and needs one entry in the page tables.
const HUGE_PAGE: usize = 2 << 20;
const MAX_BYTES: usize = 16 << 20;
const MIN_BYTES: usize = 64 << 10;
const MAX_STREAMING_BYTES: usize = 4 << 20;
/// All chunks together stay near this: streams get smaller ones as more are in use, and idle ones are freed.
const BUDGET_BYTES: usize = 56 << 20;

static IDLE: Mutex<VecDeque<MmapMut>> = Mutex::new(VecDeque::new());
static IN_USE: AtomicUsize = AtomicUsize::new(0);

/// A whole number of pages, with whatever its last user left in them.
pub struct Chunk {
    map: Option<MmapMut>,
}

impl Chunk {
    /// How much a stream should move at once.
    pub fn streaming_bytes() -> usize {
        let free = BUDGET_BYTES.saturating_sub(IN_USE.load(Ordering::Relaxed));
        1 << (free / 4).clamp(MIN_BYTES, MAX_STREAMING_BYTES).ilog2()
    }

    /// A chunk of at least `wanted` bytes, or the largest there is.
    pub fn take(wanted: usize) -> io::Result<Self> {
        let wanted = wanted.clamp(MIN_BYTES, MAX_BYTES);
        let bytes = wanted.next_power_of_two().min(wanted.next_multiple_of(HUGE_PAGE));
        let reused = IDLE.lock().ok().and_then(|mut idle| {
            let at = idle.iter().rposition(|map| map.len() == bytes)?;
            idle.remove(at)
        });
        let map = reused.map_or_else(|| crate::matrix::map_zeroed(bytes), Ok)?;
        IN_USE.fetch_add(bytes, Ordering::Relaxed);
        trim();
        Ok(Self { map: Some(map) })
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        IN_USE.fetch_sub(self.len(), Ordering::Relaxed);
        if let Ok(mut idle) = IDLE.lock() {
            idle.extend(self.map.take());
        }
        trim();
    }
}

/// Frees the idle chunks that were used longest ago, until all chunks together fit the budget.
fn trim() {
    let room = BUDGET_BYTES.saturating_sub(IN_USE.load(Ordering::Relaxed));
    if let Ok(mut idle) = IDLE.lock() {
        while idle.iter().map(|map| map.len()).sum::<usize>() > room {
            idle.pop_front();
        }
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
