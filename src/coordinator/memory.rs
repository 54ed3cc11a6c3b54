//! The coordinator's memory, as one tree of budgets. What is reserved in one is reserved in those above it too.
//!
//! ```text
//! --max-memory ─┬─ jobs, ½                  reading, encoding and decoding; storing a matrix
//!               ├─ open matrices, ¼         stored matrices' keys and probes
//!               ├─ products, ⅛ ─ large      synchronous products
//!               └─ transfers, ⅛ ─┬─ bodies                      each B that waits for its turn
//!                                └─ each job's ─┬─ streaming    checks that last as long as an upload
//!                                               └─ staged       work on results that have arrived
//! ```
//!
//! Nothing waits for a budget while it holds a part of the same one, since that could deadlock.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::weak_map::WeakMap;
use super::{Error, Result};
use crate::coding::Spec;
use crate::protocol::{Code, JobId};

pub struct Memory {
    pub jobs: Budget,
    pub open_matrices: Budget,
    pub products: Budget,
    /// It leaves a part of `products` for small ones.
    pub large_products: Budget,
    pub transfers: Budget,
    /// It leaves a part of `transfers` for workers' results.
    pub bodies: Budget,
    of_jobs: WeakMap<JobId, JobMemory>,
}

/// What one job's transfers may hold, however many are under way. A job with large inputs can afford more.
pub struct JobMemory {
    pub streaming: Budget,
    pub staged: Budget,
}

impl Memory {
    pub fn new(bytes: u64) -> Self {
        let whole = Budget::default();
        let products = whole.part(bytes / 8);
        let transfers = whole.part(bytes / 8);
        Self {
            jobs: whole.part(bytes / 2),
            open_matrices: whole.part(bytes / 4),
            large_products: products.part(bytes / 8 - bytes / 32),
            products,
            bodies: transfers.part(bytes / 16),
            transfers,
            of_jobs: WeakMap::default(),
        }
    }

    /// The bytes that are reserved in each of the four budgets, by its name.
    pub fn reserved(&self) -> [(&'static str, u64); 4] {
        let budgets = [
            ("jobs", &self.jobs),
            ("open_matrices", &self.open_matrices),
            ("products", &self.products),
            ("transfers", &self.transfers),
        ];
        budgets.map(|(name, budget)| (name, budget.reserved()))
    }

    pub fn of_job(&self, id: &JobId, plan: &Spec) -> Arc<JobMemory> {
        let part = || self.transfers.part(job_bytes(plan));
        self.of_jobs.get_or_make(id, || JobMemory { streaming: part(), staged: part() })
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
#[derive(Clone, Default)]
pub struct Budget(Vec<(Arc<Semaphore>, u32)>);

pub type Reservation = Vec<OwnedSemaphorePermit>;

impl Budget {
    fn part(&self, bytes: u64) -> Self {
        let capacity = (bytes >> 10).clamp(1, u32::MAX.into()) as u32;
        Self([&[(Arc::new(Semaphore::new(capacity as usize)), capacity)], &self.0[..]].concat())
    }

    pub fn capacity(&self) -> u64 {
        self.0.first().map_or(0, |&(_, permits)| u64::from(permits) << 10)
    }

    fn reserved(&self) -> u64 {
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
        tokio::time::timeout(Duration::from_secs(20), self.reserve(bytes)).await.map_err(|_| out_of_memory())?
    }

    /// `bytes` is an upper estimate, so one above a budget takes all of it and is not refused.
    fn levels(&self, bytes: u64) -> impl Iterator<Item = (Arc<Semaphore>, u32)> {
        self.0
            .iter()
            .map(move |(level, capacity)| (level.clone(), bytes.div_ceil(1 << 10).min((*capacity).into()) as u32))
    }
}

pub fn out_of_memory() -> Error {
    Error::new(Code::Overloaded, "other work is using the coordinator's memory (--max-memory); try again shortly")
}
