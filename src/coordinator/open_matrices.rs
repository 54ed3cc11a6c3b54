//! What this coordinator holds in memory of the stored matrices in use: their keys, and their shares' probes.
//!
//! A share's probes are never stored. Each coordinator draws its own when it first needs them, and again after a lie.
//! The probes that measure a product's error are drawn afresh whenever the matrix is opened.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Mutex};

use super::{Error, Result, kept, lock};
use crate::coding::{ShareProbes, Side, Spec, StoredKey};
use crate::formats::npy::HEADER_BYTES;
use crate::protocol::{Code, MatrixId};
use crate::schedule::Bindings;
use crate::store::{Blobs, Matrix, Span, Store, blocking};

pub struct OpenMatrices {
    store: Store,
    /// The least recently used make way when all together outgrow this.
    most_bytes: u64,
    /// The most recently used come first.
    open: Mutex<VecDeque<Arc<OpenMatrix>>>,
}

pub struct OpenMatrix {
    /// As it was when it was opened.
    pub record: Matrix,
    pub key: StoredKey,
    /// Those known to be on record. The synchronous products under way all go by them.
    pub bindings: Mutex<Bindings>,
    /// Locked throughout a check, so that no verdict is given with probes that a rejection has told of.
    probes: Vec<tokio::sync::Mutex<Option<Box<dyn ShareProbes>>>>,
}

impl OpenMatrices {
    pub fn new(store: Store, most_bytes: u64) -> Self {
        Self { store, most_bytes, open: Mutex::default() }
    }

    pub async fn open(&self, record: Matrix) -> Result<Arc<OpenMatrix>> {
        if let Some(matrix) = self.bring_forward(&record.id, None) {
            lock(&matrix.bindings).merge(&record.encoding.bindings);
            return Ok(matrix);
        }
        let blobs = self.store.blobs.clone();
        let matrix = Arc::new(blocking(move || OpenMatrix::read(record, &blobs)).await?);
        Ok(self.bring_forward(&matrix.record.id, Some(matrix.clone())).unwrap_or(matrix))
    }

    /// The matrix if it is open, or else `fresh`.
    fn bring_forward(&self, id: &MatrixId, fresh: Option<Arc<OpenMatrix>>) -> Option<Arc<OpenMatrix>> {
        let mut open = lock(&self.open);
        let place = open.iter().position(|matrix| matrix.record.id == *id);
        let matrix = place.and_then(|place| open.remove(place)).or(fresh)?;
        let mut bytes = matrix.bytes();
        open.retain(|other| {
            bytes += other.bytes();
            bytes <= self.most_bytes
        });
        open.push_front(matrix.clone());
        Some(matrix)
    }

    pub fn ids(&self) -> Vec<MatrixId> {
        lock(&self.open).iter().map(|matrix| matrix.record.id.clone()).collect()
    }

    /// The next product opens it again, with new probes.
    pub fn close(&self, id: &MatrixId) {
        lock(&self.open).retain(|matrix| matrix.record.id != *id);
    }

    /// Lets go of the matrices that were deleted through another coordinator.
    pub async fn close_deleted(&self) -> Result<()> {
        for id in self.ids() {
            if self.store.read().await?.matrix(&id).await?.is_none() {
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
    fn read(record: Matrix, blobs: &Blobs) -> Result<Self> {
        let encoding = &record.encoding;
        let mut key = StoredKey::read(&encoding.plan, blobs.read(encoding.require_key()?)?)?;
        if let Some(data) = &record.data {
            redraw_probes(&mut key, data, blobs)?;
        }
        Ok(Self {
            key,
            bindings: Mutex::new(encoding.bindings.clone()),
            probes: (0..encoding.plan.shares).map(|_| None.into()).collect(),
            record,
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

    /// A share's probes are at most about half as large as the key.
    fn bytes(&self) -> u64 {
        let key_bytes = self.record.encoding.key.as_ref().map_or(0, |key| key.bytes);
        key_bytes * (2 + self.probes.len() as u64) / 2
    }
}
