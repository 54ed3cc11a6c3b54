//! The coordinator's memory, as one tree of budgets. What is reserved in one is reserved in those above it too.
//!
//! ```text
//! --max-memory ─┬─ coding, ¾ ─┬─ jobs, ½             reading, encoding and decoding; storing a matrix
//!               │             └─ open matrices, ¼    stored matrices' scales, probes, keys and pending rows
//!               ├─ products, ⅛ ─ large      synchronous products
//!               └─ transfers, ⅛ ─┬─ bodies                      each B that waits for its turn
//!                                └─ each job's ─┬─ streaming    checks that last as long as an upload
//!                                               └─ staged       work on results that have arrived
//! ```
//!
//! A job or a matrix that is larger than its own part takes all of that, and the rest from `coding`. What is larger than
//! `coding` is refused.
//!
//! Nothing waits for a budget while it holds a part of the same one, since that could deadlock. The one exception is a
//! stored matrix's job, which waits with its matrix open. It asks for no more than the matrix leaves, and soon gives up.

use std::collections::VecDeque;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::memory_budget::soon;
pub use super::memory_budget::{Budget, Reservation, out_of_memory};
use super::open_encoding::OpenEncoding;
use super::weak_map::WeakMap;
use super::{Error, Result, lock};
use crate::coding::Spec;
use crate::protocol::{ByteSize, Code, JobId};

/// How often one who waits for `coding` looks for a matrix to close.
const CLOSING_INTERVAL: Duration = Duration::from_millis(50);

pub struct Memory {
    coding: Budget,
    jobs: Budget,
    open_matrices: Budget,
    /// The most recently used come first. Any of them is closed when its memory is wanted.
    pub open: Mutex<VecDeque<Arc<OpenEncoding>>>,
    pub products: Budget,
    /// It leaves a part of `products` for small ones.
    pub large_products: Budget,
    pub transfers: Budget,
    /// It leaves a part of `transfers` for workers' results.
    pub bodies: Budget,
    of_jobs: WeakMap<JobId, JobMemory>,
}

/// What a step of a job, or storing a matrix, asks for.
#[derive(Clone, Copy, Default)]
pub struct JobNeed {
    /// What it is known to hold, which may be more than the jobs' part.
    pub certain: u64,
    /// An upper estimate of all that it holds, which counts up to the jobs' part.
    pub estimate: u64,
    /// What its stored matrix holds meanwhile.
    pub beside: u64,
}

/// What one job's transfers may hold, however many are under way. A job with large inputs can afford more.
pub struct JobMemory {
    pub streaming: Budget,
    pub staged: Budget,
}

impl Memory {
    pub fn new(bytes: u64) -> Self {
        let whole = Budget::default();
        let coding = whole.part(bytes - bytes / 4);
        let products = whole.part(bytes / 8);
        let transfers = whole.part(bytes / 8);
        Self {
            jobs: coding.part(bytes / 2),
            open_matrices: coding.part(bytes / 4),
            coding,
            open: Mutex::default(),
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

    /// Refuses what could not be held even if nothing else were.
    pub fn require_fits(&self, bytes: u64, what: &str) -> Result<()> {
        if bytes <= self.coding.capacity() {
            return Ok(());
        }
        let enough_mib = bytes.div_ceil(3 << 18) + 1;
        let detail = format!(
            "{what} needs {} of memory, with the scales and probes of every row and column. That is past the limit \
             of {}, and --max-memory {enough_mib}MiB would do",
            ByteSize(bytes),
            ByteSize(self.coding.capacity())
        );
        Err(Error::new(Code::TooLarge, detail))
    }

    /// What is reserved for this need.
    pub fn bytes_for(&self, JobNeed { certain, estimate, beside }: JobNeed) -> u64 {
        let room = self.coding.capacity().saturating_sub(beside.next_multiple_of(1 << 10));
        estimate.min(self.jobs.capacity()).max(certain).min(room)
    }

    pub async fn reserve_for_job(&self, need: JobNeed) -> Result<Reservation> {
        self.reserve_closing_matrices(&self.jobs, self.bytes_for(need), &self.coding).await
    }

    pub async fn reserve_soon_for_job(&self, need: JobNeed) -> Result<Reservation> {
        soon(self.reserve_for_job(need)).await
    }

    pub fn try_reserve_for_job(&self, need: JobNeed) -> Option<Reservation> {
        self.jobs.try_reserve(self.bytes_for(need))
    }

    /// What is reserved for a stored matrix. One that was stored under a higher limit still opens, and leaves a little
    /// for its jobs.
    pub fn bytes_for_matrix(&self, plan: &Spec) -> Result<u64> {
        let most = self.coding.capacity() - self.jobs.capacity() / 8;
        Ok(plan.memory_when_open()?.min(most))
    }

    /// Closes the least recently used until there is room. One that is in use frees its memory when its products end.
    pub async fn reserve_soon_for_matrix(&self, plan: &Spec) -> Result<Reservation> {
        let bytes = self.bytes_for_matrix(plan)?;
        loop {
            if let Some(memory) = self.open_matrices.try_reserve(bytes) {
                return Ok(memory);
            }
            if !self.close_least_used() {
                return soon(self.reserve_closing_matrices(&self.open_matrices, bytes, &self.open_matrices)).await;
            }
        }
    }

    /// For the numbers and keys of an open matrix's rows. Its encoding may have taken all of the matrices' own part.
    pub async fn reserve_soon_for_labels(&self, bytes: u64) -> Result<Reservation> {
        let bytes = bytes.min(self.jobs.capacity() / 2);
        match self.open_matrices.try_reserve(bytes) {
            Some(memory) => Ok(memory),
            None => soon(self.reserve_closing_matrices(&self.coding, bytes, &self.coding)).await,
        }
    }

    pub fn for_pending_rows(&self) -> &Budget {
        &self.open_matrices
    }

    /// Closes matrices while `contested` is used up. They would never leave by themselves, and more may open meanwhile.
    async fn reserve_closing_matrices(&self, budget: &Budget, bytes: u64, contested: &Budget) -> Result<Reservation> {
        let mut reserving = pin!(budget.reserve(bytes));
        loop {
            if let Ok(reserved) = tokio::time::timeout(CLOSING_INTERVAL, &mut reserving).await {
                return reserved;
            }
            if contested.reserved() == contested.capacity() {
                self.close_least_used();
            }
        }
    }

    /// Whether any matrix was open.
    fn close_least_used(&self) -> bool {
        let closed = lock(&self.open).pop_back();
        closed.is_some()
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

#[test]
fn only_what_is_certain_goes_past_the_jobs_part() {
    let memory = Memory::new(64 << 20);
    let estimated = JobNeed { estimate: 1 << 30, ..JobNeed::default() };
    assert_eq!(memory.bytes_for(estimated), 32 << 20);
    assert_eq!(memory.bytes_for(JobNeed { beside: 40 << 20, ..estimated }), 8 << 20);

    let _job = memory.try_reserve_for_job(JobNeed { certain: 40 << 20, ..estimated }).unwrap();
    assert!(memory.open_matrices.try_reserve(9 << 20).is_none());
    assert!(memory.open_matrices.try_reserve(8 << 20).is_some());
    assert!(memory.require_fits(48 << 20, "it").is_ok());
    assert!(memory.require_fits(96 << 20, "it").unwrap_err().detail.contains("--max-memory 129MiB"));
}
