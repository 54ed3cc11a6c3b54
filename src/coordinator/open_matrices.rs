//! What this coordinator holds in memory of the stored matrices in use: their keys, and their shares' probes.
//!
//! A share's probes are never stored. Each coordinator draws its own when it first needs them, and again after a lie.
//! The probes that measure a product's error are drawn afresh whenever the matrix is opened.

use std::io;
use std::sync::{Arc, Mutex};

use super::memory::Reservation;
use super::product_queue::ProductQueues;
use super::weak_map::WeakMap;
use super::{Context, Error, Result, kept, lock};
use crate::coding::{ShareProbes, Side, Spec, StoredKey};
use crate::formats::npy::HEADER_BYTES;
use crate::protocol::{Code, MatrixId};
use crate::schedule::Bindings;
use crate::store::{Blobs, Matrix, Span, blocking};

pub struct OpenMatrices {
    context: Arc<Context>,
    /// Held while a matrix is being read, so that one reading serves all who ask meanwhile.
    opening: WeakMap<MatrixId, tokio::sync::Mutex<()>>,
}

pub struct OpenMatrix {
    /// As it was when it was opened.
    pub record: Matrix,
    pub key: StoredKey,
    /// Those known to be on record. The synchronous products under way all go by them.
    pub bindings: Mutex<Bindings>,
    pub queues: ProductQueues,
    /// Locked throughout a check, so that no verdict is given with probes that a rejection has told of.
    probes: Vec<tokio::sync::Mutex<Option<Box<dyn ShareProbes>>>>,
    _memory: Reservation,
}

impl OpenMatrices {
    pub fn new(context: Arc<Context>) -> Self {
        Self { context, opening: WeakMap::default() }
    }

    pub async fn open(&self, record: Matrix) -> Result<Arc<OpenMatrix>> {
        let opening = self.opening.get_or_make(&record.id, Default::default);
        let _turn = opening.lock().await;
        if let Some(matrix) = self.if_open(&record.id) {
            lock(&matrix.bindings).merge(&record.encoding.bindings);
            return Ok(matrix);
        }
        let memory = self.context.memory.reserve_soon_for_matrix(&record.encoding.plan).await?;
        let blobs = self.context.store.blobs.clone();
        let matrix = Arc::new(blocking(move || OpenMatrix::read(record, &blobs, memory)).await?);
        lock(&self.context.memory.open).push_front(matrix.clone());
        Ok(matrix)
    }

    /// It may have failed or been deleted a moment ago.
    pub fn if_open(&self, id: &MatrixId) -> Option<Arc<OpenMatrix>> {
        let mut open = lock(&self.context.memory.open);
        let place = open.iter().position(|matrix| matrix.record.id == *id)?;
        let matrix = open.remove(place)?;
        open.push_front(matrix.clone());
        Some(matrix)
    }

    pub fn ids(&self) -> Vec<MatrixId> {
        lock(&self.context.memory.open).iter().map(|matrix| matrix.record.id.clone()).collect()
    }

    /// The next product opens it again, with new probes.
    pub fn close(&self, id: &MatrixId) {
        lock(&self.context.memory.open).retain(|matrix| matrix.record.id != *id);
    }

    /// Lets go of the matrices that were deleted through another coordinator.
    pub async fn close_deleted(&self) -> Result<()> {
        for id in self.ids() {
            if self.context.store.read().await?.matrix(&id).await?.is_none() {
                self.close(&id);
            }
        }
        Ok(())
    }
}

/// Probes of a damaged A would make honest results look wrong, so the key then keeps those that it was stored with. Blocks.
fn redraw_probes(key: &mut StoredKey, data: &Span, blobs: &Blobs) -> Result<()> {
    let verified = blobs.read(data).and_then(|file| file.verify()).map_err(Error::from);
    match verified {
        Ok(()) => Ok(key.redraw_probes(&*kept::open(blobs, data)?, &mut rand::rng())?),
        Err(error) if error.code == Code::StorageDamaged => {
            tracing::warn!(blob = data.key, "the kept copy of a stored matrix is damaged; store the matrix again");
            Ok(())
        }
        Err(error) => Err(error),
    }
}

impl OpenMatrix {
    /// Blocks.
    fn read(record: Matrix, blobs: &Blobs, _memory: Reservation) -> Result<Self> {
        let encoding = &record.encoding;
        let mut key = StoredKey::read(&encoding.plan, blobs.read(encoding.require_key()?)?)?;
        if let Some(data) = &record.data {
            redraw_probes(&mut key, data, blobs)?;
        }
        Ok(Self {
            key,
            bindings: Mutex::new(encoding.bindings.clone()),
            queues: ProductQueues::default(),
            probes: (0..encoding.plan.shares).map(|_| None.into()).collect(),
            record,
            _memory,
        })
    }

    pub fn plan(&self) -> &Spec {
        &self.record.encoding.plan
    }

    pub fn share_of_a(&self, share: usize) -> Result<&Span> {
        self.record.encoding.file(Side::A, share).ok_or_else(|| Error::not_found("share"))
    }

    /// Has `check` judge a result with the probes of its share, and gives its residual if it passes.
    pub async fn check(
        self: &Arc<Self>,
        blobs: &Blobs,
        share: usize,
        check: impl FnOnce(&dyn ShareProbes) -> io::Result<Option<f64>> + Send + 'static,
    ) -> Result<Option<f64>> {
        let mut slot = self.probes.get(share).ok_or_else(|| Error::not_found("share"))?.lock().await;
        let kept = slot.take();
        let this = self.clone();
        let blobs = blobs.clone();
        let (residual, probes) = blocking(move || {
            let probes = kept.map_or_else(|| this.draw_probes(&blobs, share), Ok)?;
            Ok::<_, Error>((check(&*probes)?, probes))
        })
        .await?;
        if residual.is_some() {
            *slot = Some(probes);
        }
        Ok(residual)
    }

    /// Blocks.
    fn draw_probes(&self, blobs: &Blobs, share: usize) -> Result<Box<dyn ShareProbes>> {
        let entries = blobs.read(self.share_of_a(share)?)?.after(HEADER_BYTES);
        Ok(self.plan().engine()?.probe_share(Box::new(entries), &mut rand::rng())?)
    }
}
