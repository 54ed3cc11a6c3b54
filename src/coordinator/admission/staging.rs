//! Writes an upload's files to the disk. They count against `--max-stored` from their first byte.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use futures_util::TryStreamExt;
use tokio::sync::OwnedSemaphorePermit;

use super::Admission;
use crate::coordinator::{Chunks, Error, Result};
use crate::protocol::Code;
use crate::store::{RecordKind, Spool, Staged};

/// Jobs come and go during a long upload, so what they hold is read again after this much of it.
const RECOUNT_EVERY_BYTES: u64 = 64 << 20;

/// The right to stage one request's files. Hold it until they are submitted.
pub struct UploadPermit {
    admission: Arc<Admission>,
    idempotency_key: Option<String>,
    received: u64,
    /// What jobs and matrices held when that was last read.
    stored: u64,
    /// How much had been received then.
    counted_at: u64,
    _slot: OwnedSemaphorePermit,
}

impl Admission {
    /// Call before receiving a request's files. One whose declared length cannot fit is refused unread.
    pub async fn permit_upload(
        self: &Arc<Self>,
        length: Option<u64>,
        idempotency_key: Option<String>,
    ) -> Result<UploadPermit> {
        let _slot = self.upload_slots.clone().try_acquire_owned().map_err(|_| {
            Error::new(Code::Overloaded, "too many jobs are being posted at once (--max-uploads); try again shortly")
        })?;
        let mut permit =
            UploadPermit { admission: self.clone(), idempotency_key, received: 0, stored: 0, counted_at: 0, _slot };
        permit.recount().await?;
        self.require_room("upload", length.unwrap_or(0), permit.stored + self.staged_bytes.load(Relaxed))?;
        Ok(permit)
    }
}

impl UploadPermit {
    /// Writes one file to the disk as it arrives, and stops as soon as it does not fit.
    pub async fn stage(&mut self, mut chunks: Chunks<'_>) -> Result<Staged> {
        let mut spool = Spool::new(&self.admission.context.store.blobs, None, usize::MAX, io::sink()).await?;
        let mut reservation = self.admission.empty_reservation();
        while let Some(chunk) = chunks.try_next().await? {
            reservation.grow(chunk.len() as u64);
            self.received += chunk.len() as u64;
            if self.require_room().is_err() || self.received - self.counted_at >= RECOUNT_EVERY_BYTES {
                self.recount().await?;
                self.require_room()?;
            }
            spool.push(&chunk).await?;
        }
        let (staged, _) = spool.finish().await?;
        Ok(staged.holding(reservation))
    }

    fn require_room(&self) -> Result<()> {
        let other_uploads = self.admission.staged_bytes.load(Relaxed).saturating_sub(self.received);
        self.admission.require_room("upload", self.received, self.stored + other_uploads)
    }

    async fn recount(&mut self) -> Result<()> {
        let mut sql = self.admission.context.store.read().await?;
        self.stored = sql.stored_bytes().await?;
        self.counted_at = self.received;
        // A retry must not be crowded out by the very job or matrix that it is asking after.
        let Some(key) = &self.idempotency_key else { return Ok(()) };
        for kind in [RecordKind::Job, RecordKind::Matrix] {
            let own = sql.earlier_record(kind, key).await?.map_or(0, |earlier| earlier.stored_bytes);
            self.stored = self.stored.saturating_sub(own);
        }
        Ok(())
    }
}
