//! Where a synchronous request waits. Up to its turn it reads no database, so that refusing one costs next to nothing.

use bytes::Bytes;
use tokio::time::Instant;

use crate::coordinator::error::until_not_superseded;
use crate::coordinator::matrices::Matrices;
use crate::coordinator::memory::Budget;
use crate::coordinator::metrics::Counter;
use crate::coordinator::product_queue::{ProductQueues, Turn};
use crate::coordinator::{Context, Result};
use crate::protocol::{Code, MatrixId, SMALL_OPERATIONS};

pub struct Line {
    queues: ProductQueues,
    /// Of one share, for each column of B.
    operations: u64,
    /// The rows of B.
    inner: usize,
}

impl Matrices {
    pub(super) async fn line(&self, id: &MatrixId, is_transposed: bool) -> Result<Line> {
        let context = &self.context;
        context.waiting_products.require_below(context.limits.max_queued_products as usize)?;
        let encoding = match self.encodings.open_matrices.if_open(id, is_transposed) {
            Some(encoding) => encoding,
            None => until_not_superseded(|| self.encodings.snapshot(id, is_transposed)).await?.encoding,
        };
        let plan = encoding.plan();
        let [_, inner, planned_columns] = plan.shape;
        Ok(Line {
            queues: encoding.queues.clone(),
            operations: plan.demand()?.operations / planned_columns as u64,
            inner,
        })
    }

    pub(super) fn count_any_refusal<T>(&self, outcome: Result<T>) -> Result<T> {
        if outcome.as_ref().is_err_and(|error| matches!(error.code, Code::Overloaded | Code::QueueFull)) {
            self.context.metrics.add(Counter::ProductsRefused, 1);
        }
        outcome
    }
}

impl Line {
    /// The turn of a product with this file, and the budget that it may use.
    pub async fn wait<'a>(&self, context: &'a Context, file: &Bytes, deadline: Instant) -> Result<(Turn, &'a Budget)> {
        // B is read only when its turn has come, so this supposes that the file holds float64s.
        let columns = (file.len() / size_of::<f64>() / self.inner).max(1);
        let is_small = self.operations.saturating_mul(columns as u64) <= SMALL_OPERATIONS;
        let queue = if is_small { &self.queues.small } else { &self.queues.large };
        let budget = if is_small { &context.memory.products } else { &context.memory.large_products };
        let turn = queue.turn(deadline, &context.waiting_products, context.limits.max_queued_products as usize).await?;
        Ok((turn, budget))
    }
}
