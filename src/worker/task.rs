//! One batch of leases, from download to upload, with heartbeats alongside.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::join_all;

use super::batch::{Batch, unfit};
use super::cache::{Cache, Slot};
use super::download::download;
use super::forgetting::forget_unwanted;
use super::memory::Memory;
use super::operands::{Operand, Operands};
use super::product::Product;
use super::{RETRY_TIME, Worker, is_final, is_unwanted};
use crate::client::{Backoff, Error, Result, ResultFile};
use crate::matrix::Payload;
use crate::platform::tasks;
use crate::protocol::{Lease, ResultStatus, ShareFile};

/// The coordinator reads the whole share back before it takes the result.
const CHECK_TIME: Duration = Duration::from_secs(30);

impl Worker {
    /// The verdict on each lease's result. `ask_for_more` is called if the next poll need not wait for the upload.
    pub(super) async fn work_on(
        &self,
        leases: &[Lease],
        memory: &Memory,
        threads: usize,
        ask_for_more: impl FnOnce(),
    ) -> Result<Vec<Result<ResultStatus>>> {
        let batch = Batch::new(leases, self.max_bytes)?;
        // A stored matrix's share is worth having for the next product, even if this one ends without it.
        let is_caching = AtomicBool::new(batch.name().is_some());
        let mut heartbeats = std::pin::pin!(self.keep_alive(leases, &is_caching));
        let _reserved = tokio::select! {
            reserved = memory.reserve(&batch.needs) => reserved,
            error = &mut heartbeats => return Err(error),
        };
        let slot = batch.name().map(|name| memory.cache.slot(name));
        let downloads = async {
            let a = self.share_of_a(&batch, memory, slot.as_deref()).await?;
            is_caching.store(false, Relaxed);
            self.operands(&batch, a).await
        };
        let operands =
            tokio::select! { operands = downloads => operands?, error = &mut heartbeats => return Err(error) };

        let multiply = move |operands| Product::new(operands, threads);
        let mut products = tasks::spawn_blocking(move || Vec::from_iter(operands.into_iter().map(multiply)));
        let products = tokio::select! {
            products = &mut products => products.map_err(|error| Error::Local(error.to_string()))?,
            error = &mut heartbeats => {
                // The kernel cannot be interrupted, and taking more work meanwhile would break the limits.
                let _ = products.await;
                return Err(error);
            }
        };
        // Where B came inside the lease, more such products are likely, and round trips are most of their time.
        if leases[0].b.base64.is_some() && products.iter().all(|product| matches!(product, Product::Whole(_))) {
            ask_for_more();
        }
        tokio::select! {
            biased;
            verdicts = self.upload(&batch, &products) => verdicts,
            error = heartbeats => Err(error),
        }
    }

    async fn share_of_a(&self, batch: &Batch<'_>, memory: &Memory, slot: Option<&Slot>) -> Result<Operand> {
        let lease = &batch.leases[0];
        let [left, right, _] = batch.shapes[0].payloads();
        let is_new_to_cache = slot.is_some_and(|slot| !slot.share.initialized());
        if slot.is_none() || is_new_to_cache {
            tracing::info!(lease = %lease.id, "multiplying {left} by {right}");
        }
        if is_new_to_cache || memory.lacks_room() {
            // Or a share that is still wanted might make way, in memory or on disk, while one that is not stays.
            let _ = forget_unwanted(&self.client, &memory.cache).await;
        }
        memory.make_room().await;
        match slot {
            Some(slot) => self.cache_share(&memory.cache, slot, &lease.a, left).await,
            None => download(&self.client, &lease.a, left).await,
        }
    }

    async fn operands(&self, batch: &Batch<'_>, a: Operand) -> Result<Vec<Operands>> {
        let mut operands = Vec::new();
        for (lease, shapes) in batch.leases.iter().zip(&batch.shapes) {
            let [_, right, _] = shapes.payloads();
            let b = download(&self.client, &lease.b, right).await?;
            operands.push(shapes.clone().filled(a.clone(), b).ok_or_else(unfit)?);
        }
        Ok(operands)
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

    /// Keeps the results through any trouble that may pass.
    async fn upload(&self, batch: &Batch<'_>, products: &[Product]) -> Result<Vec<Result<ResultStatus>>> {
        let mut backoff = Backoff::within(RETRY_TIME);
        let mut extra_time = CHECK_TIME;
        loop {
            let files = batch.leases.iter().zip(&batch.shapes).zip(products).map(|((lease, shapes), product)| {
                let [.., payload] = shapes.payloads();
                ResultFile { lease, payload, entries: product.bytes() }
            });
            match self.client.upload_results(files.collect(), extra_time).await {
                Ok(verdicts) => return Ok(verdicts),
                Err(error) => {
                    // Buffers on the way can hide a slow link's progress, for longer than we can know.
                    extra_time =
                        if matches!(error, Error::Stalled(_)) { RETRY_TIME.min(4 * extra_time) } else { extra_time };
                    backoff.wait_out(error).await?;
                }
            }
        }
    }

    /// Ends only when there is no point in going on with any of the leases.
    async fn keep_alive(&self, leases: &[Lease], is_caching: &AtomicBool) -> Error {
        let seconds = leases.iter().map(|lease| lease.expires_in_seconds).fold(90, u64::min).max(1);
        loop {
            tokio::time::sleep(Duration::from_millis(seconds * 1000 / 3)).await;
            let answers = join_all(leases.iter().map(|lease| self.client.heartbeat(&lease.id))).await;
            // A lease that has run out is still worth finishing, and other trouble may pass.
            let is_pointless =
                answers.iter().all(|answer| answer.as_ref().is_err_and(is_unwanted)) && !is_caching.load(Relaxed);
            if let Some(error) =
                answers.into_iter().filter_map(Result::err).find(|error| is_pointless || is_final(error))
            {
                return error;
            }
        }
    }
}
