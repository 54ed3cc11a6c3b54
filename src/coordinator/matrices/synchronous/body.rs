//! Receives B's file into memory. It takes memory as its bytes arrive and never waits for any, so a slow body holds up nobody.

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};

use crate::coordinator::Result;
use crate::coordinator::memory::{Budget, Reservation, out_of_memory};

/// A longer B goes to the disk.
const MAX_BODY_BYTES: u64 = 16 << 20;

pub struct ReceivedBody {
    pub file: Bytes,
    /// If not, the rest is still to be read.
    pub is_whole: bool,
    _memory: Reservation,
}

/// The longest body that is received into memory. Several must fit the budget.
pub fn longest(budget: &Budget) -> u64 {
    MAX_BODY_BYTES.min(budget.capacity() / 4)
}

pub async fn receive(body: &mut (impl Stream<Item = Result<Bytes>> + Unpin), budget: &Budget) -> Result<ReceivedBody> {
    let mut file = Vec::new();
    let mut memory = Reservation::new();
    let mut is_whole = true;
    while is_whole && let Some(chunk) = body.try_next().await? {
        let length = file.len() + chunk.len();
        if length > file.capacity() {
            let more = length.max(2 * file.capacity()) - file.capacity();
            memory.extend(budget.try_reserve(more as u64).ok_or_else(out_of_memory)?);
            file.reserve_exact(file.capacity() + more - file.len());
        }
        file.extend_from_slice(&chunk);
        is_whole = length as u64 <= longest(budget);
    }
    Ok(ReceivedBody { file: file.into(), is_whole, _memory: memory })
}
