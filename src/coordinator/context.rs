//! What every part of the coordinator works with.

use std::time::Duration;

use tokio_util::sync::CancellationToken;

use super::memory::Memory;
use super::metrics::Metrics;
use super::presence::Presence;
use super::product_queue::WaitingCount;
use super::sync_products::SyncProducts;
use super::{Clock, Limits, Result};
use crate::protocol::{WorkerId, random_hex};
use crate::schedule::PresentWorkers;
use crate::store::{Claim, Sql, Store};

/// A worker that was seen or enrolled this recently may yet turn up, so no product fails for want of it.
const EXPECTED_MS: i64 = 600_000;

pub struct Context {
    pub store: Store,
    pub clock: Clock,
    pub limits: Limits,
    pub metrics: Metrics,
    pub memory: Memory,
    pub presence: Presence,
    pub sync_products: SyncProducts,
    pub waiting_products: WaitingCount,
    /// Cancelled to end long polls and upkeep.
    pub stopping: CancellationToken,
    /// Tells this process from others that share the store.
    pub instance: String,
}

impl Context {
    pub fn new(store: Store, clock: Clock, limits: Limits) -> Self {
        let instance = random_hex();
        Self {
            store,
            metrics: Metrics::default(),
            memory: Memory::new(limits.max_memory.0),
            presence: Presence::new(clock.clone(), instance.clone()),
            sync_products: SyncProducts::default(),
            waiting_products: WaitingCount::default(),
            stopping: CancellationToken::new(),
            clock,
            limits,
            instance,
        }
    }

    pub fn now(&self) -> i64 {
        self.clock.now()
    }

    /// The token starts with this process's name, so that it can release all its claims when it stops.
    pub fn claim(&self, claim: &mut Claim) {
        claim.token = Some(format!("{}.{}", self.instance, random_hex()));
        self.extend_claim(claim);
    }

    pub fn extend_claim(&self, claim: &mut Claim) {
        claim.until = self.now() + 1000 * i64::from(self.limits.claim_seconds);
    }

    /// Calls `extend` often enough to keep a claim while `work` runs. `owner` is the id of its job or matrix.
    pub async fn keeping_claim<T, Extending: Future<Output = Result<()>>>(
        &self,
        owner: &str,
        work: impl Future<Output = T>,
        extend: impl Fn() -> Extending,
    ) -> T {
        let keep = async {
            loop {
                tokio::time::sleep(Duration::from_secs(self.limits.claim_seconds.into()) / 3).await;
                if let Err(error) = extend().await {
                    tracing::warn!(owner, %error, "could not extend a claim");
                }
            }
        };
        tokio::select! { outcome = work => outcome, never = keep => never }
    }

    /// Every worker that is polling or holds a live lease, at any coordinator.
    pub async fn present_workers(&self, sql: &mut Sql) -> Result<PresentWorkers> {
        let now = self.now();
        let mut present = self.presence.pollers();
        for (worker, capacity) in sql.presence_elsewhere(&self.instance, now).await? {
            present.add(worker, capacity);
        }
        let of_jobs = sql.live_leases(now).await?;
        for lease in of_jobs.into_iter().chain(self.sync_products.held_leases(|lease| lease.expires_at > now)) {
            present.busy.insert(lease.worker.clone());
            present.add(lease.worker, lease.capacity);
        }
        Ok(present)
    }

    /// The active workers that are present, or may yet turn up.
    pub async fn expected_workers(&self, sql: &mut Sql, present: &PresentWorkers) -> Result<Vec<WorkerId>> {
        let since = self.now() - EXPECTED_MS;
        let active = sql.active_workers().await?.into_iter();
        Ok(active.filter(|(id, seen_at)| *seen_at >= since || present.contains(id)).map(|(id, _)| id).collect())
    }
}
