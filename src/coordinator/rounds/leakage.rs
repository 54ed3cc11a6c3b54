//! Records what synchronous products leak, before they leak it.
//!
//! A matrix's row counts columns of B ahead of their use, a block at a time, so that few products wait for a flush.
//! Only this process knows how many are unspent. It leaves them out of what it shows, and takes them off the row when it
//! stops. So after a crash the row may count too many, but never too few.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use super::Rounds;
use crate::coding::Spec;
use crate::coordinator::{Result, lock};
use crate::protocol::MatrixId;
use crate::store::{Matrix, Sql, detached};

/// How many columns are recorded beyond those of the product that found too few.
const BLOCK_COLUMNS: u64 = 256;

#[derive(Default)]
pub struct UnspentColumns {
    by_matrix: Mutex<BTreeMap<MatrixId, u64>>,
    /// Held while a row and its unspent columns change together, or are read together. Take the connection first.
    in_step: tokio::sync::Mutex<()>,
}

impl UnspentColumns {
    fn of(&self, matrix: &MatrixId) -> u64 {
        lock(&self.by_matrix).get(matrix).copied().unwrap_or(0)
    }

    /// False, with none spent, if there are too few.
    fn spend(&self, matrix: &MatrixId, columns: u64) -> bool {
        let mut by_matrix = lock(&self.by_matrix);
        let Some(unspent) = by_matrix.get_mut(matrix).filter(|unspent| **unspent >= columns) else { return false };
        *unspent -= columns;
        true
    }
}

impl Rounds {
    /// Counts a synchronous product against its matrix. No share of its B may be offered unless this succeeds.
    pub async fn count_product(self: &Arc<Self>, matrix: &MatrixId, plan: &Spec) -> Result<()> {
        let columns = plan.task()?.shape[2] as u64;
        if plan.leakage == 0.0 {
            self.count_product_later(matrix, columns);
            return Ok(());
        }
        while !self.unspent.spend(matrix, columns) {
            // Detached, or an owner who hangs up could leave a block on the row that is not known to be unspent.
            detached(self.clone().record_ahead(matrix.clone(), columns)).await?;
        }
        self.count_product_later(matrix, 0);
        Ok(())
    }

    async fn record_ahead(self: Arc<Self>, matrix: MatrixId, needed: u64) -> Result<()> {
        let mut sql = self.context.store.write().await?;
        let _in_step = self.unspent.in_step.lock().await;
        let unspent = self.unspent.of(&matrix);
        if unspent >= needed {
            return Ok(());
        }
        let more = needed - unspent + BLOCK_COLUMNS;
        sql.count_products(&matrix, 0, more as i64).await?;
        sql.commit().await?;
        *lock(&self.unspent.by_matrix).entry(matrix).or_default() += more;
        Ok(())
    }

    /// The columns of every B so far, without those that are only recorded ahead.
    pub async fn leaked_columns(&self, sql: &mut Sql, matrix: &Matrix) -> Result<u64> {
        let _in_step = self.unspent.in_step.lock().await;
        let recorded = sql.leaked_columns(&matrix.id).await?;
        Ok(recorded.map_or(matrix.leaked_columns, |recorded| recorded.saturating_sub(self.unspent.of(&matrix.id))))
    }

    /// Takes the unspent columns off the rows. They cannot be spent even if this fails, since a commit that reports a
    /// failure may yet have reached the disk.
    pub async fn return_unspent_columns(&self) -> Result<()> {
        let mut sql = self.context.store.write().await?;
        let _in_step = self.unspent.in_step.lock().await;
        let by_matrix = std::mem::take(&mut *lock(&self.unspent.by_matrix));
        for (matrix, unspent) in by_matrix {
            sql.count_products(&matrix, 0, -(unspent as i64)).await?;
        }
        Ok(sql.commit().await?)
    }

    pub async fn forget_columns_of_deleted_matrices(&self) -> Result<()> {
        let matrices = Vec::from_iter(lock(&self.unspent.by_matrix).keys().cloned());
        for matrix in matrices {
            if self.context.store.read().await?.leaked_columns(&matrix).await?.is_none() {
                lock(&self.unspent.by_matrix).remove(&matrix);
            }
        }
        Ok(())
    }
}
