//! Keeps jobs, stored matrices and what is being staged within `--max-stored`.

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::Admission;
use crate::coordinator::{Error, Result};
use crate::protocol::{ByteSize, Code};
use crate::store::{RecordKind, Sql};

/// Bytes that count against the limit until this is dropped, because no row counts them yet.
pub struct StorageReservation {
    total: Arc<AtomicU64>,
    bytes: u64,
}

impl StorageReservation {
    pub(super) fn grow(&mut self, bytes: u64) {
        self.bytes += bytes;
        self.total.fetch_add(bytes, Relaxed);
    }
}

impl Drop for StorageReservation {
    fn drop(&mut self) {
        self.total.fetch_sub(self.bytes, Relaxed);
    }
}

impl Admission {
    pub async fn reserve_storage(&self, kind: RecordKind, bytes: u64) -> Result<StorageReservation> {
        self.require_storage(&mut self.context.store.read().await?, kind, bytes).await?;
        let mut reservation = self.empty_reservation();
        reservation.grow(bytes);
        Ok(reservation)
    }

    pub(super) fn empty_reservation(&self) -> StorageReservation {
        StorageReservation { total: self.staged_bytes.clone(), bytes: 0 }
    }

    /// Fails unless there is room for `bytes` more.
    pub async fn require_storage(&self, sql: &mut Sql, kind: RecordKind, bytes: u64) -> Result<()> {
        let taken = sql.stored_bytes().await? + self.staged_bytes.load(Relaxed);
        self.require_room(kind, bytes, taken)
    }

    pub(super) fn require_room(&self, what: impl Display, bytes: u64, taken_by_others: u64) -> Result<()> {
        let needed = ByteSize(bytes);
        let max_stored = self.context.limits.max_stored;
        if bytes > max_stored.0 {
            let detail = format!("the {what} needs {needed} of storage, past --max-stored {max_stored}");
            return Err(Error::new(Code::TooLarge, detail));
        }
        if bytes + taken_by_others > max_stored.0 {
            let detail = format!(
                "the {what} needs {needed}, and other jobs, matrices and uploads leave less of --max-stored {max_stored}; \
                 delete some, or try again later"
            );
            return Err(Error::new(Code::StorageFull, detail));
        }
        Ok(())
    }
}
