//! Receives B's file into memory. It takes memory as its bytes arrive and never waits for any, so a slow body holds up nobody.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::TryStreamExt;

use crate::coordinator::matrices::Matrices;
use crate::coordinator::memory::{Budget, Reservation, out_of_memory};
use crate::coordinator::{Chunks, Error, Result};
use crate::protocol::{ByteSize, Code};

/// A longer B goes to the disk.
const MAX_BODY_BYTES: u64 = 16 << 20;

pub struct ReceivedBody {
    /// Its memory is reserved until it is dropped.
    pub file: Bytes,
    /// If not, the rest is still to be read.
    pub is_whole: bool,
}

/// The longest body that is received into memory. Several must fit the budget.
pub fn longest(budget: &Budget) -> u64 {
    MAX_BODY_BYTES.min(budget.capacity() / 4)
}

impl Matrices {
    /// A part of a request that must be held whole. `name` is what a refusal calls it.
    pub async fn receive_whole(&self, mut body: Chunks<'_>, name: &str) -> Result<Bytes> {
        let budget = &self.context.memory.bodies;
        let received = self.count_any_refusal(receive(&mut body, budget).await)?;
        if !received.is_whole {
            let detail =
                format!("{name} is past the limit of {}; send it in several requests", ByteSize(longest(budget)));
            return Err(Error::new(Code::TooLarge, detail));
        }
        Ok(received.file)
    }
}

pub async fn receive(body: &mut Chunks<'_>, budget: &Budget) -> Result<ReceivedBody> {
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
    Ok(ReceivedBody { file: holding(file.into(), memory.into()), is_whole })
}

/// The same bytes, which keep `memory` reserved for as long as any of them are in use.
pub fn holding(file: Bytes, memory: Arc<Reservation>) -> Bytes {
    Bytes::from_owner(ReservedFile { file, _memory: memory })
}

struct ReservedFile {
    file: Bytes,
    _memory: Arc<Reservation>,
}

impl AsRef<[u8]> for ReservedFile {
    fn as_ref(&self) -> &[u8] {
        &self.file
    }
}
