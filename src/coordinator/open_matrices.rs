//! The encodings of stored matrices that this coordinator has open. The least recently used make way for others.

use std::sync::Arc;

use super::open_encoding::OpenEncoding;
use super::weak_map::WeakMap;
use super::{Context, Result, lock};
use crate::protocol::{EncodingId, MatrixId};
use crate::store::{Matrix, MatrixEncoding, blocking};

pub struct OpenMatrices {
    context: Arc<Context>,
    /// Each lasts as long as anything uses its encoding. It is locked while that is being read, so that one reading serves
    /// all who ask meanwhile.
    uses: WeakMap<EncodingId, tokio::sync::Mutex<()>>,
}

impl OpenMatrices {
    pub fn new(context: Arc<Context>) -> Self {
        Self { context, uses: WeakMap::default() }
    }

    /// `record` is one of the matrix's encodings.
    pub async fn open(&self, matrix: &Matrix, record: &MatrixEncoding) -> Result<Arc<OpenEncoding>> {
        let in_use = self.uses.get_or_make(&record.id, Default::default);
        let _turn = in_use.lock().await;
        if let Some(open) = self.find(|open| open.record.id == record.id) {
            lock(&open.bindings).merge(&record.inner.bindings);
            return Ok(open);
        }
        let memory = self.context.memory.reserve_soon_for_matrix(&record.inner.plan).await?;
        let blobs = self.context.store.blobs.clone();
        let stored = matrix.as_input(record);
        let record = record.clone();
        let in_use = in_use.clone();
        let open = Arc::new(blocking(move || OpenEncoding::read(stored, record, blobs, memory, in_use)).await?);
        lock(&self.context.memory.open).push_front(open.clone());
        Ok(open)
    }

    /// It may have been retired, or its matrix deleted, a moment ago.
    pub fn if_open(&self, id: &MatrixId, is_transposed: bool) -> Option<Arc<OpenEncoding>> {
        self.find(|open| open.stored.matrix_id == *id && open.record.is_transposed == is_transposed)
    }

    fn find(&self, is_wanted: impl Fn(&OpenEncoding) -> bool) -> Option<Arc<OpenEncoding>> {
        let mut all = lock(&self.context.memory.open);
        let place = all.iter().position(|open| is_wanted(open))?;
        let open = all.remove(place)?;
        all.push_front(open.clone());
        Some(open)
    }

    #[cfg(test)]
    pub fn ids(&self) -> Vec<MatrixId> {
        lock(&self.context.memory.open).iter().map(|open| open.stored.matrix_id.clone()).collect()
    }

    /// The next product opens it again, with new probes.
    pub fn close(&self, id: &MatrixId) {
        lock(&self.context.memory.open).retain(|open| open.stored.matrix_id != *id);
    }

    /// Closes one encoding, and says whether a request is still using it.
    pub fn close_and_see_if_used(&self, id: &EncodingId) -> bool {
        lock(&self.context.memory.open).retain(|open| open.record.id != *id);
        self.uses.contains(id)
    }

    /// Lets go of the encodings that were erased through another coordinator.
    pub async fn close_deleted(&self) -> Result<()> {
        let ids: Vec<_> = lock(&self.context.memory.open).iter().map(|open| open.record.id.clone()).collect();
        for id in ids {
            if self.context.store.read().await?.leaked_columns(&id).await?.is_none() {
                self.close_and_see_if_used(&id);
            }
        }
        Ok(())
    }
}
