//! An amount of memory from which work reserves before it allocates.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::{Error, Result};
use crate::protocol::Code;

/// Its own permits and then those of the budgets above it, each with their number. A permit is a KiB.
#[derive(Clone, Default)]
pub struct Budget(Vec<(Arc<Semaphore>, u32)>);

pub type Reservation = Vec<OwnedSemaphorePermit>;

impl Budget {
    pub fn part(&self, bytes: u64) -> Self {
        let capacity = (bytes >> 10).clamp(1, u32::MAX.into()) as u32;
        Self([&[(Arc::new(Semaphore::new(capacity as usize)), capacity)], &self.0[..]].concat())
    }

    pub fn capacity(&self) -> u64 {
        self.0.first().map_or(0, |&(_, permits)| u64::from(permits) << 10)
    }

    pub fn reserved(&self) -> u64 {
        self.0.first().map_or(0, |(level, _)| self.capacity() - ((level.available_permits() as u64) << 10))
    }

    /// Waits its turn.
    pub async fn reserve(&self, bytes: u64) -> Result<Reservation> {
        let mut reservation = Vec::new();
        for (level, permits) in self.levels(bytes) {
            reservation.push(level.acquire_many_owned(permits).await.map_err(|_| out_of_memory())?);
        }
        Ok(reservation)
    }

    /// Gives `None` rather than wait.
    pub fn try_reserve(&self, bytes: u64) -> Option<Reservation> {
        self.levels(bytes).map(|(level, permits)| level.try_acquire_many_owned(permits).ok()).collect()
    }

    /// For a request, which had better be told to come back than be kept waiting.
    pub async fn reserve_soon(&self, bytes: u64) -> Result<Reservation> {
        soon(self.reserve(bytes)).await
    }

    /// A budget that is smaller than `bytes` is taken whole.
    fn levels(&self, bytes: u64) -> impl Iterator<Item = (Arc<Semaphore>, u32)> {
        self.0
            .iter()
            .map(move |(level, capacity)| (level.clone(), bytes.div_ceil(1 << 10).min((*capacity).into()) as u32))
    }
}

pub async fn soon(reserving: impl Future<Output = Result<Reservation>>) -> Result<Reservation> {
    tokio::time::timeout(Duration::from_secs(20), reserving).await.map_err(|_| out_of_memory())?
}

pub fn out_of_memory() -> Error {
    Error::new(Code::Overloaded, "other work is using the coordinator's memory (--max-memory); try again shortly")
}
