//! One lease, from download to upload, with heartbeats alongside.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use super::cache::{Cache, Name, Slot};
use super::download::download;
use super::memory::Memory;
use super::operands::{Operand, Shapes};
use super::product::Product;
use super::{RETRY_TIME, Worker};
use crate::client::{Backoff, Error, Result};
use crate::matrix::Payload;
use crate::protocol::{ByteSize, Code, Lease, ResultStatus, ShareFile};

/// The coordinator reads the whole share back before it takes the result.
const CHECK_TIME: Duration = Duration::from_secs(30);

impl Worker {
    pub(super) async fn work_on(&self, lease: &Lease, memory: &Memory, threads: usize) -> Result<ResultStatus> {
        let shapes = self.validate(lease)?;
        let [left, right, result] = shapes.payloads();
        let name = Name::of(&lease.a, left);
        // A stored matrix's share is worth having for the next product, even if this one ends without it.
        let is_caching = AtomicBool::new(name.is_some());
        let mut heartbeats = std::pin::pin!(self.keep_alive(lease, &is_caching));
        let _reserved = tokio::select! {
            reserved = memory.reserve(shapes.memory_needed()) => reserved,
            error = &mut heartbeats => return unless_unwanted(error),
        };
        let slot = name.map(|name| memory.cache.slot(name));
        if slot.as_ref().is_none_or(|slot| !slot.share.initialized()) {
            tracing::info!(lease = %lease.id, "multiplying {left} by {right}");
        }
        let downloads = async {
            memory.make_room().await;
            let a = match &slot {
                Some(slot) => self.cache_share(&memory.cache, slot, &lease.a, left).await?,
                None => download(&self.client, &lease.a, left).await?,
            };
            is_caching.store(false, Relaxed);
            shapes.filled(a, download(&self.client, &lease.b, right).await?).ok_or_else(unfit)
        };
        let outcome = async {
            let operands =
                tokio::select! { shares = downloads => shares?, error = &mut heartbeats => return Err(error) };

            let mut product = tokio::task::spawn_blocking(move || Product::new(operands, threads));
            let product = tokio::select! {
                product = &mut product => product.map_err(|error| Error::Local(error.to_string()))?,
                error = &mut heartbeats => {
                    // The kernel cannot be interrupted, and taking more work meanwhile would break the limits.
                    let _ = product.await;
                    return Err(error);
                }
            };
            tokio::select! { biased; status = self.upload(lease, result, &product) => status, error = heartbeats => Err(error) }
        };
        outcome.await.or_else(unless_unwanted)
    }

    /// Fails unless the lease is consistent and fits in memory. Nothing is allocated before this.
    fn validate(&self, lease: &Lease) -> Result<Shapes> {
        let shapes = Shapes::of(lease).ok_or_else(unfit)?;
        let needed = shapes.memory_needed();
        if needed > self.max_bytes {
            return Err(Error::BadAnswer(format!("the share needs {}, more than --max-memory", ByteSize(needed))));
        }
        Ok(shapes)
    }

    /// Leaves a stored matrix's share in the cache, from wherever is nearest.
    async fn cache_share(&self, cache: &Cache, slot: &Slot, file: &ShareFile, payload: Payload) -> Result<Operand> {
        let fetch = || async {
            if let Some(share) = cache.load(&slot.name, payload).await {
                return Ok(share);
            }
            let share = download(&self.client, file, payload).await?;
            tracing::info!("keeping this share of a stored matrix; --log-level debug shows each product with it");
            cache.save(&slot.name, &share).await;
            Ok(share)
        };
        slot.share.get_or_try_init(fetch).await.cloned()
    }

    /// Keeps the result through any trouble that may pass.
    async fn upload(&self, lease: &Lease, payload: Payload, product: &Product) -> Result<ResultStatus> {
        let mut backoff = Backoff::within(RETRY_TIME);
        let mut extra_time = CHECK_TIME;
        loop {
            match self.client.upload_result(&lease.result.url, payload, product.bytes(), extra_time).await {
                Ok(status) => return Ok(status),
                Err(error) => {
                    // Buffers on the way can hide a slow link's progress, for longer than we can know.
                    extra_time =
                        if matches!(error, Error::Stalled(_)) { RETRY_TIME.min(4 * extra_time) } else { extra_time };
                    backoff.wait_out(error).await?;
                }
            }
        }
    }

    /// Ends only when there is no point in going on with the lease.
    async fn keep_alive(&self, lease: &Lease, is_caching: &AtomicBool) -> Error {
        let period = Duration::from_millis(lease.expires_in_seconds.clamp(1, 90) * 1000 / 3);
        loop {
            tokio::time::sleep(period).await;
            // A lease that has run out is still worth finishing, and other trouble may pass.
            if let Err(error) = self.client.heartbeat(&lease.id).await
                && ((is_unwanted(&error) && !is_caching.load(Relaxed)) || super::is_final(&error))
            {
                return error;
            }
        }
    }
}

fn is_unwanted(error: &Error) -> bool {
    error.is(Code::NotNeeded) || error.is(Code::NotFound)
}

fn unless_unwanted(error: Error) -> Result<ResultStatus> {
    if is_unwanted(&error) { Ok(ResultStatus::NotNeeded) } else { Err(error) }
}

fn unfit() -> Error {
    Error::BadAnswer("the shapes or types in the lease do not fit together".into())
}
