//! What this coordinator holds in memory of a stored matrix's encoding: its key, its probes, and the contents over its base.
//!
//! Probes are never stored. Each coordinator draws its own when it first needs them, and again after a lie.

use std::io;
use std::sync::{Arc, Mutex};

use super::contents::{Contents, rows_of};
use super::memory::Reservation;
use super::product_queue::ProductQueues;
use super::{Error, Result, kept, lock};
use crate::coding::{ProductProbes, ShareProbes, Side, Spec, StoredKey};
use crate::formats::npy::HEADER_BYTES;
use crate::matrix::Source;
use crate::schedule::Bindings;
use crate::store::{Blobs, MatrixEncoding, Span, StoredInput, blocking};

pub struct OpenEncoding {
    pub stored: StoredInput,
    /// As it was when it was opened.
    pub record: MatrixEncoding,
    pub key: StoredKey,
    /// Those known to be on record. The synchronous products under way all go by them.
    pub bindings: Mutex<Bindings>,
    pub queues: ProductQueues,
    /// As they were when they were last wanted.
    pub contents: tokio::sync::Mutex<Option<Arc<Contents>>>,
    product_probes: Mutex<Option<Arc<ProductProbes>>>,
    is_base_verified: Mutex<bool>,
    row_norms: Mutex<Option<Arc<Vec<f64>>>>,
    /// Locked throughout a check, so that no verdict is given with probes that a rejection has told of.
    share_probes: Vec<tokio::sync::Mutex<Option<Box<dyn ShareProbes>>>>,
    blobs: Blobs,
    _memory: Reservation,
    _in_use: Arc<dyn Send + Sync>,
}

impl OpenEncoding {
    /// Blocks.
    pub fn read(
        stored: StoredInput,
        record: MatrixEncoding,
        blobs: Blobs,
        memory: Reservation,
        in_use: Arc<dyn Send + Sync>,
    ) -> Result<Self> {
        let encoding = &record.inner;
        let (key, stored_probes) = StoredKey::read(&encoding.plan, blobs.read(encoding.require_key()?)?)?;
        Ok(Self {
            stored,
            key,
            bindings: Mutex::new(encoding.bindings.clone()),
            queues: ProductQueues::default(),
            contents: Default::default(),
            product_probes: Mutex::new(stored_probes.map(Arc::new)),
            is_base_verified: Mutex::default(),
            row_norms: Mutex::default(),
            share_probes: (0..encoding.plan.shares).map(|_| None.into()).collect(),
            record,
            blobs,
            _memory: memory,
            _in_use: in_use,
        })
    }

    pub fn plan(&self) -> &Spec {
        &self.record.inner.plan
    }

    pub fn share_of_a(&self, share: usize) -> Result<&Span> {
        self.record.inner.file(Side::A, share).ok_or_else(|| Error::not_found("share"))
    }

    /// Those that measure a product's error. Blocks.
    pub fn product_probes(&self) -> Result<Arc<ProductProbes>> {
        self.learn_once(&self.product_probes, &self.blobs, |a| Ok(self.key.draw_probes(a, &mut rand::rng())?))
    }

    /// Of the rows that it encodes, as `find` works them out. That also brings the rows into the page cache, where
    /// searches will look for them. Blocks.
    pub fn row_norms(&self, find: impl FnOnce(&dyn Source) -> io::Result<Vec<f64>>) -> Result<Arc<Vec<f64>>> {
        self.learn_once(&self.row_norms, &self.blobs.cached(), |a| Ok(find(a)?))
    }

    /// Checks the checksum of its base, unless that has been done since it was opened. Blocks.
    pub fn verify_base_once(&self) -> Result<()> {
        let mut is_verified = lock(&self.is_base_verified);
        if !*is_verified {
            self.blobs.read(rows_of(Contents::require_base(&self.record)?)?)?.verify()?;
            *is_verified = true;
        }
        Ok(())
    }

    /// What is learnt from a damaged A would make honest results look wrong, so its checksum comes first.
    fn learn_once<T>(
        &self,
        slot: &Mutex<Option<Arc<T>>>,
        blobs: &Blobs,
        learn: impl FnOnce(&dyn Source) -> Result<T>,
    ) -> Result<Arc<T>> {
        let mut slot = lock(slot);
        if let Some(known) = &*slot {
            return Ok(known.clone());
        }
        let rows = self.record.encoded_rows().ok_or_else(Contents::not_kept)?;
        if self.record.is_transposed {
            self.blobs.read(rows)?.verify()?;
        } else {
            self.verify_base_once()?;
        }
        let learnt = learn(&*kept::open(blobs, rows)?)?;
        Ok(slot.insert(Arc::new(learnt)).clone())
    }

    /// Has `check` judge a result with the probes of its share, and gives its residual if it passes.
    pub async fn check(
        self: &Arc<Self>,
        share: usize,
        check: impl FnOnce(&dyn ShareProbes) -> io::Result<Option<f64>> + Send + 'static,
    ) -> Result<Option<f64>> {
        let mut slot = self.share_probes.get(share).ok_or_else(|| Error::not_found("share"))?.lock().await;
        let kept = slot.take();
        let this = self.clone();
        let (residual, probes) = blocking(move || {
            let probes = kept.map_or_else(|| this.draw_share_probes(share), Ok)?;
            Ok::<_, Error>((check(&*probes)?, probes))
        })
        .await?;
        if residual.is_some() {
            *slot = Some(probes);
        }
        Ok(residual)
    }

    /// Blocks.
    fn draw_share_probes(&self, share: usize) -> Result<Box<dyn ShareProbes>> {
        let entries = self.blobs.read(self.share_of_a(share)?)?.after(HEADER_BYTES);
        Ok(self.plan().engine()?.probe_share(Box::new(entries), &mut rand::rng())?)
    }
}
