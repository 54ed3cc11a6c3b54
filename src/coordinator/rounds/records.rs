//! What rounds' changes do to the metrics, and to workers' records and standing.
//!
//! A job writes them in the transaction that saves it. A synchronous product waits for no flush, so its counts are
//! written within a second. A rejection is the exception, and is written before it is answered. What it leaks is
//! recorded beforehand, in `leakage`.

use std::collections::BTreeMap;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use super::Rounds;
use crate::coordinator::error::unless_full;
use crate::coordinator::metrics::Counter;
use crate::coordinator::{Error, Result, lock};
use crate::protocol::{JobId, MatrixId, WorkerId, WorkerState};
use crate::schedule::Change;
use crate::store::{Event, Sql, WorkerRow};

/// What to add to each worker's record. They are in the order of their ids, which is the order in which to lock them.
#[derive(Clone, Default)]
pub struct WorkerCounts(BTreeMap<WorkerId, Counts>);

#[derive(Clone, Copy, Default)]
struct Counts {
    accepted: i64,
    rejected: i64,
    expired: i64,
}

#[derive(Clone, Default)]
pub struct UnwrittenCounts {
    workers: WorkerCounts,
    /// How many products each has had.
    matrices: BTreeMap<MatrixId, u64>,
}

impl WorkerCounts {
    fn add(&mut self, worker: &WorkerId, more: Counts) {
        let counts = self.0.entry(worker.clone()).or_default();
        counts.accepted += more.accepted;
        counts.rejected += more.rejected;
        counts.expired += more.expired;
    }

    fn add_all(&mut self, other: &Self) {
        other.0.iter().for_each(|(worker, &counts)| self.add(worker, counts));
    }
}

impl UnwrittenCounts {
    fn add_products(&mut self, matrix: &MatrixId, more: u64) {
        *self.matrices.entry(matrix.clone()).or_default() += more;
    }
}

/// Puts counts back among the unwritten when it is dropped, unless they have been committed and cleared.
struct BeingWritten<'a> {
    rounds: &'a Rounds,
    counts: UnwrittenCounts,
}

impl Drop for BeingWritten<'_> {
    fn drop(&mut self) {
        let mut unwritten = lock(&self.rounds.unwritten);
        unwritten.workers.add_all(&self.counts.workers);
        self.counts.matrices.iter().for_each(|(matrix, &products)| unwritten.add_products(matrix, products));
    }
}

impl Rounds {
    /// Logs the changes of this product's round, counts them in the metrics, and sums them up for the workers' records.
    pub(super) fn count(&self, product: &JobId, changes: &[Change]) -> WorkerCounts {
        let metrics = &self.context.metrics;
        let none = Counts::default();
        let mut counts = WorkerCounts::default();
        for change in changes {
            match change {
                Change::Granted => metrics.add(Counter::LeasesGranted, 1),
                Change::Reopened => {}
                Change::Expired(worker) => {
                    tracing::info!(job = %product, %worker, "lease expired");
                    metrics.add(Counter::LeasesExpired, 1);
                    counts.add(worker, Counts { expired: 1, ..none });
                }
                Change::Accepted(worker) => {
                    metrics.add(Counter::ResultsAccepted, 1);
                    counts.add(worker, Counts { accepted: 1, ..none });
                }
                Change::Rejected(worker) => {
                    tracing::warn!(job = %product, %worker, "result rejected");
                    metrics.add(Counter::ResultsRejected, 1);
                    counts.add(worker, Counts { rejected: 1, ..none });
                }
                Change::Outvoted(worker) => {
                    tracing::warn!(job = %product, %worker, "result outvoted");
                    metrics.add(Counter::ResultsRejected, 1);
                    counts.add(worker, Counts { accepted: -1, rejected: 1, ..none });
                }
                Change::Pardoned(worker) => counts.add(worker, Counts { rejected: -1, ..none }),
            }
        }
        counts
    }

    /// Returns the workers that this suspends. Dismiss them after the commit.
    pub(super) async fn write_worker_counts(&self, sql: &mut Sql, counts: &WorkerCounts) -> Result<Vec<WorkerId>> {
        let mut suspended = Vec::new();
        for (id, more) in &counts.0 {
            let mut worker = sql.worker(id).await?.ok_or_else(|| Error::not_found("worker"))?;
            worker.accepted += more.accepted;
            worker.expired += more.expired;
            if more.rejected != 0 {
                add_rejections(&mut worker, more.rejected, self.context.limits.max_rejections);
                if worker.state == WorkerState::Suspended {
                    tracing::warn!(worker = %id, "worker suspended");
                    sql.raise_after_commit(Event::TokenWithdrawn);
                    suspended.push(id.clone());
                }
            }
            sql.save_worker(&worker).await?;
        }
        Ok(suspended)
    }

    pub(super) fn write_worker_counts_later(&self, counts: &WorkerCounts) {
        lock(&self.unwritten).workers.add_all(counts);
    }

    pub fn count_product_later(&self, matrix: &MatrixId) {
        lock(&self.unwritten).add_products(matrix, 1);
    }

    pub fn unwritten_products(&self, matrix: &MatrixId) -> u64 {
        lock(&self.unwritten).matrices.get(matrix).copied().unwrap_or(0)
    }

    /// Writes the unwritten counts now, if any of them could change a worker's standing.
    pub async fn write_strikes(&self) -> Result<()> {
        let has_strikes = lock(&self.unwritten).workers.0.values().any(|counts| counts.rejected != 0);
        if has_strikes { self.commit_counts().await } else { Ok(()) }
    }

    /// On a full disk the counts wait, and that is no failure.
    pub fn write_counts(&self) -> BoxFuture<'_, Result<()>> {
        self.commit_counts().map(unless_full).boxed()
    }

    /// If it fails, the counts are kept for the next time.
    async fn commit_counts(&self) -> Result<()> {
        let turn = self.writing_counts.lock().await;
        let mut pending = BeingWritten { rounds: self, counts: std::mem::take(&mut *lock(&self.unwritten)) };
        if pending.counts.workers.0.is_empty() && pending.counts.matrices.is_empty() {
            return Ok(());
        }
        let mut sql = self.context.store.write().await?;
        let suspended = self.write_worker_counts(&mut sql, &pending.counts.workers).await?;
        for (id, &products) in &pending.counts.matrices {
            sql.count_products(id, products as i64).await?;
        }
        // A commit runs to its end even if this future is dropped, so the counts go back only if it reports a failure.
        let counts = std::mem::take(&mut pending.counts);
        if let Err(error) = sql.commit().await {
            pending.counts = counts;
            return Err(error.into());
        }
        drop(turn);
        self.dismiss(&suspended).await
    }
}

/// `count` is negative when rejections are taken back, which can restore a suspended worker.
fn add_rejections(worker: &mut WorkerRow, count: i64, max_rejections: u32) {
    worker.rejected += count;
    worker.strikes = (worker.strikes + count).max(0);
    if matches!(worker.state, WorkerState::Active | WorkerState::Suspended) {
        let is_out = worker.strikes >= max_rejections.into();
        worker.state = if is_out { WorkerState::Suspended } else { WorkerState::Active };
    }
}
