//! Records what products with a stored matrix leak, before they leak it.
//!
//! For synchronous products, an encoding's row counts columns of B ahead of their use, a block at a time, so that few
//! products wait for a flush. Only this process knows how many are unspent. It leaves them out of what it shows, and takes
//! them off the row when it stops. So after a crash the row may count too many, but never too few.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use super::{Rounds, ready_matrix};
use crate::coding::Spec;
use crate::coordinator::{Error, Result, lock};
use crate::protocol::EncodingId;
use crate::store::{Matrix, MatrixEncoding, Sql, StoredInput, detached};

/// How many columns are recorded beyond those of the product that found too few.
const BLOCK_COLUMNS: u64 = 256;

#[derive(Default)]
pub struct UnspentColumns {
    by_encoding: Mutex<BTreeMap<EncodingId, u64>>,
    /// Held while a row and its unspent columns change together, or are read together. Take the connection first.
    in_step: tokio::sync::Mutex<()>,
}

impl UnspentColumns {
    fn of(&self, encoding: &EncodingId) -> u64 {
        lock(&self.by_encoding).get(encoding).copied().unwrap_or(0)
    }

    /// False, with none spent, if there are too few.
    fn spend(&self, encoding: &EncodingId, columns: u64) -> bool {
        let mut by_encoding = lock(&self.by_encoding);
        let Some(unspent) = by_encoding.get_mut(encoding).filter(|unspent| **unspent >= columns) else { return false };
        *unspent -= columns;
        true
    }
}

/// For a job, in the transaction that puts its shares on offer. Its encoding cannot be erased from then on.
pub async fn record_leakage_of_job(sql: &mut Sql, stored: &StoredInput, plan: &Spec) -> Result<()> {
    ready_matrix(sql, &stored.matrix_id).await?;
    record(sql, &stored.encoding_id, plan.task()?.shape[2] as u64).await
}

async fn record(sql: &mut Sql, encoding: &EncodingId, columns: u64) -> Result<()> {
    if sql.count_columns(encoding, columns as i64).await? { Ok(()) } else { Err(Error::superseded()) }
}

impl Rounds {
    /// For a synchronous product. No share of its B may be offered unless this succeeds.
    pub async fn record_leakage(self: &Arc<Self>, encoding: &EncodingId, plan: &Spec) -> Result<()> {
        let columns = plan.task()?.shape[2] as u64;
        while plan.leakage > 0.0 && !self.unspent.spend(encoding, columns) {
            // Detached, or an owner who hangs up could leave a block on the row that is not known to be unspent.
            detached(self.clone().record_ahead(encoding.clone(), columns)).await?;
        }
        Ok(())
    }

    async fn record_ahead(self: Arc<Self>, encoding: EncodingId, needed: u64) -> Result<()> {
        let mut sql = self.context.store.write().await?;
        let _in_step = self.unspent.in_step.lock().await;
        let unspent = self.unspent.of(&encoding);
        if unspent >= needed {
            return Ok(());
        }
        let more = needed - unspent + BLOCK_COLUMNS;
        record(&mut sql, &encoding, more).await?;
        sql.commit().await?;
        *lock(&self.unspent.by_encoding).entry(encoding).or_default() += more;
        Ok(())
    }

    /// From every encoding and every B so far, without the columns that are only recorded ahead.
    pub async fn leakage_bits(&self, sql: &mut Sql, matrix: &Matrix) -> Result<f64> {
        let _in_step = self.unspent.in_step.lock().await;
        let mut bits = matrix.erased_leakage_bits;
        for encoding in matrix.all_encodings() {
            bits += bits_of(sql, encoding, self.unspent.of(&encoding.id)).await?;
        }
        Ok(bits)
    }

    /// The same for one encoding that this transaction is about to erase. No more can be spent through it.
    pub async fn final_leakage_bits(&self, sql: &mut Sql, encoding: &MatrixEncoding) -> Result<f64> {
        let _in_step = self.unspent.in_step.lock().await;
        let unspent = lock(&self.unspent.by_encoding).remove(&encoding.id);
        bits_of(sql, encoding, unspent.unwrap_or(0)).await
    }

    /// Takes the unspent columns off the rows. They cannot be spent even if this fails, since a commit that reports a
    /// failure may yet have reached the disk.
    pub async fn return_unspent_columns(&self) -> Result<()> {
        let mut sql = self.context.store.write().await?;
        let _in_step = self.unspent.in_step.lock().await;
        let by_encoding = std::mem::take(&mut *lock(&self.unspent.by_encoding));
        for (encoding, unspent) in by_encoding {
            sql.count_columns(&encoding, -(unspent as i64)).await?;
        }
        Ok(sql.commit().await?)
    }

    pub async fn forget_columns_of_deleted_matrices(&self) -> Result<()> {
        let encodings = Vec::from_iter(lock(&self.unspent.by_encoding).keys().cloned());
        for encoding in encodings {
            if self.context.store.read().await?.leaked_columns(&encoding).await?.is_none() {
                lock(&self.unspent.by_encoding).remove(&encoding);
            }
        }
        Ok(())
    }
}

async fn bits_of(sql: &mut Sql, encoding: &MatrixEncoding, unspent: u64) -> Result<f64> {
    let recorded = sql.leaked_columns(&encoding.id).await?.unwrap_or(0);
    Ok(encoding.inner.plan.leakage_bits(recorded.saturating_sub(unspent)))
}
