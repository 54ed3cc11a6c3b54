//! One lease, from download to upload, with heartbeats alongside.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use super::cache::{Cache, Name};
use super::download::download;
use super::operands::{Operand, Shapes};
use super::product::Product;
use super::{RETRY_TIME, Worker};
use crate::client::{Backoff, Error, Result};
use crate::matrix::Payload;
use crate::protocol::{ByteSize, Code, Lease, ResultStatus, ShareFile};

/// The coordinator reads the whole share back before it takes the result.
const CHECK_TIME: Duration = Duration::from_secs(30);

impl Worker {
    pub(super) async fn work_on(&self, lease: &Lease, cache: &mut Cache) -> Result<ResultStatus> {
        let shapes = self.validate(lease)?;
        let [left, right, result] = shapes.payloads();
        let name = Name::of(&lease.a, left);
        let kept = name.as_ref().and_then(|name| cache.take(name));
        if kept.is_none() {
            tracing::info!(lease = %lease.id, "multiplying {left} by {right}");
        }
        // A stored matrix's share is worth having for the next product, even if this one ends without it.
        let is_caching = AtomicBool::new(name.is_some());
        let mut heartbeats = std::pin::pin!(self.keep_alive(lease, &is_caching));
        let downloads = async {
            cache.shrink_to(self.max_bytes - shapes.memory_needed()).await;
            let a = match name {
                Some(name) => self.cache_share(cache, name, kept, (&lease.a, left)).await?,
                None => download(&self.client, &lease.a, left).await?,
            };
            is_caching.store(false, Relaxed);
            shapes.filled(a, download(&self.client, &lease.b, right).await?).ok_or_else(unfit)
        };
        let outcome = async {
            let operands =
                tokio::select! { shares = downloads => shares?, error = &mut heartbeats => return Err(error) };

            let threads = self.threads;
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
        match outcome.await {
            Err(error) if is_unwanted(&error) => Ok(ResultStatus::NotNeeded),
            outcome => outcome,
        }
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
    async fn cache_share(
        &self,
        cache: &mut Cache,
        name: Name,
        kept: Option<Operand>,
        (file, payload): (&ShareFile, Payload),
    ) -> Result<Operand> {
        let share = match kept {
            Some(share) => share,
            None if let Some(share) = cache.load(&name, payload).await => share,
            None => {
                let share = download(&self.client, file, payload).await?;
                tracing::info!("keeping this share of a stored matrix; --log-level debug shows each product with it");
                cache.save(&name, &share).await;
                share
            }
        };
        cache.keep(name, share.clone());
        Ok(share)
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

fn unfit() -> Error {
    Error::BadAnswer("the shapes or types in the lease do not fit together".into())
}
