//! The coordinator's memory, as one tree of budgets. What is reserved in one is reserved in those above it too.
//!
//! ```text
//! --max-memory ─┬─ matrices, ¾                      inputs, encoding and decoding
//!               └─ transfers, ¼ ─ each job's ─┬─ streaming   checks that last as long as an upload
//!                                             └─ staged      work on results that have arrived
//! ```

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::weak_map::WeakMap;
use super::{Error, Result};
use crate::coding::Spec;
use crate::protocol::{Code, JobId};

pub struct Memory {
    pub matrices: Budget,
    pub transfers: Budget,
    jobs: WeakMap<JobId, JobMemory>,
}

/// What one job's transfers may hold, however many are under way. A job with large inputs can afford more.
pub struct JobMemory {
    pub streaming: Budget,
    pub staged: Budget,
}

impl Memory {
    pub fn new(bytes: u64) -> Self {
        let [matrices, transfers] = [bytes - bytes / 4, bytes / 4].map(|bytes| Budget::default().part(bytes));
        Self { matrices, transfers, jobs: WeakMap::default() }
    }

    pub fn of_job(&self, id: &JobId, plan: &Spec) -> Arc<JobMemory> {
        let part = || self.transfers.part(job_bytes(plan));
        self.jobs.get_or_make(id, || JobMemory { streaming: part(), staged: part() })
    }
}

fn job_bytes(plan: &Spec) -> u64 {
    (8 << 20) + plan.input_bytes() / 8
}

/// For each transfer of a share or a result, supposing that all the workers are at it together.
pub fn chunk_bytes(plan: &Spec) -> usize {
    ((8 << 20) + job_bytes(plan) as usize) / plan.shares
}

/// Its own permits and then those of the budgets above it, each with their number. A permit is a KiB.
#[derive(Default)]
pub struct Budget(Vec<(Arc<Semaphore>, u32)>);

pub type Reservation = Vec<OwnedSemaphorePermit>;

impl Budget {
    fn part(&self, bytes: u64) -> Self {
        let capacity = (bytes >> 10).clamp(1, u32::MAX.into()) as u32;
        Self([&[(Arc::new(Semaphore::new(capacity as usize)), capacity)], &self.0[..]].concat())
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
        tokio::time::timeout(Duration::from_secs(20), self.reserve(bytes)).await.map_err(|_| out_of_memory())?
    }

    /// `bytes` is an upper estimate, so one above a budget takes all of it and is not refused.
    fn levels(&self, bytes: u64) -> impl Iterator<Item = (Arc<Semaphore>, u32)> {
        self.0
            .iter()
            .map(move |(level, capacity)| (level.clone(), bytes.div_ceil(1 << 10).min((*capacity).into()) as u32))
    }
}

fn out_of_memory() -> Error {
    Error::new(Code::Overloaded, "other work is using the coordinator's memory (--max-memory); try again shortly")
}
